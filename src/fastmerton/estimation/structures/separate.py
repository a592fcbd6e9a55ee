"""The `separate` structure: the paper's model for each firm alone, with a chain of its own."""

import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from ... import parallel
from ...arrays import Array, join, plain, take
from ...errors import EstimationError
from ...kernels.regimes.em import CONVERGED, NO_REGRESSION, Outcome
from ...kernels.regimes.parameters import Parameters
from ...panel.returns import Returns
from ...regimes.batch import calm_first, fit_batch, start_rules
from ...regimes.prior import prior_settings
from ..settings import Settings
from .base import Attempt, Failure
from .dense import DenseEstimate

_TRIAL = 6  # iterations from each start before a firm's best goes on alone
_DATES_PER_PIECE = 20_000
_COLLINEAR = "its regressors are collinear or constant over its dates"
_SINGULAR = "from every start a regime's covariance became singular: use the default prior or fewer regimes"


class SeparateEstimate(DenseEstimate):
    name = "separate"
    one_chain = False

    @classmethod
    def estimator(cls, history: Returns, names: Array, settings: Settings, client: Any) -> Callable[[int], Attempt]:
        def attempt(regimes: int) -> Attempt:
            parameters, outcome = _fit_each(history, regimes, settings, client)
            good = np.isfinite(outcome.log_likelihood)
            failures = tuple(
                Failure(str(names[k]), "degenerate", _COLLINEAR if outcome.state[k] == NO_REGRESSION else _SINGULAR)
                for k in np.flatnonzero(~good)
            )
            if not good.any():
                raise EstimationError(f"no firm can be fitted. {failures[0].firm}: {failures[0].note}")
            if failures:
                parameters, outcome = take(parameters, good), take(outcome, good)
            converged = outcome.state == CONVERGED
            estimate = cls(outcome.log_likelihood, history.returns[good], outcome.iterations, converged, parameters)
            return Attempt(estimate, np.flatnonzero(good), failures)

        return attempt

    @classmethod
    def of_no_firm(cls, regimes: int, regressors: int) -> Self:
        shapes = (regimes, 3, regressors), (regimes, 3, 3), (regimes, regimes), (regimes,)
        counts, parameters = np.empty(0, np.int64), Parameters(*(np.empty((0, *shape)) for shape in shapes))
        return cls(np.empty(0), counts, counts, np.empty(0, bool), parameters)


def _fit_each(history: Returns, regimes: int, settings: Settings, client: Any) -> tuple[Parameters, Outcome]:
    firms, dates = history.y.shape[:2]
    size = _DATES_PER_PIECE * (3 if regimes == 1 else 1) / dates
    parts = (history.among(rows) for rows in parallel.slices(firms, size))
    pieces = [(part.y, part.exog) for part in parts]
    fits = parallel.spread(functools.partial(_fit_piece, regimes, settings), pieces, "Fitting firms", client)
    parameters, outcomes = zip(*fits, strict=True)
    return join(parameters), join(outcomes)


def _fit_piece(regimes: int, settings: Settings, data: tuple[Array, Array]) -> tuple[Parameters, Outcome]:
    y, exog = (plain(array) for array in data)
    starts = start_rules(settings.starts if regimes > 1 else 1, 3, settings.seed)
    # Without a prior a promising start may yet collapse, so each is run to its end.
    trial = _TRIAL if settings.prior else settings.max_iter
    prior = prior_settings(settings.prior, 3, exog.shape[2])
    parameters, outcome = fit_batch(y, exog, regimes, prior, starts, trial, settings.max_iter, float(settings.tol))
    return calm_first(parameters), outcome
