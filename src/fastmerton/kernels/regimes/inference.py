"""Regime probabilities of a sample at given parameters."""

import numpy as np

from ...arrays import Array
from ..support.jit import helper, kernel
from .hamilton import forward_backward
from .parameters import Parameters, adopt
from .regression import Sample, fill_sample, log_densities, new_sample, span


@helper
def expect(sample: Sample, dates: int) -> float:
    """Fill the shares and counts from the densities, and return the log-likelihood.

    It leaves the filtered probabilities, flat (dates, regimes), at the start of `sample.work`.
    """
    regimes, size, work = len(sample.initial), len(sample.observed), sample.work
    smoothed, densities = work[regimes * size :], work[2 * regimes * size :]
    for s in range(regimes):
        for t in range(dates):
            densities[t * regimes + s] = sample.densities[s * size + t]
    log_likelihood = forward_backward(
        dates, densities, sample.transition, sample.initial, work, smoothed, sample.counts
    )
    for s in range(regimes):
        for t in range(dates):
            sample.shares[s * size + t] = smoothed[t * regimes + s]
    return log_likelihood


@kernel
def infer_each(
    y: Array, exog: Array, parameters: Parameters, filtered: Array, smoothed: Array, log_likelihood: Array
) -> None:
    """Regime probabilities (sets, dates, regimes) at given parameters. Dates before a data set's first get NaN."""
    sets, dates, regimes = filtered.shape
    series, regressors = y.shape[2], exog.shape[2]
    sample, base = new_sample(dates, series + regressors, regimes), np.zeros((series, regressors))
    first, size = 0, len(sample.observed)
    for k in range(sets):
        if k < len(y):  # one data set may serve many parameter sets
            first = span(y[k])[0]
            fill_sample(y[k, first:], exog[k % len(exog), first:], sample)
        adopt(parameters, k, base, sample)
        log_densities(sample, dates - first, regressors, series + regressors, regimes)
        log_likelihood[k] = expect(sample, dates - first)
        for t in range(dates):
            for s in range(regimes):
                filtered[k, t, s] = sample.work[(t - first) * regimes + s] if t >= first else np.nan
                smoothed[k, t, s] = sample.shares[s * size + t - first] if t >= first else np.nan
