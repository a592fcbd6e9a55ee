"""The bivariate normal distribution function, with relative accuracy in the tails."""

import numpy as np

from ...arrays import Array
from ..support.jit import helper, inline, kernel
from ..support.machine import scratch
from ..support.special import log_add, log_normal_cdf

_NODES, _WEIGHTS = (np.ascontiguousarray(part) for part in np.polynomial.legendre.leggauss(8))


@inline
def _exponent(a: float, b: float, angle: float) -> float:
    """(a^2 - 2 a b sin + b^2) / (2 cos^2), in a form that does not cancel as the correlation nears 1 or -1."""
    sine = np.sin(angle)
    sign = 1.0 if sine > 0.0 else -1.0
    return 0.5 * ((a - sign * b) / np.cos(angle)) ** 2 + sign * a * b / (1.0 + abs(sine))


@helper
def _panel(a: float, b: float, low: float, high: float, least: float) -> float:
    total = 0.0
    for k in range(len(_NODES)):
        total += _WEIGHTS[k] * np.exp(least - _exponent(a, b, 0.5 * (low + high + (high - low) * _NODES[k])))
    return 0.5 * (high - low) * total


@helper
def log_bivariate_cdf(a: float, b: float, correlation: float) -> float:
    """Plackett's integral over the correlation, from 0 or from -1, whichever makes every term positive."""
    a, b = min(a, b, 38.0), min(max(a, b), 38.0)
    if a < -1e4:
        return -np.inf
    low, high = 0.0, np.arcsin(min(max(correlation, -1.0), 1.0))
    known = log_normal_cdf(a) + log_normal_cdf(b)
    if correlation < 0.0:
        low = -0.5 * np.pi
        known = (
            log_normal_cdf(a) + np.log(-np.expm1(log_normal_cdf(-b) - log_normal_cdf(a))) if a + b > 0.0 else -np.inf
        )
    if high <= low:
        return known
    ratio = (a / b if abs(a) < abs(b) else b / a) if a * b != 0.0 else 0.0
    peak = min(max(np.arcsin(ratio), low), high)
    least = _exponent(a, b, peak)
    stack, depth, total = scratch(), 0, 0.0
    for first, last in ((low, peak), (peak, high)):
        if last > first:
            stack[depth], stack[depth + 1], stack[depth + 2] = first, last, _panel(a, b, first, last, least)
            total, depth = total + stack[depth + 2], depth + 3
    while depth:  # halve each panel until that changes nothing
        depth -= 3
        first, last, whole = stack[depth], stack[depth + 1], stack[depth + 2]
        middle = 0.5 * (first + last)
        left, right = _panel(a, b, first, middle, least), _panel(a, b, middle, last, least)
        total += left + right - whole
        if abs(left + right - whole) > 1e-11 * total and last - first > 1e-9 and least < 1e4:
            stack[depth], stack[depth + 1], stack[depth + 2] = first, middle, left
            stack[depth + 3], stack[depth + 4], stack[depth + 5] = middle, last, right
            depth += 6
    return log_add(known, np.log(total / (2.0 * np.pi)) - least)


@kernel
def pair_probabilities(means: Array, covariances: Array, gaps: Array, paths: Array, pairs: Array, out: Array) -> None:
    """out[pair, path]: the log probability that both firms end below their gaps. Tables lead with (H, N)."""
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        for p in range(len(paths)):
            first, second, first_variance, second_variance, cross = gaps[i], gaps[j], 1e-300, 1e-300, 0.0
            for t in range(paths.shape[1]):
                s = paths[p, t]
                first, second = first - means[t, s, i], second - means[t, s, j]
                first_variance += covariances[t, s, i, i]
                second_variance += covariances[t, s, j, j]
                cross += covariances[t, s, i, j]
            one, other = np.sqrt(first_variance), np.sqrt(second_variance)
            out[k, p] = log_bivariate_cdf(first / one, second / other, cross / one / other)
