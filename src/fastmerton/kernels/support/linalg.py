"""Small dense algebra. LAPACK's call overhead exceeds the work at these sizes, and its threads change rounding."""

import numpy as np

from ...arrays import Array
from .jit import helper


@helper
def cholesky(matrix: Array, size: int, factor: Array, tolerance: float) -> int:
    """Lower factor of the leading block, from its lower triangle. Returns the number of dependent columns.

    A column is dependent when its pivot is at most `tolerance` of its diagonal entry. It is left at zero, which
    factors a semi-definite matrix correctly.
    """
    dependent = 0
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        root = reciprocal = 0.0
        if pivot > tolerance * matrix[j, j] and pivot > 0.0:
            root = np.sqrt(pivot)
            reciprocal = 1.0 / root
        else:
            dependent += 1
        factor[j, j] = root
        for i in range(j + 1, size):
            entry = matrix[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = entry * reciprocal
    return dependent


@helper
def invert_lower(factor: Array, size: int, inverse: Array) -> None:
    """Lower triangle of the inverse. Rows and columns of dependent (zero) pivots come out as zero."""
    for i in range(size):
        reciprocal = 1.0 / factor[i, i] if factor[i, i] != 0.0 else 0.0
        for j in range(i):
            entry = 0.0
            for k in range(j, i):
                entry -= factor[i, k] * inverse[k, j]
            inverse[i, j] = entry * reciprocal
        inverse[i, i] = reciprocal
