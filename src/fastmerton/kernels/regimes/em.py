"""EM for a Markov-switching regression, over many data sets or many starts."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import HAVE_NUMBA, constant, helper, inline, kernel
from ..support.machine import scratch
from ..support.special import LOG_ROOT_TWO_PI
from .inference import expect
from .parameters import Parameters, adopt, keep
from .pooling import Pooled, PriorSettings, new_pooled, prepare
from .regression import Sample, add_moments, log_densities, new_sample, span
from .starts import guess_regimes
from .two_regimes import LEAST_TRANSITION, expect_two

RUNNING, CONVERGED, DEGENERATE, NO_REGRESSION = range(4)
_COLLAPSED = 1e-13  # a regime's conditional variance over the pooled variance


class Outcome(NamedTuple):
    log_likelihood: Array
    objective: Array  # the log-likelihood plus the log prior, up to a constant
    iterations: Array
    state: Array


@inline
def _whiten(moments: Array, weight: float, variances: Array, regressors: int, columns: int, whitener: Array) -> float:
    """The regression that `moments` imply, which are used up. Returns its log scale, or NaN if it has collapsed.

    Elimination leaves the inverse of the unit triangular factor in the whitener, with one division a column.
    """
    for i in range(columns):
        for j in range(i):
            whitener[i, j] = 0.0
        whitener[i, i] = 1.0
    log_scale, product = 0.0, 1.0
    for j in range(columns):
        pivot, flat = moments[j, j], j >= regressors and variances[j] == 0.0
        if not flat and not pivot > _COLLAPSED * weight * variances[j]:
            return np.nan
        reciprocal = 0.0 if flat else 1.0 / pivot
        for i in range(columns - 1, j, -1):
            multiplier = moments[i, j] * reciprocal
            for k in range(j + 1, i + 1):
                moments[i, k] -= multiplier * moments[k, j]
            for k in range(j + 1):
                whitener[i, k] -= multiplier * whitener[j, k]
        if j >= regressors:
            scale = np.sqrt(weight * reciprocal)
            for k in range(j + 1):
                whitener[j, k] *= scale
            if not flat:
                log_scale -= LOG_ROOT_TWO_PI
                product *= scale
                if not 1e-100 < product < 1e100:
                    log_scale, product = log_scale + np.log(product), 1.0
    return log_scale + np.log(product)


@inline
def _maximise(
    sample: Sample, pooled: Pooled, prior: PriorSettings, dates: int, regressors: int, columns: int, regimes: int
) -> float:
    """The M-step. Returns the log prior, or NaN if a regime has collapsed."""
    transition, initial = sample.transition, sample.initial
    moments, log_prior = sample.factor, 0.0
    for s in range(regimes):
        for i in range(columns):
            for j in range(i + 1):
                moments[i, j] = prior.observations * pooled.prior[i, j]
        weight = add_moments(sample, s, dates, columns, moments) + prior.observations
        whitener = sample.whiteners[s]
        sample.log_scales[s] = _whiten(moments, weight, pooled.variances, regressors, columns, whitener)
        if np.isnan(sample.log_scales[s]):
            return np.nan
        if prior.observations > 0.0:
            squares = 0.0
            for i in range(regressors, columns):
                for j in range(i + 1):
                    inner = 0.5 * pooled.prior[j, j] * whitener[i, j]
                    for k in range(j):
                        inner += pooled.prior[j, k] * whitener[i, k]
                    squares += inner * whitener[i, j]
            log_prior += prior.observations * (sample.log_scales[s] - squares)

    first = 1.0 / regimes if prior.observations > 0.0 else 0.0  # one pseudo-observation of the first date
    move = prior.leave / max(regimes - 1, 1)
    stays = moves = firsts = 1.0
    row = scratch()
    for i in range(regimes):
        total = 0.0
        for j in range(regimes):
            row[j] = sample.counts[i, j] + (prior.stay if i == j else move)
            total += row[j]
        for j in range(regimes):
            transition[i, j] = row[j] / total if total > 0.0 else 1.0 / regimes
            if i == j:
                stays *= transition[i, j]
            else:
                moves *= transition[i, j]
        if moves < 1e-100 and move > 0.0:
            log_prior, moves = log_prior + move * np.log(moves), 1.0
        initial[i] = (sample.shares[i * len(sample.observed)] + first) / (1.0 + first * regimes)
        firsts *= initial[i]
    if prior.observations > 0.0:
        log_prior += prior.stay * np.log(stays) + move * np.log(moves) + first * np.log(firsts)
    return log_prior


@helper
def _climb(
    sample: Sample,
    pooled: Pooled,
    prior: PriorSettings,
    dates: int,
    steps: int,
    least_gain: float,
    objective: float,
    resume: bool,
) -> tuple[float, float, int, int]:
    """Iterate from the sample's shares, or to `resume`, its parameters. Returns the fields of an `Outcome`."""
    regressors, columns, regimes = pooled.base.shape[1], len(sample.factor), len(sample.counts)
    log_likelihood = log_prior = 0.0
    for step in range(-1 if resume else 0, steps):
        if regressors == 1 and columns == 4 and regimes == 2:  # one firm: constants let LLVM unroll the algebra
            if step >= 0:
                log_prior = _maximise(sample, pooled, prior, dates, constant(1), constant(4), constant(2))
            log_densities(sample, dates, constant(1), constant(4), constant(2))
        else:
            if step >= 0:
                log_prior = _maximise(sample, pooled, prior, dates, regressors, columns, regimes)
            log_densities(sample, dates, regressors, columns, regimes)
        if np.isnan(log_prior):
            return np.nan, -np.inf, step, DEGENERATE
        chain = sample.transition
        if HAVE_NUMBA and regimes == 2 and min(chain[0, 0], chain[0, 1], chain[1, 0], chain[1, 1]) > LEAST_TRANSITION:
            log_likelihood = expect_two(sample, dates)
        else:
            log_likelihood = expect(sample, dates)
        if not np.isfinite(log_likelihood + log_prior):
            return np.nan, -np.inf, step, DEGENERATE
        if step >= 0:
            gain, objective = log_likelihood + log_prior - objective, log_likelihood + log_prior
            if abs(gain) < least_gain:
                return log_likelihood, objective, step + 1, CONVERGED
    return log_likelihood, objective, steps, RUNNING


