"""The one-regime scores that the model is compared with."""

import numpy as np

from ...arrays import Array
from ..support.jit import kernel
from ..support.special import inverse_mills_ratio, log_normal_cdf, normal_cdf


@kernel
def solve_merton(inputs: Array, out: Array) -> None:
    """Rows of `inputs`: equity, its volatility, debt, rate, years. Of `out`: assets, their volatility, d2, PD.

    Given d2, Merton's two equations yield the assets and their volatility, which leaves one equation in d2.
    """
    for i in range(inputs.shape[1]):
        root_years = np.sqrt(inputs[4, i])
        strike = inputs[2, i] * np.exp(-inputs[3, i] * inputs[4, i])
        equity, equity_deviation = inputs[0, i] / strike, inputs[1, i] * root_years
        deviation = equity_deviation * equity / (1.0 + equity)
        d2, low, high = np.log1p(equity) / deviation - 0.5 * deviation, -np.inf, np.inf
        log_assets, solved = np.nan, False
        for _ in range(200):
            survival = normal_cdf(d2)
            claim = equity + survival
            deviation = equity_deviation * equity / claim
            log_assets = (np.log1p(equity - normal_cdf(-d2)) if claim > 0.5 else np.log(claim)) - log_normal_cdf(
                d2 + deviation
            )
            if solved:
                break
            excess = log_assets - deviation * (0.5 * deviation + d2)
            share = 0.3989422804014327 * np.exp(-0.5 * d2 * d2) / claim
            slope = share * (1.0 + deviation * (d2 + deviation)) - deviation
            slope -= inverse_mills_ratio(d2 + deviation) * (1.0 - deviation * share)
            low, high = (d2, high) if excess > 0.0 else (low, d2)
            step = min(max(-excess / slope, -2.0 - abs(d2)), 2.0 + abs(d2))
            solved = not abs(step) > 1e-8 * (1.0 + abs(d2))  # Newton's next error is the square of this
            if solved or low < d2 + step < high:
                d2 += step
            else:
                d2 = 0.5 * (low + high) if high - low < np.inf else d2 + (1.0 if excess > 0.0 else -1.0)
        if not solved:
            log_assets = deviation = d2 = np.nan
        out[0, i], out[1, i] = strike * np.exp(log_assets), deviation / root_years
        out[2, i], out[3, i] = d2, normal_cdf(-d2)


@kernel
def naive_distance(inputs: Array, out: Array) -> None:
    """Bharath and Shumway (2008). Rows as in `solve_merton`, with last year's equity return in place of the rate."""
    for i in range(inputs.shape[1]):
        equity, volatility, debt, years = inputs[0, i], inputs[1, i], inputs[2, i], inputs[4, i]
        blended = (equity * volatility + debt * (0.05 + 0.25 * volatility)) / (equity + debt)
        distance = (np.log1p(equity / debt) + (inputs[3, i] - 0.5 * blended**2) * years) / (blended * np.sqrt(years))
        out[0, i], out[1, i], out[2, i], out[3, i] = equity + debt, blended, distance, normal_cdf(-distance)
