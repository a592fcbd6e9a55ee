"""Simulation of the exact dynamics, V_t = V_{t-1} exp(k_t) - p_t, with neither linearisation."""

import numpy as np

from ...checks import Array
from ..support.jit import helper, kernel
from ..support.linalg import cholesky
from ..support.special import exp
from .linearisation import Blocks, drift, neutral_drift

# Columns of the sums. The last four are discounted, per unit of face, and followed by their squares.
AT_HORIZON, AT_ANY_DATE, BOND, CALL, PUT, DEBT = range(6)
SUMS = 10


@helper
def _grow(values: Array, returns: Array, payment: float) -> None:
    """A claim that cannot meet its payment is worth nothing from then on."""
    for p in range(len(values)):
        values[p] = max(values[p] * exp(min(returns[p], 700.0)) - payment, 0.0)


@kernel
def simulate_firms(
    blocks: Blocks, payments: Array, threshold: Array, face: Array, normals: Array, uniforms: Array, sums: Array
) -> None:
    """Sum each firm's outcomes over one batch of paths, under both measures.

    Firms share `normals` (H, paths, 3) and `uniforms` (H, paths), so a firm's result does not depend on the others.
    """
    periods, paths = uniforms.shape
    regimes = blocks.start.shape[1]
    roots, drifts = np.zeros((regimes, 3, 3)), np.zeros((regimes, 7))
    regime, state = np.zeros(paths, np.int64), np.zeros((12, paths))
    values, returns, rate, neutral_rate, discount, crossed = (
        state[:4],
        state[4:8],
        state[8],
        state[9],
        state[10],
        state[11],
    )
    for i in range(len(sums)):
        for s in range(regimes):
            cholesky(blocks.covariances[i, s], 3, roots[s], 1e-14)
        for p in range(paths):
            values[0, p] = values[2, p] = blocks.values[i, 0]
            values[1, p] = values[3, p] = blocks.values[i, 1]
            rate[p] = neutral_rate[p] = blocks.log_rate[i]
            discount[p] = crossed[p] = 0.0
        for t in range(periods):
            for s in range(regimes):
                for j in range(3):
                    drifts[s, j] = drift(blocks, i, t, s, j)
                drifts[s, 3], drifts[s, 4] = (
                    -0.5 * blocks.covariances[i, s, 0, 0],
                    -0.5 * blocks.covariances[i, s, 1, 1],
                )
                drifts[s, 5], drifts[s, 6] = neutral_drift(blocks, i, t, s), 1.0 / blocks.rate_divisor[i, s]
            for p in range(paths):
                s, reached = 0, 0.0
                for j in range(regimes - 1):
                    reached += blocks.transition[i, regime[p], j] if t else blocks.start[i, j]
                    s += int(reached <= uniforms[t, p])
                regime[p] = s
                first, second, third = normals[t, p, 0], normals[t, p, 1], normals[t, p, 2]
                equity, debt = roots[s, 0, 0] * first, roots[s, 1, 0] * first + roots[s, 1, 1] * second
                change = roots[s, 2, 0] * first + roots[s, 2, 1] * second + roots[s, 2, 2] * third
                rate[p] += drifts[s, 2] + change
                returns[0, p], returns[1, p] = drifts[s, 0] + equity, drifts[s, 1] + rate[p] + debt
                returns[2, p] = neutral_rate[p] + drifts[s, 3] + equity
                returns[3, p] = neutral_rate[p] + drifts[s, 4] + debt
                discount[p] += neutral_rate[p]
                neutral_rate[p] = drifts[s, 6] * (drifts[s, 5] + neutral_rate[p] + change)
            for j in range(4):
                _grow(values[j], returns[j], payments[i, t, j % 2])
            for p in range(paths):
                crossed[p] = 1.0 if values[0, p] + values[1, p] <= threshold[i] else crossed[p]
        sums[i, :] = 0.0
        for p in range(paths):
            sums[i, AT_HORIZON] += 1.0 if values[0, p] + values[1, p] <= threshold[i] else 0.0
            sums[i, AT_ANY_DATE] += crossed[p]
            bond, assets = exp(min(-discount[p], 700.0)), (values[2, p] + values[3, p]) / face[i]
            for k, payoff in enumerate((1.0, max(assets - 1.0, 0.0), max(1.0 - assets, 0.0), min(assets, 1.0))):
                sums[i, BOND + k] += bond * payoff
                sums[i, BOND + 4 + k] += (bond * payoff) ** 2
