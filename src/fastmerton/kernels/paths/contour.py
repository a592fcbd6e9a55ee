"""Where and how finely to integrate a path mixture's moment generating function.

`tables` (3, periods, regimes) hold a log weight, a mean and a variance, and the function is the chain's expectation
of the product over periods of exp(weight + z mean + z^2 variance / 2).
"""

from typing import NamedTuple

import numpy as np

from ...checks import Array
from ..support.jit import allocator, helper, inline
from ..support.machine import scratch

_MOST_NODES = 200_000


class Mixture(NamedTuple):
    tables: Array
    log_chain: Array  # (regimes + 1, regimes): the transition matrix, then the first period's probabilities
    tilted: Array  # (periods, regimes, regimes): the chain under the latest tilt; period 0 uses row 0
    waves: Array  # (3, periods, regimes) complex: each factor at the current node, its ratio, the ratio's ratio


@allocator
def new_mixture(periods: int, regimes: int) -> Mixture:
    return Mixture(
        np.zeros((3, periods, regimes)),
        np.zeros((regimes + 1, regimes)),
        np.zeros((periods, regimes, regimes)),
        np.zeros((3, periods, regimes), np.complex128),
    )


@inline
def origins(period: int, regimes: int) -> int:
    """The states from which a period is entered: every regime, but for the first period today alone."""
    return regimes if period > 0 else 1


@helper
def set_chain(mixture: Mixture, start: Array, transition: Array) -> None:
    for s in range(len(start)):
        mixture.log_chain[len(start), s] = np.log(start[s])
        for before in range(len(start)):
            mixture.log_chain[before, s] = np.log(transition[before, s])


@helper
def tilt(mixture: Mixture, z: float, frequency: float) -> tuple[float, float, float]:
    """The log of the function at real z, with its two derivatives. Stores the tilted chain, which cannot overflow.

    With a frequency w, the first result instead bounds the log modulus at z + iw.
    """
    tables, periods, regimes = mixture.tables, len(mixture.tilted), mixture.tables.shape[2]
    level, mean, variance, work = scratch(), scratch(), scratch(), scratch()
    for s in range(regimes):
        level[s] = mean[s] = variance[s] = 0.0
    for t in range(periods - 1, -1, -1):
        for s in range(regimes):
            spread = tables[2, t, s]
            work[s] = level[s] + tables[0, t, s] + z * tables[1, t, s] + 0.5 * (z * z - frequency**2) * spread
            work[regimes + s], work[2 * regimes + s] = mean[s] + tables[1, t, s] + z * spread, variance[s] + spread
        for before in range(origins(t, regimes)):
            row = before if t > 0 else regimes
            largest, total = -np.inf, 0.0
            for s in range(regimes):
                largest = max(largest, mixture.log_chain[row, s] + work[s])
            for s in range(regimes):
                mixture.tilted[t, before, s] = chance = np.exp(mixture.log_chain[row, s] + work[s] - largest)
                total += chance
            level[before], mean[before], variance[before] = largest + np.log(total), 0.0, 0.0
            for s in range(regimes):
                mixture.tilted[t, before, s] /= total
                mean[before] += mixture.tilted[t, before, s] * work[regimes + s]
            for s in range(regimes):
                distance = work[regimes + s] - mean[before]
                variance[before] += mixture.tilted[t, before, s] * (work[2 * regimes + s] + distance**2)
    return level[0], mean[0], variance[0]


@helper
def plan(mixture: Mixture, gap: float, side: float, poles: int, digits: float) -> tuple[float, float, int]:
    """Real part, step and number of nodes (0 if too many) for a relative error of exp(-digits).

    The integrand is the function times exp(-z gap), over z (one pole) or z (z - 1) (two). The contour passes left of
    the poles (side -1) or right of them, through the saddle point.
    """
    pole = 1.0 if poles == 2 and side > 0.0 else 0.0
    at_pole, mean, variance = tilt(mixture, pole, 0.0)
    away = side * (gap - mean)
    u, low, high = (away + np.sqrt(away * away + 4.0 * variance)) / (2.0 * variance), 0.0, np.inf
    z = level = curvature = 0.0
    for _ in range(100):  # Newton's method in a bracket; the logarithm of the integrand is convex
        z = pole + side * u
        level, mean, variance = tilt(mixture, z, 0.0)
        slope = side * (mean - gap) - 1.0 / u - (poles - 1) / (u + 1.0)
        curvature = variance + 1.0 / u**2 + (poles - 1) / (u + 1.0) ** 2
        if not slope * slope > 0.05 * curvature:
            break
        low, high = (u, high) if slope < 0.0 else (low, u)
        u -= slope / curvature
        if not low < u < high:
            u = 0.5 * (low + high)
    u = abs(z - pole)
    estimate = level - z * gap - np.log(u * (u + 1.0) ** (poles - 1)) - 0.5 * np.log(2.0 * np.pi * curvature)

    # The trapezoid rule adds copies of the answer at gaps a period apart. Chernoff bounds limit those on each side.
    far, reach = np.inf, np.sqrt(2.0 * digits / variance)
    for _ in range(3):
        beyond = z + side * reach
        far, reach = min(far, (tilt(mixture, beyond, 0.0)[0] - beyond * gap - estimate + digits) / reach), reach / 2.5
    step = 2.0 * np.pi / max((at_pole - pole * gap - estimate + digits) / u, far)
    frequency = np.sqrt(2.0 * digits / variance)
    while frequency < _MOST_NODES * step:
        frequency *= 1.2
        if tilt(mixture, z, frequency)[0] < level - digits:
            return z, step, int(frequency / step) + 2
    return z, step, 0


@helper
def advance(mixture: Mixture, z: float, step: float, node: int) -> None:
    """Set each factor to its value at z + i node step, over its value at z. Nodes must be visited in order."""
    tables, waves = mixture.tables, mixture.waves
    for t in range(tables.shape[1]):
        for s in range(tables.shape[2]):
            if node % 64:  # two products replace a complex exponential; restarting keeps their rounding small
                waves[0, t, s] *= waves[1, t, s]
                waves[1, t, s] *= waves[2, t, s].real
                continue
            turn, decay = step * (tables[1, t, s] + z * tables[2, t, s]), 0.5 * step * step * tables[2, t, s]
            waves[0, t, s] = polar(-decay * node * node, turn * node) if node else 1.0
            waves[1, t, s] = polar(-decay * (2 * node + 1), turn)
            waves[2, t, s] = np.exp(-2.0 * decay)


@helper
def polar(log_modulus: float, angle: float) -> complex:
    modulus = np.exp(log_modulus)
    return complex(modulus * np.cos(angle), modulus * np.sin(angle))