@kernel
def fit_each(
    y: Array,
    exog: Array,
    prior: PriorSettings,
    starts: Array,
    trial: int,
    steps: int,
    tolerance: float,
    parameters: Parameters,
    outcome: Outcome,
) -> None:
    """Fit every data set y[k]: `trial` iterations from each start, then the best goes on to `steps` in all.

    With no starts, it goes on from `parameters` and `outcome`. `exog` has one entry, or one for each data set.
    """
    series, regressors, regimes = y.shape[2], exog.shape[2], parameters.initial.shape[1]
    sample, pooled = new_sample(y.shape[1], series + regressors, regimes), new_pooled(series, regressors)
    for k in range(len(y)):
        first, stop = span(y[k])
        dates = stop - first
        count = prepare(y[k, first:stop], exog[k % len(exog), first:stop], prior, sample, pooled)
        if count == 0 or len(starts):
            outcome.state[k] = DEGENERATE if count else NO_REGRESSION
            outcome.objective[k], outcome.log_likelihood[k], outcome.iterations[k] = -np.inf, np.nan, 0
        if count == 0:
            continue
        for attempt in range(len(starts) + 1):
            trying, done = attempt < len(starts), 0
            if trying:
                guess_regimes(sample, pooled, dates, starts[attempt])
            elif outcome.state[k] == RUNNING and outcome.iterations[k] < steps:
                done = outcome.iterations[k]
                adopt(parameters, k, pooled.base, sample)
            else:
                break
            budget = trial if trying else steps - done
            before = -np.inf if trying else outcome.objective[k]
            log_likelihood, objective, taken, state = _climb(
                sample, pooled, prior, dates, budget, tolerance * count, before, not trying
            )
            if not trying or objective > outcome.objective[k] + 1e-7:  # rounding must not decide between starts
                outcome.log_likelihood[k], outcome.objective[k] = log_likelihood, objective
                outcome.iterations[k], outcome.state[k] = done + taken, state
                keep(sample, pooled.base, parameters, k)
