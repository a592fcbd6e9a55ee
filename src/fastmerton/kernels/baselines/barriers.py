"""Models in which a firm defaults when its assets first touch a barrier. Rows as in `classic.solve_merton`."""

import numpy as np

from ...arrays import Array
from ..support.jit import helper, kernel
from ..support.special import log_add, log_normal_cdf, normal_quantile_of_log


@helper
def _store_touch(height: float, deviation: float, out: Array, i: int) -> None:
    """The chance that a lognormal martingale falls by `height`, in logs, while it gathers this standard deviation."""
    score = height / deviation
    log_chance = log_add(log_normal_cdf(0.5 * deviation - score), height + log_normal_cdf(-0.5 * deviation - score))
    out[2, i] = -normal_quantile_of_log(min(log_chance, 0.0))
    out[3, i] = np.exp(min(log_chance, 0.0))


@kernel
def black_cox(inputs: Array, out: Array) -> None:
    """The barrier is the discounted debt. Creditors then lose nothing, so equity is assets less the barrier."""
    for i in range(inputs.shape[1]):
        equity, volatility, years = inputs[0, i], inputs[1, i], inputs[4, i]
        barrier = inputs[2, i] * np.exp(-inputs[3, i] * years)
        out[0, i] = equity + barrier
        out[1, i] = volatility * equity / (equity + barrier)
        _store_touch(np.log1p(equity / barrier), out[1, i] * np.sqrt(years), out, i)


@kernel
def credit_grades(inputs: Array, out: Array) -> None:
    """Rows of `inputs`: equity, its volatility, debt, the mean recovery, years, the barrier's log deviation."""
    for i in range(inputs.shape[1]):
        equity, volatility, years, doubt = inputs[0, i], inputs[1, i], inputs[4, i], inputs[5, i]
        barrier = inputs[2, i] * inputs[3, i]
        out[0, i] = equity + barrier
        out[1, i] = volatility * equity / (equity + barrier)
        _store_touch(np.log1p(equity / barrier) + doubt**2, np.sqrt(out[1, i] ** 2 * years + doubt**2), out, i)
