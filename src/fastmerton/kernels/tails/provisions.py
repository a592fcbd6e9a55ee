"""The expected loss on loans, from their borrowers' cumulative default probabilities."""

import math
from typing import NamedTuple

from ...arrays import Array
from ..support.jit import kernel


class Schedules(NamedTuple):
    """By loan."""

    borrower: Array  # its row of probabilities
    maturity: Array  # in years
    at_maturity: Array  # the probability of default by then
    log_rate: Array  # at which losses are discounted
    amortises: Array  # 1 if the exposure falls evenly to zero, and 0 for a bullet


@kernel
def expected_defaults(years: Array, probabilities: Array, loans: Schedules, out: Array) -> None:
    """Fill (loans, 2) with the discounted share of today's exposure that defaults, in a year and until maturity.

    `probabilities` (borrowers, years) are cumulative. `years` start at 0, include 1, and reach every maturity.
    """
    for i in range(len(out)):
        maturity, cumulative = loans.maturity[i], probabilities[loans.borrower[i]]
        total, k = 0.0, 0
        while years[k] < maturity:
            end = min(years[k + 1], maturity)
            by_end = cumulative[k + 1] if end < maturity else loans.at_maturity[i]
            middle = (years[k] + end) / 2
            outstanding = 1 - loans.amortises[i] * middle / maturity
            total += (by_end - cumulative[k]) * outstanding * math.exp(-loans.log_rate[i] * middle)
            if end <= 1:
                out[i, 0] = total
            k += 1
        out[i, 1] = total
