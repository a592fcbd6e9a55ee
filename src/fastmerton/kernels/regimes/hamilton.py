"""Hamilton's filter and the exact smoother. They see only log densities and transition probabilities.

Arrays by date are flat, with regime s of date t at t * regimes + s. `_ext/hamilton.pyx` is the Cython twin.
"""

from contextlib import suppress

import numpy as np

from ...arrays import Array
from ..support.jit import HAVE_NUMBA, constant, helper, inline, kernel, pasted
from ..support.machine import scratch
from ..support.special import exp, log_add

# With every transition at least this likely, whatever a scaled density loses to underflow could never have
# mattered. Other chains can revive a regime from below 1e-308, so they are run in logarithms.
_MIXING = 1e-60
_RESCALE_BELOW = 1e-100


@pasted
def _relative_densities(regimes: int, dates: int, log_densities: Array, initial: Array, out: Array) -> float:
    """Densities over each date's largest, the first date's times `initial`. Returns the log of what was taken out."""
    removed = -np.inf
    for s in range(regimes):
        out[s] = log_densities[s] + np.log(initial[s])
        removed = max(removed, out[s])
    for s in range(regimes):
        out[s] -= removed
    for t in range(1, dates):
        row = np.uint64(t * regimes)  # unsigned indices skip the test for wrap-around
        largest = log_densities[row]
        for s in range(1, regimes):
            largest = max(largest, log_densities[row + np.uint64(s)])
        for s in range(regimes):
            out[row + np.uint64(s)] = log_densities[row + np.uint64(s)] - largest
        removed += largest
    for k in range(dates * regimes):
        out[k] = exp(out[k])
    return removed


@pasted
def _scaled(
    regimes: int,
    dates: int,
    log_densities: Array,
    transition: Array,
    initial: Array,
    filtered: Array,
    smoothed: Array,
    counts: Array,
) -> float:
    chain, state, step, pairs = scratch(), scratch(), scratch(), scratch()
    for i in range(regimes):
        step[i] = 1.0
        for j in range(regimes):
            chain[i * regimes + j] = transition[i, j]
            pairs[i * regimes + j] = 0.0
    log_likelihood = _relative_densities(regimes, dates, log_densities, initial, filtered)

    # The state is rescaled only when it gets small, which keeps division out of the loop-carried dependency.
    total = 1.0
    for t in range(dates):
        row = np.uint64(t * regimes)
        for s in range(regimes):
            state[s] = step[s] * filtered[row + np.uint64(s)]
        total = state[0]
        for s in range(1, regimes):
            total += state[s]
        reciprocal = 1.0 / total
        for s in range(regimes):
            filtered[row + np.uint64(s)] = state[s] * reciprocal
        if total < _RESCALE_BELOW:
            log_likelihood += np.log(total)
            total = 1.0
            for s in range(regimes):
                state[s] *= reciprocal
        for j in range(regimes):
            predicted = state[0] * chain[j]
            for i in range(1, regimes):
                predicted += state[i] * chain[i * regimes + j]
            step[j] = predicted

    for s in range(regimes):
        state[s] = smoothed[(dates - 1) * regimes + s] = filtered[(dates - 1) * regimes + s]
    for t in range(dates - 2, -1, -1):
        row = np.uint64(t * regimes)
        for j in range(regimes):
            predicted = filtered[row] * chain[j]
            for i in range(1, regimes):
                predicted += filtered[row + np.uint64(i)] * chain[i * regimes + j]
            step[j] = state[j] * (1.0 / predicted)
        for i in range(regimes):
            here = filtered[row + np.uint64(i)]
            ahead = chain[i * regimes] * step[0]
            for j in range(1, regimes):
                ahead += chain[i * regimes + j] * step[j]
            for j in range(regimes):
                pairs[i * regimes + j] += here * step[j]
            state[i] = here * ahead
        for i in range(regimes):
            smoothed[row + np.uint64(i)] = state[i]
    for i in range(regimes):
        for j in range(regimes):
            counts[i, j] = pairs[i * regimes + j] * chain[i * regimes + j]
    return log_likelihood + np.log(total)


