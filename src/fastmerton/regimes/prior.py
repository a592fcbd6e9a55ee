"""The conjugate prior that EM and the Gibbs sampler share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..kernels.regimes.pooling import PriorSettings

_NO_PRIOR = PriorSettings(0.0, 0.0, 0.0, np.empty((0, 0)), np.empty((0, 0)))

_CLOSE = 0.99  # a correlation


@dataclass(frozen=True, eq=False)
class Prior:
    """Pseudo-data added to every regime. By default they look like the data, so units do not matter.

    `observations` is their number. They follow the one-regime fit, unless `coefficients` (series, regressors) or
    `covariance` (series, series) give another centre. `stay` and `leave` are pseudo-counts of transitions.
    """

    observations: float = 3.0
    stay: float = 4.0
    leave: float = 0.5
    coefficients: Any = None
    covariance: Any = None

    def __post_init__(self) -> None:
        checks.between("the prior's observations", self.observations, 1e-6, 1e12)
        checks.between("the prior's stay", self.stay, 0, 1e12)
        checks.between("the prior's leave", self.leave, 1e-6, 1e12)


def resolve_prior(prior: Prior | str | None) -> Prior | None:
    if prior is None or isinstance(prior, Prior):
        return prior
    if prior == "weak":
        return Prior()
    raise InputError(f'prior must be "weak", None or a Prior, not {prior!r}')


def prior_settings(prior: Prior | None, series: int, regressors: int) -> PriorSettings:
    if prior is None:
        return _NO_PRIOR
    coefficients, covariance = _NO_PRIOR.coefficients, _NO_PRIOR.covariance
    if prior.coefficients is not None:
        coefficients = checks.finite("the prior's coefficients", prior.coefficients, (series, regressors))
    if prior.covariance is not None:
        name = "the prior's covariance"
        covariance = checks.covariance(name, checks.finite(name, prior.covariance, (series, series)))
        checks.require(f"the diagonal of {name}", np.diag(covariance), np.diag(covariance) > 0, "positive")
    return PriorSettings(float(prior.observations), float(prior.stay), float(prior.leave), coefficients, covariance)


def for_close_series(prior: Prior | None, y: Array, exog: Array) -> Prior | None:
    """The prior, with the data's own correlations if two series are nearly one.

    It otherwise shrinks them. Across two such series its pseudo-observations would then be so much wider than the data
    that the best fit is to give every regime the same share of them.
    """
    if prior is None or prior.covariance is not None or y.shape[1] < 2:
        return prior
    seen = ~np.isnan(y).any(axis=1)
    if seen.sum() <= y.shape[1] + exog.shape[1]:
        return prior
    centred = y[seen] - y[seen].mean(axis=0)
    products = np.einsum("ti,tj->ij", centred, centred)
    squares = np.diag(products)
    closeness = np.triu(products**2, 1) / np.outer(squares, squares).clip(1e-300)
    if not _CLOSE**2 < closeness.max() < 1 - 1e-10:
        return prior
    residuals = y[seen] - exog[seen] @ np.linalg.lstsq(exog[seen], y[seen])[0]
    return replace(prior, covariance=np.einsum("ti,tj->ij", residuals, residuals) / len(residuals))
