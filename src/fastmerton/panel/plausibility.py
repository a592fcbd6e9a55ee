"""What looks wrong in a panel that could be read. To add a check, write a function and list it in CHECKS.

A check changes no number. It names firms, each with a period and a few words on the cause and the remedy.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels.firms import facts as fact
from .panel import Panel
from .returns import Returns

_LARGEST_RATIO, _LEAST_RATIO = 150.0, 0.002  # of equity to liabilities, throughout a firm's history
_LARGEST_YIELD, LARGEST_INTEREST = 0.25, 0.16  # a year
_OLD_ACCOUNTS = 1.5  # years
_RECENT_JUMP = 6.0  # years, after which a jump has little weight in the volatility
_SMALLEST_FIRM, _LARGEST_FIRM = 1e5, 2e13  # in US dollars


class Finding(NamedTuple):
    flagged: Array  # (n,)
    period: Array  # (n,)
    text: Callable[[int], str]


def ratio(panel: Panel, history: Returns) -> Finding:
    """Equity and liabilities in different units. A real crash or a debt-free year does not last a whole history."""
    equity, debt = history.measures.latest.T
    latest = equity / debt
    flagged = (latest > _LARGEST_RATIO) | (latest < _LEAST_RATIO)
    if flagged.any():
        values = panel.values[flagged]
        past = np.divide(
            values[..., 0], values[..., 1], out=np.full(values.shape[:2], np.nan), where=(values > 0).all(axis=2)
        )
        low, high = np.nanquantile(np.column_stack([past, latest[flagged]]), [0.25, 0.75], axis=1)
        flagged[flagged] = (low > _LARGEST_RATIO) | (high < 2 * _LEAST_RATIO)
    return Finding(
        flagged,
        history.last,
        lambda i: (
            f"equity is {latest[i]:.3g} times the liabilities, an implausible ratio: check that they share one unit"
        ),
    )


def book_equity(panel: Panel, history: Returns) -> Finding:
    """A market value is never just assets less liabilities."""
    flagged = np.zeros(len(panel.firms), bool)
    if panel.accounts.size:
        equity, debt = history.measures.latest.T
        assets = panel.accounts[np.arange(len(flagged)), history.last, 0]
        flagged = (np.abs(assets - debt - equity) < 1e-5 * equity) & (history.last > 0)
        earlier = np.arange(len(flagged)), np.maximum(history.last - 1, 0)
        flagged &= ~(np.abs(panel.accounts[earlier][:, 0] / panel.values[earlier].sum(axis=1).clip(1e-300) - 1) > 1e-5)
    return Finding(
        flagged,
        history.last,
        lambda i: "equity equals assets less liabilities, so it may be the book's: give the market value",
    )


def dividends(panel: Panel, history: Returns) -> Finding:
    """Payments that are sums over a year, in another unit, or repeated."""
    annual = history.per_year * np.minimum(history.measures.usual_payout, history.measures.payout)[:, 0]
    return Finding(
        annual > _LARGEST_YIELD,
        history.last,
        lambda i: f"dividends are {annual[i]:.0%} of equity a year: check their unit and --payment-basis",
    )


def debt_payments(panel: Panel, history: Returns) -> Finding:
    annual = history.per_year * np.minimum(history.measures.usual_payout, history.measures.payout)[:, 1]
    flagged = (annual > LARGEST_INTEREST) & (history.facts[:, fact.NO_PAYMENT + fact.LIABILITIES] == 0)
    return Finding(
        flagged,
        history.last,
        lambda i: f"debt payments are {annual[i]:.0%} of liabilities a year: check their unit and --payment-basis",
    )


def spike(panel: Panel, history: Returns) -> Finding:
    period = history.facts[:, fact.SPIKE]
    how = np.where(history.facts[:, fact.WILD] == period + 1, "more than twelvefold", "far")
    return Finding(
        period >= 0,
        period,
        lambda i: f"equity at {_date(panel, i, period)} is {how[i]} from both its neighbours: check that cell",
    )


def jump(panel: Panel, history: Returns) -> Finding:
    """A split that was missed, a change of unit, or a real crash: only the user can tell which."""
    period = history.facts[:, fact.JUMP]
    flagged = (
        (period >= 0)
        & (history.last - period <= _RECENT_JUMP * history.per_year)
        & (period != history.facts[:, fact.WILD])
    )

    def text(i: int) -> str:
        before = panel.values[i, : period[i], 0]
        change = panel.values[i, period[i], 0] / before[before > 0][-1] - 1
        return f"equity jumps {change:+.0%} at {_date(panel, i, period)}: real, or a split?"

    return Finding(flagged, period, text)


def wild_change(panel: Panel, history: Returns) -> Finding:
    period = history.facts[:, fact.WILD]
    flagged = (period >= 0) & (period != history.facts[:, fact.SPIKE] + 1)
    return Finding(
        flagged, period, lambda i: f"a value changed more than twelvefold at {_date(panel, i, period)}: check the data"
    )


def padding(panel: Panel, history: Returns) -> Finding:
    repeats = history.facts[:, fact.PADDED]
    return Finding(
        repeats > 0,
        history.last,
        lambda i: (
            f"stale: its market value has not moved since {_date(panel, i, history.last)}, and {repeats[i]} "
            "repeats are skipped"
        ),
    )


def frozen_price(panel: Panel, history: Returns) -> Finding:
    dropped = history.facts[:, fact.FROZEN]
    return Finding(dropped > 0, history.last, lambda i: f"{dropped[i]} returns of an unchanged price skipped")


def old_accounts(panel: Panel, history: Returns) -> Finding:
    report = history.last_report
    flagged = history.last - report > _OLD_ACCOUNTS * history.per_year
    if flagged.any():  # liabilities that are given again, unchanged, are taken at their word
        recent = np.arange(len(panel.dates)) >= history.last[flagged, None] - _OLD_ACCOUNTS * history.per_year
        flagged[flagged] = ~(recent & ~np.isnan(panel.values[flagged, :, 1])).any(axis=1)
    return Finding(
        flagged, report, lambda i: f"its liabilities date from {_date(panel, i, report)}: add later accounts"
    )


def money_unit(panel: Panel, history: Returns) -> Finding:
    dollars = history.measures.latest.sum(axis=1) * (panel.money_unit or np.nan)
    flagged = (dollars < _SMALLEST_FIRM) | (dollars > _LARGEST_FIRM)
    return Finding(
        flagged,
        history.last,
        lambda i: f"its assets come to {dollars[i]:.3g} US dollars, which is implausible: check money_unit",
    )


CHECKS = (
    ratio,
    book_equity,
    dividends,
    debt_payments,
    spike,
    jump,
    wild_change,
    padding,
    frozen_price,
    old_accounts,
    money_unit,
)


def doubt_about_money_unit(panel: Panel, history: Returns) -> str | None:
    """A unit that is a thousand times off makes the typical firm far smaller or larger than listed firms are."""
    equity = history.measures.latest[history.last >= 0, 0]
    if not panel.money_unit or not len(equity):
        return None
    typical = np.median(equity) * panel.money_unit
    lowest, highest = (2e7, 3e11) if len(equity) >= 20 else (1e6, 6e12)
    if lowest < typical < highest:
        return None
    return (
        f"With money_unit {panel.money_unit:g}, the median firm is worth {typical:,.0f} US dollars, which "
        "is implausible: check --money-unit."
    )


def _date(panel: Panel, firm: int, periods: Array) -> Array:
    return panel.written_dates(np.array(firm), periods[firm])
