"""The step from a fit of the past to a forecast. docs/backtest.md has the evidence for each part."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import checks, parallel
from ..checks import Array
from ..kernels.recency import recent_surprises
from ..model.blocks import FirmParameters
from ..panel.history import History
from ..regimes.batch import stationary


@dataclass(frozen=True)
class Recipe:
    half_life: float = 1.0
    memory: float = 4.0
    cap: float = 25.0
    liability_pooling: float = 0.5
    own_drift: float = 0.0
    momentum: float = 0.0
    liability_momentum: float = 0.0
    growth: float = 0.0
    link: float = 0.0
    eqpool: float = 0.0


class Adjustment(NamedTuple):
    """By firm, for its equity and its liabilities."""

    scale: Array  # (n, 2) on volatility
    shift: Array  # (n, 3) on the intercept; the third entry is the rate's
    first_year: Array  # (n, 2) the coefficient of a regressor that is 1 in the first year and 0 after it


def adjustment(recipe: Recipe, history: History, fitted: FirmParameters, regimes: Array, pool: bool) -> Adjustment:
    """`regimes` are smoothed probabilities, shared or by firm. Without `pool`, no firm's data reach another."""
    firms, dates = history.y.shape[:2]
    sums, last, decay = np.empty((firms, 3)), history.last.copy(), 0.5 ** (1 / (recipe.half_life * history.per_year))

    def work(rows: slice) -> None:
        part, chain = history.among(rows), regimes[rows] if len(regimes) > 1 else regimes
        own = (np.ascontiguousarray(array[rows]) for array in fitted[:2])
        recent_surprises(part.y, part.exog, chain, *own, last[rows], decay, float(recipe.cap), sums[rows])

    parallel.spread(work, parallel.slices(firms, 100_000 / dates), "Recent returns")
    scale = np.sqrt((sums[:, :2] + recipe.memory) / (sums[:, 2:] + recipe.memory))
    shares = np.broadcast_to(stationary(fitted.transition[: len(regimes)]), fitted.rate_divisor.shape)
    volatility = scale[:, 1] * np.sqrt(np.einsum("ns,ns->n", shares, fitted.covariances[:, :, 1, 1]))
    if pool and (moving := volatility > 0).any():
        ev = scale[:, 0] * np.sqrt(np.einsum("ns,ns->n", shares, fitted.covariances[:, :, 0, 0]))
        rel = ev / np.median(ev)
        scale[moving, 1] *= (np.median(volatility[moving]) * rel[moving] ** recipe.link / volatility[moving]) ** recipe.liability_pooling
        scale[:, 0] *= np.minimum(rel, 1) ** -recipe.eqpool

    usual_exog = np.broadcast_to(np.nanmean(history.exog, axis=1), (firms, history.exog.shape[2]))
    drift = np.einsum("nsj,ns->nj", np.einsum("nsjl,nl->nsj", fitted.coefficients, usual_exog), shares)
    neutral = np.column_stack([np.log1p(history.payout) + recipe.growth / history.per_year, np.zeros(firms)])
    neutral[:, 1] -= history.log_rate[last]
    trailing = np.clip(history.trailing_return(), -2, CAPUP[0]) / history.per_year
    return Adjustment(scale, (1 - recipe.own_drift) * (neutral - drift), np.outer(trailing, [recipe.momentum, recipe.liability_momentum]))


CAPUP = [2.0]
