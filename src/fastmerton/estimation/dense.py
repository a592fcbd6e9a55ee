"""The paper's model: `full` is one parameter set for all the firms, and `separate` is one for each."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import parallel
from ..checks import Array, plain
from ..errors import EstimationError
from ..kernels.regimes import em as em_kernels
from ..kernels.regimes.em import Outcome
from ..kernels.regimes.parameters import Parameters
from ..panel.history import History
from ..regimes import em
from ..regimes.batch import Inference, calm_first, fit_batch, infer_batch, join, start_rules, take
from ..regimes.prior import prior_settings
from .blocks import FirmParameters, Shocks, dense_shocks, firm_parameters, series_of_firms
from .recipe import Adjustment, Marginals
from .settings import Settings

_TRIAL = 6  # iterations from each start before a firm's best goes on alone
_DATES_PER_PIECE = 20_000


@dataclass(frozen=True, eq=False)
class DenseEstimate:
    parameters: Parameters
    log_likelihood: Array  # by parameter set, as are the next three
    observations: Array
    iterations: Array
    converged: Array

    @property
    def regimes(self) -> int:
        return self.parameters.initial.shape[1]

    @property
    def transition(self) -> Array:
        return self.parameters.transition

    @property
    def firms_per_set(self) -> int:
        return self.parameters.coefficients.shape[2] // 2

    def information_criterion(self) -> Array:
        """BIC by parameter set."""
        regimes, regressors = self.regimes, self.parameters.coefficients.shape[3]
        series = (np.einsum("kii->ki", self.parameters.covariances[:, 0]) > 0).sum(axis=1)
        free = regimes * (series * regressors + series * (series + 1) / 2) + regimes**2 - 1
        return free * np.log(self.observations) - 2 * self.log_likelihood

    def among(self, sets: Any) -> Self:
        outcome = (array[sets] for array in (self.log_likelihood, self.observations, self.iterations, self.converged))
        return type(self)(take(self.parameters, sets), *outcome)

    def series(self, history: History) -> Array:
        """The data of each parameter set."""
        return history.y if self.firms_per_set == 1 else stacked(history)[None]

    def infer(self, history: History) -> Inference:
        return infer_batch(self.series(history), history.exog, self.parameters)

    def marginals(self) -> Marginals:
        own = firm_parameters(self.parameters, neutral=False)
        return Marginals(own.coefficients, np.einsum("nsjj->nsj", own.covariances)[..., :2], self.transition)

    def firm_parameters(self) -> FirmParameters:
        return firm_parameters(self.parameters)

    def adjusted(self, adjustment: Adjustment) -> Self:
        return replace(self, parameters=adjust(self.parameters, adjustment))

    def shocks(self, firms: Array) -> Shocks:
        if self.firms_per_set == 1:
            return dense_shocks(self.parameters.covariances[firms[0]])
        return take(dense_shocks(self.parameters.covariances[0]), firms)

    def dense(self, firms: Array) -> Parameters:
        """The one parameter set of these firms."""
        if self.firms_per_set == 1:
            return take(self.parameters, firms[:1])
        where = series_of_firms(self.firms_per_set)[firms]
        series = np.append(where[:, :2].T, where[0, 2])
        coefficients, covariances = (
            self.parameters.coefficients[:, :, series],
            self.parameters.covariances[:, :, series],
        )
        return self.parameters._replace(coefficients=coefficients, covariances=covariances[..., series])


def adjust(parameters: Parameters, adjustment: Adjustment) -> Parameters:
    """Apply an adjustment that has a row for each firm of each set, or of one set that stands for all."""
    firms = parameters.coefficients.shape[2] // 2

    def by_series(by_firm: Array, for_rate: Any) -> Array:
        claims = by_firm[:, :2].reshape(-1, firms, 2).swapaxes(1, 2).reshape(-1, 2 * firms)
        return np.column_stack([claims, np.broadcast_to(for_rate, len(claims))])[:, None]

    scale = by_series(adjustment.scale, 1.0)
    coefficients = np.pad(parameters.coefficients, [(0, 0)] * 3 + [(0, 1)])
    coefficients[..., 0] += by_series(adjustment.shift, adjustment.shift[::firms, 2])
    coefficients[..., -1] = by_series(adjustment.first_year, 0.0)
    covariances = parameters.covariances * scale[..., None] * scale[..., None, :]
    return parameters._replace(coefficients=coefficients, covariances=covariances)


def stacked(history: History) -> Array:
    """(T, 2n+1), with NaN throughout a date at which any firm is missing."""
    y = np.column_stack([history.y[..., 0].T, history.y[..., 1].T, history.y[0, :, 2]])
    y[np.isnan(y).any(axis=1)] = np.nan
    return y


def fit_full(history: History, regimes: int, settings: Settings) -> DenseEstimate:
    # EM's starts weight series by position. In order of volatility, the result cannot depend on the firms' names.
    y, firms, prior = stacked(history), len(history.y), settings.prior
    ranked = np.argsort(-np.nanvar(y[:, :firms], axis=0), kind="stable")
    order = np.concatenate([ranked, firms + ranked, [2 * firms]])
    if prior:
        *_, centre, spread = prior_settings(prior, len(order), history.exog.shape[2])
        prior = replace(
            prior,
            coefficients=centre[order] if centre.size else None,
            covariance=spread[np.ix_(order, order)] if spread.size else None,
        )
    exog, back = np.nan_to_num(history.exog[0]), np.argsort(order)
    result = em(y[:, order], exog, regimes, prior, 4 * settings.starts, settings.max_iter, settings.tol, settings.seed)
    regression = result.coefficients[:, back], result.covariances[:, back][..., back]
    arrays = (plain(array[None]) for array in (*regression, result.transition, result.initial))
    outcome = result.log_likelihood, np.isfinite(y[:, 0]).sum(), result.iterations, result.converged
    return DenseEstimate(Parameters(*arrays), *(np.array([value]) for value in outcome))


def _fit_firms(regimes: int, settings: Settings, data: tuple[Array, Array]) -> tuple[Parameters, Outcome]:
    y, exog = (plain(array) for array in data)
    starts = start_rules(settings.starts if regimes > 1 else 1, 3, settings.seed)
    # Without a prior a promising start may yet collapse, so each is run to its end.
    trial = _TRIAL if settings.prior else settings.max_iter
    prior = prior_settings(settings.prior, 3, exog.shape[2])
    parameters, outcome = fit_batch(y, exog, regimes, prior, starts, trial, settings.max_iter, float(settings.tol))
    return calm_first(parameters), outcome


def fit_separate(history: History, regimes: int, settings: Settings, client: Any = None) -> tuple[DenseEstimate, Array]:
    """An estimate for every firm, and each one's EM state. A firm that failed has a NaN log-likelihood."""
    firms, dates = history.y.shape[:2]
    size = _DATES_PER_PIECE * (3 if regimes == 1 else 1) / dates
    pieces = [history.among(rows)[:2] for rows in parallel.slices(firms, size)]
    fits = parallel.spread(functools.partial(_fit_firms, regimes, settings), pieces, "Fitting firms", client)
    parameters, outcome = join([fit[0] for fit in fits]), join([fit[1] for fit in fits])
    converged = outcome.state == em_kernels.CONVERGED
    return DenseEstimate(
        parameters, outcome.log_likelihood, history.returns, outcome.iterations, converged
    ), outcome.state


