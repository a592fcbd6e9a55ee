"""Estimate the factor structure: the chain from market aggregates, then the covariance by moments.

Letting each firm's likelihood vote would freeze EM in a large universe. Products of different firms' residuals are
unbiased for the factors' moments however few firms a date has, so gaps and small universes need no special care.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import parallel
from ..checks import Array
from ..errors import EstimationError
from ..kernels.firms import cross_section as kernels
from ..kernels.regimes.parameters import Parameters
from ..panel.history import History
from ..regimes import Prior, em
from ..regimes.batch import calm_first
from .dense import DenseEstimate
from .factor import FactorEstimate, Market, read_chain
from .settings import Settings

LOADING_VARIANCE = 0.1  # across firms, relative to the mean loading: how far a loading is trusted to differ from it
_MOST_COMMON = 0.95  # share of a firm's variance
_LEAST_EIGENVALUE = 0.05  # of a correlation matrix


class _Factors(NamedTuple):
    """By regime, in standardised units."""

    means: Array  # (N, 2)
    covariances: Array  # (N, 3, 3)
    own_variances: Array  # (N, 2)
    rate_coefficients: Array  # (N, l)


def fit_factor(history: History, pooled: DenseEstimate, regimes: int, settings: Settings) -> FactorEstimate:
    """`pooled` is each firm's one-regime fit."""
    count = np.isfinite(history.y[..., 0]).sum(axis=0)
    typical = np.median(count[count > 0])
    market = Market(
        np.ascontiguousarray(pooled.parameters.coefficients[:, 0, :2]),
        np.sqrt(np.einsum("njj->nj", pooled.parameters.covariances[:, 0, :2, :2])),
        np.array(min(max(typical / 3, 3), 30) if typical >= 5 else 1.0),
        np.array(typical >= 5),
    )
    sums = market.sums(history)
    indicators = market.indicators(sums)
    observed = np.isfinite(indicators[:, 0]).sum()
    if observed < 3:
        raise EstimationError(
            'structure="factor" needs dates at which several firms have moving prices: use "separate"'
        )
    prior = settings.prior and Prior(settings.prior.observations, settings.prior.stay, settings.prior.leave)
    result = em(indicators, None, regimes, prior, 3 * settings.starts, settings.max_iter, settings.tol, settings.seed)
    chain = Parameters(*(a[None] for a in (result.coefficients, result.covariances, result.transition, result.initial)))
    if market.has_dispersion:  # order by the mean square of a firm's equity residual
        chain = calm_first(chain, chain.covariances[..., 0, 0] + np.exp(chain.coefficients[..., 1, 0]))
    weights = read_chain(indicators, chain).smoothed[0]
    factors = _factor_moments(history, sums, weights, prior.observations if prior else 0.0)
    coefficients, loadings, own = _firm_moments(history, market, sums, weights, factors)
    outcome = (np.array([value]) for value in (result.log_likelihood, observed, result.iterations, result.converged))
    return FactorEstimate(
        market,
        chain,
        coefficients,
        factors.rate_coefficients,
        loadings,
        factors.covariances,
        own,
        np.sqrt(factors.own_variances),
        *outcome,
    )


def one_regime(settings: Settings) -> Settings:
    """Settings for the firms' one-regime fits: a prior too weak to matter keeps collinear series from failing them."""
    return replace(settings, prior=Prior(1e-3), max_iter=1)


def _columns(sums: Array, first: int) -> Array:
    return sums[:, first : first + 2]


def _pair_products(sums: Array) -> Array:
    """(T, 3): the mean product over pairs of different firms: of equities, of liabilities, and of the two."""
    count, total = _columns(sums, kernels.COUNT), _columns(sums, kernels.TOTAL)
    products = np.column_stack(
        [total**2 - _columns(sums, kernels.SQUARES), total.prod(axis=1) - sums[:, kernels.PRODUCTS]]
    )
    pairs = np.column_stack([count * (count - 1), count.prod(axis=1) - sums[:, kernels.BOTH]])
    return np.divide(products, pairs, out=np.full(pairs.shape, np.nan), where=pairs > 0)


