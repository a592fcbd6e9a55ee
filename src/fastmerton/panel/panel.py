"""The panel: every firm's figures on one calendar."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from ..arrays import Array, first_true
from ..errors import InputError
from ..formats.aligned import as_html
from ..formats.dates import DAY, Date, read_date
from ..formats.names import find_names
from .rates import NO_ROW, Rates

Firms: TypeAlias = str | int | Iterable[str | int]  # one name or several

PAYMENTS = ("dividends", "debt_payments")
ACCOUNTS = ("total_assets", "net_income", "ebitda")  # the optional items that the real-world maps use
BY_FIRM_AND_DATE = ("values", "payments", "day_offsets", "report_offsets", "threshold", "face", "accounts")


class Fault(NamedTuple):
    """What is wrong with a firm's input at a date. With status "ok" it is only worth a note."""

    firm: Any
    date: str  # ISO, or empty if it holds from the start
    status: str
    note: str


class HeaderMeaning(NamedTuple):
    """What a header was taken for."""

    source: str
    header: str
    meaning: str
    unit: str


class Interim(NamedTuple):
    """Market values between the dates that the periods keep, by firm and date. One counts while it is the latest."""

    firm: Array
    date: Array
    values: Array  # (rows, 2)

    @classmethod
    def none(cls) -> "Interim":
        return cls(np.empty(0, np.int64), np.empty(0, "datetime64[D]"), np.empty((0, 2)))

    def where(self, keep: Array) -> "Interim":
        return Interim(*(array[keep] for array in self))


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Every firm's figures on one calendar, as `read_panel` makes it.

    The periods are those of the market values. A report stands in the period of its own date, with the day from which
    it was known, so `until` can leave it out. Arrays by firm and date hold NaN where nothing is known, and have no
    dates at all if the input had no such column.
    """

    firms: Array  # (n,) sorted
    dates: Array  # (T,) the end of each period
    frequency: str
    periods_per_year: int
    values: Array  # (n, T, 2) equity and liabilities
    payments: Array  # (n, T, 2) dividends and debt payments
    day_offsets: Array  # (n, T) days from the period's end to the date as written, or NO_ROW
    threshold: Array  # (n, T or 0)
    face: Array
    log_rate: Array  # (T,) per period
    regressors: tuple[str, ...]
    exog: Array  # (1 or n, T, 1 + regressors), a constant first
    faults: tuple[Fault, ...]
    notes: tuple[str, ...]  # what was assumed in reading
    report_offsets: Array  # (n, T or 0) days from the period's end until the report was known, or NO_ROW
    accounts: Array  # (n, T or 0, ACCOUNTS)
    interim: Interim
    rates: Rates
    money_unit: float | None = None  # in US dollars
    columns: tuple[HeaderMeaning, ...] = ()

    def __repr__(self) -> str:
        return f"<Panel of {len(self.firms):,} firms, {self.frequency}, {self.dates[0]} to {self.dates[-1]}>"

    def _repr_html_(self) -> str:
        unit = f"{self.money_unit:,.10g} US dollars" if self.money_unit else "not stated"
        lines = [repr(self)[1:-1], f"Unit of money: {unit}", *self.notes]
        return as_html(lines, pd.DataFrame(self.columns, columns=HeaderMeaning._fields))

    def find(self, firms: Iterable[str | int]) -> Array:
        """Where the named `firms` stand, or -1. Case does not matter, unless it tells two firms apart."""
        return find_names(self.firms, firms)

    def positions(self, firms: Firms | Array) -> Array:
        """Where the named `firms` stand. All must be there."""
        several = isinstance(firms, Iterable) and not isinstance(firms, str)
        names = [str(firm) for firm in firms] if several else [str(firms)]  # type: ignore[union-attr]
        found = self.find(names)
        if (missing := first_true(found < 0)) is not None:
            raise InputError(f"there is no firm {names[missing]!r} in the panel")
        return found

    def select(self, firms: Firms) -> Self:
        """The panel of some firms alone.

        Parameters
        ----------
        firms : name or list of names
            The firms to keep.

        Returns
        -------
        Panel

        Raises
        ------
        InputError
            If a firm is not in the panel.

        Examples
        --------
        >>> panel.select(["SIM0001", "SIM0002"])
        <Panel of 2 firms, quarterly, 2006-03-31 to 2025-12-31>
        """
        rows = np.unique(self.positions(firms))
        kept, interim = set(self.firms[rows]), self.interim.where(np.isin(self.interim.firm, rows))
        return replace(
            self,
            firms=self.firms[rows],
            exog=self.exog[rows] if len(self.exog) > 1 else self.exog,
            faults=tuple(fault for fault in self.faults if fault.firm in kept),
            interim=interim._replace(firm=np.searchsorted(rows, interim.firm)),
            **{name: getattr(self, name)[rows] for name in BY_FIRM_AND_DATE},
        )

    def during(self, first: int, stop: int) -> Self:
        """The periods from position `first` up to `stop`."""
        end = str(self.dates[stop - 1] + DAY * max(0, self.day_offsets[:, stop - 1].max()))
        return replace(
            self,
            dates=self.dates[first:stop],
            log_rate=self.log_rate[first:stop].copy(),
            exog=self.exog[:, first:stop].copy(),
            faults=tuple(fault for fault in self.faults if fault.date <= end),
            **{name: getattr(self, name)[:, first:stop].copy() for name in BY_FIRM_AND_DATE},
        )

    def until(self, as_of: Date) -> "Panel":
        """The panel as it was known on a date: no later market value, report or rate is in it.

        Parameters
        ----------
        as_of : date or text
            Such as "2016-02-11", or "2016Q1" for the end of that quarter.

        Returns
        -------
        Panel

        Raises
        ------
        InputError
            If the data start later.

        Examples
        --------
        >>> panel.until("2008-12-31")
        <Panel of 8 firms, quarterly, 2006-03-31 to 2008-12-31>
        """
        limit = read_date(as_of, "as_of")
        days_left = np.clip((limit - self.dates).astype(int), NO_ROW, -(NO_ROW + 1)).astype(np.int16)
        priced = (self.day_offsets != NO_ROW) & (self.day_offsets <= days_left)
        if not priced.any():
            raise InputError(f"as_of is {limit}, but the data start at {self.dates[0]}")
        interim = self.interim.where(self.interim.date <= limit)
        latest, period = self._still_latest(interim, priced)
        stop = max(np.flatnonzero(priced.any(axis=0))[-1], period.max(initial=0)) + 1

        panel, priced = self.during(0, stop), priced[:, :stop]
        reported = priced
        if panel.report_offsets.size:
            reported = (panel.report_offsets != NO_ROW) & (panel.report_offsets <= days_left[:stop])
        _blank(panel, ~priced, ~reported)
        panel.values[latest.firm, period] = latest.values
        panel.day_offsets[latest.firm, period] = (latest.date - panel.dates[period]).astype(int)
        if panel.report_offsets.size:
            panel.values[latest.firm, period, 1] = np.nan  # it may not have been published

        rates, under_way = self.rates.until(limit), np.flatnonzero(panel.dates > limit)
        annual = rates.by_period(panel.dates[under_way], panel.day_offsets[:, under_way])
        panel.log_rate[under_way] = np.log1p(np.nan_to_num(annual, nan=rates.annual[-1])) / self.periods_per_year
        faults = tuple(fault for fault in self.faults if fault.date <= str(limit))
        return replace(panel, faults=faults, interim=interim, rates=rates)

    def _still_latest(self, interim: Interim, priced: Array) -> tuple[Interim, Array]:
        """The interim values that follow their firm's last row, and the periods that they then stand for."""
        interim = interim.where(np.diff(interim.firm, append=-1) != 0)
        rows = priced[interim.firm] & ~np.isnan(self.values[interim.firm, :, 0])
        last = np.where(rows, np.arange(len(self.dates)), -1).max(axis=1)
        follows = ~(self.written_dates(interim.firm, last) >= interim.date) & (last + 1 < len(self.dates))
        return interim.where(follows), last[follows] + 1

    def closing_dates(self) -> Array:
        """(T,): the date of each period's latest row, or its end if it has none."""
        latest = self.day_offsets.max(axis=0)
        return self.dates + DAY * np.where(latest == NO_ROW, 0, latest)

    def written_dates(self, firms: Array, periods: Array) -> Array:
        """The dates of the cells at these positions of `firms` and `periods`, as the input had them."""
        offsets = self.day_offsets[firms, periods]
        exists = (periods >= 0) & (offsets != NO_ROW)
        return np.where(exists, self.dates[periods] + DAY * offsets, np.datetime64("NaT", "D"))

    def to_frame(self) -> pd.DataFrame:
        """The long table as it was understood.

        Returns
        -------
        DataFrame
            A row for each firm and date, which `read_panel` reads again. The rate is an annual decimal.

        Examples
        --------
        >>> list(panel.to_frame().columns)
        ['date', 'firm', 'equity', 'liabilities', 'dividends', 'debt_payments', 'rate']
        """
        firm, period = np.nonzero(self.day_offsets != NO_ROW)
        numbers = np.column_stack([self.values[firm, period], self.payments[firm, period]]).T
        columns = {"date": self.written_dates(firm, period).astype("datetime64[ns]"), "firm": self.firms[firm]}
        columns |= dict(zip(("equity", "liabilities", *PAYMENTS), numbers, strict=True))
        columns |= {name: a[firm, period] for name in ("threshold", "face") if (a := getattr(self, name)).size}
        columns |= {name: self.exog[firm % len(self.exog), period, k] for k, name in enumerate(self.regressors, 1)}
        columns["rate"] = np.expm1(self.log_rate * self.periods_per_year)[period]
        if self.accounts.size:
            items = zip(ACCOUNTS, self.accounts[firm, period].T, strict=True)
            columns |= {name: item for name, item in items if name not in columns and not np.isnan(item).all()}
        if self.report_offsets.size:
            offsets = self.report_offsets[firm, period]
            known = (self.dates[period] + DAY * offsets).astype("datetime64[ns]")
            columns["published"] = np.where(offsets != NO_ROW, known, np.datetime64("NaT", "ns"))
        return pd.DataFrame(columns).infer_objects()


def _blank(panel: Panel, unpriced: Array, unreported: Array) -> None:
    """Remove market values and reports in place, each by its (n, T) mask."""
    panel.values[..., 0][unpriced] = np.nan
    panel.values[..., 1][unreported] = np.nan
    panel.day_offsets[unpriced] = NO_ROW
    for array in panel.payments, panel.threshold, panel.face, panel.accounts:
        if array.size:
            array[unreported] = np.nan
    if panel.report_offsets.size:
        panel.report_offsets[unreported] = NO_ROW
        panel.day_offsets[unpriced] = panel.report_offsets[unpriced]


def without_cells(panel: Panel, cells: Array) -> Panel:
    """The panel as if it had no rows where the (n, T) mask is set."""
    copy = replace(panel, **{name: getattr(panel, name).copy() for name in BY_FIRM_AND_DATE})
    _blank(copy, cells, cells)
    return copy
