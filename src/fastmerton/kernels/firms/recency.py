"""What a firm's latest returns say beyond its fitted regimes."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import kernel


@kernel
def recent_surprises(
    y: Array,
    exog: Array,
    regimes: Array,
    coefficients: Array,
    variances: Array,
    last: Array,
    decay: float,
    cap: float,
    out: Array,
) -> None:
    """out[i]: decaying sums of squared residuals over the model's variance (equity, liabilities), and of the weights.

    `exog` and the regime probabilities have one entry, or one for each firm. No square counts for more than `cap`.
    """
    for i in range(len(y)):
        design, chain = i % len(exog), i % len(regimes)
        equity = debt = weight = 0.0
        for t in range(last[i] + 1):
            equity, debt, weight = decay * equity, decay * debt, decay * weight
            if np.isnan(y[i, t, 0] + regimes[chain, t, 0]):
                continue
            on_equity, on_debt, equity_variance, debt_variance = y[i, t, 0], y[i, t, 1], 0.0, 0.0
            for s in range(regimes.shape[2]):
                chance = regimes[chain, t, s]
                equity_variance += chance * variances[i, s, 0]
                debt_variance += chance * variances[i, s, 1]
                for k in range(exog.shape[2]):
                    on_equity -= chance * coefficients[i, s, 0, k] * exog[design, t, k]
                    on_debt -= chance * coefficients[i, s, 1, k] * exog[design, t, k]
            equity += min(on_equity**2 / equity_variance, cap) if equity_variance > 0.0 else 1.0
            debt += min(on_debt**2 / debt_variance, cap) if debt_variance > 0.0 else 1.0
            weight += 1.0
        out[i, 0], out[i, 1], out[i, 2] = equity, debt, weight


class Squares(NamedTuple):
    """Sums over each firm's equity returns, each (n,). The recent ones have decaying weights."""

    returns: Array
    actual: Array  # of the squared returns
    fitted: Array  # of their variances, under the regime probabilities
    recent_returns: Array
    recent_actual: Array
    recent_fitted: Array


@kernel
def equity_squares(y: Array, regimes: Array, variances: Array, last: Array, decay: float, out: Squares) -> None:
    """`variances` is (n, N). The regime probabilities have one entry, or one for each firm."""
    for i in range(len(y)):
        chain = i % len(regimes)
        returns = actual = fitted = recent_returns = recent_actual = recent_fitted = 0.0
        for t in range(last[i] + 1):
            recent_returns *= decay
            recent_actual *= decay
            recent_fitted *= decay
            if np.isnan(y[i, t, 0] + regimes[chain, t, 0]):
                continue
            square, variance = y[i, t, 0] * y[i, t, 0], 0.0
            for s in range(regimes.shape[2]):
                variance += regimes[chain, t, s] * variances[i, s]
            returns += 1.0
            actual += square
            fitted += variance
            recent_returns += 1.0
            recent_actual += square
            recent_fitted += variance
        out.returns[i], out.actual[i], out.fitted[i] = returns, actual, fitted
        out.recent_returns[i], out.recent_actual[i], out.recent_fitted[i] = recent_returns, recent_actual, recent_fitted
