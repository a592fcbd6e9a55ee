"""Merton's asset volatility from a series of market values.

For a trial volatility, each day's equity gives that day's assets through the call formula. Both estimators then look
for the volatility at which one number is zero: the gap to the volatility of those assets (Vassalou and Xing 2004), or
the slope of the likelihood (Duan 1994). A bracketed secant finds it, since the plain iteration crawls at high leverage.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import allocator, helper, inline, kernel
from ..support.machine import LANES, if_below, lane_sum, load, magnitude, splat, store
from ..support.special import exp, normal_cdf, scaled_tail

SOLVED, TOO_FEW, CONSTANT, NO_DEBT, UNSOLVED = range(5)
LEAST_VALUES = 5

_TOLERANCE = 1e-7  # on the log of the volatility
_MOST_STEPS = 100
_PDF_AT_ZERO = 0.3989422804014327


class Series(NamedTuple):
    """A firm's usable dates, padded to whole vectors. Values are per unit of the discounted debt, the strike."""

    equity: Array
    log_strike: Array
    span: Array  # years since the usable date before
    ceiling: Array  # ln(1 + equity): log assets if the debt were riskless
    log_assets: Array
    mills: Array  # phi(d1) / Phi(d1), which is minus the slope of log assets in the deviation


class Solution(NamedTuple):
    """By firm."""

    assets: Array
    volatility: Array
    drift: Array
    distance: Array
    probability: Array
    state: Array


@allocator
def _new_series(dates: int) -> Series:
    size = dates + LANES
    return Series(np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size))


@inline
def _cdf_and_density(z: Any) -> tuple[Any, Any]:
    bell = exp(-0.5 * z * z)
    tail = scaled_tail(magnitude(z)) * bell
    return if_below(z, 0.0, tail, 1.0 - tail), _PDF_AT_ZERO * bell


@helper
def _invert(series: Series, count: int, deviation: float) -> bool:
    """Newton's method from the last solution: the call is convex in log assets. Returns whether it converged."""
    for first in range(0, count, LANES):
        log_assets, equity, ceiling = (
            load(series.log_assets, first),
            load(series.equity, first),
            load(series.ceiling, first),
        )
        mills = splat(0.0)
        for _ in range(200):
            d1 = log_assets * (1.0 / deviation) + 0.5 * deviation
            delta, density = _cdf_and_density(d1)
            slope = exp(log_assets) * delta + 1e-300
            step = (slope - normal_cdf(d1 - deviation) - equity) / slope
            log_assets = if_below(log_assets - step, ceiling, log_assets - step, ceiling)
            mills = density / (delta + 1e-300)
            if lane_sum(magnitude(step)) < 1e-5 * deviation:
                break
        else:
            return False
        store(series.log_assets, first, log_assets)
        store(series.mills, first, mills)
    return True


@inline
def _asset_return(series: Series, t: int) -> float:
    return series.log_assets[t] - series.log_assets[t - 1] + series.log_strike[t] - series.log_strike[t - 1]


@helper
def _moments(series: Series, count: int) -> tuple[float, float]:
    """The annual mean of the assets' log returns, and the sum of their squared residuals, each over its span."""
    change = years = squares = 0.0
    for t in range(1, count):
        on_assets = _asset_return(series, t)
        change += on_assets
        years += series.span[t]
        squares += on_assets * on_assets / series.span[t]
    return change / years, max(squares - change * change / years, 0.0)


@helper
def _excess(series: Series, count: int, volatility: float, years: float, by_likelihood: bool) -> float:
    """Positive if the volatility should be higher, and near the right change in its log when leverage is low."""
    deviation = volatility * np.sqrt(years)
    if not _invert(series, count, deviation):
        return np.nan
    mean, squares = _moments(series, count)
    if not by_likelihood:
        return 0.5 * np.log(squares / (count - 1) / volatility**2)
    # The slope in the deviation of the normal density, and of the Jacobian -sum(ln V + ln Phi(d1)).
    slope = 0.0
    for t in range(1, count):
        mills, residual = series.mills[t], _asset_return(series, t) / series.span[t] - mean
        slope += residual * (mills - series.mills[t - 1]) / volatility**2
        slope += mills * (0.5 + (mills + series.log_assets[t] / deviation) / deviation)
    return 0.5 * (squares / volatility**2 + slope * deviation) / (count - 1) - 0.5


