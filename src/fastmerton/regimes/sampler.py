"""Posterior draws of a Markov-switching regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, limits, parallel
from ..checks import Array
from ..errors import EstimationError, InputError, LimitError
from ..kernels.regimes.gibbs import run_chain
from ..kernels.regimes.parameters import Parameters
from .batch import blank_parameters, calm_first, regression_data, start_rules, take
from .diagnostics import mixing, warn_if_poor
from .prior import Prior, prior_settings, resolve_prior

_MOST_CELLS = 500_000_000


@dataclass(frozen=True)
class Sampler:
    """Settings of the Gibbs sampler. `draws` are kept from each chain, and `level` is the intervals' coverage."""

    draws: int = 500
    chains: int = 4
    burn_in: int = 200
    prior: Prior | None = None  # None: the fit's own prior, or the weak one if the fit had none
    level: float = 0.9
    seed: int = 0

    def __post_init__(self) -> None:
        checks.whole("draws", self.draws, 8, limits.DRAWS)
        checks.whole("chains", self.chains, 1, 64)
        checks.whole("burn_in", self.burn_in, 0, limits.DRAWS)
        checks.between("level", self.level, 0.01, 0.9999)
        checks.whole("seed", self.seed, 0)
        object.__setattr__(self, "prior", resolve_prior(self.prior))

    @property
    def tails(self) -> list[float]:
        return [(1 - self.level) / 2, (1 + self.level) / 2]


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays lead with (chains, draws). In each draw the regimes are ordered calm to stressed."""

    coefficients: Array
    covariances: Array
    transition: Array
    initial: Array
    r_hat: float  # the worst over coefficients, covariances and transition probabilities
    effective_sample_size: float  # likewise


def gibbs(
    y: ArrayLike, exog: ArrayLike | None = None, regimes: int = 2, prior: Prior | str = "weak", **settings: Any
) -> Draws:
    """Sample the posterior by forward filtering and backward sampling. `settings` are those of `Sampler`.

    Coefficients and covariances are matrix-normal inverse-Wishart, and transition rows are Dirichlet. A regime
    that a draw's path never visits is drawn from the prior. Warns when the chains have not mixed.
    """
    if prior is None:
        raise InputError("the sampler needs a proper prior: a regime with no dates is drawn from it")
    sampler = Sampler(prior=resolve_prior(prior), **settings)
    regimes = checks.whole("regimes", regimes, limit=limits.REGIMES)
    return summarise(sample(*regression_data(y, exog), regimes, sampler, ()), sampler)


def sample(y: Array, exog: Array, regimes: int, sampler: Sampler, stream: tuple[int, ...]) -> Parameters:
    """Every chain's draws, one chain after another. `stream` tells this data set's random numbers from others'."""
    series, regressors, total = y.shape[1], exog.shape[1], sampler.chains * sampler.draws
    if total * regimes * series * (series + regressors) > _MOST_CELLS:
        raise LimitError(f"{total:,} draws of {series} series are past the limit of {_MOST_CELLS:,} stored numbers")
    prior = prior_settings(sampler.prior or Prior(), series, regressors)
    draws = blank_parameters(total, regimes, series, regressors)
    starts, rows = start_rules(sampler.chains, series, sampler.seed), parallel.slices(total, sampler.draws)

    def run(chain: int) -> bool:
        rng = checks.generator(sampler.seed, *stream, chain)
        return run_chain(y, exog, prior, starts[chain], sampler.burn_in, rng, take(draws, rows[chain]))

    if not all(parallel.spread(run, range(sampler.chains), "Gibbs chains")):
        raise EstimationError("the regressors are collinear, or there are no more observed dates than regressors")
    return calm_first(draws)


def summarise(draws: Parameters, sampler: Sampler) -> Draws:
    shape = sampler.chains, sampler.draws
    coefficients, covariances, transition, initial = (array.reshape(*shape, *array.shape[1:]) for array in draws)
    watched = [array.reshape(*shape, -1) for array in (coefficients, covariances, transition)]
    r_hat, size = mixing(np.concatenate(watched, axis=2))
    warn_if_poor(r_hat, size)
    return Draws(coefficients, covariances, transition, initial, float(r_hat.max()), float(size.min()))
