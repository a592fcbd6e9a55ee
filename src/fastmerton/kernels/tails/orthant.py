"""Normal orthant probabilities by separation of variables (Genz 1992) with minimax tilting (Botev 2017).

The leading common factor is made an explicit first variable. Given it, credit risks are close to independent, so
the integrand is close to one-dimensional and a few hundred Sobol points suffice.
"""

import numpy as np

from ...arrays import Array
from ..support.jit import helper, kernel
from ..support.linalg import cholesky
from ..support.special import inverse_mills_ratio, log_add, log_normal_cdf, normal_quantile_of_log

SOBOL_BITS = 30
_UNBOUNDED = 38.0
_LEAST_VARIANCE = 1e-12  # conditional, on the correlation scale: stands in for exact dependence


@helper
def _solve(factor: Array, size: int, vector: Array) -> None:
    """Overwrite the vector with (factor factor')^-1 times it."""
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        for k in range(i):
            vector[k] -= factor[i, k] * vector[i]


@helper
def _add_common_factor(matrix: Array, factor: Array, loadings: Array, work: Array) -> None:
    """Border the correlations in matrix[:-1, :-1] with a standard normal that explains as much of them as it can."""
    size = len(matrix) - 1
    loadings[:] = 0.5
    for _ in range(8):  # least squares on the off-diagonal entries, one loading at a time
        for i in range(size):
            fitted, squares = 0.0, 1e-9
            for j in range(size):
                if j != i:
                    fitted, squares = fitted + matrix[i, j] * loadings[j], squares + loadings[j] ** 2
            loadings[i] = min(max(fitted / squares, -1.0), 1.0)
    scale = 0.0
    if not cholesky(matrix, size, factor, 1e-9):
        for i in range(size):
            work[i] = loadings[i]
        _solve(factor, size, work)
        explained = 1e-300
        for i in range(size):
            explained += loadings[i] * work[i]
        scale = 1.0 if explained < 0.9995 else np.sqrt(0.8 / explained)  # the bordered matrix must stay definite
    for i in range(size):
        matrix[size, i] = matrix[i, size] = scale * loadings[i]
    matrix[size, size] = 1.0


@helper
def _order_and_factor(matrix: Array, upper: Array, order: Array, factor: Array, rest: Array, room: Array) -> None:
    """Unit lower factor with the common factor first, then always the tightest bound. `room` ends as scaled bounds."""
    size = len(matrix)
    for i in range(size):
        order[i] = size - 1 - i
        rest[i], room[i] = 1.0, upper[order[i]]
    for j in range(size):
        best = j
        for i in range(j + 1, size):
            if j > 0 and room[i] / np.sqrt(rest[i]) < room[best] / np.sqrt(rest[best]):
                best = i
        order[j], order[best] = order[best], order[j]
        rest[j], rest[best] = rest[best], rest[j]
        room[j], room[best] = room[best], room[j]
        for k in range(j):
            factor[j, k], factor[best, k] = factor[best, k], factor[j, k]
        root = factor[j, j] = np.sqrt(rest[j])
        expected = -inverse_mills_ratio(room[j] / root)
        for i in range(j + 1, size):
            entry = matrix[order[i], order[j]]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = entry / root if rest[j] > _LEAST_VARIANCE else 0.0
            rest[i] = max(rest[i] - factor[i, j] ** 2, _LEAST_VARIANCE)
            room[i] -= factor[i, j] * expected
    for i in range(size):
        room[i] = upper[order[i]] / factor[i, i]
        for k in range(i + 1):
            factor[i, k] /= factor[i, i]


@helper
def _residual(gram: Array, bounds: Array, slack: Array, hazard: Array, residual: Array) -> float:
    size, norm = len(gram), 0.0
    for i in range(size):
        hazard[i] = inverse_mills_ratio(slack[i])
    for i in range(size):
        residual[i] = bounds[i] - slack[i] - hazard[i]
        for k in range(size):
            residual[i] += gram[i, k] * hazard[k]
        norm += residual[i] ** 2 / gram[i, i]
    return norm


