"""Joint defaults of many firms, which are independent given the regime path and the common shocks."""

import numpy as np

from ..checks import Array
from .jit import kernel
from .machine import LANES, load, splat, store


@kernel
def simulate_defaults(
    terms: Array, gaps: Array, severities: Array, drivers: Array, tail_weights: Array, rng: np.random.Generator,
    by_scenario: Array, by_firm: Array,
) -> None:  # fmt: skip
    """One batch of scenarios, whose number is a multiple of LANES.

    `drivers` (cells, 1 + factors, scenarios) are zero unless the scenario is in the cell's regime at the cell's period,
    and then hold 1 and the common shocks. `terms` (firms, cells, 2 + factors) hold a firm's own variance, its mean
    and its loadings. Fills `by_scenario` (2, scenarios) with defaults and loss, and `by_firm` (firms, 2) with the
    number of defaults and their sum of `tail_weights`.
    """
    cells, columns, scenarios = drivers.shape
    means, variances, flat = np.zeros(scenarios), np.zeros(scenarios), drivers.ravel()
    by_scenario[:] = 0.0
    for i in range(len(gaps)):
        for first in range(0, scenarios, LANES):
            mean, variance = splat(0.0), splat(0.0)
            for cell in range(cells):
                row = cell * columns * scenarios + first
                variance += terms[i, cell, 0] * load(flat, row)
                for k in range(columns):
                    mean += terms[i, cell, k + 1] * load(flat, row + k * scenarios)
            store(means, first, mean)
            store(variances, first, variance)
        defaults = in_tail = 0.0
        for p in range(scenarios):
            if means[p] + np.sqrt(variances[p]) * rng.standard_normal() <= gaps[i]:
                by_scenario[0, p] += 1.0
                by_scenario[1, p] += severities[i]
                defaults, in_tail = defaults + 1.0, in_tail + tail_weights[p]
        by_firm[i, 0], by_firm[i, 1] = defaults, in_tail
