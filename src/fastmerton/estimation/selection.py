"""Choose the structure and the number of regimes, and estimate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import limits
from ..checks import Array
from ..errors import EstimationError, LimitError
from ..kernels.em import NO_REGRESSION
from ..panel.history import History, firm_history, review
from ..panel.panel import Panel
from . import dense
from .factor_fit import fit_factor, one_regime
from .fitted import Estimate, Failure, Fitted, Record
from .settings import Settings

_MOST_AUTO_REGIMES = 4
_AMPLE = 5  # times the dates that `full` needs at the very least
_COLLINEAR = "its regressors are collinear or constant over its dates"
_SINGULAR = "from every start a regime's covariance became singular: use the default prior or fewer regimes"

Attempt = tuple[Estimate, Array]  # and the firms that it covers


def estimate(panel: Panel, settings: Settings, client: Any = None) -> Fitted:
    history, regimes, structure = firm_history(panel), settings.regimes, settings.structure
    remarks = review(panel, history)
    usable = np.flatnonzero(remarks.ok)
    if not len(usable):
        reasons = [f"{firm}: {note}" for firm, note in zip(panel.firms[:3], remarks.note, strict=False)]
        raise EstimationError(f"no firm can be fitted. {'. '.join(reasons)}")
    notes, failures = [], list[Failure]()
    if structure == "auto":
        structure, reason = _choose_structure(history.among(usable), regimes or 2, settings)
        notes.append(f'Using structure "{structure}": {reason}.')

    def leave_out(firms: Array, status: str, note: Callable[[int], str]) -> None:
        failures.extend(Failure(str(panel.firms[usable[k]]), status, note(k)) for k in firms)

    def fit_each(count: int, how: Settings) -> tuple[dense.DenseEstimate, Array]:
        result, states = dense.fit_separate(history.among(usable), count, how, client)
        good, failures[:] = np.isfinite(result.log_likelihood), []
        leave_out(
            np.flatnonzero(~good), "degenerate", lambda k: _COLLINEAR if states[k] == NO_REGRESSION else _SINGULAR
        )
        if not good.any():
            raise EstimationError(f"no firm can be fitted. {failures[0].firm}: {failures[0].note}")
        return (result, usable) if good.all() else (result.among(good), usable[good])

    attempt: Callable[[int], Attempt]
    if structure == "separate":
        attempt = lambda count: fit_each(count, settings)  # noqa: E731
    elif structure == "factor":
        if len(history.exog) > 1:
            raise EstimationError('structure="factor" needs regressors that all firms share: use structure="separate"')
        pooled, members = fit_each(1, one_regime(settings))
        attempt = lambda count: (fit_factor(history.among(members), pooled, count, settings), members)  # noqa: E731
    else:
        if len(usable) > limits.FULL_FIRMS:
            raise LimitError(
                f'{len(usable):,} firms are past the limit of {limits.FULL_FIRMS} for structure="full", which needs '
                'more than 2n+1 dates in every regime: use "factor" or "separate"'
            )
        twin = dense.twins(history.among(usable))
        leave_out(
            np.flatnonzero(twin >= 0), "duplicate", lambda k: f"its returns are those of {panel.firms[usable[twin[k]]]}"
        )
        members = usable[twin < 0]
        notes += filter(None, [dense.check_full(history.among(members), regimes or 1)])

        def attempt(count: int) -> Attempt:
            dense.check_full(history.among(members), count)
            return dense.fit_full(history.among(members), count, settings), members

    criteria = {} if regimes else _criteria(attempt)
    if not regimes:
        regimes = min(criteria, key=criteria.__getitem__)
        notes.append(f"Using {regimes} regime{'s' * (regimes > 1)}, which has the lowest BIC of 1 to {max(criteria)}.")
    result, covered = attempt(regimes)
    criteria[regimes] = float(result.information_criterion().sum())
    record = Record(
        structure,
        result,
        panel.firms[covered],
        tuple(failures),
        settings.prior,
        settings.recipe,
        criteria,
        tuple(notes),
    )
    return Fitted(panel, record, history, remarks)


def _criteria(attempt: Callable[[int], Attempt]) -> dict[int, float]:
    """BIC for each number of regimes that can be fitted to the same firms as one regime can."""
    first, everyone = attempt(1)
    criteria = {1: float(first.information_criterion().sum())}
    for count in range(2, _MOST_AUTO_REGIMES + 1):
        try:
            result, covered = attempt(count)
        except EstimationError:
            break
        if len(covered) < len(everyone):
            break
        criteria[count] = float(result.information_criterion().sum())
    return criteria


def _choose_structure(history: History, regimes: int, settings: Settings) -> tuple[str, str]:
    firms = len(history.y)
    if firms == 1:
        return "separate", "there is one firm"
    if len(history.exog) > 1:
        return "separate", "the regressors differ by firm"
    if firms <= 10:
        common = np.isfinite(history.y[..., 0]).all(axis=0).sum()
        ample = common >= max(
            _AMPLE * dense.returns_needed(firms, history.exog.shape[2], regimes), 0.9 * history.returns.max()
        )
        if ample and (dense.twins(history) < 0).all():
            return "full", f"{common} common dates support a full covariance of {firms} firms"
    if settings.prior is None:
        return (
            "separate",
            f"it is the paper's estimator, and the data cannot support a full covariance of {firms:,} firms",
        )
    return "factor", f"the data cannot support a full covariance of {firms:,} firms"
