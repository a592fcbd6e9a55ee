"""EM for a Markov-switching regression, over many data sets or many starts."""

from typing import NamedTuple

import numpy as np

from ..checks import Array
from .hamilton import forward_backward
from .jit import helper, inline, kernel
from .machine import scratch
from .pooling import Pooled, PriorSettings, new_pooled, prepare
from .regression import Sample, add_moments, cell, fill_sample, log_densities, new_sample, read_regime, set_regime
from .special import LOG_ROOT_TWO_PI, exp

RUNNING, CONVERGED, DEGENERATE, NO_REGRESSION = range(4)
_COLLAPSED = 1e-13  # a regime's conditional variance over the pooled variance


class Parameters(NamedTuple):
    """Parameter sets, along the first axis of each array."""

    coefficients: Array  # (sets, regimes, series, regressors)
    covariances: Array  # (sets, regimes, series, series)
    transition: Array  # (sets, regimes, regimes)
    initial: Array  # (sets, regimes)


class Outcome(NamedTuple):
    log_likelihood: Array
    objective: Array  # the log-likelihood plus the log prior, up to a constant
    iterations: Array
    state: Array


@helper
def guess_regimes(sample: Sample, pooled: Pooled, dates: int, start: Array) -> None:
    """Fill the smoothed probabilities and counts from a score: the size or the level of the series, smoothed.

    `start` holds: 1 for level or 0 for size, the smoothing, the offset of the cuts, and a weight for each series.
    """
    series, regressors = pooled.base.shape
    regimes, columns, score = len(sample.counts), series + regressors, sample.weights
    score[:] = 0.0
    for i in range(series):
        variance = pooled.variances[regressors + i]
        weight = start[3 + i] / np.sqrt(variance) if variance > 0.0 else 0.0
        for t in range(dates):
            part = weight * sample.rows[cell(t, regressors + i, columns)]
            score[t] += part if start[0] else abs(part)
    for t in range(1, dates):
        score[t] += start[1] * (score[t - 1] - score[t])
    for t in range(dates - 2, -1, -1):
        score[t] += start[1] * (score[t + 1] - score[t])
    count = total = squares = 0.0
    for t in range(dates):
        count += sample.observed[t]
        total += sample.observed[t] * score[t]
        squares += sample.observed[t] * score[t] ** 2
    mean = total / count
    scale = 1.0 / np.sqrt(max(squares / count - mean * mean, 1e-12))
    sample.counts[:] = 0.0
    for t in range(dates):
        position = ((score[t] - mean) * scale - start[2]) * regimes / 3.0 + (regimes - 1) / 2.0
        position, total = min(max(position, 0.0), regimes - 1.0), 0.0
        for s in range(regimes):
            sample.smoothed[t * regimes + s] = weight = exp(-4.0 * (position - s) ** 2) + 1e-3
            total += weight
        for s in range(regimes):
            sample.smoothed[t * regimes + s] /= total
            for before in range(regimes if t else 0):
                sample.counts[before, s] += (
                    sample.smoothed[(t - 1) * regimes + before] * sample.smoothed[t * regimes + s]
                )
    for s in range(regimes):
        sample.smoothed[s] = 0.5 * sample.smoothed[s] + 0.5 / regimes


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
        pivot, constant = moments[j, j], j >= regressors and variances[j] == 0.0
        if not constant and not pivot > _COLLAPSED * weight * variances[j]:
            return np.nan
        reciprocal = 0.0 if constant else 1.0 / pivot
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
            if not constant:
                log_scale -= LOG_ROOT_TWO_PI
                product *= scale
                if not 1e-100 < product < 1e100:
                    log_scale, product = log_scale + np.log(product), 1.0
    return log_scale + np.log(product)


@inline
def _step(
    sample: Sample, pooled: Pooled, prior: PriorSettings, chain: tuple[Array, Array],
    dates: int, regressors: int, columns: int, regimes: int,
) -> float:  # fmt: skip
    """An M-step, then the new densities. Returns the log prior, or NaN if a regime has collapsed."""
    transition, initial = chain
    moments, log_prior = sample.factor, 0.0
    for s in range(regimes):
        for t in range(dates):
            sample.weights[t] = sample.smoothed[np.uint64(t * regimes + s)]
        for i in range(columns):
            for j in range(i + 1):
                moments[i, j] = prior.observations * pooled.prior[i, j]
        weight = add_moments(sample, dates, columns, moments) + prior.observations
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
        initial[i] = (sample.smoothed[i] + first) / (1.0 + first * regimes)
        firsts *= initial[i]
    if prior.observations > 0.0:
        log_prior += prior.stay * np.log(stays) + move * np.log(moves) + first * np.log(firsts)
    log_densities(sample, dates, regressors, columns, regimes)
    return log_prior


@helper
def _climb(
    sample: Sample, pooled: Pooled, prior: PriorSettings, chain: tuple[Array, Array],
    dates: int, steps: int, least_gain: float, objective: float,
) -> tuple[float, float, int, int]:  # fmt: skip
    """Iterate from the sample's probabilities. Returns log-likelihood, objective, iterations and state."""
    regressors, columns, regimes = pooled.base.shape[1], len(sample.factor), len(sample.counts)
    log_likelihood = np.nan
    for step in range(steps):
        if regressors == 1 and columns == 4 and regimes == 2:  # one firm: constants let LLVM unroll the algebra
            log_prior = _step(sample, pooled, prior, chain, dates, 1, 4, 2)
        else:
            log_prior = _step(sample, pooled, prior, chain, dates, regressors, columns, regimes)
        if np.isnan(log_prior):
            return np.nan, -np.inf, step, DEGENERATE
        log_likelihood = _expect(sample, chain, dates)
        gain, objective = log_likelihood + log_prior - objective, log_likelihood + log_prior
        if not np.isfinite(objective):
            return np.nan, -np.inf, step, DEGENERATE
        if abs(gain) < least_gain:
            return log_likelihood, objective, step + 1, CONVERGED
    return log_likelihood, objective, steps, RUNNING


