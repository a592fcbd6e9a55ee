"""A path of the market by quarter, from a user's table or the Federal Reserve's files."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array, first_true
from ..errors import InputError
from ..formats.sheet import NOTHING_STATED, Dialect
from ..formats.sources import Source
from ..vendors.columns import Layout
from ..vendors.reader import read_table
from ..vendors.table import Table

MOST_QUARTERS = 120
_FED_HEADERS = {
    "market": "Dow Jones Total Stock Market Index (Level)",
    "volatility": "Market Volatility Index (Level)",
    "rate": "3-month Treasury rate",
}
_ALIASES = {"market": "index, share index", "volatility": "vix"}
_HIGHEST_RATE = 0.5
_DAYS_APART = (80, 100)


class MarketPath(NamedTuple):
    """By quarter from today, which comes first."""

    log_change: Array  # of the share index since today
    volatility: Array | None  # over today's
    rate_change: Array  # annual, since today

    @property
    def quarters(self) -> int:
        return len(self.log_change) - 1


def read_path(
    source: Source | MarketPath, dialect: Dialect = NOTHING_STATED, renames: Mapping[str, str] | None = None
) -> MarketPath:
    if isinstance(source, MarketPath):
        return source
    if isinstance(source, str | Path) and is_fed_scenario(str(source)):
        raise InputError(f"{source} is a scenario of the Federal Reserve: read it with read_fed_scenario")
    layout = Layout(("market",), ("volatility", "rate", "date"), renames or {}, _ALIASES, keeps_bad_rows=True)
    table = read_table(source, layout, "path", dialect)
    _require_complete(table)
    table.announce(unused_matter=len(table.numbers) < len(_FED_HEADERS))
    market, volatility = table.numbers["market"], table.numbers.get("volatility")
    if not 1 < len(market) <= MOST_QUARTERS + 1:
        raise InputError(f"{table.name} needs a row for today, and one for each of 1 to {MOST_QUARTERS} quarters")
    rate = table.numbers.get("rate", np.zeros(len(market)))
    if (row := first_true(np.abs(rate) > _HIGHEST_RATE)) is not None:
        raise InputError(f"{table.place(row)}: rate is {rate[row]:g}, but must be a decimal such as 0.04, or end in %")
    return MarketPath(
        np.log(market / market[0]), None if volatility is None else volatility / volatility[0], rate - rate[0]
    )


def _require_complete(table: Table) -> None:
    table.require_readable()
    for name, values in table.numbers.items():
        if (row := first_true(np.isnan(values))) is not None:
            raise InputError(f"{table.place(row)}: {name} is missing")
        if name != "rate" and (row := first_true(values <= 0)) is not None:
            raise InputError(f"{table.place(row)}: {name} is {values[row]:g}, but must be a level above zero")
    if "date" in table.headers:
        days = np.diff(table.date).astype(float)
        if (row := first_true((days < _DAYS_APART[0]) | (days > _DAYS_APART[1]))) is not None:
            raise InputError(f"{table.place(row + 1)}: {table.date[row + 1]} is not a quarter after {table.date[row]}")


def read_fed_scenario(source: Source, history: Source | None = None) -> pd.DataFrame:
    """One of the Federal Reserve's domestic stress scenarios, as a path for `Fit.stress`.

    `source` is the scenario's table as published, and `history` is the table of historic values that comes with it.
    Its quarter before the scenario becomes the first row, which is today. The scenario's own first quarter already
    holds most of the crash, so `history` is needed unless `source` starts with an actual quarter.

    Returns
    -------
    DataFrame
        A row a quarter: date, market, volatility in VIX points, and rate as a decimal.

    Examples
    --------
    >>> headers = ["Scenario Name", "Date", "3-month Treasury rate"]
    >>> headers += ["Dow Jones Total Stock Market Index (Level)", "Market Volatility Index (Level)"]
    >>> past = pd.DataFrame([["Actual", "2024 Q4", 4.4, 58399, 27.6]], columns=headers)
    >>> ahead = pd.DataFrame([["Adverse", "2025 Q1", 1.8, 34509, 60.0]], columns=headers)
    >>> fm.read_fed_scenario(ahead, history=past)["market"].tolist()
    [58399.0, 34509.0]
    """
    scenario = _fed_table(source, "scenario")
    _require_complete(scenario)
    rows = _as_path(scenario)
    if history is None:
        if str(scenario.extras.get("scenario", [""])[0]).lower() != "actual":
            raise InputError(
                f"{scenario.name} does not say where the market starts: give history= (--history), the Federal "
                "Reserve's table of historic values"
            )
        return rows
    past = _fed_table(history, "history")
    days_before = (scenario.date[0] - past.date).astype(float)
    today = past.where((days_before >= _DAYS_APART[0]) & (days_before <= _DAYS_APART[1]))
    if not len(today.date):
        raise InputError(f"{past.name} lacks the quarter before the scenario's first, which ends on {scenario.date[0]}")
    _require_complete(today)
    return pd.concat([_as_path(today), rows], ignore_index=True)


def is_fed_scenario(path: str) -> bool:
    try:
        with open(path, "rb") as stream:
            return _FED_HEADERS["market"].encode() in stream.read(4096)
    except OSError:  # the reader says what is wrong
        return False


def _fed_table(source: Source, what: str) -> Table:
    aliases = _FED_HEADERS | {"scenario": "scenario name"}
    layout = Layout(("date", *_FED_HEADERS), ("scenario",), aliases=aliases, keeps_bad_rows=True, as_text=("scenario",))
    return read_table(source, layout, what)


def _as_path(table: Table) -> pd.DataFrame:
    rate = np.where(table.extras["rate in percent"], 1, 0.01) * table.numbers["rate"]
    levels = {name: table.numbers[name] for name in ("market", "volatility")}
    return pd.DataFrame({"date": table.date.astype("datetime64[ns]"), **levels, "rate": rate})
