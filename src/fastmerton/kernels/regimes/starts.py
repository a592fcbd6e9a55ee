"""A first guess of the regimes, from which EM and the Gibbs sampler start."""

import numpy as np

from ...arrays import Array
from ..support.jit import helper
from ..support.special import exp
from .pooling import Pooled
from .regression import Sample, cell


@helper
def guess_regimes(sample: Sample, pooled: Pooled, dates: int, start: Array) -> None:
    """Fill the shares and counts from a score: the size or the level of the series, smoothed.

    `start` holds: 1 for level or 0 for size, the smoothing, the offset of the cuts, and a weight for each series.
    """
    series, regressors = pooled.base.shape
    rows, observed, shares, score, counts = sample.rows, sample.observed, sample.shares, sample.work, sample.counts
    regimes, columns, size = len(counts), series + regressors, len(observed)
    for t in range(dates):
        score[t] = 0.0
    for i in range(series):
        variance = pooled.variances[regressors + i]
        weight = start[3 + i] / np.sqrt(variance) if variance > 0.0 else 0.0
        for t in range(dates):
            part = weight * rows[cell(t, regressors + i, columns)]
            score[t] += part if start[0] else abs(part)
    for t in range(1, dates):
        score[t] += start[1] * (score[t - 1] - score[t])
    for t in range(dates - 2, -1, -1):
        score[t] += start[1] * (score[t + 1] - score[t])
    count = total = squares = 0.0
    for t in range(dates):
        count += observed[t]
        total += observed[t] * score[t]
        squares += observed[t] * score[t] * score[t]
    mean = total / count
    scale = regimes / 3.0 / np.sqrt(max(squares / count - mean * mean, 1e-12))
    middle = (regimes - 1) / 2.0 - start[2] * regimes / 3.0
    for t in range(np.uint64(dates)):
        score[t] = min(max((score[t] - mean) * scale + middle, 0.0), regimes - 1.0)
    for s in range(regimes):
        for t in range(np.uint64(dates)):
            shares[np.uint64(s * size) + t] = exp(-4.0 * (score[t] - s) * (score[t] - s)) + 1e-3
    for t in range(dates):
        total = 0.0
        for s in range(regimes):
            total += shares[s * size + t]
        for s in range(regimes):
            shares[s * size + t] /= total
    for s in range(regimes):
        for after in range(regimes):
            total = 0.0
            for t in range(1, dates):
                total += shares[s * size + t - 1] * shares[after * size + t]
            counts[s, after] = total
    for s in range(regimes):
        shares[s * size] = 0.5 * shares[s * size] + 0.5 / regimes
