"""The one-regime fit of a data set: it centres the series, finds the constant ones, and scales the prior."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import allocator, helper
from ..support.linalg import cholesky, invert_lower
from .regression import Sample, cell, fill_sample, sum_moments

_CONSTANT_BELOW = 1e-20  # residual variance over mean square: rounding noise, no more
_WILD = 8.0  # standard deviations of the other observations
_CORRELATION_KEPT = 0.9  # keeps the prior proper when series are collinear or outnumber the dates


class PriorSettings(NamedTuple):
    observations: float  # 0 for maximum likelihood
    stay: float
    leave: float
    coefficients: Array  # (series, regressors), or empty to centre on the data
    covariance: Array  # (series, series), or empty


class Pooled(NamedTuple):
    base: Array  # (series, regressors) least-squares coefficients, taken out of the sample
    variances: Array  # (columns,) mean squares after that; zero marks a constant series
    prior: Array  # (columns, columns) moments of one of the prior's pseudo-observations
    centre: Array  # (series, regressors) the prior's coefficients, less `base`


@allocator
def new_pooled(series: int, regressors: int) -> Pooled:
    columns = series + regressors
    base, centre = np.zeros((series, regressors)), np.zeros((series, regressors))
    return Pooled(base, np.zeros(columns), np.zeros((columns, columns)), centre)


@helper
def _regress(moments: Array, sample: Sample, coefficients: Array) -> bool:
    """Least squares from moments. False if the regressors are collinear."""
    series, regressors = coefficients.shape
    if cholesky(moments, regressors, sample.factor, 1e-12):
        return False
    inverse = sample.whiteners[0]
    invert_lower(sample.factor, regressors, inverse)
    coefficients[:] = 0.0
    for i in range(series):
        for k in range(regressors):
            projection = 0.0
            for j in range(k + 1):
                projection += inverse[k, j] * moments[regressors + i, j]
            for j in range(k + 1):
                coefficients[i, j] += projection * inverse[k, j]
    return True


@helper
def _drop_wildest(sample: Sample, dates: int, regressors: int, moments: Array, count: float) -> bool:
    """Take the weight from one observation that is far outside all the others, if there is one."""
    columns = len(moments)
    for j in range(regressors, columns):
        total, largest, wildest = 0.0, 0.0, 0
        for t in range(dates):
            total += sample.shares[t] * sample.rows[cell(t, j, columns)]
        mean = total / count
        for t in range(dates):
            square = sample.shares[t] * (sample.rows[cell(t, j, columns)] - mean) ** 2
            if square > largest:
                largest, wildest = square, t
        others = moments[j, j] - total * mean - largest * count / (count - 1.0)
        if others > 1e-12 * moments[j, j] and largest * (count - 2.0) > _WILD**2 * others:
            sample.shares[wildest] = 0.0
            return True
    return False


@helper
def _scale_prior(settings: PriorSettings, sample: Sample, pooled: Pooled, count: float) -> None:
    """Turn the sums in `pooled.prior` into the moments of one pseudo-observation."""
    series, regressors = pooled.base.shape
    moments, centre = pooled.prior, pooled.centre
    _regress(moments, sample, centre)
    for i in range(series):
        for j in range(i + 1):
            entry = moments[regressors + i, regressors + j]
            for k in range(regressors):
                entry -= centre[i, k] * moments[regressors + j, k]
            entry *= (1.0 if i == j else _CORRELATION_KEPT) / count
            if settings.covariance.size and pooled.variances[regressors + i] * pooled.variances[regressors + j] > 0.0:
                entry = settings.covariance[i, j]
            moments[regressors + i, regressors + j] = entry
    for j in range(regressors):
        for k in range(j + 1):
            moments[j, k] = moments[k, j] = moments[j, k] / count
    for i in range(series):
        if settings.coefficients.size and pooled.variances[regressors + i] > 0.0:
            for k in range(regressors):
                centre[i, k] = settings.coefficients[i, k] - pooled.base[i, k]
        for k in range(regressors):
            moments[regressors + i, k] = 0.0
            for j in range(regressors):
                moments[regressors + i, k] += centre[i, j] * moments[j, k]
            for j in range(i + 1):
                moments[regressors + i, regressors + j] += moments[regressors + i, k] * centre[j, k]


@helper
def prepare(y: Array, exog: Array, settings: PriorSettings, sample: Sample, pooled: Pooled) -> int:
    """Load residuals into the sample and fill `pooled`. Returns the observed dates, or 0 if there is no regression."""
    dates, series, regressors = len(y), y.shape[1], exog.shape[1]
    columns, moments = series + regressors, pooled.prior
    count = fill_sample(y, exog, sample)
    for t in range(len(sample.observed)):
        sample.shares[t] = sample.observed[t]
    sum_moments(sample, dates, moments)
    if count <= regressors or not _regress(moments, sample, pooled.base):
        return 0
    for i in range(series):
        column, squares = regressors + i, 0.0
        for t in range(dates):
            residual = sample.rows[cell(t, column, columns)]
            for k in range(regressors):
                residual -= pooled.base[i, k] * sample.rows[cell(t, k, columns)]
            sample.rows[cell(t, column, columns)] = residual
            squares += residual * residual
        if squares <= _CONSTANT_BELOW * moments[column, column]:
            squares = 0.0
            for t in range(dates):
                sample.rows[cell(t, column, columns)] = 0.0
        pooled.variances[column] = squares / count
    # One wild observation would otherwise inflate every regime through the prior.
    kept = sum_moments(sample, dates, moments)
    if settings.observations > 0.0 and count > 10:
        for _ in range(1 + count // 50):
            if not _drop_wildest(sample, dates, regressors, moments, kept):
                break
            kept = sum_moments(sample, dates, moments)
    if cholesky(moments, regressors, sample.factor, 1e-12):  # a dummy regressor lived on the dropped dates
        for t in range(dates):
            sample.shares[t] = sample.observed[t]
        kept = sum_moments(sample, dates, moments)
    _scale_prior(settings, sample, pooled, kept)
    return count
