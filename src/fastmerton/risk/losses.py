"""The distribution of a portfolio's defaults and loss, by simulating regimes, common shocks and each firm's own."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .. import checks, parallel
from ..checks import Array, plain
from ..estimation.blocks import Shocks
from ..kernels.paths.linearisation import Blocks
from ..kernels.regimes.hamilton import sample_paths
from ..kernels.tails.losses import simulate_defaults
from ..model.linear import linearise, physical_tables, realised, shock_exposures

SCENARIO_BLOCK = 16  # whole vectors, with or without Numba
_CACHED_DRIVERS = 2**16  # numbers in a batch, so that they stay in the second-level cache
_WORK_PER_BATCH = 5e7  # multiplications: in a large book, most batches then have no scenario in the tail


class Book(NamedTuple):
    """A portfolio as the loss kernel takes it."""

    terms: Array
    gaps: Array
    severities: Array  # exposure times loss given default
    marginals: Array  # (H, N) regime probabilities by period
    transition: Array


class Tail(NamedTuple):
    value_at_risk: float
    value_at_risk_error: float
    expected_shortfall: float
    expected_shortfall_error: float


def make_book(blocks: Blocks, shocks: Shocks, threshold: Array, severities: Array) -> Book:
    """The firms share one chain and one date."""
    blocks = realised(blocks)
    linear = linearise(blocks)
    tables, (common, own) = physical_tables(blocks, linear), shock_exposures(linear, shocks)
    terms = np.concatenate([own[..., None], tables.means[..., None], common], axis=3)
    marginals = [blocks.start[0]]
    for _ in range(1, blocks.exog.shape[1]):
        marginals.append(marginals[-1] @ blocks.transition[0])
    terms = np.ascontiguousarray(terms.reshape(len(terms), -1, terms.shape[3]))
    return Book(terms, np.log(threshold) - tables.constant, severities, np.array(marginals), blocks.transition[0])


def _simulate_batch(book: Book, seed: int, piece: tuple[int, Array]) -> tuple[Array, Array]:
    batch, tail_weights = piece
    rng, (periods, regimes), size = checks.generator(seed, batch), book.marginals.shape, len(tail_weights)
    paths = np.empty((size, periods), np.int64)
    sample_paths(book.marginals.ravel(), book.transition, rng, paths)
    shocks = np.ones((periods, 1, book.terms.shape[2] - 1, size))
    shocks[:, :, 1:] = rng.standard_normal(shocks[:, :, 1:].shape)
    drivers = (paths.T[:, None, None] == np.arange(regimes)[:, None, None]) * shocks
    by_scenario, by_firm = np.empty((2, size)), np.empty((len(book.gaps), 2))
    drivers = np.ascontiguousarray(drivers.reshape(periods * regimes, -1, size))
    simulate_defaults(*book[:3], drivers, plain(tail_weights), rng, by_scenario, by_firm)
    return by_scenario, by_firm


def simulate_book(
    book: Book, tail_weights: Array, seed: int, client: Any, tail_only: bool = False
) -> tuple[Array, Array]:
    """Defaults and loss by scenario (2, S), and each firm's defaults and their sum of `tail_weights` (n, 2).

    S must be a multiple of SCENARIO_BLOCK. A seed gives the same scenarios each time, so a second pass can weight
    the tail that the first one found, without storing who defaulted where. `tail_only` skips batches of no weight.
    """
    size = min(_CACHED_DRIVERS / book.terms[0].size, _WORK_PER_BATCH / book.terms.size, 2048)
    batches = parallel.slices(len(tail_weights), max(size // SCENARIO_BLOCK, 1) * SCENARIO_BLOCK)
    chosen = [k for k, rows in enumerate(batches) if not tail_only or tail_weights[rows].any()]
    pieces = [(k, tail_weights[batches[k]]) for k in chosen]
    by_scenario, by_firm = np.zeros((2, len(tail_weights))), np.zeros((len(book.gaps), 2))
    results = parallel.stream(functools.partial(_simulate_batch, book, seed), pieces, "Portfolio", client)
    for (scenarios, firms), k in zip(results, chosen, strict=True):
        by_scenario[:, batches[k]] = scenarios
        by_firm += firms
    return by_scenario, by_firm


def tail_measures(ordered: Array, level: float) -> Tail:
    """From sorted losses. The quantile's error is a quarter of the span of order statistics that covers it 95%."""
    size = len(ordered)
    reach = 2 * np.sqrt(size * level * (1 - level))
    ranks = np.ceil(size * level + np.array([0, -reach, reach]) - 1e-9).astype(int) - 1
    quantile, low, high = ordered[np.clip(ranks, 0, size - 1)]
    beyond = np.maximum(ordered - quantile, 0) / (1 - level)
    return Tail(quantile, (high - low) / 4, quantile + beyond.mean(), beyond.std(ddof=1) / np.sqrt(size))


def shortfall_weights(losses: Array, quantile: float, level: float) -> Array:
    """Weights whose sum with the losses is the expected shortfall. Scenarios tied at the quantile share the rest."""
    weights, tied = (losses > quantile) / (len(losses) * (1 - level)), losses == quantile
    weights[tied] = max(1 - weights.sum(), 0) / tied.sum()
    return weights
