"""Sums over a universe, by date and by firm. Each is one pass, so time and memory are linear in firms.

z is a firm's residual about its one-regime fit, in its own standard deviations. A last axis of two holds equities and
then liabilities, and one of three adds their product.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import inline, kernel

_CLIP = 4.0  # standard deviations: one firm's jump must not make a date stressed


class DateSums(NamedTuple):
    """Over the firms that have a return at each date. A constant series is not counted."""

    firms: Array  # (T, 2)
    total: Array  # (T, 2) of z
    squares: Array  # (T, 2)
    both: Array  # (T,) firms whose two series both move
    products: Array  # (T,) of a firm's two z
    clipped: Array  # (T,) of the equities' z, clipped
    clipped_squares: Array  # (T,)


class DateTerms(NamedTuple):
    """What `sum_by_firm` needs of each date. Every moment has the date's weight in it."""

    root_weight: Array  # (T, 2) one over the deviation of a firm's own shock
    total: Array  # (T, 2) of z over firms
    per_other: Array  # (T, 2) 1 / (firms - 1)
    expected: Array  # (T, 3) second moments of the factors, given the regime probabilities
    realised: Array  # (T, 2) the mean product over pairs of different firms
    noise: Array  # (T, 2) the expected square of the other firms' mean
    mean: Array  # (T, 2) of the factors, without a weight


class FirmSums(NamedTuple):
    """Over each firm's own dates, with their weights."""

    squares: Array  # (n, 2) of z
    with_others: Array  # (n, 2) of z times the mean of the other firms
    cross: Array  # (n,) of the firm's two z
    expected: Array  # (n, 3); this and the rest are sums of the `DateTerms` of the same name
    realised: Array  # (n, 2)
    noise: Array  # (n, 2)
    mean: Array  # (n, 2)


@inline
def _standardised(y: Array, exog: Array, coefficients: Array, deviations: Array, i: int, t: int, j: int) -> float:
    residual = y[i, t, j]
    for k in range(exog.shape[1]):
        residual -= coefficients[i, j, k] * exog[t, k]
    return residual / deviations[i, j] if deviations[i, j] > 0.0 else 0.0


@kernel
def sum_by_date(y: Array, exog: Array, coefficients: Array, deviations: Array, sums: DateSums) -> None:
    for i in range(len(y)):
        has_equity = 1.0 if deviations[i, 0] > 0.0 else 0.0
        has_debt = 1.0 if deviations[i, 1] > 0.0 else 0.0
        for t in range(y.shape[1]):
            if np.isnan(y[i, t, 0]):
                continue
            equity = _standardised(y, exog, coefficients, deviations, i, t, 0)
            debt = _standardised(y, exog, coefficients, deviations, i, t, 1)
            clipped = min(max(equity, -_CLIP), _CLIP)
            sums.firms[t, 0] += has_equity
            sums.firms[t, 1] += has_debt
            sums.total[t, 0] += equity
            sums.total[t, 1] += debt
            sums.squares[t, 0] += equity * equity
            sums.squares[t, 1] += debt * debt
            sums.both[t] += has_equity * has_debt
            sums.products[t] += equity * debt
            sums.clipped[t] += clipped
            sums.clipped_squares[t] += clipped * clipped


@kernel
def sum_by_firm(
    y: Array, exog: Array, coefficients: Array, deviations: Array, dates: DateTerms, sums: FirmSums
) -> None:
    for i in range(len(y)):
        for t in range(y.shape[1]):
            if np.isnan(y[i, t, 0]):
                continue
            cross = 1.0
            for j in range(2):
                z = _standardised(y, exog, coefficients, deviations, i, t, j)
                weight = dates.root_weight[t, j] * dates.root_weight[t, j]
                sums.squares[i, j] += weight * z * z
                sums.with_others[i, j] += weight * z * (dates.total[t, j] - z) * dates.per_other[t, j]
                cross *= dates.root_weight[t, j] * z
                sums.expected[i, j] += dates.expected[t, j]
                sums.realised[i, j] += dates.realised[t, j]
                sums.noise[i, j] += dates.noise[t, j]
                sums.mean[i, j] += dates.mean[t, j]
            sums.cross[i] += cross
            sums.expected[i, 2] += dates.expected[t, 2]
