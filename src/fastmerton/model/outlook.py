"""Put a fit and the user's assumptions together into what the risk kernels take."""

from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..errors import InputError
from ..estimation.fitted import Fitted
from ..kernels.paths.linearisation import Blocks
from ..panel.panel import PAYMENTS
from ..panel.remarks import Remarks
from ..regimes.batch import take
from .assumptions import Assumptions, by_firm, by_firm_and_period, future_regressors


class Outlook(NamedTuple):
    rows: Array  # the panel's firms that were asked for
    remarks: Remarks  # for each of them
    usable: Array  # positions in `rows` of the firms that the arrays below cover
    members: Array
    blocks: Blocks
    neutral_start: Array  # the regime probabilities that values use
    threshold: Array
    face: Array
    assumptions: Assumptions


def outlook(fitted: Fitted, rows: Array, horizon: int, assumptions: Assumptions) -> Outlook:
    panel, remarks = fitted.panel, fitted.remarks.take(rows)
    last = np.append(fitted.history.last, 0)[fitted.member_of[rows]]
    values = panel.values[rows, last]
    threshold, face = (_barrier(fitted, name, rows, last, assumptions, remarks) for name in ("threshold", "face"))
    shock = np.nan_to_num(by_firm("equity_shock", assumptions.equity_shock, panel))[rows]
    if (shock <= -1).any():
        raise InputError(f"equity_shock is {shock.min():g}, but must be above -1: -0.3 cuts equity by 30%")
    values[:, 0] *= 1 + shock
    remarks.add(shock != 0, lambda i: f"what-if: equity {shock[i]:+.4g} of its value")

    usable = np.flatnonzero(remarks.ok)
    firms, last, members = rows[usable], last[usable], fitted.member_of[rows[usable]]
    log_rate = panel.log_rate[last]
    if shift := assumptions.rate_shift:
        log_rate = np.log(np.exp(log_rate * panel.periods_per_year) + shift) / panel.periods_per_year
        remarks.add(usable, f"what-if: rate {shift * 1e4:+.4g} basis points")
    start = neutral_start = fitted.start(members)
    if (regime := assumptions.regime(start.shape[1])) is not None:
        start = neutral_start = np.broadcast_to(np.eye(start.shape[1])[regime], start.shape)
        remarks.add(usable, f"what-if: starts in regime {regime}")
    elif assumptions.regime_weights == "risk_neutral":
        neutral_start = fitted.start(members, neutral=True)

    exog = _exog(fitted, firms, last, horizon, assumptions)
    if held := [name for name in panel.regressors if assumptions.exog is None]:
        remarks.add(usable, f"{', '.join(held)} held at the latest value")
    payments = np.broadcast_to(np.nan, (len(firms), horizon, 2))
    if assumptions.dividends is not None or assumptions.debt_payments is not None:
        given = [by_firm_and_period(name, getattr(assumptions, name), panel, horizon)[firms] for name in PAYMENTS]
        payments = np.stack(given, axis=2)
    state = values[usable], log_rate, start, exog, payments, fitted.history.payout[members]
    blocks = Blocks(*take(fitted.parameters, members), *state)
    return Outlook(rows, remarks, usable, members, blocks, neutral_start, threshold[usable], face[usable], assumptions)


def _barrier(fitted: Fitted, name: str, rows: Array, last: Array, assumptions: Assumptions, remarks: Remarks) -> Array:
    """The argument, else the panel's column at the firm's date, else its liabilities."""
    panel = fitted.panel
    barrier = by_firm(name, getattr(assumptions, name), panel)[rows]
    if len(rows) and (barrier <= 0).all():
        raise InputError(f"{name} must be positive, not {barrier[0]:g}")
    if (column := getattr(panel, name)).size:
        barrier = np.where(np.isnan(barrier), column[rows, last], barrier)
    if column.size or getattr(assumptions, name) is not None:
        remarks.add(np.isnan(barrier), f"no {name} given, so it is the latest liabilities")
    remarks.fail(barrier <= 0, "invalid", lambda i: f"{name} is {barrier[i]:g}, but must be positive")
    return np.where(np.isnan(barrier), panel.values[rows, last, 1], barrier)


def _exog(fitted: Fitted, firms: Array, last: Array, horizon: int, assumptions: Assumptions) -> Array:
    panel = fitted.panel
    columns: list[Array] = [np.ones((1, horizon))]
    for k, given in enumerate(future_regressors(assumptions.exog, panel, horizon), 1):
        past, design = panel.exog[..., k], firms % len(panel.exog)
        known = np.maximum.accumulate(np.where(np.isnan(past), 0, np.arange(past.shape[1])), axis=1)
        columns.append(np.where(np.isnan(given[firms]), past[design, known[design, last], None], given[firms]))
    if fitted.adjustment:
        columns.append((np.arange(horizon) < panel.periods_per_year)[None] * 1.0)
    return np.broadcast_to(np.stack(np.broadcast_arrays(*columns), axis=2), (len(firms), horizon, len(columns)))