@helper
def _find_tilt(factor: Array, bounds: Array, matrices: Array, vectors: Array, shift: Array) -> None:
    """Botev's saddle point, by damped Newton steps on the slack in each bound. No shift can bias the estimate."""
    size, gram, system, root = len(factor), matrices[0], matrices[1], matrices[2]
    slack, hazard, residual, slope, step = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    for i in range(size):
        slack[i] = bounds[i]
        for j in range(i + 1):
            entry = 0.0
            for k in range(j + 1):
                entry += factor[i, k] * factor[j, k]
            gram[i, j] = gram[j, i] = entry
            if j < i:
                slack[i] += factor[i, j] * hazard[j]
        hazard[i] = inverse_mills_ratio(slack[i])
    norm = _residual(gram, bounds, slack, hazard, residual)
    for _ in range(100):
        if not norm > 1e-8:
            break
        for i in range(size):
            slope[i] = np.sqrt(min(max(hazard[i] * (slack[i] + hazard[i]), 0.0), 1.0 - 1e-12))
            for j in range(i + 1):
                system[i, j] = slope[i] * gram[i, j] * slope[j]
            system[i, i] += 1.0 - slope[i] ** 2
            shift[i] = slope[i] * residual[i]
        cholesky(system, size, root, 0.0)
        _solve(root, size, shift)
        for i in range(size):
            step[i] = residual[i]
            for k in range(size):
                step[i] -= gram[i, k] * slope[k] * shift[k]
            step[i] = shift[i] / slope[i] if slope[i] > 0.5 else step[i] / (1.0 - slope[i] ** 2)
        before, move, length = norm, 1.0, 1.0
        while length > 1e-6:
            for i in range(size):
                slack[i] += move * step[i]
            norm = _residual(gram, bounds, slack, hazard, residual)
            if norm < before:
                break
            length *= 0.5
            move = -length
        if not norm < before:
            break
    for j in range(size):
        shift[j] = 0.0
        if norm < 1e-2:  # otherwise Newton's method has not settled, and no tilt is the safe one
            for k in range(j + 1, size):
                shift[j] -= factor[k, j] * hazard[k]


@helper
def _log_weight(factor: Array, bounds: Array, shift: Array, point: Array, scramble: Array, drawn: Array) -> float:
    total = 0.0
    for i in range(len(factor)):
        room = bounds[i] - shift[i]
        for k in range(i):
            room -= factor[i, k] * drawn[k]
        log_chance = log_normal_cdf(room)
        total += log_chance
        if i < len(factor) - 1:
            uniform = ((point[i] ^ scramble[i]) + 0.5) / 2.0**SOBOL_BITS
            drawn[i] = shift[i] + normal_quantile_of_log(log_chance + np.log(uniform))
            total += shift[i] * (0.5 * shift[i] - drawn[i])
    return total


@kernel
def orthant_estimates(
    means: Array, covariances: Array, gaps: Array, paths: Array, points: Array, scrambles: Array, out: Array
) -> None:
    """out[path, replicate]: the log of an unbiased estimate that every firm ends below its gap.

    `points` are Sobol points as integers, and `scrambles` (path, replicate, firm) their random digital shifts.
    """
    firms = len(gaps)
    matrices, vectors = np.zeros((4, firms + 1, firms + 1)), np.zeros((8, firms + 1))
    matrix, factor, order = matrices[0], matrices[3], np.zeros(firms + 1, np.int64)
    upper, bounds, shift, work = vectors[5], vectors[6], vectors[7], vectors[0]
    for p in range(len(paths)):
        for i in range(firms):
            upper[i] = gaps[i]
            matrix[i, :] = 0.0
            for t in range(paths.shape[1]):
                upper[i] -= means[t, paths[p, t], i]
                for j in range(i + 1):
                    matrix[i, j] += covariances[t, paths[p, t], i, j]
            work[i] = np.sqrt(matrix[i, i] + 1e-300)
            upper[i] = min(max(upper[i] / work[i], -1e4), _UNBOUNDED)
            for j in range(i):
                matrix[i, j] = matrix[j, i] = matrix[i, j] / work[i] / work[j]
            matrix[i, i] = 1.0
        upper[firms] = _UNBOUNDED
        _add_common_factor(matrix, factor, shift, work)
        _order_and_factor(matrix, upper, order, factor, work, bounds)
        _find_tilt(factor, bounds, matrices, vectors, shift)
        for replicate in range(out.shape[1]):
            total = -np.inf
            for k in range(len(points)):
                total = log_add(total, _log_weight(factor, bounds, shift, points[k], scrambles[p, replicate], work))
            out[p, replicate] = total - np.log(len(points))
