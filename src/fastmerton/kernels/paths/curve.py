"""Values that agree with today's yield curve and today's assets.

The paper's risk-neutral rate follows from the fitted drifts, and over decades it strays far from any quoted curve.
Here the rate keeps its fitted shocks, and its drift is whatever prices today's bonds (Ho and Lee 1986). A payment is a
share of the claim that makes it, so the claims that are left are worth today's values less those shares.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import helper, kernel
from ..support.machine import scratch
from .linearisation import (
    ALPHA,
    OWN_MEAN,
    OWN_VARIANCE,
    PERSISTENCE,
    RATE_COVARIANCE,
    RATE_LOADING,
    RATE_VARIANCE,
    Blocks,
    Linearised,
    own_moments,
)


class Pins(NamedTuple):
    """By firm. Discounted assets are a martingale on every regime path, so `assets` needs no correction."""

    assets: Array  # today's value of the assets at the horizon
    log_bond: Array  # ln E exp(-R), for the sum R of the rates without their drift


@helper
def _log_bond(terms: Array, start: Array, transition: Array) -> float:
    """ln E exp(-R) over the regime paths."""
    regimes, later, here = len(start), scratch(), scratch()
    periods, log_scale = len(terms), 0.0
    for s in range(regimes):
        later[s] = 1.0
    for t in range(periods - 1, -1, -1):
        left = periods - 1.0 - t
        for s in range(regimes):
            here[s] = later[s] * np.exp(0.5 * left * left * terms[t, s, RATE_VARIANCE])
        for before in range(regimes):
            later[before] = 0.0
            for s in range(regimes):
                later[before] += (transition[before, s] if t else start[s]) * here[s]
        if not 1e-50 < later[0] < 1e50:
            scale = later[0]
            log_scale += np.log(scale)
            for s in range(regimes):
                later[s] /= scale
    return log_scale + np.log(later[0])


@kernel
def curve_tables(blocks: Blocks, linear: Linearised, start: Array, terms: Array, pins: Pins) -> None:
    """`terms` as those of `neutral_tables`, for a rate that starts at zero and has no drift."""
    firms, periods, regimes = terms.shape[:3]
    for i in range(firms):
        equity, debt = blocks.values[i, 0], blocks.values[i, 1]
        for t in range(periods):
            equity *= linear.values[i, t, 0] / (linear.values[i, t, 0] + linear.payments[i, t, 0])
            debt *= linear.values[i, t, 1] / (linear.values[i, t, 1] + linear.payments[i, t, 1])
        pins.assets[i] = np.nan if linear.exhausted[i] else equity + debt
        in_equity, in_debt = equity / (equity + debt), debt / (equity + debt)
        for s in range(regimes):
            variance, cross = own_moments(blocks.covariances, i, s, in_equity, in_debt)
            for t in range(periods):
                terms[i, t, s, OWN_MEAN] = -0.5 * variance
                terms[i, t, s, OWN_VARIANCE] = variance
                terms[i, t, s, RATE_COVARIANCE] = cross
                terms[i, t, s, RATE_VARIANCE] = blocks.covariances[i, s, 2, 2]
                terms[i, t, s, ALPHA] = 0.0
                terms[i, t, s, PERSISTENCE] = terms[i, t, s, RATE_LOADING] = 1.0
        pins.log_bond[i] = _log_bond(terms[i], start[i], blocks.transition[i])
