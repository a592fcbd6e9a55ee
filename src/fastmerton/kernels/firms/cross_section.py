"""Sums over a universe, by date and by firm. Each is one pass, so time and memory are linear in firms."""

import numpy as np

from ...checks import Array
from ..support.jit import inline, kernel

# Columns of the sums by date. Those up to SQUARES have an entry for equities and the next for liabilities.
COUNT, TOTAL, SQUARES, BOTH, PRODUCTS, CLIPPED, CLIPPED_SQUARES = 0, 2, 4, 6, 7, 8, 9
DATE_SUMS = 10
_CLIP = 4.0  # standard deviations: one firm's jump must not make a date stressed


@inline
def _standardised(y: Array, exog: Array, coefficients: Array, deviations: Array, i: int, t: int, j: int) -> float:
    residual = y[i, t, j]
    for k in range(exog.shape[1]):
        residual -= coefficients[i, j, k] * exog[t, k]
    return residual / deviations[i, j] if deviations[i, j] > 0.0 else 0.0


@kernel
def sum_by_date(y: Array, exog: Array, coefficients: Array, deviations: Array, sums: Array) -> None:
    """Add up the firms' standardised residuals. A constant series is not counted."""
    for i in range(len(y)):
        has_equity, has_debt = 1.0 if deviations[i, 0] > 0.0 else 0.0, 1.0 if deviations[i, 1] > 0.0 else 0.0
        for t in range(y.shape[1]):
            if np.isnan(y[i, t, 0]):
                continue
            equity = _standardised(y, exog, coefficients, deviations, i, t, 0)
            debt = _standardised(y, exog, coefficients, deviations, i, t, 1)
            clipped = min(max(equity, -_CLIP), _CLIP)
            sums[t, COUNT] += has_equity
            sums[t, COUNT + 1] += has_debt
            sums[t, TOTAL] += equity
            sums[t, TOTAL + 1] += debt
            sums[t, SQUARES] += equity * equity
            sums[t, SQUARES + 1] += debt * debt
            sums[t, BOTH] += has_equity * has_debt
            sums[t, PRODUCTS] += equity * debt
            sums[t, CLIPPED] += clipped
            sums[t, CLIPPED_SQUARES] += clipped * clipped


@kernel
def sum_by_firm(
    y: Array,
    exog: Array,
    coefficients: Array,
    deviations: Array,
    market: Array,
    by_date: Array,
    own: Array,
    totals: Array,
) -> None:
    """Sums over each firm's own dates: of its weighted residuals into `own`, and of the columns of `by_date`.

    market[t] holds, for equities and then liabilities, a root weight, the sum over firms, and 1 / (firms - 1).
    own[i] gets the squares (2), the products with the mean of the other firms (2), and the cross product.
    """
    for i in range(len(y)):
        for t in range(y.shape[1]):
            if np.isnan(y[i, t, 0]):
                continue
            cross = 1.0
            for j in range(2):
                z = _standardised(y, exog, coefficients, deviations, i, t, j)
                weight = market[t, j] * market[t, j]
                own[i, j] += weight * z * z
                own[i, 2 + j] += weight * z * (market[t, 2 + j] - z) * market[t, 4 + j]
                cross *= market[t, j] * z
            own[i, 4] += cross
            for k in range(by_date.shape[1]):
                totals[i, k] += by_date[t, k]
