"""Joint defaults of many firms, which are independent given the regime path and the common shocks."""

import numpy as np

from ...checks import Array
from ..support.jit import kernel
from ..support.machine import LANES, lane_sum, load, root, splat, store
from ..support.special import normal_cdf


@kernel
def simulate_defaults(
    terms: Array,
    gaps: Array,
    severities: Array,
    drivers: Array,
    tail_weights: Array,
    rng: np.random.Generator,
    by_scenario: Array,
    by_firm: Array,
) -> None:
    """One batch of scenarios, whose number is a multiple of LANES.

    `drivers` (cells, 1 + factors, scenarios) are zero unless the scenario is in the cell's regime at the cell's period,
    and then hold 1 and the common shocks. `terms` (firms, cells, 2 + factors) hold a firm's own variance, its mean
    and its loadings. Fills `by_scenario` (2, scenarios) with defaults and loss, and `by_firm` (firms, 2) with the
    number of defaults and their sum of `tail_weights`.
    """
    cells, columns, scenarios = drivers.shape
    flat, chances = drivers.ravel(), np.zeros(scenarios)
    for p in range(scenarios):
        by_scenario[0, p] = by_scenario[1, p] = 0.0
    for i in range(len(gaps)):
        for first in range(0, scenarios, LANES):
            mean, variance = splat(0.0), splat(1e-300)
            for cell in range(cells):
                row = cell * columns * scenarios + first
                variance += terms[i, cell, 0] * load(flat, row)
                part = terms[i, cell, 1] * load(flat, row)
                for k in range(1, columns):
                    part += terms[i, cell, k + 1] * load(flat, row + k * scenarios)
                mean += part
            store(chances, first, (gaps[i] - mean) / root(variance))
        for first in range(0, scenarios, LANES):
            store(chances, first, normal_cdf(load(chances, first)))
        defaults = in_tail = 0.0
        for first in range(0, scenarios, LANES):
            # One uniform serves a whole vector of scenarios: after each survival it is stretched back over (0, 1).
            uniform = rng.random()
            for p in range(first, first + LANES if uniform < lane_sum(load(chances, first)) else first):
                if uniform < chances[p]:
                    by_scenario[0, p] += 1.0
                    by_scenario[1, p] += severities[i]
                    defaults, in_tail, uniform = defaults + 1.0, in_tail + tail_weights[p], rng.random()
                else:
                    uniform = (uniform - chances[p]) / (1.0 - chances[p])
        by_firm[i, 0], by_firm[i, 1] = defaults, in_tail
