"""Sums over a universe, by date and by firm. Each is one pass, so time and memory are linear in firms.

z is a firm's residual about its one-regime fit, in its own standard deviations. A last axis of two holds equities and
then liabilities, and one of three adds their product.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import inline, kernel
from .facts import Spans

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


class OwnMoments(NamedTuple):
    """Over each firm's own dates, for its one-regime regression."""

    design: Array  # (n, l, l) of the regressors' products
    products: Array  # (n, l, 2) of regressors and returns
    squares: Array  # (n, 2) of returns
    variance: Array  # (n,) of a typical firm's z at those dates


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
def _standardised(
    y: Array, exog: Array, coefficients: Array, deviations: Array, i: int, cell: int, t: int, j: int
) -> float:
    residual = y[cell, j]
    for k in range(exog.shape[1]):
        residual -= coefficients[i, j, k] * exog[t, k]
    return residual / deviations[i, j] if deviations[i, j] > 0.0 else 0.0


@kernel
def sum_own_moments(y: Array, spans: Spans, exog: Array, variance: Array, out: OwnMoments) -> None:
    """`variance` is by period. `out` must come filled with zeros."""
    for i in range(len(spans.begin)):
        equity_squares = debt_squares = total_variance = 0.0
        for step in range(spans.length[i]):
            cell, t = spans.begin[i] + step, spans.first[i] + step
            if not np.isnan(y[cell, 0]):
                equity_squares += y[cell, 0] * y[cell, 0]
                debt_squares += y[cell, 1] * y[cell, 1]
                total_variance += variance[t]
                for k in range(exog.shape[1]):
                    out.products[i, k, 0] += exog[t, k] * y[cell, 0]
                    out.products[i, k, 1] += exog[t, k] * y[cell, 1]
                    for other in range(exog.shape[1]):
                        out.design[i, k, other] += exog[t, k] * exog[t, other]
        out.squares[i, 0], out.squares[i, 1], out.variance[i] = equity_squares, debt_squares, total_variance


@kernel
def sum_by_date(y: Array, spans: Spans, exog: Array, coefficients: Array, deviations: Array, sums: DateSums) -> None:
    for i in range(len(spans.begin)):
        has_equity = 1.0 if deviations[i, 0] > 0.0 else 0.0
        has_debt = 1.0 if deviations[i, 1] > 0.0 else 0.0
        for step in range(spans.length[i]):
            cell, t = spans.begin[i] + step, spans.first[i] + step
            if np.isnan(y[cell, 0]):
                continue
            equity = _standardised(y, exog, coefficients, deviations, i, cell, t, 0)
            debt = _standardised(y, exog, coefficients, deviations, i, cell, t, 1)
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
    y: Array,
    spans: Spans,
    exog: Array,
    coefficients: Array,
    deviations: Array,
    in_sums: Array,
    dates: DateTerms,
    sums: FirmSums,
) -> None:
    """`in_sums` turns a firm's z into what it added to the dates' totals."""
    for i in range(len(spans.begin)):
        for step in range(spans.length[i]):
            cell, t = spans.begin[i] + step, spans.first[i] + step
            if np.isnan(y[cell, 0]):
                continue
            cross = 1.0
            for j in range(2):
                z = _standardised(y, exog, coefficients, deviations, i, cell, t, j)
                weight = dates.root_weight[t, j] * dates.root_weight[t, j]
                sums.squares[i, j] += weight * z * z
                sums.with_others[i, j] += weight * z * (dates.total[t, j] - in_sums[i, j] * z) * dates.per_other[t, j]
                cross *= dates.root_weight[t, j] * z
                sums.expected[i, j] += dates.expected[t, j]
                sums.realised[i, j] += dates.realised[t, j]
                sums.noise[i, j] += dates.noise[t, j]
                sums.mean[i, j] += dates.mean[t, j]
            sums.cross[i] += cross
            sums.expected[i, 2] += dates.expected[t, 2]
