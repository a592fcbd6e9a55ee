"""Where and how finely to integrate a path mixture's moment generating function.

`tables` (3, periods, regimes) hold a log weight, a mean and a variance, and the function is the chain's expectation
of the product over periods of exp(weight + z mean + z^2 variance / 2).
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import allocator, constant, helper, inline, pasted
from ..support.machine import LANES, if_below, load, scratch, store
from ..support.special import exp

_MOST_NODES = 200_000
_LEAST_MOVE = 1e-9  # with every transition this likely, scaled probabilities cannot underflow


class Mixture(NamedTuple):
    tables: Array
    chain: Array  # (regimes + 1, regimes): the transition matrix, then the first period's probabilities
    tilted: Array  # (periods, regimes, regimes): the chain under the latest tilt; period 0 uses row 0
    factors: Array  # flat by period and regime, with a vector of padding
    lanes: Array  # (4, regimes, LANES), flat: complex vectors before and after a period's move
    waves: Array  # (3, periods, regimes) complex: each factor at the current node, its ratio, the ratio's ratio


@allocator
def new_mixture(periods: int, regimes: int) -> Mixture:
    return Mixture(
        np.zeros((3, periods, regimes)),
        np.zeros((regimes + 1, regimes)),
        np.zeros((periods, regimes, regimes)),
        np.zeros(periods * regimes + LANES),
        np.zeros(4 * regimes * LANES),
        np.zeros((3, periods, regimes), np.complex128),
    )


@inline
def origins(period: int, regimes: int) -> int:
    """The states from which a period is entered: every regime, but for the first period today alone."""
    return regimes if period > 0 else 1


@helper
def set_chain(mixture: Mixture, start: Array, transition: Array) -> None:
    for s in range(len(start)):
        mixture.chain[len(start), s] = start[s]
        for before in range(len(start)):
            mixture.chain[before, s] = transition[before, s]


@inline
def _mixes(chain: Array) -> bool:
    least = 1.0
    for before in range(len(chain)):
        for s in range(chain.shape[1]):
            least = min(least, chain[before, s])
    return least > _LEAST_MOVE


@inline
def _exponent(tables: Array, t: int, s: int, z: float, frequency: float) -> float:
    return tables[0, t, s] + z * tables[1, t, s] + 0.5 * (z * z - frequency * frequency) * tables[2, t, s]


@pasted
def _fill_factors(mixture: Mixture, regimes: int, z: float, frequency: float) -> float:
    """Each period's factors over its largest. Returns the log of what was divided out."""
    factors, log_scale = mixture.factors, 0.0
    for t in range(len(mixture.tilted)):
        largest = -np.inf
        for s in range(regimes):
            factors[t * regimes + s] = _exponent(mixture.tables, t, s, z, frequency)
            largest = max(largest, factors[t * regimes + s])
        for s in range(regimes):
            factors[t * regimes + s] -= largest
        log_scale += largest
    for first in range(0, len(factors) - LANES, LANES):
        store(factors, first, exp(if_below(load(factors, first), 0.0, load(factors, first), 0.0)))
    return log_scale


