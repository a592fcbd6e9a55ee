"""Each firm's returns and latest state, and whether they can be used."""

from typing import Any, NamedTuple

import numpy as np

from .. import parallel
from ..checks import Array
from ..kernels.firms import returns as kernels
from .panel import Panel
from .remarks import Remarks

LEAST_RETURNS = 8


class History(NamedTuple):
    y: Array  # (n, T, 3) equity return, liability return less the rate, change of rate; NaN where missing
    exog: Array  # (1 or n, T, l)
    log_rate: Array  # (T,)
    payout: Array  # (n, 2) the last year's payments over value, per period
    facts: Array  # (n, ...) counts and positions; see kernels.returns
    per_year: int

    @property
    def last(self) -> Array:
        """The last usable period, or -1."""
        return self.facts[:, kernels.LAST]

    @property
    def last_complete(self) -> Array:
        """The last period with both values, usable or not, or -1."""
        return self.facts[:, kernels.LAST_COMPLETE]

    @property
    def returns(self) -> Array:
        return self.facts[:, kernels.RETURNS]

    def common_dates(self) -> Array:
        """(T,): whether every firm has a return."""
        return np.asarray(np.isfinite(self.y[..., 0]).all(axis=0))

    def earlier_rate(self) -> Array:
        """(T,): the rate that was earned over each period."""
        return np.append(np.nan, self.log_rate[:-1])

    def among(self, rows: Array | slice) -> "History":
        if isinstance(rows, np.ndarray) and np.array_equal(rows, np.arange(len(self.y))):
            return self
        exog = self.exog[rows] if len(self.exog) > 1 else self.exog
        return self._replace(y=self.y[rows], exog=exog, payout=self.payout[rows], facts=self.facts[rows])

    def recent_equity_returns(self, periods: int) -> Array:
        """(n, periods): each firm's log returns up to its last date, with NaN where it has none."""
        dates = self.last[:, None] - np.arange(periods)
        cells = np.arange(len(dates))[:, None] * self.y.shape[1] + np.maximum(dates, 0)
        return np.where(dates >= 0, self.y.take(3 * cells), np.nan)

    def trailing_return(self) -> Array:
        """The log return on equity over the last year, with nothing for periods that are missing."""
        return np.nansum(self.recent_equity_returns(self.per_year), axis=1)


def firm_history(panel: Panel) -> History:
    firms, dates = panel.values.shape[:2]
    y, payout, facts = np.empty((firms, dates, 3)), np.empty((firms, 2)), np.empty((firms, kernels.FACTS), np.int64)
    has_exog: Any = ~np.isnan(panel.exog).any(axis=2)

    def work(rows: slice) -> None:
        kernels.firm_returns(
            panel.values[rows],
            panel.payments[rows],
            panel.log_rate,
            has_exog[rows] if len(has_exog) > 1 else has_exog,
            panel.periods_per_year,
            y[rows],
            payout[rows],
            facts[rows],
        )

    parallel.spread(work, parallel.slices(firms, 40_000 / dates), "Returns")
    return History(y, panel.exog, panel.log_rate, payout, facts, panel.periods_per_year)


def review(panel: Panel, history: History) -> Remarks:
    """Which firms cannot be fitted and why, and what was assumed about the others."""
    remarks, facts, firms = Remarks.blank(len(panel.firms)), history.facts.T, np.arange(len(panel.firms))
    if panel.faults:
        for row, fault in zip(panel.positions([fault.firm for fault in panel.faults]), panel.faults, strict=True):
            remarks.fail(np.array([row]), fault.status, fault.note)
    latest, returns, frozen = history.last_complete, history.returns, facts[kernels.FROZEN]
    equity, debt = panel.values[firms, latest].T

    def when(firm: int) -> Array:
        return panel.written_dates(firms[firm], latest[firm])

    remarks.fail(latest < 0, "empty", "no date has both equity and liabilities")
    remarks.fail(
        equity <= 0, "worthless", lambda i: f"equity is {equity[i]:g} at {when(i)}, but must be a positive market value"
    )
    remarks.fail(
        debt <= 0, "unlevered", lambda i: f"liabilities are {debt[i]:g} at {when(i)}, so there is no debt to default on"
    )
    short = returns < LEAST_RETURNS
    remarks.fail(
        short & (frozen > 0),
        "frozen",
        lambda i: f"equity is unchanged for {frozen[i]} periods, which leaves {returns[i]} returns",
    )
    remarks.fail(
        short,
        "short",
        lambda i: f"{_count(returns[i], 'return')} between consecutive periods; {LEAST_RETURNS} are needed",
    )

    behind = history.last[remarks.ok].max(initial=-1) - history.last
    wild, gaps, unusable = facts[kernels.WILD], facts[kernels.GAPS], facts[kernels.UNUSABLE]
    remarks.add(behind > 0, lambda i: f"stale: {_count(behind[i], 'period')} behind the latest data")
    remarks.add(gaps > 0, lambda i: f"{_count(gaps[i], 'return')} lost to gaps")
    remarks.add(unusable > 0, lambda i: f"{_count(unusable[i], 'row')} without positive values skipped")
    remarks.add(frozen > 0, lambda i: f"{_count(frozen[i], 'return')} of an unchanged price skipped")
    remarks.add(wild >= 0, lambda i: f"a value changed more than twelvefold at {panel.dates[wild[i]]}: check the data")
    remarks.add(facts[kernels.USUAL_DIVIDEND] > 0, "unknown dividends take the usual ratio")
    remarks.add(facts[kernels.USUAL_PAYMENT] > 0, "unknown debt payments take the usual ratio")
    remarks.add(facts[kernels.NO_DIVIDEND] > 0, "no dividends assumed")
    remarks.add(facts[kernels.NO_PAYMENT] > 0, "interest assumed at the short rate")
    return remarks


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
