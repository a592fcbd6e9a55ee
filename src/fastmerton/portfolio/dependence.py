"""Firms that default with their real-world probabilities, and together as their equity moves together.

A firm defaults if its equity return over the horizon falls under the level that gives it its `default_frequency`.
Regimes and common shocks are the fit's. Liabilities play no part: their noise is each firm's own, and would hide how
alike banks are.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array, first_true, take
from ..credit.inputs import firm_inputs
from ..credit.maps import Maps
from ..errors import InputError, ModelError
from ..estimation.blocks import Shocks
from ..estimation.fitted import Fitted
from ..kernels.paths.linearisation import Blocks
from ..structural.closed_form import distances
from ..structural.joint import check_size
from ..structural.outlook import Outlook, outlook, standard_outlook
from .together import Group, require_one_chain, thresholds_for

BASES = ("pd", "default_frequency")
_NO_DEBT = 1e-60  # of the equity


def default_frequencies(fitted: Fitted, view: Outlook, maps: Maps) -> Array:
    """By row of the outlook, with NaN where there is none."""
    inputs, scorable = (
        firm_inputs(standard_outlook(fitted, view.rows, view.horizon, view.assumptions)),
        view.remarks.scorable,
    )
    frequency = np.full(len(scorable), np.nan)
    frequency[scorable] = maps.frequency(
        maps.scores(take(inputs, scorable)), view.horizon / fitted.panel.periods_per_year
    )
    return frequency


def named_group(fitted: Fitted, view: Outlook, maps: Maps) -> Group:
    """The outlook's firms, all of which must have a default frequency."""
    if not len(view.rows):
        raise InputError("name at least one firm")
    check_size(len(view.rows), view.horizon, fitted.record.estimate.regimes)
    frequency = default_frequencies(fitted, view, maps)
    if (k := first_true(np.isnan(frequency))) is not None:
        raise ModelError(
            f"{fitted.panel.firms[view.rows[k]]} has no result ({view.remarks.status[k]}): {view.remarks.note[k]}"
        )
    return by_equity(fitted, view, view.rows, frequency)


def by_equity(fitted: Fitted, view: Outlook, rows: Array, frequency: Array) -> Group:
    """The panel's `rows` as a group. A firm whose history is too short to fit moves like the mean of those fitted."""
    fitted = fitted.standard
    require_one_chain(fitted, len(rows))
    has_own = fitted.remarks.ok[rows]
    source = rows if has_own.all() else np.flatnonzero(fitted.remarks.ok)
    # A forced regime is in `frequency` already. Forced here too, it would remove the common risk of a change of regime,
    # and a stress would thin the tail.
    view = outlook(fitted, source, view.horizon, replace(view.assumptions, start_regime=None))
    if not len(view.usable):
        raise ModelError("no firm has the returns that it takes to learn how firms move together")
    shocks = fitted.forecast.shocks(view.members)
    drift = np.einsum("nsl,nl->ns", view.blocks.coefficients[:, :, 0], view.blocks.exog.mean(axis=1))
    common, variance = shocks.common[:, :, 0], view.blocks.covariances[:, :, 0, 0]

    position = np.full(len(fitted.panel.firms), -1)
    position[source[view.usable]] = np.arange(len(view.usable))
    scale = np.sqrt(variance.mean(axis=1, keepdims=True))
    standardised = drift / scale, common / scale[..., None], variance / scale**2
    drift, common, variance = (np.concatenate([a, a.mean(axis=0, keepdims=True)])[position[rows]] for a in standardised)
    latest = fitted.member_returns.last[view.members].argmax()
    blocks, shocks = _equity_alone(
        drift, common, variance, view.blocks.start[latest], view.blocks.transition[0], view.horizon
    )
    target = distances(np.log(frequency.clip(1e-300, 1 - 1e-12)))
    return Group(blocks, shocks, thresholds_for(blocks, target, np.exp(-0.2 * target)))


def _equity_alone(
    drift: Array, common: Array, variance: Array, start: Array, transition: Array, horizon: int
) -> tuple[Blocks, Shocks]:
    """In units in which each firm's return over the horizon has a deviation of about 0.2."""
    (firms, regimes), unit = drift.shape, 0.2 / np.sqrt(horizon)
    coefficients, (covariances, own) = np.zeros((firms, regimes, 3, 1)), np.zeros((2, firms, regimes, 3, 3))
    coefficients[:, :, 0, 0] = unit * (drift - drift.mean(axis=1, keepdims=True))
    covariances[:, :, 0, 0] = unit**2 * variance
    own[:, :, 0, 0] = unit**2 * np.maximum(variance - (common**2).sum(axis=2), 0)
    loadings = np.zeros((firms, regimes, 3, common.shape[2]))
    loadings[:, :, 0] = unit * common

    def each(value: Array | float, *shape: int) -> Array:
        return np.broadcast_to(value, (firms, *shape))

    blocks = Blocks(
        coefficients=coefficients,
        covariances=covariances,
        transition=each(transition, regimes, regimes),
        rate_divisor=each(1.0, regimes),
        neutral_coefficients=each(0.0, regimes, 1),
        neutral_offset=each(0.0, regimes),
        values=each(np.array([1, _NO_DEBT]), 2),
        log_rate=each(0.0),
        start=each(start, regimes),
        exog=each(1.0, horizon, 1),
        payments=each(0.0, horizon, 2),
        payout=each(0.0, 2),
    )
    return blocks, Shocks(loadings, own)
