"""Parameter sets, and moving one into or out of a sample."""

from typing import NamedTuple

from ...arrays import Array
from ..support.jit import helper
from .regression import Sample, read_regime, set_regime


class Parameters(NamedTuple):
    """Parameter sets, along the first axis of each array."""

    coefficients: Array  # (sets, regimes, series, regressors)
    covariances: Array  # (sets, regimes, series, series)
    transition: Array  # (sets, regimes, regimes)
    initial: Array  # (sets, regimes)


@helper
def adopt(parameters: Parameters, k: int, base: Array, sample: Sample) -> None:
    """Give set k to a sample from which the regression `base` was taken out."""
    regressors, whiteners = base.shape[1], sample.whiteners
    for s in range(len(whiteners)):
        set_regime(sample, s, parameters.coefficients[k, s], parameters.covariances[k, s])
        for i in range(len(base)):
            for j in range(regressors):
                for m in range(i + 1):
                    whiteners[s, regressors + i, j] += whiteners[s, regressors + i, regressors + m] * base[m, j]
        sample.initial[s] = parameters.initial[k, s]
        for j in range(len(whiteners)):
            sample.transition[s, j] = parameters.transition[k, s, j]


@helper
def keep(sample: Sample, base: Array, parameters: Parameters, k: int) -> None:
    """The inverse of `adopt`."""
    for s in range(len(sample.initial)):
        read_regime(
            sample.whiteners[s], base, sample.factor, parameters.coefficients[k, s], parameters.covariances[k, s]
        )
        parameters.initial[k, s] = sample.initial[s]
        for j in range(len(sample.initial)):
            parameters.transition[k, s, j] = sample.transition[s, j]
