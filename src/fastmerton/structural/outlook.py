"""Put a fit and the user's assumptions together into what the risk kernels take."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, rows_of
from ..errors import InputError
from ..estimation.fitted import Fitted
from ..estimation.recipe import keeps_to_the_market
from ..kernels.paths.linearisation import Blocks
from ..panel.panel import PAYMENTS
from ..panel.remarks import Remarks
from .assumptions import Assumptions, by_firm, by_firm_and_period, future_regressors
from .curve import bond_prices, read_curve


class Today(NamedTuple):
    """The state of the firms that were asked for, after any what-if. It needs no fit."""

    values: Array  # (n, 2)
    shock: Array
    threshold: Array
    face: Array


class Outlook(NamedTuple):
    rows: Array  # the panel's firms that were asked for
    remarks: Remarks  # for each of them
    today: Today  # likewise
    usable: Array  # positions in `rows` of the firms that the arrays below cover
    members: Array
    blocks: Blocks
    neutral_start: Array  # the regime probabilities that values use
    bonds: Array | None  # (n, H) today's curve, or None for the paper's rate
    threshold: Array
    face: Array
    horizon: int  # that the assumptions cover
    assumptions: Assumptions


def outlook(fitted: Fitted, rows: Array, horizon: int, assumptions: Assumptions, least_horizon: int = 0) -> Outlook:
    """The assumptions must cover `horizon`. From there to `least_horizon`, the defaults hold."""
    panel, remarks, periods = fitted.panel, fitted.remarks.take(rows), max(horizon, least_horizon)
    today = _today(fitted, rows, assumptions, remarks)
    usable = np.flatnonzero(remarks.ok)
    firms, members = rows[usable], fitted.member_of[rows[usable]]
    last = fitted.history.last[members]

    log_rate, payout = panel.log_rate[last], fitted.payout[members]
    if shift := assumptions.rate_shift:
        shifted = np.log(np.exp(log_rate * panel.periods_per_year) + shift) / panel.periods_per_year
        if keeps_to_the_market(fitted.record.recipe):  # the extra interest is paid, or it would count as new assets
            payout[:, 1] = (1 + payout[:, 1]) * np.exp(shifted - log_rate) - 1
        log_rate = shifted
        remarks.add(usable, f"what-if: rate {shift * 1e4:+.4g} basis points")
    start = neutral_start = fitted.start(members)
    if (regime := assumptions.regime(start.shape[1])) is not None:
        start = neutral_start = np.broadcast_to(np.eye(start.shape[1])[regime], start.shape)
        remarks.add(usable, f"what-if: starts in regime {regime}")
    elif assumptions.regime_weights == "risk_neutral":
        neutral_start = fitted.start(members, neutral=True)

    future = [_padded(given[firms], periods) for given in future_regressors(assumptions.exog, panel, horizon)]
    for name, given in zip(panel.regressors, future, strict=True):
        remarks.add(usable[np.isnan(given[:, :horizon]).any(axis=1)], f"{name} held at the latest value")
    payments = np.broadcast_to(np.nan, (len(firms), periods, 2))
    if assumptions.dividends is not None or assumptions.debt_payments is not None:
        paid = [by_firm_and_period(name, getattr(assumptions, name), panel, horizon)[firms] for name in PAYMENTS]
        payments = np.stack([_padded(claim, periods) for claim in paid], axis=2)
    exog = _exog(fitted, firms, last, periods, future)
    blocks = Blocks(*rows_of(fitted.parameters, members), today.values[usable], log_rate, start, exog, payments, payout)
    bonds = _bonds(fitted, log_rate, periods, assumptions)
    threshold, face = today.threshold[usable], today.face[usable]
    return Outlook(
        rows, remarks, today, usable, members, blocks, neutral_start, bonds, threshold, face, horizon, assumptions
    )


def _today(fitted: Fitted, rows: Array, assumptions: Assumptions, remarks: Remarks) -> Today:
    values = fitted.panel_history.measures.latest[rows]
    threshold, face = (
        _barrier(fitted, name, rows, values[:, 1], assumptions, remarks) for name in ("threshold", "face")
    )
    shock = np.nan_to_num(by_firm("equity_shock", assumptions.equity_shock, fitted.panel))[rows]
    if (shock <= -1).any():
        raise InputError(f"equity_shock is {shock.min():g}, but must be above -1: -0.3 cuts equity by 30%")
    values[:, 0] *= 1 + shock
    remarks.add(shock != 0, lambda i: f"what-if: equity {shock[i]:+.4g} of its value", also=fitted.scorable[rows])
    return Today(values, shock, threshold, face)


def _barrier(fitted: Fitted, name: str, rows: Array, debt: Array, assumptions: Assumptions, remarks: Remarks) -> Array:
    """The argument, else the panel's column in the firm's latest report, else its liabilities."""
    panel, history = fitted.panel, fitted.panel_history
    barrier = by_firm(name, getattr(assumptions, name), panel)[rows]
    if len(rows) and (barrier <= 0).all():
        raise InputError(f"{name} must be positive, not {barrier[0]:g}")
    if (column := getattr(panel, name)).size:
        for period in history.last, history.last_report:
            barrier = np.where(np.isnan(barrier), column[rows, period[rows]], barrier)
    if column.size or getattr(assumptions, name) is not None:
        remarks.add(np.isnan(barrier), f"no {name} given, so it is the latest liabilities")
    remarks.fail(barrier <= 0, "invalid", lambda i: f"{name} is {barrier[i]:g}, but must be positive")
    return np.where(np.isnan(barrier), debt, barrier)


def _padded(by_period: Array, periods: int) -> Array:
    return np.pad(by_period, [(0, 0), (0, periods - by_period.shape[1])], constant_values=np.nan)


def _exog(fitted: Fitted, firms: Array, last: Array, periods: int, future: list[Array]) -> Array:
    panel = fitted.panel
    columns: list[Array] = [np.ones((1, periods))]
    for k, given in enumerate(future, 1):
        past, design = panel.exog[..., k], firms % len(panel.exog)
        known = np.maximum.accumulate(np.where(np.isnan(past), 0, np.arange(past.shape[1])), axis=1)
        columns.append(np.where(np.isnan(given), past[design, known[design, last], None], given))
    if fitted.adjustment:
        columns.append((np.arange(periods) < panel.periods_per_year)[None] * 1.0)
    return np.broadcast_to(np.stack(np.broadcast_arrays(*columns), axis=2), (len(firms), periods, len(columns)))


def _bonds(fitted: Fitted, log_rate: Array, periods: int, assumptions: Assumptions) -> Array | None:
    if assumptions.curve is not None:
        prices = bond_prices(
            read_curve(assumptions.curve), periods, fitted.panel.periods_per_year, assumptions.rate_shift
        )
    elif not keeps_to_the_market(fitted.record.recipe):
        return None
    else:
        one_date = len(log_rate) and (log_rate == log_rate[0]).all()
        prices = np.exp(-np.outer(log_rate[:1] if one_date else log_rate, np.arange(1, periods + 1)))
    return np.broadcast_to(prices, (len(log_rate), periods))