def _factor_moments(history: History, sums: Array, weights: Array, pseudo_dates: float) -> _Factors:
    count = _columns(sums, kernels.COUNT)
    seen = count.max(axis=1) > 0

    def by_regime(values: Array, reliability: Array) -> Array:
        """Means (N, columns), with the prior's pseudo-dates at the overall mean. NaN values are skipped."""
        trust = np.isfinite(values) * (reliability / reliability.max())[:, None]
        weighted = trust * np.where(trust > 0, values, 0)
        overall = weighted.sum(axis=0) / np.maximum(trust.sum(axis=0), 1e-300)
        pull = pseudo_dates + 1e-9
        return (np.einsum("ts,tk->sk", weights, weighted) + pull * overall) / (
            np.einsum("ts,tk->sk", weights, trust) + pull
        )

    change, exog = np.diff(history.log_rate, prepend=np.nan), history.exog[0]
    rate_coefficients = np.tile(np.linalg.lstsq(exog[seen], change[seen])[0], (weights.shape[1], 1))
    rate = np.where(seen, change - np.einsum("tl,l->t", exog, rate_coefficients[0]), np.nan)
    if np.nanstd(rate) <= 1e-10 * np.abs(change[seen]).max():
        rate[seen] = 0.0
    rate_mean, rate_square = by_regime(np.column_stack([rate, rate**2]), seen * 1.0).T
    rate_coefficients[:, 0] += rate_mean

    reliability = count[:, 0] / (count[:, 0] + 5)  # an average over few firms is noisy
    with np.errstate(all="ignore"):
        mean, square = _columns(sums, kernels.TOTAL) / count, _columns(sums, kernels.SQUARES) / count
    means, squares, with_rate = (by_regime(values, reliability) for values in (mean, square, mean * rate[:, None]))
    products, total = by_regime(_pair_products(sums), reliability), np.maximum(squares - means**2, 1e-6)
    common = np.clip(products[:, :2] - means**2, 1e-3 * total, _MOST_COMMON * total)
    deviations = np.sqrt(np.column_stack([common, np.maximum(rate_square - rate_mean**2, 0)]))
    cross = np.column_stack([products[:, 2] - means.prod(axis=1), with_rate - means * rate_mean[:, None]])
    rows, columns = np.triu_indices(3, 1)
    correlations = np.tile(np.eye(3), (len(means), 1, 1))
    scale = np.maximum(deviations[:, rows] * deviations[:, columns], 1e-300)
    correlations[:, rows, columns] = correlations[:, columns, rows] = np.clip(cross, -scale, scale) / scale
    shrink = (1 - _LEAST_EIGENVALUE) / np.maximum(
        1 - np.linalg.eigvalsh(correlations)[:, :1, None], 1 - _LEAST_EIGENVALUE
    )
    correlations = shrink * correlations + (1 - shrink) * np.eye(3)
    return _Factors(
        means, correlations * deviations[:, None] * deviations[..., None], total - common, rate_coefficients
    )


def _firm_moments(
    history: History, market: Market, sums: Array, weights: Array, factors: _Factors
) -> tuple[Array, Array, Array]:
    """Each firm's coefficients by regime, loadings and own covariance, by weighted least squares over its dates."""
    (firms, dates), count = history.y.shape[:2], _columns(sums, kernels.COUNT)
    root = np.einsum("ts,sj->tj", weights, factors.own_variances) ** -0.5
    others = np.divide(1, count - 1, out=np.zeros(count.shape), where=count > 1)
    second = factors.covariances[:, :2, :2] + factors.means[:, None] * factors.means[..., None]
    expected = np.einsum("ts,sij,ti,tj->tij", weights, second, root, root).reshape(dates, 4)[:, [0, 3, 1]]
    realised = np.nan_to_num(_pair_products(sums)[:, :2]) * root**2
    noise = np.where(count > 1, expected[:, :2] + others, 0)  # the weighted square of the other firms' mean
    by_date = np.column_stack([expected, realised, noise, np.einsum("ts,sj->tj", weights, factors.means)])
    table = np.column_stack([root, _columns(sums, kernels.TOTAL), others])

    def work(rows: slice) -> tuple[Array, Array, Array]:
        base, deviations = market.coefficients[rows], market.deviations[rows]
        own, totals = np.zeros((len(base), 5)), np.zeros((len(base), by_date.shape[1]))
        kernels.sum_by_firm(history.y[rows], history.exog[0], base, deviations, table, by_date, own, totals)
        return _from_sums(own, totals, history.returns[rows, None], base, deviations, factors.means)

    parts = parallel.spread(work, parallel.slices(firms, 200_000 / dates), "Loadings")
    coefficients, loadings, covariances = map(np.concatenate, zip(*parts, strict=True))
    return coefficients, loadings, covariances


def _from_sums(
    own: Array, totals: Array, returns: Array, base: Array, deviations: Array, means: Array
) -> tuple[Array, Array, Array]:
    common, realised, noise, lived = (
        totals[:, :3],
        np.maximum(totals[:, 3:5], 0),
        totals[:, 5:7],
        totals[:, 7:] / returns,
    )
    # The regression on the other firms' mean is unbiased for loading x `realised`, with variance `noise`.
    loadings = 1 + realised * (own[:, 2:4] - realised) / (realised**2 + (noise + 1e-12) / LOADING_VARIANCE)
    largest = np.sqrt(_MOST_COMMON * own[:, :2] / common[:, :2])
    loadings = np.clip(loadings, -largest, largest)
    variances = (own[:, :2] - loadings**2 * common[:, :2]) / returns
    bound = (1 - _LEAST_EIGENVALUE) * np.sqrt(variances.prod(axis=1))
    cross = np.clip((own[:, 4] - loadings.prod(axis=1) * common[:, 2]) / returns[:, 0], -bound, bound)
    covariances = np.stack([variances[:, 0], cross, cross, variances[:, 1]], axis=1).reshape(-1, 2, 2)

    loadings = loadings * deviations
    coefficients = np.repeat(base[:, None], len(means), axis=1)
    coefficients[..., 0] += loadings[:, None] * (means - lived[:, None])
    return coefficients, loadings, covariances * deviations[:, None] * deviations[..., None]
