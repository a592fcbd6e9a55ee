"""EM's E-step for two regimes, the usual case, laid out for vector instructions.

There is one `exp` a date. The forward and backward recursions do not wait for each other, so they share a loop.
"""

import numpy as np

from ..support.jit import inline
from ..support.machine import LANES, if_below, lane_sum, load, magnitude, splat, store
from ..support.special import exp
from .regression import Sample

LEAST_TRANSITION = 1e-15  # no recursion can then underflow between two tests of its size
_RESCALE_BELOW = 1e-40


@inline
def expect_two(sample: Sample, dates: int) -> float:
    """Fill the shares and counts from the densities, and return the log-likelihood."""
    densities, shares, work, size = sample.densities, sample.shares, sample.work, len(sample.observed)
    padded, chain = (dates + LANES - 1) // LANES * LANES, sample.transition
    stay0, leave0, leave1, stay1 = chain[0, 0], chain[0, 1], chain[1, 0], chain[1, 1]
    # Rows of `work`: the forward state at t, the backward state at t + 1, and densities over the larger one.
    forward1, later0, later1 = np.uint64(size), np.uint64(2 * size), np.uint64(3 * size)
    relative0, relative1 = np.uint64(4 * size), np.uint64(5 * size)
    ahead0, ahead1 = sample.initial[0], sample.initial[1]
    if abs(densities[0] - densities[size]) > 60.0:  # the likelier regime may be one that the chain cannot start in
        densities[0] += np.log(ahead0)
        densities[size] += np.log(ahead1)
        ahead0 = ahead1 = 1.0
    removed = splat(0.0)
    for start in range(0, padded, LANES):
        calm, stressed = load(densities, start), load(densities, size + start)
        ratio = exp(-1.0 * magnitude(calm - stressed))
        store(work, 4 * size + start, if_below(stressed, calm, 1.0, ratio))
        store(work, 5 * size + start, if_below(stressed, calm, ratio, 1.0))
        removed += if_below(stressed, calm, calm, stressed)

    log_likelihood, behind0, behind1, last = 0.0, 1.0, 1.0, np.uint64(dates - 1)
    for t in range(last):
        if t & np.uint64(3) == np.uint64(0) and min(ahead0 + ahead1, behind0 + behind1) < _RESCALE_BELOW:
            ahead, behind = ahead0 + ahead1, behind0 + behind1
            log_likelihood += np.log(ahead)
            ahead0, ahead1, behind0, behind1 = ahead0 / ahead, ahead1 / ahead, behind0 / behind, behind1 / behind
        first, second = ahead0 * work[relative0 + t], ahead1 * work[relative1 + t]
        work[t], work[forward1 + t] = first, second
        ahead0, ahead1 = first * stay0 + second * leave1, first * leave0 + second * stay1
        first, second = behind0 * work[relative0 + last - t], behind1 * work[relative1 + last - t]
        work[later0 + last - t - np.uint64(1)], work[later1 + last - t - np.uint64(1)] = first, second
        behind0, behind1 = first * stay0 + second * leave0, first * leave1 + second * stay1
    for t in range(last, np.uint64(padded)):
        work[t] = work[forward1 + t] = work[later0 + t] = work[later1 + t] = 0.0
    first, second = ahead0 * work[relative0 + last], ahead1 * work[relative1 + last]

    pair00 = pair01 = pair10 = pair11 = splat(0.0)
    for start in range(0, padded, LANES):
        from0, from1 = load(work, start), load(work, size + start)
        to0, to1 = load(work, 2 * size + start), load(work, 3 * size + start)
        share0 = from0 * (leave0 * to1 + stay0 * to0)
        share1 = from1 * (stay1 * to1 + leave1 * to0)
        scale = 1.0 / (share0 + share1 + 1e-300)  # the padding is all zero
        store(shares, start, share0 * scale)
        store(shares, size + start, share1 * scale)
        from0 *= scale
        from1 *= scale
        pair00 += from0 * to0
        pair01 += from0 * to1
        pair10 += from1 * to0
        pair11 += from1 * to1
    shares[dates - 1], shares[size + dates - 1] = first / (first + second), second / (first + second)
    sample.counts[0, 0], sample.counts[0, 1] = stay0 * lane_sum(pair00), leave0 * lane_sum(pair01)
    sample.counts[1, 0], sample.counts[1, 1] = leave1 * lane_sum(pair10), stay1 * lane_sum(pair11)
    return log_likelihood + np.log(first + second) + lane_sum(removed)