@helper
def _solve(series: Series, count: int, start: float, years: float, by_likelihood: bool) -> float:
    """The volatility, or NaN. The series is left at it."""
    point, low, high = np.log(start), -np.inf, np.inf
    before = excess_before = np.nan
    for _ in range(_MOST_STEPS):
        excess = _excess(series, count, np.exp(point), years, by_likelihood)
        if np.isnan(excess):
            return np.nan
        if excess > 0.0:
            low = point
        else:
            high = point
        step = excess * (point - before) / (excess_before - excess)
        if not step * excess > 0.0:
            step = excess if np.isnan(before) else np.sign(excess)
        if abs(step) < _TOLERANCE or high - low < _TOLERANCE:
            return np.exp(point)
        before, excess_before = point, excess
        point += min(max(step, -1.0), 1.0)
        if not low < point < high:
            point = 0.5 * (low + high)
    return np.nan


@helper
def _gather(equity: Array, debt: Array, rate: Array, years: float, per_year: float, series: Series) -> tuple[int, int]:
    """Fill the series. Returns the number of its dates, and the position of the last."""
    count, before, log_strike, strike = 0, -1, 0.0, 1.0
    for t in range(len(equity)):
        if not (0.0 < equity[t] < np.inf and 0.0 < debt[t] < np.inf and np.isfinite(rate[t])):
            continue
        if before < 0 or debt[t] != debt[before] or rate[t] != rate[before]:
            log_strike = np.log(debt[t]) - rate[t] * years
            strike = np.exp(log_strike)
        series.equity[count] = equity[t] / strike
        series.log_strike[count] = log_strike
        series.span[count] = (t - before) / per_year
        series.ceiling[count] = series.log_assets[count] = np.log1p(series.equity[count])
        count, before = count + 1, t
    for t in range(count, count + LANES):
        series.equity[t], series.ceiling[t], series.log_assets[t] = 1.0, np.log(2.0), np.log(2.0)
    return count, before


@helper
def _obstacle(equity: Array, debt: Array, count: int) -> int:
    lowest, highest, owed = np.inf, 0.0, np.nan
    for t in range(len(equity)):
        if equity[t] > 0.0:
            lowest, highest = min(lowest, equity[t]), max(highest, equity[t])
            owed = owed if np.isnan(debt[t]) else debt[t]
    if owed <= 0.0:
        return NO_DEBT
    if count < LEAST_VALUES:
        return TOO_FEW
    return CONSTANT if lowest == highest else SOLVED


@kernel
def fit_prices(
    equity: Array, debt: Array, rate: Array, years: Array, per_year: float, by_likelihood: bool, out: Solution
) -> None:
    """The first three are firms by dates. `out` must come filled with NaN."""
    series = _new_series(equity.shape[1])
    for i in range(len(equity)):
        count, last = _gather(equity[i], debt[i], rate[i], years[i], per_year, series)
        out.state[i] = _obstacle(equity[i], debt[i], count)
        if out.state[i] != SOLVED:
            continue
        as_if_riskless = np.sqrt(_moments(series, count)[1] / (count - 1))
        volatility = _solve(series, count, as_if_riskless, years[i], by_likelihood)
        if np.isnan(volatility):
            out.state[i] = UNSOLVED
            continue
        mean = _moments(series, count)[0]
        log_assets = series.log_assets[count - 1] + series.log_strike[count - 1]
        out.assets[i], out.volatility[i], out.drift[i] = np.exp(log_assets), volatility, mean + 0.5 * volatility**2
        out.distance[i] = (log_assets - np.log(debt[i, last]) + mean * years[i]) / (volatility * np.sqrt(years[i]))
        out.probability[i] = normal_cdf(-out.distance[i])
