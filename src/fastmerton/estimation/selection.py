"""Choose the structure and the number of regimes, and estimate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..checks import Array
from ..errors import EstimationError, LimitError
from ..kernels.regimes.em import NO_REGRESSION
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


class Attempt(NamedTuple):
    estimate: Estimate
    members: Array  # the firms that it covers
    failures: tuple[Failure, ...]


def estimate(panel: Panel, settings: Settings, client: Any = None) -> Fitted:
    history, regimes, structure = firm_history(panel), settings.regimes, settings.structure
    remarks = review(panel, history)
    usable = np.flatnonzero(remarks.ok)
    if not len(usable):
        reasons = [f"{firm}: {note}" for firm, note in zip(panel.firms[:3], remarks.note, strict=False)]
        raise EstimationError(f"no firm can be fitted. {'. '.join(reasons)}")
    notes = []
    if structure == "auto":
        structure, reason = _choose_structure(history.among(usable), regimes or 2, settings)
        notes.append(f'Using structure "{structure}": {reason}.')

    def left_out(firms: Array, status: str, note: Callable[[int], str]) -> tuple[Failure, ...]:
        return tuple(Failure(str(panel.firms[usable[k]]), status, note(k)) for k in firms)

    def fit_each(count: int, how: Settings) -> tuple[dense.DenseEstimate, Array, tuple[Failure, ...]]:
        result, states = dense.fit_separate(history.among(usable), count, how, client)
        good = np.isfinite(result.log_likelihood)
        failures = left_out(
            np.flatnonzero(~good), "degenerate", lambda k: _COLLINEAR if states[k] == NO_REGRESSION else _SINGULAR
        )
        if not good.any():
            raise EstimationError(f"no firm can be fitted. {failures[0].firm}: {failures[0].note}")
        return result if good.all() else result.among(good), usable[good], failures

    if structure == "separate":

        def attempt(count: int) -> Attempt:
            return Attempt(*fit_each(count, settings))

    elif structure == "factor":
        if len(history.exog) > 1:
            raise EstimationError('structure="factor" needs regressors that all firms share: use structure="separate"')
        pooled, members, failures = fit_each(1, one_regime(settings))

        def attempt(count: int) -> Attempt:
            return Attempt(fit_factor(history.among(members), pooled, count, settings), members, failures)

    else:
        if len(usable) > limits.FULL_FIRMS:
            raise LimitError(
                f'{len(usable):,} firms are past the limit of {limits.FULL_FIRMS} for structure="full", which needs '
                'more than 2n+1 dates in every regime: use "factor" or "separate"'
            )
        twin = dense.twins(history.among(usable))
        failures = left_out(
            np.flatnonzero(twin >= 0), "duplicate", lambda k: f"its returns are those of {panel.firms[usable[twin[k]]]}"
        )
        members = usable[twin < 0]
        notes += filter(None, [dense.check_full(history.among(members), regimes or 1)])

        def attempt(count: int) -> Attempt:
            dense.check_full(history.among(members), count)
            return Attempt(dense.fit_full(history.among(members), count, settings), members, failures)

    attempts = {regimes: attempt(regimes)} if regimes else _comparable_attempts(attempt)
    criteria = {count: float(tried.estimate.information_criterion().sum()) for count, tried in attempts.items()}
    if not regimes:
        regimes = min(criteria, key=criteria.__getitem__)
        notes.append(f"Using {regimes} regime{'s' * (regimes > 1)}, which has the lowest BIC of 1 to {max(criteria)}.")
    result, members, failures = attempts[regimes]
    record = Record(
        structure, result, panel.firms[members], failures, settings.prior, settings.recipe, criteria, tuple(notes)
    )
    return Fitted(panel, record, history, remarks)


def _comparable_attempts(attempt: Callable[[int], Attempt]) -> dict[int, Attempt]:
    """Each number of regimes that can be fitted to the same firms as one regime can."""
    attempts = {1: attempt(1)}
    for count in range(2, _MOST_AUTO_REGIMES + 1):
        try:
            tried = attempt(count)
        except EstimationError:
            break
        if len(tried.members) < len(attempts[1].members):
            break
        attempts[count] = tried
    return attempts


def _choose_structure(history: History, regimes: int, settings: Settings) -> tuple[str, str]:
    firms = len(history.y)
    if firms == 1:
        return "separate", "there is one firm"
    if len(history.exog) > 1:
        return "separate", "the regressors differ by firm"
    if firms <= 10:
        common = history.common_dates().sum()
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