@helper
def _in_logarithms(
    dates: int,
    log_densities: Array,
    transition: Array,
    initial: Array,
    filtered: Array,
    smoothed: Array,
    counts: Array,
) -> float:
    regimes = len(initial)
    chain = scratch()
    for i in range(regimes):
        for j in range(regimes):
            chain[i * regimes + j] = np.log(transition[i, j])
            counts[i, j] = 0.0
    log_likelihood = 0.0
    for t in range(dates):
        row, total = t * regimes, -np.inf
        for j in range(regimes):
            if t == 0:
                predicted = np.log(initial[j])
            else:
                predicted = -np.inf
                for i in range(regimes):
                    predicted = log_add(predicted, filtered[row - regimes + i] + chain[i * regimes + j])
            smoothed[row + j] = predicted  # kept there for the backward pass
            filtered[row + j] = predicted + log_densities[row + j]
            total = log_add(total, filtered[row + j])
        for j in range(regimes):
            filtered[row + j] -= total
        log_likelihood += total
    later = scratch()
    for t in range(dates - 1, -1, -1):
        row = t * regimes
        for i in range(regimes):
            later[regimes + i] = smoothed[row + i]
            probability = np.exp(filtered[row + i]) if t == dates - 1 else 0.0
            for j in range(regimes):
                if t < dates - 1 and later[j] > -np.inf:
                    pair = smoothed[row + regimes + j] * np.exp(filtered[row + i] + chain[i * regimes + j] - later[j])
                    counts[i, j] += pair
                    probability += pair
            smoothed[row + i] = probability
            filtered[row + i] = np.exp(filtered[row + i])
        for i in range(regimes):
            later[i] = later[regimes + i]
    return log_likelihood


@inline
def _mixes(transition: Array) -> bool:
    for i in range(len(transition)):
        for j in range(len(transition)):
            if transition[i, j] < _MIXING:
                return False
    return True


@helper
def forward_backward(
    dates: int,
    log_densities: Array,
    transition: Array,
    initial: Array,
    filtered: Array,
    smoothed: Array,
    counts: Array,
) -> float:
    """Fill the last three arrays and return the log-likelihood, which is not finite if the data are impossible."""
    if _mixes(transition):
        return _scaled(len(initial), dates, log_densities, transition, initial, filtered, smoothed, counts)
    return _in_logarithms(dates, log_densities, transition, initial, filtered, smoothed, counts)


if not HAVE_NUMBA:
    with suppress(ImportError):
        from ..._ext.hamilton import forward_backward


@kernel
def smooth_series(
    dates: int,
    log_densities: Array,
    transition: Array,
    initial: Array,
    filtered: Array,
    smoothed: Array,
    counts: Array,
) -> float:
    # With the count a constant, LLVM unrolls the loops over regimes and keeps the state in registers.
    if HAVE_NUMBA and len(initial) == 2 and _mixes(transition):
        return _scaled(constant(2), dates, log_densities, transition, initial, filtered, smoothed, counts)
    if HAVE_NUMBA and len(initial) == 4 and _mixes(transition):
        return _scaled(constant(4), dates, log_densities, transition, initial, filtered, smoothed, counts)
    return forward_backward(dates, log_densities, transition, initial, filtered, smoothed, counts)


@helper
def _pick(weights: Array, regimes: int, uniform: float) -> int:
    total = 0.0
    for s in range(regimes):
        total += weights[s]
    target, chosen, reached = uniform * total, 0, 0.0
    for s in range(regimes - 1):
        reached += weights[s]
        chosen += reached <= target
    return chosen


@helper
def sample_backwards(filtered: Array, transition: Array, rng: np.random.Generator, path: Array) -> None:
    """Draw a regime path given the data (Chib 1996)."""
    regimes, weights = len(transition), scratch()
    for t in range(len(path) - 1, -1, -1):
        for s in range(regimes):
            weights[s] = filtered[t * regimes + s] * (transition[s, path[t + 1]] if t < len(path) - 1 else 1.0)
        path[t] = _pick(weights, regimes, rng.random())


@kernel
def sample_paths(filtered: Array, transition: Array, rng: np.random.Generator, paths: Array) -> None:
    for k in range(len(paths)):
        sample_backwards(filtered, transition, rng, paths[k])
