"""Regime probabilities from the risk-neutral likelihood of the history (the paper's Lemma 2).

Under that measure the history is again a switching regression, with last period's rate as one more regressor.
The Jacobian 1/f is then part of the normal density of the rate.
"""

import numpy as np

from ..checks import Array
from ..kernels.regimes.parameters import Parameters
from ..panel.history import History
from ..regimes.batch import infer_batch
from .blocks import LEAST_RATE_DIVISOR, neutral_rate
from .dense import DenseEstimate
from .factor import FactorEstimate, read_chain


def neutral_filtered(estimate: DenseEstimate | FactorEstimate, history: History) -> Array:
    """(sets, dates, regimes)."""
    earlier_rate = np.append(np.nan, history.log_rate[:-1])
    if isinstance(estimate, FactorEstimate):
        return _of_market(estimate, history, earlier_rate)
    y, firms = estimate.series(history).copy(), estimate.firms_per_set
    y[..., :firms] -= earlier_rate[:, None]
    y[..., firms:-1] += y[..., -1:]
    exog = np.concatenate([history.exog, np.broadcast_to(earlier_rate[:, None], (*history.exog.shape[:2], 1))], axis=2)
    return infer_batch(y, exog, _neutral_regression(estimate.parameters)).filtered


def _neutral_regression(parameters: Parameters) -> Parameters:
    divisor, alpha, offset = neutral_rate(parameters)
    f = 1 / np.maximum(divisor, LEAST_RATE_DIVISOR)  # such a firm gets no values anyway
    coefficients = np.zeros((*parameters.coefficients.shape[:3], alpha.shape[2] + 1))
    coefficients[..., 0] = -np.einsum("ksii->ksi", parameters.covariances) / 2
    coefficients[..., -1, :-1] = f[..., None] * alpha
    coefficients[..., -1, 0] += f * offset
    coefficients[..., -1, -1] = f - 1
    scale = np.ones(coefficients.shape[:3])
    scale[..., -1] = f
    covariances = parameters.covariances * scale[..., None] * scale[..., None, :]
    return parameters._replace(coefficients=coefficients, covariances=covariances)


def _of_market(estimate: FactorEstimate, history: History, earlier_rate: Array) -> Array:
    """The factor chain sees the firms only through the market's indicators, whose mean takes the risk-neutral drift."""
    market = estimate.market
    weights = np.divide(1, market.deviations, out=np.zeros(market.deviations.shape), where=market.deviations > 0)
    weights /= np.maximum((weights > 0).sum(axis=0), 1)
    variances = estimate.marginals().variances
    usual = market.coefficients @ np.nanmean(history.exog[0], axis=0)
    means = np.einsum("nj,nsj->sj", weights, -variances / 2 - usual[:, None])
    coefficients = np.pad(estimate.chain.coefficients, [(0, 0)] * 3 + [(0, 1)])
    drifting = 1 if market.has_dispersion else 2
    coefficients[0, :, :drifting, 0], coefficients[0, :, 0, 1] = means[:, :drifting], weights[:, 0].sum()
    exog = np.column_stack([np.ones(len(earlier_rate)), earlier_rate])
    indicators = market.indicators(market.sums(history))
    return read_chain(indicators, estimate.chain._replace(coefficients=coefficients), exog).filtered
