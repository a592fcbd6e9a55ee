"""Each firm's returns and latest state."""

from typing import Any, NamedTuple

import numpy as np

from .. import parallel
from ..arrays import Array, take
from ..kernels.firms import facts as fact
from ..kernels.firms.facts import Measures
from ..kernels.firms.returns import firm_returns
from .panel import Panel

LEAST_RETURNS = 8
SECONDS_A_CELL = 4e-5  # for the passes over a firm's date, with the kernels run as Python
_STEPWISE_BELOW = 0.4  # the share of periods in which a rate changes, if it is quoted less often than the prices


class Returns(NamedTuple):
    """Where market values come more often than reports, y holds equity alone, and `measures` the liabilities."""

    y: Array  # (n, T, 3) equity return, liability return less the rate, change of rate; NaN where missing
    exog: Array  # (1 or n, T, l)
    log_rate: Array  # (T,)
    measures: Measures
    facts: Array  # (n, ...) periods and counts; see kernels.firms.facts
    per_year: int
    stepwise_rate: bool  # whether it is quoted less often than the prices, and so is not in y

    @property
    def last(self) -> Array:
        """The last usable period, or -1."""
        return self.facts[:, fact.LAST]

    @property
    def last_complete(self) -> Array:
        """The last period with both values, usable or not, or -1."""
        return self.facts[:, fact.LAST_COMPLETE]

    @property
    def last_report(self) -> Array:
        return self.facts[:, fact.LAST_REPORT]

    @property
    def returns(self) -> Array:
        return self.facts[:, fact.RETURNS]

    @property
    def mixed(self) -> Array:
        """Whether the firm has market values more often than reports."""
        return self.facts[:, fact.MIXED] > 0

    def common_dates(self) -> Array:
        """(T,): whether every firm has a return."""
        return np.asarray(np.isfinite(self.y[..., 0]).all(axis=0))

    def earlier_rate(self) -> Array:
        """(T,): the rate that was earned over each period."""
        return np.append(np.nan, self.log_rate[:-1])

    def among(self, rows: Array | slice) -> "Returns":
        if isinstance(rows, np.ndarray) and np.array_equal(rows, np.arange(len(self.y))):
            return self
        exog = self.exog[rows] if len(self.exog) > 1 else self.exog
        return self._replace(y=self.y[rows], exog=exog, measures=take(self.measures, rows), facts=self.facts[rows])

    def recent_equity_returns(self, periods: int) -> Array:
        """(n, periods): each firm's log returns up to its last date, with NaN where it has none."""
        dates = self.last[:, None] - np.arange(periods)
        cells = np.arange(len(dates))[:, None] * self.y.shape[1] + np.maximum(dates, 0)
        return np.where(dates >= 0, self.y.take(3 * cells), np.nan)

    def trailing_return(self) -> Array:
        """The log return on equity over the last year, with nothing for periods that are missing."""
        return np.nansum(self.recent_equity_returns(self.per_year), axis=1)


def firm_history(panel: Panel, steady: bool) -> Returns:
    """With `steady`, mergers, spin-offs and bad cells are taken out of the returns."""
    firms, dates = panel.values.shape[:2]
    y, facts = np.empty((firms, dates, 3)), np.empty((firms, fact.FACTS), np.int64)
    measures = Measures(*np.full((3, firms, 2), np.nan), *np.full((4, firms), np.nan))
    has_exog: Any = ~np.isnan(panel.exog).any(axis=2)

    def work(rows: slice) -> None:
        design = has_exog[rows] if len(has_exog) > 1 else has_exog
        data = panel.values[rows], panel.payments[rows], panel.log_rate, design, panel.periods_per_year
        firm_returns(*data, steady, y[rows], take(measures, rows), facts[rows])

    parallel.spread(work, parallel.slices(firms, 40_000 / dates), "Returns")
    changing = np.mean(np.abs(np.diff(panel.log_rate, prepend=np.nan)) > 0)
    stepwise = bool(steady and panel.periods_per_year > 4 and 0 < changing < _STEPWISE_BELOW)
    if stepwise:
        y[..., 2] *= 0  # the days on which it is quoted would become a regime, so its variance is learnt apart
    return Returns(y, panel.exog, panel.log_rate, measures, facts, panel.periods_per_year, stepwise)
