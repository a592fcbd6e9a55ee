"""What a firm's latest returns say beyond its fitted regimes."""

import numpy as np

from ...checks import Array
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
