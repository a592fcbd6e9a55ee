"""Exact sums over regime paths, a range of them at a time. No more than one block of paths is ever stored."""

import numpy as np

from ...arrays import Array
from ..support.jit import helper, kernel
from ..support.machine import LANES, if_below, lane_sum, load, magnitude, root, splat
from ..support.special import exp, log_add, log_normal_cdf, normal_cdf, scaled_tail
from .linearisation import PERSISTENCE, RATE_LOADING, neutral_step

_BLOCK = 512
_FLOOR = 1e-280  # below this a sum may have lost terms to underflow
_NO_VARIANCE = 1e-300


@helper
def _fill_block(means: Array, variances: Array, transition: Array, first: int, block: Array) -> int:
    """Mean, variance and probability of every ending from period `first` on, grouped by its first regime."""
    regimes, size = len(transition), 1
    block[0, 0], block[1, 0], block[2, 0] = 0.0, _NO_VARIANCE, 1.0
    for t in range(len(means) - 1, first - 1, -1):
        group = max(size // regimes, 1)
        for s in range(regimes - 1, -1, -1):  # regime 0 last: it overwrites the endings being extended
            for following in range(size // group):
                move = transition[s, following] if t < len(means) - 1 else 1.0
                for j in range(following * group, (following + 1) * group):
                    block[0, s * size + j] = block[0, j] + means[t, s]
                    block[1, s * size + j] = block[1, j] + variances[t, s]
                    block[2, s * size + j] = block[2, j] * move
        size *= regimes
    return size


@helper
def _sum_tails(gap: float, variance: float, side: float, block: Array, first: int, stop: int) -> float:
    """The block must have two vectors of padding."""
    means, variances, chances = block[0], block[1], block[2]
    whole, total, rest = stop - (stop - first) % LANES, splat(0.0), 0.0
    # Three stages of three different vectors a turn: the divider and the multipliers then work at the same time.
    score = following = scaled = splat(0.0)
    for j in range(first - 2 * LANES, whole, LANES):
        if j >= first:
            tail = scaled * exp(-0.5 * score * score)
            total += load(chances, j) * if_below(score, 0.0, tail, 1.0 - tail)
        score, scaled = following, scaled_tail(magnitude(following))
        following = side * (gap - load(means, j + 2 * LANES)) / root(variance + load(variances, j + 2 * LANES))
    for j in range(whole, stop):
        rest += chances[j] * normal_cdf(side * (gap - means[j]) / np.sqrt(variance + variances[j]))
    return lane_sum(total) + rest


@kernel
def enumerate_tails(
    means: Array,
    variances: Array,
    gaps: Array,
    sides: Array,
    start: Array,
    transition: Array,
    part: int,
    parts: int,
    log_tails: Array,
) -> None:
    """One part of each firm's log probability of ending below its gap (side 1) or above it (side -1)."""
    firms, periods, regimes = means.shape
    head, size = periods, 1
    while head > 0 and size * regimes <= _BLOCK:
        head, size = head - 1, size * regimes
    heads, group = regimes**head, size // regimes
    block = np.zeros((3, size + 2 * LANES))
    for i in range(firms):
        _fill_block(means[i], variances[i], transition[i], head, block)
        total, log_total = 0.0, -np.inf
        for in_logarithms in range(2):
            for index in range(heads * part // parts, heads * (part + 1) // parts):
                gap, variance, chance, last, digits = gaps[i], 0.0, 1.0, 0, index
                for t in range(head):
                    s, digits = digits % regimes, digits // regimes
                    gap, variance = gap - means[i, t, s], variance + variances[i, t, s]
                    chance, last = chance * (transition[i, last, s] if t else start[i, s]), s
                for s in range(regimes):
                    weight = chance * (transition[i, last, s] if head else start[i, s])
                    if not in_logarithms:
                        total += weight * _sum_tails(gap, variance, sides[i], block, s * group, (s + 1) * group)
                        continue
                    for j in range(s * group, (s + 1) * group):
                        z = sides[i] * (gap - block[0, j]) / np.sqrt(variance + block[1, j])
                        log_total = log_add(log_total, np.log(weight * block[2, j]) + log_normal_cdf(z))
            if not total < _FLOOR:
                log_total = np.log(total)
                break
        log_tails[i] = log_total


@kernel
def enumerate_values(
    terms: Array, gaps: Array, log_rate: Array, start: Array, transition: Array, part: int, parts: int, out: Array
) -> None:
    """One part of each firm's bond, call and put, per unit of face. The gap is ln(face) less the offset.

    Paths are walked from their last period, so that those with the same ending share its work.
    """
    firms, periods, regimes = terms.shape[:3]
    paths = regimes**periods
    first, stop = paths * part // parts, paths * (part + 1) // parts
    path, after = np.zeros(periods + 1, np.int64), np.zeros((periods + 1, 6))
    after[periods, 5] = 1.0
    for i in range(firms):
        table, digits, changed = terms[i], first, periods - 1
        for t in range(periods):
            path[t], digits = digits % regimes, digits // regimes
        bonds = calls = puts = 0.0
        for _ in range(first, stop):
            for t in range(changed, -1, -1):
                s, b, d = path[t], after[t + 1, 3], after[t + 1, 4]
                weight, mean, variance = neutral_step(table, t, s, b, d)
                after[t, 0] = after[t + 1, 0] + weight
                after[t, 1] = after[t + 1, 1] + mean
                after[t, 2] = after[t + 1, 2] + variance
                after[t, 3] = table[t, s, RATE_LOADING] + table[t, s, PERSISTENCE] * b
                after[t, 4] = 1.0 + table[t, s, PERSISTENCE] * d
                after[t, 5] = after[t + 1, 5] * (transition[i, s, path[t + 1]] if t < periods - 1 else 1.0)
            bond = start[i, path[0]] * after[0, 5] * np.exp(after[0, 0] - after[0, 4] * log_rate[i])
            mean, deviation = after[0, 1] + after[0, 3] * log_rate[i] - gaps[i], np.sqrt(after[0, 2] + _NO_VARIANCE)
            forward, low = np.exp(mean + 0.5 * after[0, 2]), mean / deviation
            side = 1.0 if forward < 1.0 else -1.0  # price the option that is out of the money; parity gives the other
            option = side * (forward * normal_cdf(side * (low + deviation)) - normal_cdf(side * low))
            bonds += bond
            calls += bond * (max(option, 0.0) + max(forward - 1.0, 0.0))
            puts += bond * (max(option, 0.0) + max(1.0 - forward, 0.0))
            changed = 0
            while changed < periods - 1 and path[changed] == regimes - 1:
                path[changed] = 0
                changed += 1
            path[changed] += 1
        out[i, 0], out[i, 1], out[i, 2] = bonds, calls, puts
