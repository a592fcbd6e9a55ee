"""Densities and sufficient statistics of a Gaussian regression, a vector of dates at a time.

A date's regressors and series form one row z. A regime is held as a `whitener` W, whose product with z is standard
normal, so its density needs no solve and its M-step is one Cholesky factorisation of the weighted moments of z.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import allocator, constant, helper, inline
from ..support.linalg import cholesky, invert_lower
from ..support.machine import LANES, lane_sum, load, splat, store
from ..support.special import LOG_ROOT_TWO_PI

_CACHED_NUMBERS = 2800  # of the rows, so that one pass of the moment sums stays in the first-level cache


class Sample(NamedTuple):
    """One data set and one parameter set, with the space to work on them. Dates are padded to whole vectors."""

    rows: Array  # flat (block of dates, column, lane); columns padded to an even number; zero where missing
    observed: Array  # (dates,) 1 or 0
    densities: Array  # flat (regimes, dates), in logs
    shares: Array  # flat (regimes, dates): each date's weight in each regime
    work: Array  # flat (3 regimes, dates)
    counts: Array  # (regimes, regimes) of transitions
    transition: Array
    initial: Array
    whiteners: Array  # (regimes, columns, columns), lower triangles; the regressors' rows are not used
    log_scales: Array  # (regimes,) the log density at the mean
    factor: Array  # (columns, columns)


@allocator
def new_sample(dates: int, columns: int, regimes: int) -> Sample:
    size = (dates + LANES - 1) // LANES * LANES
    by_regime, rest = size * regimes, size * (1 + 5 * regimes)
    memory = np.zeros(rest + size * (columns + columns % 2) + 8)
    memory = memory[(-np.int64(memory.ctypes.data) % 64) // 8 :]  # vectors then never straddle cache lines
    return Sample(
        memory[rest:],
        memory[:size],
        memory[size : size + by_regime],
        memory[size + by_regime : size + 2 * by_regime],
        memory[size + 2 * by_regime : rest],
        np.zeros((regimes, regimes)),
        np.zeros((regimes, regimes)),
        np.zeros(regimes),
        np.zeros((regimes, columns, columns)),
        np.zeros(regimes),
        np.zeros((columns, columns)),
    )


@helper
def span(y: Array) -> tuple[int, int]:
    """The first observed date, and the one after the last. A firm's chain starts when the firm does."""
    first, stop = 0, len(y)
    while first < stop - 1 and np.isnan(y[first, 0]):
        first += 1
    while stop - 1 > first and np.isnan(y[stop - 1, 0]):
        stop -= 1
    return first, stop


