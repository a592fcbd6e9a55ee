"""Simulation of the exact dynamics, V_t = V_{t-1} exp(k_t) - p_t, with neither linearisation."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import allocator, helper, inline, kernel
from ..support.linalg import cholesky
from ..support.special import exp
from .linearisation import Blocks, Linearised, drift, neutral_drift

# Columns of the sums. The last four are discounted, per unit of face, and followed by their squares.
AT_HORIZON, AT_ANY_DATE, BOND, CALL, PUT, DEBT = range(6)
SUMS = 10


@helper
def _grow(values: Array, returns: Array, payment: float) -> None:
    """A claim that cannot meet its payment is worth nothing from then on."""
    for p in range(len(values)):
        values[p] = max(values[p] * exp(min(returns[p], 700.0)) - payment, 0.0)


class Paths(NamedTuple):
    """The state of one batch of paths under one measure."""

    equity: Array
    debt: Array
    rate: Array
    on_equity: Array  # this period's returns
    on_debt: Array


class Randoms(NamedTuple):
    """Firms share them, so a firm's result does not depend on the others."""

    normals: Array  # (H, paths, 3)
    uniforms: Array  # (H, paths)


@allocator
def _new_paths(count: int) -> Paths:
    return Paths(np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count))


@helper
def _start(paths: Paths, values: Array, rate: float) -> None:
    for p in range(len(paths.rate)):
        paths.equity[p], paths.debt[p], paths.rate[p] = values[0], values[1], rate


@inline
def _next_regime(blocks: Blocks, i: int, t: int, before: int, uniform: float) -> int:
    regime, reached = 0, 0.0
    for s in range(blocks.start.shape[1] - 1):
        reached += blocks.transition[i, before, s] if t else blocks.start[i, s]
        regime += int(reached <= uniform)
    return regime


@kernel
def simulate_firms(
    blocks: Blocks, linear: Linearised, pinned: Array, threshold: Array, face: Array, randoms: Randoms, sums: Array
) -> None:
    """Sum each firm's outcomes over one batch of paths, under both measures.

    `pinned` (n, H) is the drift that fits the risk-neutral rate to a curve (see curve.py), or (n, 0) for the paper's.
    """
    periods, count = randoms.uniforms.shape
    regimes, on_curve = blocks.start.shape[1], pinned.shape[1] > 0
    roots, drifts, neutral_drifts = np.zeros((regimes, 3, 3)), np.zeros((regimes, 3)), np.zeros((regimes, 3))
    real, neutral, persistence = _new_paths(count), _new_paths(count), np.ones(regimes)
    regime, discount, crossed = np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
    for i in range(len(sums)):
        _start(real, blocks.values[i], blocks.log_rate[i])
        _start(neutral, blocks.values[i], 0.0 if on_curve else blocks.log_rate[i])
        for p in range(count):
            discount[p] = crossed[p] = 0.0
        for s in range(regimes):
            cholesky(blocks.covariances[i, s], 3, roots[s], 1e-14)
            persistence[s] = 1.0 if on_curve else 1.0 / blocks.rate_divisor[i, s]
        for t in range(periods):
            paid, level = linear.payments[i, t], pinned[i, t] if on_curve else 0.0
            for s in range(regimes):
                for j in range(3):
                    drifts[s, j] = drift(blocks, i, t, s, j)
                for j in range(2):
                    share = np.log1p(paid[j] / linear.values[i, t, j]) if on_curve else 0.0
                    neutral_drifts[s, j] = level - 0.5 * blocks.covariances[i, s, j, j] - share
                neutral_drifts[s, 2] = 0.0 if on_curve else neutral_drift(blocks, i, t, s)
            for p in range(count):
                s = regime[p] = _next_regime(blocks, i, t, regime[p], randoms.uniforms[t, p])
                first, second, third = randoms.normals[t, p, 0], randoms.normals[t, p, 1], randoms.normals[t, p, 2]
                equity_shock = roots[s, 0, 0] * first
                debt_shock = roots[s, 1, 0] * first + roots[s, 1, 1] * second
                rate_shock = roots[s, 2, 0] * first + roots[s, 2, 1] * second + roots[s, 2, 2] * third
                real.rate[p] += drifts[s, 2] + rate_shock
                real.on_equity[p] = drifts[s, 0] + equity_shock
                real.on_debt[p] = drifts[s, 1] + real.rate[p] + debt_shock
                neutral.on_equity[p] = neutral.rate[p] + neutral_drifts[s, 0] + equity_shock
                neutral.on_debt[p] = neutral.rate[p] + neutral_drifts[s, 1] + debt_shock
                discount[p] += neutral.rate[p] + level
                neutral.rate[p] = persistence[s] * (neutral_drifts[s, 2] + neutral.rate[p] + rate_shock)
            _grow(real.equity, real.on_equity, paid[0])
            _grow(real.debt, real.on_debt, paid[1])
            _grow(neutral.equity, neutral.on_equity, 0.0 if on_curve else paid[0])
            _grow(neutral.debt, neutral.on_debt, 0.0 if on_curve else paid[1])
            for p in range(count):
                crossed[p] = 1.0 if real.equity[p] + real.debt[p] <= threshold[i] else crossed[p]
        sums[i, :] = 0.0
        for p in range(count):
            sums[i, AT_HORIZON] += 1.0 if real.equity[p] + real.debt[p] <= threshold[i] else 0.0
            sums[i, AT_ANY_DATE] += crossed[p]
            bond, assets = exp(min(-discount[p], 700.0)), (neutral.equity[p] + neutral.debt[p]) / face[i]
            for k, payoff in enumerate((1.0, max(assets - 1.0, 0.0), max(1.0 - assets, 0.0), min(assets, 1.0))):
                sums[i, BOND + k] += bond * payoff
                sums[i, BOND + 4 + k] += (bond * payoff) ** 2
