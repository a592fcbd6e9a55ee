"""Choose the structure and the number of regimes, and estimate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..errors import EstimationError
from ..panel.history import History, firm_history, review
from ..panel.panel import Panel
from .fitted import Fitted, Record
from .settings import Settings
from .structures import STRUCTURES, full
from .structures.base import Attempt

_MOST_AUTO_REGIMES = 4
_AMPLE = 5  # times the dates that `full` needs at the very least


def estimate(panel: Panel, settings: Settings, client: Any = None) -> Fitted:
    structure, regimes = checks.choice("structure", settings.structure, ("auto", *STRUCTURES)), settings.regimes
    history = firm_history(panel)
    remarks = review(panel, history)
    usable = np.flatnonzero(remarks.ok)
    if not len(usable):
        reasons = [f"{firm}: {note}" for firm, note in zip(panel.firms[:3], remarks.note, strict=False)]
        raise EstimationError(f"no firm can be fitted. {'. '.join(reasons)}")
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
    return Fitted(panel, record, history, remarks)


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


def _choose_structure(history: History, regimes: int, settings: Settings) -> tuple[str, str]:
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