@pasted
def _sweep(
    mixture: Mixture, regimes: int, z: float, frequency: float, scaled: bool, moments: bool
) -> tuple[float, float, float]:
    """Back through the periods, with `level` the function from each regime on: as a scaled number, or as its log."""
    tables, chain = mixture.tables, mixture.chain
    level, mean, variance = scratch(), scratch(), scratch()
    weight, mean_ahead, variance_ahead, chance = scratch(), scratch(), scratch(), scratch()
    log_scale = _fill_factors(mixture, regimes, z, frequency) if scaled else 0.0
    for s in range(regimes):
        level[s], mean[s], variance[s] = 1.0 if scaled else 0.0, 0.0, 0.0
    for t in range(len(mixture.tilted) - 1, -1, -1):
        for s in range(regimes):
            weight[s] = (
                level[s] * mixture.factors[t * regimes + s]
                if scaled
                else level[s] + _exponent(tables, t, s, z, frequency)
            )
            mean_ahead[s] = mean[s] + tables[1, t, s] + z * tables[2, t, s]
            variance_ahead[s] = variance[s] + tables[2, t, s]
        for before in range(regimes):
            row, largest, total = before if t > 0 else regimes, -np.inf, 0.0
            if not scaled:
                for s in range(regimes):
                    largest = max(largest, np.log(chain[row, s]) + weight[s])
            for s in range(regimes):
                chance[s] = chain[row, s] * weight[s] if scaled else np.exp(np.log(chain[row, s]) + weight[s] - largest)
                total += chance[s]
            level[before] = total if scaled else largest + np.log(total)
            if moments:
                mean[before] = variance[before] = 0.0
                for s in range(regimes):
                    chance[s] = mixture.tilted[t, before, s] = chance[s] / total
                    mean[before] += chance[s] * mean_ahead[s]
                for s in range(regimes):
                    variance[before] += chance[s] * (variance_ahead[s] + (mean_ahead[s] - mean[before]) ** 2)
        if scaled and level[0] < 1e-100:
            log_scale += np.log(1e-100)
            for s in range(regimes):
                level[s] *= 1e100
    return log_scale + np.log(level[0]) if scaled else level[0], mean[0], variance[0]


@helper
def _any_sweep(mixture: Mixture, z: float, frequency: float, moments: Any) -> tuple[float, float, float]:
    """Two regimes that mix are the usual case, and their loops unroll."""
    regimes, mixes = mixture.tables.shape[2], _mixes(mixture.chain)
    if regimes == 2 and mixes and moments:  # the two calls are alike, but each is compiled for what is known there
        return _sweep(mixture, constant(2), z, frequency, mixes, moments)
    if regimes == 2 and mixes:
        return _sweep(mixture, constant(2), z, frequency, mixes, moments)
    return _sweep(mixture, regimes, z, frequency, mixes, moments)


@inline
def tilt(mixture: Mixture, z: float) -> tuple[float, float, float]:
    """The log of the function at real z, with its two derivatives. Stores the tilted chain, which cannot overflow."""
    return _any_sweep(mixture, z, 0.0, np.bool_(True))


@inline
def log_modulus(mixture: Mixture, z: float, frequency: float) -> float:
    """A bound on the log modulus at z + i frequency, which is exact at frequency 0."""
    return _any_sweep(mixture, z, frequency, np.bool_(False))[0]


@helper
def plan(mixture: Mixture, gap: float, side: float, poles: int, digits: float) -> tuple[float, float, float, int]:
    """Real part, the function's log there, step and nodes (0 if too many) for a relative error of exp(-digits).

    The integrand is the function times exp(-z gap), over z (one pole) or z (z - 1) (two). The contour passes left of
    the poles (side -1) or right of them, through the saddle point. The chain is left tilted to it.
    """
    pole = 1.0 if poles == 2 and side > 0.0 else 0.0
    at_pole, mean, variance = tilt(mixture, pole)
    away = side * (gap - mean)
    u, low, high = (away + np.sqrt(away * away + 4.0 * variance)) / (2.0 * variance), 0.0, np.inf
    z = level = curvature = 0.0
    for _ in range(100):  # Newton's method in a bracket; the logarithm of the integrand is convex
        z = pole + side * u
        level, mean, variance = tilt(mixture, z)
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
        far, reach = (
            min(far, (log_modulus(mixture, beyond, 0.0) - beyond * gap - estimate + digits) / reach),
            reach / 2.5,
        )
    step = 2.0 * np.pi / max((at_pole - pole * gap - estimate + digits) / u, far)
    frequency = np.sqrt(2.0 * digits / variance)
    while frequency < _MOST_NODES * step:
        frequency *= 1.2
        if log_modulus(mixture, z, frequency) < level - digits:
            return z, level, step, int(frequency / step) + 2
    return z, level, step, 0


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
def polar(log_size: float, angle: float) -> complex:
    modulus = np.exp(log_size)
    return complex(modulus * np.cos(angle), modulus * np.sin(angle))