@inline
def _expect(sample: Sample, chain: tuple[Array, Array], dates: int) -> float:
    return forward_backward(
        dates, sample.log_densities, chain[0], chain[1], sample.filtered, sample.smoothed, sample.counts
    )


@helper
def infer(sample: Sample, dates: int, parameters: Parameters, k: int, base: Array) -> float:
    """The E-step at parameter set k, for a sample from which the regression `base` was taken out."""
    regressors, regimes = base.shape[1], len(sample.counts)
    for s in range(regimes):
        set_regime(sample, s, parameters.coefficients[k, s], parameters.covariances[k, s])
        for i in range(len(base)):
            for j in range(regressors):
                for m in range(i + 1):
                    sample.whiteners[s, regressors + i, j] += (
                        sample.whiteners[s, regressors + i, regressors + m] * base[m, j]
                    )
    log_densities(sample, dates, regressors, len(sample.factor), regimes)
    return _expect(sample, (parameters.transition[k], parameters.initial[k]), dates)


@helper
def keep(sample: Sample, pooled: Pooled, chain: tuple[Array, Array], parameters: Parameters, k: int) -> None:
    """Write the sample's regimes and the chain to parameter set k."""
    for s in range(len(sample.counts)):
        read_regime(
            sample.whiteners[s], pooled.base, sample.factor, parameters.coefficients[k, s], parameters.covariances[k, s]
        )
        parameters.initial[k, s] = chain[1][s]
        for j in range(len(sample.counts)):
            parameters.transition[k, s, j] = chain[0][s, j]


@helper
def span(y: Array) -> tuple[int, int]:
    """The first observed date, and the one after the last. A firm's chain starts when the firm does."""
    first, stop = 0, len(y)
    while first < stop - 1 and np.isnan(y[first, 0]):
        first += 1
    while stop - 1 > first and np.isnan(y[stop - 1, 0]):
        stop -= 1
    return first, stop


@kernel
def fit_each(
    y: Array, exog: Array, prior: PriorSettings, starts: Array, trial: int, steps: int, tolerance: float,
    parameters: Parameters, outcome: Outcome,
) -> None:  # fmt: skip
    """Fit every data set y[k]: `trial` iterations from each start, then the best goes on to `steps` in all.

    With no starts, it goes on from `parameters` and `outcome`. `exog` has one entry, or one for each data set.
    """
    series, regressors, regimes = y.shape[2], exog.shape[2], parameters.initial.shape[1]
    sample, pooled = new_sample(y.shape[1], series + regressors, regimes), new_pooled(series, regressors)
    chain = (np.zeros((regimes, regimes)), np.zeros(regimes))
    for k in range(len(y)):
        first, stop = span(y[k])
        dates = stop - first
        count = prepare(y[k, first:stop], exog[k % len(exog), first:stop], prior, sample, pooled)
        if count == 0 or len(starts):
            outcome.state[k] = DEGENERATE if count else NO_REGRESSION
            outcome.objective[k], outcome.log_likelihood[k], outcome.iterations[k] = -np.inf, np.nan, 0
        for attempt in range(len(starts) + 1 if count else 0):
            trying, done = attempt < len(starts), 0
            if trying:
                guess_regimes(sample, pooled, dates, starts[attempt])
            elif outcome.state[k] == RUNNING and outcome.iterations[k] < steps:
                done = outcome.iterations[k]
                infer(sample, dates, parameters, k, pooled.base)
            else:
                break
            budget, before = (trial, -np.inf) if trying else (steps - done, outcome.objective[k])
            log_likelihood, objective, taken, state = _climb(
                sample, pooled, prior, chain, dates, budget, tolerance * count, before
            )
            if not trying or objective > outcome.objective[k] + 1e-7:  # rounding must not decide between starts
                outcome.log_likelihood[k], outcome.objective[k] = log_likelihood, objective
                outcome.iterations[k], outcome.state[k] = done + taken, state
                keep(sample, pooled, chain, parameters, k)


@kernel
def infer_each(
    y: Array, exog: Array, parameters: Parameters, filtered: Array, smoothed: Array, log_likelihood: Array
) -> None:
    """Regime probabilities (sets, dates, regimes) at given parameters. Dates before a data set's first get NaN."""
    sets, dates, regimes = filtered.shape
    series, regressors = y.shape[2], exog.shape[2]
    sample, base = new_sample(dates, series + regressors, regimes), np.zeros((series, regressors))
    first = 0
    for k in range(sets):
        if k < len(y):  # one data set may serve many parameter sets
            first = span(y[k])[0]
            fill_sample(y[k, first:], exog[k % len(exog), first:], sample)
        log_likelihood[k] = infer(sample, dates - first, parameters, k, base)
        for t in range(dates):
            for s in range(regimes):
                filtered[k, t, s] = sample.filtered[(t - first) * regimes + s] if t >= first else np.nan
                smoothed[k, t, s] = sample.smoothed[(t - first) * regimes + s] if t >= first else np.nan