def returns_needed(firms: int, regressors: int, regimes: int) -> int:
    """The fewest common dates at which every regime of `full` could have a covariance."""
    return regimes * (2 * firms + 1 + regressors)


def check_full(history: History, regimes: int) -> str | None:
    """Raise if `full` cannot be estimated; return a caution if it only just can."""
    if len(history.exog) > 1:
        raise EstimationError('structure="full" needs regressors that all firms share: use structure="separate"')
    firms, common = len(history.y), int(history.common_dates().sum())
    needed = returns_needed(firms, history.exog.shape[2], regimes)
    facts = (
        f"{firms} firms and {regimes} regimes need at least {needed} returns at dates common to all, and have {common}"
    )
    if common < needed:
        raise EstimationError(
            f'too little data for structure="full": {facts}. Use "factor" or "separate", or fewer firms'
        )
    return f'structure="full" is thinly supported: {facts}.' if common < 3 * needed else None


def twins(history: History) -> Array:
    """For each firm, an earlier one whose equity returns are the same up to scale, or -1."""
    returns = history.y[:, history.common_dates(), 0]
    if returns.shape[1] < 4:
        return np.full(len(returns), -1)
    with np.errstate(all="ignore"):
        same = np.tril(np.atleast_2d(np.corrcoef(returns)) > 1 - 1e-9, -1)
    return np.where(same.any(axis=1), same.argmax(axis=1), -1)
