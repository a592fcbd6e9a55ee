"""The factor structure: one chain, one rate, and Sigma_s = Lambda Omega_s Lambda' + K_s D K_s.

The factors are the market's equity shock, its liability shock and the rate's. A firm's equity loads on the first and
its liabilities on the second. D has a 2 x 2 block for each firm, and the diagonal K_s scales it in each regime.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .. import parallel
from ..checks import Array
from ..kernels.firms import cross_section as kernels
from ..kernels.regimes.parameters import Parameters
from ..panel.history import History
from ..regimes.batch import Inference, infer_batch, stationary
from .blocks import FirmParameters, Shocks, series_of_firms, square_root
from .recipe import Adjustment, Marginals


class Market(NamedTuple):
    """What the chain is read from: each firm's residuals about its one-regime fit, in its own standard deviations."""

    coefficients: Array  # (n, 2, l)
    deviations: Array  # (n, 2)
    least_firms: Array  # () a date with fewer says nothing about the regime
    has_dispersion: Array  # () whether dates have enough firms for a cross-sectional variance

    def sums(self, history: History) -> Array:
        firms, dates = history.y.shape[:2]

        def work(rows: slice) -> Array:
            sums = np.zeros((dates, kernels.DATE_SUMS))
            kernels.sum_by_date(history.y[rows], history.exog[0], self.coefficients[rows], self.deviations[rows], sums)
            return sums

        return np.sum(parallel.spread(work, parallel.slices(firms, max(100_000 / dates, 64)), "Market sums"), axis=0)

    def indicators(self, sums: Array) -> Array:
        """(T, 2): the mean equity residual, and the log of its variance across firms or else the mean for liabilities.

        The rate is left out, because its variance at the zero bound would capture the regimes.
        """
        count = sums[:, kernels.COUNT]
        with np.errstate(all="ignore"):
            mean = sums[:, kernels.CLIPPED] / count
            variance = (sums[:, kernels.CLIPPED_SQUARES] - count * mean**2) / (count - 1)
            debt = sums[:, kernels.TOTAL + 1] / np.maximum(sums[:, kernels.COUNT + 1], 1)
        indicators = np.column_stack([mean, np.log(np.maximum(variance, 0) + 0.01) if self.has_dispersion else debt])
        indicators[count < self.least_firms] = np.nan
        return indicators


