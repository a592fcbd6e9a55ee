"""The paper's Pi matrices, and the means and covariances of the state along one regime path."""

from ...arrays import Array
from ..support.jit import helper, kernel


@helper
def _propagate(step: Array, source: Array, target: Array) -> None:
    """target = A source, for an A that is diagonal (step[0]) but for its last column (step[1])."""
    last = len(source) - 1
    for i in range(last + 1):
        for j in range(source.shape[1]):
            target[i, j] = step[0, i] * source[i, j] + step[1, i] * source[last, j]


@kernel
def propagate_columns(steps: Array, first: int, stop: int, matrices: Array) -> None:
    """Given matrices[b, b], fill matrices[b, t] = A_t ... A_{b+1} matrices[b, b] for t > b, for b in a range."""
    for b in range(first, stop):
        for t in range(b + 1, matrices.shape[1]):
            _propagate(steps[t], matrices[b, t - 1], matrices[b, t])


@kernel
def propagate_moments(steps: Array, means: Array, covariances: Array, work: Array) -> None:
    """Turn each period's intercept and shock covariance, on the diagonal blocks, into the state's moments."""
    size = means.shape[1]
    for t in range(1, len(steps)):
        _propagate(steps[t], covariances[t - 1, t - 1], work)
        for i in range(size):
            means[t, i] += steps[t, 0, i] * means[t - 1, i] + steps[t, 1, i] * means[t - 1, size - 1]
            for j in range(size):
                covariances[t, t, i, j] += work[i, j] * steps[t, 0, j] + work[i, size - 1] * steps[t, 1, j]
