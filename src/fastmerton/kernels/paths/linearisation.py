"""The cash recursion that solves the paper's linearisation, and what each period then adds to log assets."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import inline, kernel
from ..support.machine import scratch


class Blocks(NamedTuple):
    """All that a firm's own risk depends on, with a row per firm. Series are its equity, its liabilities, the rate."""

    coefficients: Array  # (n, N, 3, l)
    covariances: Array  # (n, N, 3, 3)
    transition: Array  # (n, N, N)
    rate_divisor: Array  # (n, N) 1/f: one less the sum of beta over equities
    neutral_coefficients: Array  # (n, N, l) alpha is these times the regressors, plus the offset
    neutral_offset: Array  # (n, N)
    values: Array  # (n, 2) today
    log_rate: Array  # (n,)
    start: Array  # (n, N) regime probabilities of the first period
    exog: Array  # (n, H, l)
    payments: Array  # (n, H, 2), or NaN to keep `payout` as the ratio to value
    payout: Array  # (n, 2)


class Linearised(NamedTuple):
    returns: Array  # (n, H, 2) mean returns E k
    values: Array  # (n, H, 2) M
    payments: Array  # (n, H, 2)
    loadings: Array  # (n, H, 2) a
    offset: Array  # (n,) ln A - sum of a' E k
    exhausted: Array  # (n,) the first period with M <= 0, or 0


# Columns of the risk-neutral table (n, H, N, 7)
OWN_MEAN, OWN_VARIANCE, RATE_COVARIANCE, ALPHA, RATE_VARIANCE, PERSISTENCE, RATE_LOADING = range(7)


@inline
def drift(blocks: Blocks, i: int, t: int, s: int, series: int) -> float:
    total = 0.0
    for k in range(blocks.exog.shape[2]):
        total += blocks.coefficients[i, s, series, k] * blocks.exog[i, t, k]
    return total


@inline
def neutral_drift(blocks: Blocks, i: int, t: int, s: int) -> float:
    total = blocks.neutral_offset[i, s]
    for k in range(blocks.exog.shape[2]):
        total += blocks.neutral_coefficients[i, s, k] * blocks.exog[i, t, k]
    return total


@kernel
def linearise(blocks: Blocks, out: Linearised) -> None:
    firms, periods, regimes = len(blocks.start), blocks.exog.shape[1], blocks.start.shape[1]
    now, then = scratch(), scratch()
    for i in range(firms):
        rate, out.exhausted[i] = blocks.log_rate[i], 0
        for s in range(regimes):
            now[s] = blocks.start[i, s]
        for t in range(periods):
            for s in range(regimes):
                rate += now[s] * drift(blocks, i, t, s, 2)
            for j in range(2):
                mean = j * rate
                for s in range(regimes):
                    mean += now[s] * drift(blocks, i, t, s, j)
                grown = (out.values[i, t - 1, j] if t else blocks.values[i, j]) * np.exp(mean)
                payment = blocks.payments[i, t, j]
                if np.isnan(payment):
                    payment = grown * blocks.payout[i, j] / (1.0 + blocks.payout[i, j])
                out.returns[i, t, j], out.values[i, t, j], out.payments[i, t, j] = mean, grown - payment, payment
                if grown - payment <= 0.0 and not out.exhausted[i]:
                    out.exhausted[i] = t + 1
            for s in range(regimes):
                then[s] = 0.0
                for before in range(regimes):
                    then[s] += now[before] * blocks.transition[i, before, s]
            for s in range(regimes):
                now[s] = then[s]
        assets = out.values[i, periods - 1, 0] + out.values[i, periods - 1, 1]
        out.offset[i] = np.nan if out.exhausted[i] else np.log(assets)
        for j in range(2):
            loading = out.values[i, periods - 1, j] / assets
            for t in range(periods - 1, -1, -1):
                loading *= 1.0 + out.payments[i, t, j] / out.values[i, t, j]
                out.loadings[i, t, j] = loading
                out.offset[i] -= loading * out.returns[i, t, j]


@inline
def own_moments(covariances: Array, i: int, s: int, equity: float, debt: float) -> tuple[float, float]:
    """The variance of a' u, and its covariance with the rate's shock."""
    variance = equity * (equity * covariances[i, s, 0, 0] + 2.0 * debt * covariances[i, s, 1, 0])
    variance += debt * debt * covariances[i, s, 1, 1]
    return variance, equity * covariances[i, s, 2, 0] + debt * covariances[i, s, 2, 1]


@kernel
def physical_tables(blocks: Blocks, linear: Linearised, means: Array, variances: Array, constant: Array) -> None:
    """Log assets are `constant` plus a normal term for each period, with moments by (firm, period, regime)."""
    firms, periods, regimes = means.shape
    for i in range(firms):
        rate = 0.0  # the loading on this period's change of rate
        for t in range(periods - 1, -1, -1):
            equity, debt = linear.loadings[i, t, 0], linear.loadings[i, t, 1]
            rate += debt
            for s in range(regimes):
                own = equity * drift(blocks, i, t, s, 0) + debt * drift(blocks, i, t, s, 1)
                means[i, t, s] = own + rate * drift(blocks, i, t, s, 2)
                variance, cross = own_moments(blocks.covariances, i, s, equity, debt)
                variances[i, t, s] = max(variance + rate * (2.0 * cross + rate * blocks.covariances[i, s, 2, 2]), 0.0)
        constant[i] = linear.offset[i] + rate * blocks.log_rate[i]


@kernel
def neutral_tables(blocks: Blocks, linear: Linearised, terms: Array) -> None:
    firms, periods, regimes = terms.shape[:3]
    covariances = blocks.covariances
    for i in range(firms):
        for t in range(periods):
            equity, debt = linear.loadings[i, t, 0], linear.loadings[i, t, 1]
            for s in range(regimes):
                terms[i, t, s, OWN_MEAN] = -0.5 * (equity * covariances[i, s, 0, 0] + debt * covariances[i, s, 1, 1])
                variance, cross = own_moments(covariances, i, s, equity, debt)
                terms[i, t, s, OWN_VARIANCE], terms[i, t, s, RATE_COVARIANCE] = variance, cross
                terms[i, t, s, ALPHA] = neutral_drift(blocks, i, t, s)
                terms[i, t, s, RATE_VARIANCE] = covariances[i, s, 2, 2]
                terms[i, t, s, PERSISTENCE] = 1.0 / blocks.rate_divisor[i, s]
                terms[i, t, s, RATE_LOADING] = equity + debt


@inline
def neutral_step(terms: Array, t: int, s: int, b: float, d: float) -> tuple[float, float, float]:
    """What period t adds to ln E exp(z X - R) = weight + z mean + z^2 variance / 2, for rate loadings b and d."""
    f, alpha = terms[t, s, PERSISTENCE], terms[t, s, ALPHA]
    cross, rate_variance = terms[t, s, RATE_COVARIANCE], terms[t, s, RATE_VARIANCE]
    on_assets, on_discount = b * f, d * f
    weight = on_discount * (0.5 * on_discount * rate_variance - alpha)
    mean = terms[t, s, OWN_MEAN] + on_assets * alpha - on_discount * (cross + on_assets * rate_variance)
    return weight, mean, max(terms[t, s, OWN_VARIANCE] + on_assets * (2.0 * cross + on_assets * rate_variance), 0.0)