@dataclass(frozen=True, eq=False)
class FactorEstimate:
    market: Market
    chain: Parameters  # one set, for the market's indicators
    coefficients: Array  # (n, N, 2, l)
    rate_coefficients: Array  # (N, l)
    loadings: Array  # (n, 2)
    factor_covariances: Array  # (N, 3, 3) Omega
    own_covariances: Array  # (n, 2, 2) D
    own_scales: Array  # (N, 2) K
    log_likelihood: Array  # (1,) of the indicators, as are the next three
    observations: Array
    iterations: Array
    converged: Array

    @property
    def regimes(self) -> int:
        return len(self.own_scales)

    @property
    def transition(self) -> Array:
        return self.chain.transition

    def information_criterion(self) -> Array:
        """BIC of the chain: two means and three covariances a regime, and the chain's own probabilities."""
        return (5 * self.regimes + self.regimes**2 - 1) * np.log(self.observations) - 2 * self.log_likelihood

    def infer(self, history: History) -> Inference:
        return read_chain(self.market.indicators(self.market.sums(history)), self.chain)

    def adjusted(self, adjustment: Adjustment) -> Self:
        coefficients, rate = (
            np.pad(self.coefficients, [(0, 0)] * 3 + [(0, 1)]),
            np.pad(self.rate_coefficients, [(0, 0), (0, 1)]),
        )
        coefficients[..., 0] += adjustment.shift[:, None, :2]
        coefficients[..., -1] = adjustment.first_year[:, None]
        rate[:, 0] += adjustment.shift[0, 2]
        own = self.own_covariances * adjustment.scale[:, None] * adjustment.scale[..., None]
        loadings = self.loadings * adjustment.scale
        return replace(self, coefficients=coefficients, rate_coefficients=rate, loadings=loadings, own_covariances=own)

    def _coefficients(self, firms: Array | slice) -> Array:
        claims = self.coefficients[firms]
        rate = np.broadcast_to(self.rate_coefficients[:, None], (*claims.shape[:2], 1, claims.shape[3]))
        return np.concatenate([claims, rate], axis=2)

    def marginals(self) -> Marginals:
        common = np.einsum("sjj->sj", self.factor_covariances)[:, :2, None] * self.loadings.T.copy() ** 2
        own = self.own_scales[..., None] ** 2 * np.einsum("njj->jn", self.own_covariances).copy()
        return Marginals(self._coefficients(slice(None)), np.moveaxis(common + own, -1, 0), self.transition)

    def own_blocks(self) -> tuple[Array, Array]:
        """Each firm's coefficients and 3 x 3 covariances."""
        # Worked with the firms along the last axis, where NumPy's loops are long.
        loadings = np.vstack([self.loadings.T, np.ones(len(self.loadings))])
        covariances = self.factor_covariances[..., None] * (loadings * loadings[:, None])
        covariances[:, :2, :2] += self._scale_products()[..., None] * np.moveaxis(self.own_covariances, 0, -1).copy()
        return self._coefficients(slice(None)), np.moveaxis(covariances, -1, 0)

    def _scale_products(self) -> Array:
        return self.own_scales[:, None] * self.own_scales[..., None]

    def _rate_betas(self) -> Array:
        """(N, 2, n): Sigma_uu^-1 Sigma_uv over the whole universe, by the Woodbury identity."""
        own, omega, loadings = self.own_covariances, self.factor_covariances, self.loadings.T.copy()
        # A constant series has no loading, so any variance will do for it.
        first, second = (np.where(own[:, j, j] > 0, own[:, j, j], 1.0) for j in range(2))
        cross = -own[:, 0, 1]
        weighted = np.array([[second, cross], [cross, first]]) * (loadings / (first * second - cross**2))
        unscale = 1 / self._scale_products()
        precision = np.einsum("in,ijn->ij", loadings, weighted) * unscale
        on_factors = np.linalg.solve(np.eye(2) + omega[:, :2, :2] @ precision, omega[:, :2, 2:])[..., 0]
        return np.einsum("ijn,sij->sin", weighted, unscale * on_factors[:, None])

    def firm_parameters(self) -> FirmParameters:
        (coefficients, covariances), betas = self.own_blocks(), self._rate_betas()
        drifts = np.ascontiguousarray(np.moveaxis(self.coefficients, 0, -1))
        shared = (
            self.transition[0],
            1 - betas[:, 0].sum(axis=1),
            self.rate_coefficients - np.einsum("sjn,sjln->sl", betas, drifts),
            -np.einsum("sjn,nsjj->s", betas, covariances[..., :2, :2]) / 2,
        )
        firms = len(coefficients)
        return FirmParameters(coefficients, covariances, *(np.broadcast_to(a, (firms, *a.shape)) for a in shared))

    def shocks(self, firms: Array) -> Shocks:
        loadings, own = (
            np.column_stack([self.loadings[firms], np.ones(len(firms))]),
            np.zeros((len(firms), self.regimes, 3, 3)),
        )
        own[..., :2, :2] = self.own_covariances[firms, None] * self._scale_products()
        return Shocks(loadings[:, None, :, None] * square_root(self.factor_covariances), own)

    def dense(self, firms: Array) -> Parameters:
        """The one dense parameter set of a few firms."""
        series, size = series_of_firms(len(firms)), 2 * len(firms) + 1
        coefficients, common = (
            np.empty((size, self.regimes, self.coefficients.shape[3])),
            np.empty((size, self.regimes, 3)),
        )
        shocks = self.shocks(firms)
        coefficients[series], common[series] = self._coefficients(firms).swapaxes(1, 2), shocks.common.swapaxes(1, 2)
        covariances = np.einsum("isk,jsk->sij", common, common)
        covariances[:, series[:, :2, None], series[:, None, :2]] += shocks.own[..., :2, :2].swapaxes(0, 1)
        return self.chain._replace(coefficients=coefficients.swapaxes(0, 1)[None], covariances=covariances[None])


def read_chain(indicators: Array, chain: Parameters, exog: Array | None = None) -> Inference:
    """Dates before the market has enough firms take the long-run probabilities."""
    exog = np.ones((len(indicators), 1)) if exog is None else exog
    inference = infer_batch(indicators[None], exog[None], chain)
    for probabilities in inference[:2]:
        probabilities[np.isnan(probabilities[..., 0])] = stationary(chain.transition[0])
    return inference
