"""Choose the structure and the number of regimes, and estimate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import validate
from ..errors import EstimationError
from ..panel.panel import Panel
from ..panel.returns import LEAST_RETURNS, Returns, firm_history
from ..panel.review import review
from .fitted import Fitted, Record
from .recipe import keeps_to_the_market
from .settings import Settings
from .structures import STRUCTURES, full
from .structures.base import Attempt
from .structures.separate import SeparateEstimate

_MOST_AUTO_REGIMES = 4
_AMPLE = 5  # times the dates that `full` needs at the very least


def estimate(panel: Panel, settings: Settings, client: Any = None) -> Fitted:
    structure, regimes = validate.choice("structure", settings.structure, ("auto", *STRUCTURES)), settings.regimes
    history = firm_history(panel, keeps_to_the_market(settings.recipe))
    reviewed = review(panel, history)
    usable = np.flatnonzero(reviewed.remarks.ok)
    if not reviewed.scorable.any():
        reasons = [f"{firm}: {note}" for firm, note in zip(panel.firms[:3], reviewed.remarks.note, strict=False)]
        raise EstimationError(f"no firm can be fitted. {'. '.join(reasons)}")
    if not len(usable):
        nothing = SeparateEstimate.of_no_firm(regimes or 1, history.exog.shape[2])
        note = f"No firm has the {LEAST_RETURNS} returns that pd needs, so only the real-world figures are given."
        return Fitted(
            panel, Record(nothing, panel.firms[:0], (), settings.prior, settings.recipe, {}, (note,)), history, reviewed
        )
    offered, names, notes = history.among(usable), panel.firms[usable], []
    if structure == "auto":
        structure, reason = _choose_structure(offered, regimes or 2, settings)
        notes.append(f'Using structure "{structure}": {reason}.')

    attempt = STRUCTURES[structure].estimator(offered, names, settings, client)
    attempts = {regimes: attempt(regimes)} if regimes else _comparable_attempts(attempt)
    criteria = {count: float(tried.estimate.information_criterion().sum()) for count, tried in attempts.items()}
    if not regimes:
        regimes = min(criteria, key=criteria.__getitem__)
        notes.append(f"Using {regimes} regime{'s' * (regimes > 1)}, which has the lowest BIC of 1 to {max(criteria)}.")
    best = attempts[regimes]
    record = Record(
        best.estimate,
        names[best.covered],
        best.failures,
        settings.prior,
        settings.recipe,
        criteria,
        (*notes, *best.cautions),
    )
    return Fitted(panel, record, history, reviewed)


def _comparable_attempts(attempt: Callable[[int], Attempt]) -> dict[int, Attempt]:
    """Each number of regimes that can be fitted to the same firms as one regime can."""
    attempts = {1: attempt(1)}
    for count in range(2, _MOST_AUTO_REGIMES + 1):
        try:
            tried = attempt(count)
        except EstimationError:
            break
        if len(tried.covered) < len(attempts[1].covered):
            break
        attempts[count] = tried
    return attempts


def _choose_structure(history: Returns, regimes: int, settings: Settings) -> tuple[str, str]:
    firms = len(history.y)
    if firms == 1:
        return "separate", "there is one firm"
    if len(history.exog) > 1:
        return "separate", "the regressors differ by firm"
    if firms <= 10:
        common = history.common_dates().sum()
        ample = common >= max(
            _AMPLE * full.returns_needed(firms, history.exog.shape[2], regimes), 0.9 * history.returns.max()
        )
        if ample and (full.twins(history) < 0).all():
            return "full", f"{common} common dates support a full covariance of {firms} firms"
    if settings.prior is None:
        return (
            "separate",
            f"it is the paper's estimator, and the data cannot support a full covariance of {firms:,} firms",
        )
    return "factor", f"the data cannot support a full covariance of {firms:,} firms"
