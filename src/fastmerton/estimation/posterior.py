"""Posterior draws of a fit's parameters, for one group of firms at a time."""

import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import checks
from ..checks import Array, plain
from ..errors import InputError
from ..regimes import Sampler
from ..regimes.batch import infer_batch, take
from ..regimes.sampler import sample
from .blocks import FirmParameters, Shocks, dense_shocks, square_root
from .dense import DenseEstimate
from .factor import FactorEstimate
from .factor_fit import LOADING_VARIANCE
from .fitted import Estimate, Fitted
from .neutral_filter import neutral_filtered

HELD_FIXED = "the regime chain, the factors and the rate are held at their estimates"


class FirmDraws(NamedTuple):
    """A row for each firm of each draw, draw by draw."""

    parameters: FirmParameters
    start: Array  # regime probabilities of the first forecast period
    neutral_start: Array  # the same by Lemma 2, if that was asked for
    estimate: Estimate
    chosen: Array  # the firms' positions in one of the estimate's draws

    def shocks(self, draw: int) -> Shocks:
        if isinstance(self.estimate, FactorEstimate):
            return self.estimate.shocks(draw * len(self.chosen) + self.chosen)
        return take(dense_shocks(self.estimate.parameters.covariances[draw]), self.chosen)


def resolve_sampler(posterior: Sampler | bool | None, seed: int) -> Sampler | None:
    if posterior is None or isinstance(posterior, Sampler):
        return posterior
    if not isinstance(posterior, bool | np.bool_):
        raise InputError(f"posterior must be True, False or a Sampler, not {posterior!r}")
    return Sampler(seed=seed) if posterior else None


def groups(fitted: Fitted, members: Array) -> list[slice]:
    """Runs of `members` that are drawn together."""
    return (
        [slice(0, len(members))]
        if fitted.record.structure == "full"
        else [slice(k, k + 1) for k in range(len(members))]
    )


def draw_firms(
    fitted: Fitted, members: Array, sampler: Sampler, neutral: bool = False, adjust: bool = True
) -> FirmDraws:
    """With `adjust`, each draw gets the adjustment that the recipe made to the estimate."""
    sampler = replace(sampler, prior=sampler.prior or fitted.record.prior)
    draw = _draw_factor if isinstance(fitted.record.estimate, FactorEstimate) else _draw_dense
    return draw(fitted, members, sampler, neutral, adjust)


def _stream(fitted: Fitted, member: int) -> int:
    """Keyed on the name, so that a firm's draws do not depend on which others are in the batch."""
    return zlib.crc32(str(fitted.record.firms[member]).encode())


def _draw_dense(fitted: Fitted, members: Array, sampler: Sampler, neutral: bool, adjust: bool) -> FirmDraws:
    point = fitted.record.estimate
    assert isinstance(point, DenseEstimate)
    in_set = members if point.firms_per_set == 1 else np.arange(point.firms_per_set)
    history, chosen = fitted.history.among(in_set), np.searchsorted(in_set, members)
    y, exog = (plain(array[0]) for array in (point.series(history), history.exog))
    draws = replace(point, parameters=sample(y, exog, point.regimes, sampler, (_stream(fitted, in_set[0]),)))

    def start(filtered: Array) -> Array:
        return np.einsum("kns,kst->knt", filtered[:, history.last[chosen]], draws.transition).reshape(-1, point.regimes)

    physical = start(infer_batch(y[None], exog[None], draws.parameters).filtered)
    by_lemma = start(neutral_filtered(draws, history)) if neutral else physical
    if adjust and fitted.adjustment:
        draws = draws.adjusted(take(fitted.adjustment, in_set))
    rows = (np.arange(len(draws.transition))[:, None] * len(in_set) + chosen).ravel()
    return FirmDraws(take(draws.firm_parameters(), rows), physical, by_lemma, draws, chosen)


def _draw_factor(fitted: Fitted, members: Array, sampler: Sampler, neutral: bool, adjust: bool) -> FirmDraws:
    point, count = fitted.record.estimate, sampler.chains * sampler.draws
    assert isinstance(point, FactorEstimate)
    by_firm = [_own_draws(fitted, point, member, sampler) for member in members]
    coefficients, loadings, own = (np.stack(a, axis=1).reshape(-1, *a[0].shape[1:]) for a in zip(*by_firm, strict=True))
    draws, rows = (
        replace(point, coefficients=coefficients, loadings=loadings, own_covariances=own),
        np.tile(members, count),
    )
    if adjust and fitted.adjustment:
        draws = draws.adjusted(take(fitted.adjustment, rows))
    coefficients, covariances = draws.own_blocks()
    parameters = take(fitted.parameters, rows)._replace(coefficients=coefficients, covariances=covariances)
    starts = (np.tile(fitted.start(members, measure), (count, 1)) for measure in (False, neutral))
    return FirmDraws(parameters, next(starts), next(starts), draws, np.arange(len(members)))


def _own_draws(fitted: Fitted, point: FactorEstimate, member: int, sampler: Sampler) -> tuple[Array, Array, Array]:
    """Independent draws of one firm's coefficients, loadings and own covariance, given the factors and regimes.

    The covariance is inverse-Wishart about its estimate, and the others are normal given it.
    """
    rng, count = checks.generator(sampler.seed, _stream(fitted, member)), sampler.chains * sampler.draws
    seen = np.isfinite(fitted.history.y[member, :, 0])
    exog, weights = fitted.history.exog[0, seen], fitted.inference.smoothed[0, seen]
    freedom = max(len(exog) - exog.shape[1], 2) + 1
    first, second = np.sqrt(rng.chisquare([freedom, freedom - 1], (count, 2))).T
    inverse = np.zeros((count, 2, 2))  # of the transpose of Bartlett's triangle
    inverse[:, 0, 0], inverse[:, 1, 1] = 1 / first, 1 / second
    inverse[:, 0, 1] = -rng.standard_normal(count) / (first * second)
    roots = np.sqrt(len(exog)) * np.einsum("ij,kjl->kil", square_root(point.own_covariances[member]), inverse)
    own = np.einsum("kij,klj->kil", roots, roots)

    own_scale = weights @ point.own_scales**2
    spread = square_root(np.linalg.inv(exog.T @ exog))
    errors = np.einsum("kij,kjl,ml->kim", roots, rng.standard_normal((count, 2, exog.shape[1])), spread)
    errors *= np.mean(1 / own_scale, axis=0)[:, None] ** -0.5
    signal = (weights @ np.einsum("sjj->sj", point.factor_covariances)[:, :2] / own_scale).sum(axis=0)
    variances, before = np.einsum("kjj->kj", own), LOADING_VARIANCE * point.market.deviations[member] ** 2
    deviation = np.sqrt(variances * before / np.maximum(variances + before * signal, 1e-300))
    return (
        point.coefficients[member] + errors[:, None],
        point.loadings[member] + deviation * rng.standard_normal((count, 2)),
        own,
    )
