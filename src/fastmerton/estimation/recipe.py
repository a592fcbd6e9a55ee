"""The step from a fit of the past to a forecast. docs/backtest.md has the evidence for each part."""

from dataclasses import dataclass

import numpy as np

from .. import checks, parallel
from ..checks import Array, plain
from ..errors import InputError
from ..kernels.firms.recency import recent_surprises
from ..panel.history import History
from ..regimes.batch import stationary
from .adjustment import Adjustment, Marginals

_LARGEST_SQUARE = 25.0  # five standard deviations: one merger must not set a firm's volatility for years
_LARGEST_TRAILING_RETURN = 2.0  # in logs


@dataclass(frozen=True)
class Recipe:
    """How the fitted parameters are adjusted before they forecast.

    `own_drift` is the weight of a firm's fitted drift; the rest goes to no growth after payments.
    `half_life`, in years, weights recent returns in the volatility; None weights all alike.
    `pooling` moves volatilities towards those of the other firms, except in `separate`.
    `momentum` is the share of last year's equity return that next year's liabilities follow.
    """

    own_drift: float = 0.0
    half_life: float | None = 1.0
    pooling: float = 0.5
    momentum: float = 0.1

    def __post_init__(self) -> None:
        for name in "own_drift", "pooling", "momentum":
            object.__setattr__(self, name, checks.between(name, getattr(self, name), 0, 1))
        if self.half_life is not None:
            object.__setattr__(self, "half_life", checks.between("half_life", self.half_life, 0.01, 1000))


def resolve_recipe(recipe: Recipe | str | None, has_prior: bool) -> Recipe | None:
    if recipe is None or isinstance(recipe, Recipe):
        return recipe
    if recipe == "auto":
        return Recipe() if has_prior else None
    raise InputError(f'recipe must be "auto", None or a Recipe, not {recipe!r}')


def adjustment(recipe: Recipe, history: History, fitted: Marginals, regimes: Array, pool: bool) -> Adjustment:
    """`regimes` are smoothed probabilities, shared or by firm. Without `pool`, no firm's data reach another."""
    firms = len(history.y)
    shares = np.broadcast_to(stationary(fitted.transition), fitted.variances.shape[:2])
    scale = _recent_scale(recipe.half_life, history, fitted, regimes) if recipe.half_life else np.ones((firms, 2))
    if pool:
        volatility = scale * np.sqrt(np.einsum("ns,nsj->nj", shares, fitted.variances))
        scale *= _towards_peers(volatility) ** recipe.pooling

    usual_exog = np.broadcast_to(np.nanmean(history.exog, axis=1), (firms, history.exog.shape[2]))
    drift = np.einsum("nsj,ns->nj", np.einsum("nsjl,nl->nsj", fitted.coefficients, usual_exog), shares)
    no_growth = np.column_stack([np.log1p(history.payout), np.zeros(firms)])
    no_growth[:, 1] -= history.log_rate[history.last]
    trailing = np.clip(history.trailing_return(), -_LARGEST_TRAILING_RETURN, _LARGEST_TRAILING_RETURN)
    first_year = np.outer(trailing / history.per_year, [0, recipe.momentum])
    shift = np.repeat((1 - recipe.own_drift) * (no_growth - drift)[:, None], shares.shape[1], axis=1)
    return Adjustment.none(*shares.shape)._replace(scale=scale, shift=shift, new_slopes=first_year[..., None])


def _recent_scale(half_life: float, history: History, fitted: Marginals, regimes: Array) -> Array:
    """Recent over fitted volatility. The fit itself counts as one year of returns."""
    firms, dates = history.y.shape[:2]
    sums, last, decay = np.empty((firms, 3)), history.last.copy(), 0.5 ** (1 / (half_life * history.per_year))

    def work(rows: slice) -> None:
        part, chain = history.among(rows), regimes[rows] if len(regimes) > 1 else regimes
        own = plain(fitted.coefficients[rows]), plain(fitted.variances[rows])
        recent_surprises(part.y, part.exog, chain, *own, last[rows], decay, _LARGEST_SQUARE, sums[rows])

    parallel.spread(work, parallel.slices(firms, 100_000 / dates), "Recent returns")
    return np.sqrt((sums[:, :2] + history.per_year) / (sums[:, 2:] + history.per_year))


def _towards_peers(volatility: Array) -> Array:
    """The factors of full pooling: equity at least as volatile as the median, and liabilities in the median ratio."""
    factors, moving = np.ones(volatility.shape), (volatility > 1e-8).all(axis=1)
    if moving.any():
        equity, debt = (volatility[moving] / np.median(volatility[moving], axis=0)).T
        factors[moving] = np.column_stack([1 / np.minimum(equity, 1), equity / debt])
    return factors