@inline
def cell(date: int, column: int, columns: int) -> int:
    return (date // LANES * (columns + columns % 2) + column) * LANES + date % LANES


@helper
def fill_sample(y: Array, exog: Array, sample: Sample) -> int:
    """Copy the data in. A date with any NaN is missing. Returns the number of observed dates."""
    regressors, series = exog.shape[1], y.shape[1]
    columns, count = regressors + series, 0
    for t in range(len(sample.observed)):
        seen = t < len(y)
        for j in range(columns):
            seen = seen and not np.isnan(exog[t, j] if j < regressors else y[t, j - regressors])
        for j in range(columns):
            sample.rows[cell(t, j, columns)] = (exog[t, j] if j < regressors else y[t, j - regressors]) if seen else 0.0
        sample.observed[t] = 1.0 if seen else 0.0
        count += 1 if seen else 0
    return count


@inline
def log_densities(sample: Sample, dates: int, regressors: int, columns: int, regimes: int) -> None:
    """Fill `sample.densities`, with zero at missing dates."""
    rows, whiteners, size = sample.rows, sample.whiteners, len(sample.observed)
    width, odd = (columns + columns % 2) * LANES, (columns - regressors) % 2
    for block in range((dates + LANES - 1) // LANES):
        for s in range(regimes):
            upper = splat(0.0)
            for j in range(odd * (regressors + 1)):
                upper += whiteners[s, regressors, j] * load(rows, block * width + j * LANES)
            squares = upper * upper
            for i in range(regressors + odd, columns, 2):  # two series at a time, which halves the loads
                upper = splat(0.0)
                lower = whiteners[s, i + 1, i + 1] * load(rows, block * width + (i + 1) * LANES)
                for j in range(i + 1):
                    entry = load(rows, block * width + j * LANES)
                    upper += whiteners[s, i, j] * entry
                    lower += whiteners[s, i + 1, j] * entry
                squares += upper * upper + lower * lower
            density = sample.log_scales[s] - 0.5 * squares
            store(sample.densities, s * size + block * LANES, density * load(sample.observed, block * LANES))


@inline
def add_moments(sample: Sample, s: int, dates: int, columns: int, moments: Array) -> float:
    """Add the sum of z z', weighted by regime s's shares, to the lower triangle of `moments`. Returns the weight."""
    rows, weights, own = sample.rows, sample.shares, s * len(sample.observed)
    blocks, width = (dates + LANES - 1) // LANES, (columns + columns % 2) * LANES
    cached = _CACHED_NUMBERS // width + 1
    for first in range(0, blocks, cached):
        for i in range(0, columns, 2):  # two by two, which halves the loads
            for j in range(0, i + 1, 2):
                top_left = top_right = low_left = low_right = splat(0.0)
                for block in range(first, min(first + cached, blocks)):
                    weight, start = load(weights, own + block * LANES), block * width
                    top = weight * load(rows, start + i * LANES)
                    low = weight * load(rows, start + (i + 1) * LANES)
                    left, right = load(rows, start + j * LANES), load(rows, start + (j + 1) * LANES)
                    top_left += top * left
                    top_right += top * right
                    low_left += low * left
                    low_right += low * right
                moments[i, j] += lane_sum(top_left)
                if j < i:
                    moments[i, j + 1] += lane_sum(top_right)
                if i + 1 < columns:
                    moments[i + 1, j] += lane_sum(low_left)
                    moments[i + 1, j + 1] += lane_sum(low_right)
    total = splat(0.0)
    for block in range(blocks):
        total += load(weights, own + block * LANES) * load(sample.observed, block * LANES)
    return lane_sum(total)


@helper
def sum_moments(sample: Sample, dates: int, moments: Array) -> float:
    """`add_moments` from zero with the first regime's shares, compiled once for the callers that are not hot."""
    for i in range(len(moments)):
        for j in range(len(moments)):
            moments[i, j] = 0.0
    return add_moments(sample, constant(0), dates, len(moments), moments)


@helper
def set_regime(sample: Sample, s: int, coefficients: Array, covariance: Array) -> None:
    """Make regime s the given regression. Series without variance carry no density."""
    series, regressors = coefficients.shape
    whitener, factor = sample.whiteners[s], sample.factor
    cholesky(covariance, series, factor, 1e-14)
    log_scale = 0.0
    for i in range(series):
        reciprocal = 0.0
        if factor[i, i] > 0.0:
            reciprocal = 1.0 / factor[i, i]
            log_scale += np.log(reciprocal) - LOG_ROOT_TWO_PI
        for j in range(regressors + i):
            entry = -coefficients[i, j] if j < regressors else 0.0
            for k in range(max(0, j - regressors), i):
                entry -= factor[i, k] * whitener[regressors + k, j]
            whitener[regressors + i, j] = entry * reciprocal
        whitener[regressors + i, regressors + i] = reciprocal
    sample.log_scales[s] = log_scale


@helper
def read_regime(whitener: Array, base: Array, factor: Array, coefficients: Array, covariance: Array) -> None:
    """The inverse of `set_regime`, for a sample from which the regression `base` was taken out."""
    series, regressors = coefficients.shape
    for i in range(series):
        for j in range(i + 1):
            covariance[i, j] = whitener[regressors + i, regressors + j]
    invert_lower(covariance, series, factor)
    for i in range(series):
        for j in range(regressors):
            coefficients[i, j] = base[i, j]
            for k in range(i + 1):
                coefficients[i, j] -= factor[i, k] * whitener[regressors + k, j]
        for j in range(i + 1):
            entry = 0.0
            for k in range(j + 1):
                entry += factor[i, k] * factor[j, k]
            covariance[i, j] = covariance[j, i] = entry
