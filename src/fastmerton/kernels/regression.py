"""Densities and sufficient statistics of a Gaussian regression, a vector of dates at a time.

A date's regressors and series form one row z. A regime is held as a `whitener` W, whose product with z is standard
normal, so its density needs no solve and its M-step is one Cholesky factorisation of the weighted moments of z.
"""

from typing import NamedTuple

import numpy as np

from ..checks import Array
from .jit import allocator, helper, inline
from .linalg import cholesky, invert_lower
from .machine import LANES, lane_sum, load, multiply, multiply_add, splat, store
from .special import LOG_ROOT_TWO_PI

_CACHED_BLOCKS = 16  # of dates, so that one pass of the moment sums stays in the first-level cache


class Sample(NamedTuple):
    """One data set, with the space to work on it."""

    rows: Array  # flat (block of dates, column, lane); columns padded to an even number; zero where missing
    observed: Array  # (dates,) 1 or 0
    weights: Array  # (dates,)
    log_densities: Array  # flat (dates, regimes), as are the next two
    filtered: Array
    smoothed: Array
    counts: Array  # (regimes, regimes)
    whiteners: Array  # (regimes, columns, columns), lower triangles; the regressors' rows are not used
    log_scales: Array  # (regimes,) the log density at the mean
    factor: Array  # (columns, columns)


@allocator
def new_sample(dates: int, columns: int, regimes: int) -> Sample:
    padded = (dates + LANES - 1) // LANES * LANES
    memory = np.zeros(padded * (columns + columns % 2 + 2 + 3 * regimes) + 8)
    memory = memory[(-np.int64(memory.ctypes.data) % 64) // 8 :]  # vectors then never straddle cache lines
    by_regime, rest = padded * regimes, padded * (2 + 3 * regimes)
    return Sample(
        memory[rest : rest + padded * (columns + columns % 2)],
        memory[:padded],
        memory[padded : 2 * padded],
        memory[2 * padded : 2 * padded + by_regime],
        memory[2 * padded + by_regime : rest - by_regime],
        memory[rest - by_regime : rest],
        np.zeros((regimes, regimes)),
        np.zeros((regimes, columns, columns)),
        np.zeros(regimes),
        np.zeros((columns, columns)),
    )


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
    """Fill `sample.log_densities`, with zero at missing dates."""
    rows, whiteners, weights, out = sample.rows, sample.whiteners, sample.weights, sample.log_densities
    blocks, width = (dates + LANES - 1) // LANES, (columns + columns % 2) * LANES
    for s in range(regimes):
        for block in range(blocks):
            squares = splat(0.0)
            for i in range(regressors, columns):
                residual = splat(0.0)
                for j in range(i + 1):
                    residual = multiply_add(splat(whiteners[s, i, j]), load(rows, block * width + j * LANES), residual)
                squares = multiply_add(residual, residual, squares)
            density = multiply_add(splat(-0.5), squares, splat(sample.log_scales[s]))
            store(weights, block * LANES, multiply(density, load(sample.observed, block * LANES)))
        for t in range(dates):
            out[np.uint64(t * regimes + s)] = weights[t]


@inline
def add_moments(sample: Sample, dates: int, columns: int, moments: Array) -> float:
    """Add the `sample.weights`-weighted sum of z z' to the lower triangle of `moments`. Returns the total weight."""
    rows, weights = sample.rows, sample.weights
    blocks, width = (dates + LANES - 1) // LANES, (columns + columns % 2) * LANES
    for first in range(0, blocks, _CACHED_BLOCKS):
        for i in range(0, columns, 2):  # two by two, which halves the loads
            for j in range(0, i + 1, 2):
                top_left = top_right = low_left = low_right = splat(0.0)
                for block in range(first, min(first + _CACHED_BLOCKS, blocks)):
                    weight, start = load(weights, block * LANES), block * width
                    top = multiply(weight, load(rows, start + i * LANES))
                    low = multiply(weight, load(rows, start + (i + 1) * LANES))
                    left, right = load(rows, start + j * LANES), load(rows, start + (j + 1) * LANES)
                    top_left, top_right = multiply_add(top, left, top_left), multiply_add(top, right, top_right)
                    low_left, low_right = multiply_add(low, left, low_left), multiply_add(low, right, low_right)
                moments[i, j] += lane_sum(top_left)
                if j < i:
                    moments[i, j + 1] += lane_sum(top_right)
                if i + 1 < columns:
                    moments[i + 1, j] += lane_sum(low_left)
                    moments[i + 1, j + 1] += lane_sum(low_right)
    total = splat(0.0)
    for block in range(blocks):
        total = multiply_add(load(weights, block * LANES), load(sample.observed, block * LANES), total)
    return lane_sum(total)


@helper
def sum_moments(sample: Sample, dates: int, moments: Array) -> float:
    """`add_moments` from zero, compiled once for the callers that are not hot."""
    moments[:] = 0.0
    return add_moments(sample, dates, len(moments), moments)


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
