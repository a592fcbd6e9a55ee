"""The panel: every firm's figures on one calendar."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import InputError
from ..files.dates import DAY, read_date
from ..files.names import loosely

NO_ROW = np.iinfo(np.int16).min
PAYMENTS = ("dividends", "debt_payments")
BY_FIRM_AND_DATE = ("values", "payments", "day_offsets", "threshold", "face")


class Fault(NamedTuple):
    """Why a firm's input cannot be trusted from a date on."""

    firm: Any
    date: str  # ISO, or empty if it holds from the start
    status: str
    note: str


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Made by `read_panel`. Arrays by firm and date hold NaN where nothing is known."""

    firms: Array  # (n,) sorted
    dates: Array  # (T,) the end of each period
    frequency: str
    periods_per_year: int
    values: Array  # (n, T, 2) equity and liabilities
    payments: Array  # (n, T, 2) dividends and debt payments
    day_offsets: Array  # (n, T) days from the period's end to the date as written, or NO_ROW
    threshold: Array  # (n, T), or (n, 0) if not given
    face: Array
    log_rate: Array  # (T,) per period
    regressors: tuple[str, ...]
    exog: Array  # (1 or n, T, 1 + regressors), a constant first
    faults: tuple[Fault, ...]
    notes: tuple[str, ...]  # what was assumed in reading

    def __repr__(self) -> str:
        return f"<Panel of {len(self.firms):,} firms, {self.frequency}, {self.dates[0]} to {self.dates[-1]}>"

    def find(self, firms: Any) -> Array:
        """Where the named firms stand, or -1. Case does not matter, unless it tells two firms apart."""
        names = np.array([str(firm) for firm in firms], object)
        found = pd.Index(self.firms.astype(str)).get_indexer(names)
        if (missing := found < 0).any():
            loose = pd.Series(range(len(self.firms)), map(loosely, self.firms))
            found[missing] = loose[~loose.index.duplicated(keep=False)].reindex(
                map(loosely, names[missing]), fill_value=-1
            )
        return found

    def positions(self, firms: Any) -> Array:
        """Where the named firms stand. All must be there."""
        names = [str(firm) for firm in (firms if np.iterable(firms) and not isinstance(firms, str) else [firms])]
        found = self.find(names)
        for missing in np.flatnonzero(found < 0)[:1]:
            raise InputError(f"there is no firm {names[missing]!r} in the panel")
        return found

    def select(self, firms: Any) -> Self:
        """The named firms alone."""
        rows = np.unique(self.positions(firms))
        kept = set(self.firms[rows])
        return replace(
            self,
            firms=self.firms[rows],
            exog=self.exog[rows] if len(self.exog) > 1 else self.exog,
            faults=tuple(fault for fault in self.faults if fault.firm in kept),
            **{name: getattr(self, name)[rows] for name in BY_FIRM_AND_DATE},
        )

    def during(self, first: int, stop: int) -> Self:
        """A range of periods."""
        end = str(self.dates[stop - 1] + DAY * max(0, self.day_offsets[:, stop - 1].max()))
        return replace(
            self,
            dates=self.dates[first:stop],
            log_rate=self.log_rate[first:stop],
            exog=self.exog[:, first:stop].copy(),
            faults=tuple(fault for fault in self.faults if fault.date <= end),
            **{name: getattr(self, name)[:, first:stop].copy() for name in BY_FIRM_AND_DATE},
        )

    def until(self, as_of: Any) -> "Panel":
        """The rows dated on or before `as_of`."""
        limit = read_date(as_of, "as_of")
        known = (self.day_offsets != NO_ROW) & (self.day_offsets <= (limit - self.dates).astype(int))
        if not known.any():
            raise InputError(f"as_of is {limit}, but the data start at {self.dates[0]}")
        stop = np.flatnonzero(known.any(axis=0))[-1] + 1
        panel = without_cells(self.during(0, stop), ~known[:, :stop])
        return replace(panel, faults=tuple(fault for fault in self.faults if fault.date <= str(limit)))

    def written_dates(self, firms: Array, periods: Array) -> Array:
        """The dates of these cells as the input had them."""
        offsets = self.day_offsets[firms, periods]
        return np.where(
            (periods >= 0) & (offsets != NO_ROW), self.dates[periods] + DAY * offsets, np.datetime64("NaT", "D")
        )

    def to_frame(self) -> pd.DataFrame:
        """The long table as it was understood, with the rate as an annual decimal."""
        firm, period = np.nonzero(self.day_offsets != NO_ROW)
        numbers = np.column_stack([self.values[firm, period], self.payments[firm, period]]).T
        columns = {"date": self.written_dates(firm, period).astype("datetime64[ns]"), "firm": self.firms[firm]}
        columns |= dict(zip(("equity", "liabilities", "dividends", "debt_payments"), numbers, strict=True))
        columns |= {name: a[firm, period] for name in ("threshold", "face") if (a := getattr(self, name)).size}
        columns |= {name: self.exog[firm % len(self.exog), period, k] for k, name in enumerate(self.regressors, 1)}
        return pd.DataFrame(columns | {"rate": np.expm1(self.log_rate * self.periods_per_year)[period]}).infer_objects()


def without_cells(panel: Panel, cells: Array) -> Panel:
    """The panel as if it had no rows where the (n, T) mask is set."""
    arrays = {name: getattr(panel, name).copy() for name in BY_FIRM_AND_DATE}
    for name, array in arrays.items():
        if array.size:
            array[cells] = NO_ROW if name == "day_offsets" else np.nan
    return replace(panel, **arrays)
