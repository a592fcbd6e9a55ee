"""A Gibbs sampler for a Markov-switching regression, with conjugate priors."""

import numpy as np

from ...arrays import Array
from ..support.jit import helper, kernel
from ..support.linalg import cholesky, invert_lower
from ..support.special import LOG_ROOT_TWO_PI
from .hamilton import sample_backwards
from .inference import expect
from .parameters import Parameters, keep
from .pooling import Pooled, PriorSettings, new_pooled, prepare
from .regression import Sample, add_moments, log_densities, new_sample, span
from .starts import guess_regimes


@helper
def _draw_regime(
    sample: Sample, pooled: Pooled, s: int, moments: Array, weight: float, rng: np.random.Generator
) -> None:
    """Draw regime s from the matrix-normal inverse-Wishart law that has these moments, which are used up.

    With L their Cholesky factor, the whitener is [E A] L^-1: E is standard normal and A is Bartlett's triangle.
    The degrees of freedom are `weight` + series - 1, so each variance is its moment over a chi-square of `weight`.
    """
    regressors, columns = pooled.base.shape[1], len(moments)
    whitener, inverse = sample.whiteners[s], moments
    cholesky(moments, columns, sample.factor, 1e-14)
    invert_lower(sample.factor, columns, inverse)
    log_scale, rank = 0.0, 0
    for i in range(regressors, columns):
        whitener[i, :] = 0.0
        if inverse[i, i] == 0.0:  # a constant series
            continue
        rank += 1
        for k in range(i + 1):
            entry = rng.standard_normal() if k < i else np.sqrt(2.0 * rng.standard_gamma((weight - 1.0 + rank) / 2.0))
            for j in range(k + 1):
                whitener[i, j] += entry * inverse[k, j]
        log_scale += np.log(whitener[i, i]) - LOG_ROOT_TWO_PI
    sample.log_scales[s] = log_scale


@helper
def _draw_dirichlet(shares: Array, rng: np.random.Generator) -> None:
    """Replace the concentrations in `shares` with a draw."""
    total = 0.0
    for s in range(len(shares)):
        shares[s] = rng.standard_gamma(shares[s])
        total += shares[s]
    for s in range(len(shares)):
        shares[s] /= total


@kernel
def run_chain(
    y: Array,
    exog: Array,
    prior: PriorSettings,
    start: Array,
    burn_in: int,
    rng: np.random.Generator,
    path: Array,
    draws: Parameters,
) -> bool:
    """Fill `draws` from one chain, which goes on from the regimes in `path` if there is no `start`.

    False if the data admit no regression.
    """
    series, regressors, regimes = y.shape[1], exog.shape[1], draws.initial.shape[1]
    first, stop = span(y)
    dates, columns = stop - first, series + regressors
    sample, pooled = new_sample(dates, columns, regimes), new_pooled(series, regressors)
    if prepare(y[first:stop], exog[first:stop], prior, sample, pooled) == 0:
        return False
    transition, initial, size = sample.transition, sample.initial, len(sample.observed)
    moments, path = np.zeros((columns, columns)), path[:dates]
    if len(start):
        guess_regimes(sample, pooled, dates, start)
        transition[:] = 1.0
        for s in range(regimes):
            for t in range(dates):
                sample.work[t * regimes + s] = sample.shares[s * size + t]
        sample_backwards(sample.work, transition, rng, path)
    for draw in range(-burn_in, len(draws.initial)):
        for s in range(regimes):
            for t in range(dates):
                sample.shares[s * size + t] = 1.0 if path[t] == s else 0.0
            for i in range(columns):
                for j in range(i + 1):
                    moments[i, j] = prior.observations * pooled.prior[i, j]
            weight = add_moments(sample, s, dates, columns, moments) + max(prior.observations, 1.0)
            _draw_regime(sample, pooled, s, moments, weight, rng)
            initial[s] = 1.0 + 1.0 / regimes + (1.0 if path[0] == s else 0.0)
            for j in range(regimes):  # the same density that EM maximises: pseudo-counts plus one
                transition[s, j] = 1.0 + (prior.stay if s == j else prior.leave / (regimes - 1))
        for t in range(1, dates):
            transition[path[t - 1], path[t]] += 1.0
        for s in range(regimes):
            _draw_dirichlet(transition[s], rng)
        _draw_dirichlet(initial, rng)
        if draw >= 0:
            keep(sample, pooled.base, draws, draw)
        log_densities(sample, dates, regressors, columns, regimes)
        expect(sample, dates)
        sample_backwards(sample.work, transition, rng, path)
    return True
