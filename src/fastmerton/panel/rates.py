"""The short rate: its unit, and its value at each date of a calendar."""

import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import InputError
from ..files.columns import Layout
from ..files.reader import Dialect, Table, read_table

UNITS = ("auto", "percent", "decimal")
_LARGEST_DECIMAL = 0.25  # a series that passes it is taken to be in percent
_PERCENT_HEADER = re.compile(r"%|percent|pct|^(dtb|tb\d|dgs|dff|fedfunds|sofr)", re.IGNORECASE)


class Rates(NamedTuple):
    name: str
    dates: Array  # sorted; empty for a constant rate
    annual: Array  # decimals
    notice: str | None

    def at(self, dates: Array) -> Array:
        """The latest rate on or before each date, or NaN if the series should have had a later one by then."""
        if not len(self.dates):
            return np.full(len(dates), self.annual[0])
        steps = np.diff(self.dates).astype(int)
        usual = np.median(steps) if len(steps) else 0
        latest = np.searchsorted(self.dates, dates, side="right") - 1
        age = (dates - self.dates[latest]).astype(int)
        bridged = np.append(steps <= 1.5 * usual + 7, False)[latest]
        return np.where((latest >= 0) & (bridged | (age <= max(7, 0.9 * usual))), self.annual[latest], np.nan)


def read_rates(source: Any, unit: str, dialect: Dialect) -> Rates:
    if isinstance(source, str) and (match := re.fullmatch(r"\s*([-+]?\d*\.?\d+(?:e-?\d+)?)\s*(%?)\s*", source)):
        source, unit = float(match[1]), "percent" if match[2] else unit
    if isinstance(source, Real):
        annual, notice = _as_decimals(np.array([float(source)]), np.zeros(1, bool), "", unit, "the rate")
        return Rates("the rate", np.empty(0, "datetime64[D]"), annual, notice)
    table = read_table(source, Layout(("date", "rate"), lone="rate"), "rates", dialect)
    table.require_readable()
    return rates_in(table, unit)


def rates_in(table: Table, unit: str) -> Rates:
    rows = np.flatnonzero(~np.isnan(table.numbers["rate"]) & ~np.isnat(table.date))
    if not len(rows):
        raise InputError(f"{table.name} has no value in its rate column")
    header = table.headers["rate"]
    annual, notice = _as_decimals(table.numbers["rate"][rows], table.percent["rate"][rows], header, unit, table.name)
    codes, days = pd.factorize(table.date[rows].view(np.int64), sort=True)
    kept = np.empty(len(days), int)
    kept[codes] = np.arange(len(rows))
    for k in np.flatnonzero(np.abs(annual - annual[kept][codes]) > 1e-9)[:1]:
        other = kept[codes[k]]
        raise InputError(
            f"{table.place(rows[k])} and {table.line_word} {table.lines[rows[other]]} give conflicting rates for "
            f"{table.date[rows[k]]}: {annual[k]:g} and {annual[other]:g}"
        )
    return Rates(table.name, days.astype("datetime64[D]"), annual[kept], notice)


def _as_decimals(values: Array, signed: Array, header: str, unit: str, name: str) -> tuple[Array, str | None]:
    """`signed` marks the cells that had a percent sign, which are decimals already."""
    notice = None
    if unit == "auto" and not signed.all():
        bare = np.abs(values[~signed])
        high = np.mean(bare > _LARGEST_DECIMAL)
        if 0 < high < 0.02 and np.median(bare) < 0.1 and bare.max() > 1 and not _PERCENT_HEADER.search(header):
            raise InputError(
                f"{name}: most rates look like decimals, but one is {bare.max():g}. Correct it, or give rate_unit= "
                "(--rate-unit)"
            )
        unit = "percent" if high or _PERCENT_HEADER.search(header) else "decimal"
        example = values[~signed][-1]
        notice = (
            f"{name}: rates are read as annual {'percentages' if unit == 'percent' else 'decimals'}, so {example:g} is "
            f"{example * (1 if unit == 'percent' else 100):g}% a year. If not, give rate_unit= (--rate-unit)."
        )
    # Rounding makes 1.84 percent and 0.0184 the same double.
    annual = np.round(np.where(signed | (unit != "percent"), values, values / 100), 14)
    for value in annual[~((annual > -0.5) & (annual < 5))][:1]:
        raise InputError(f"{name}: a rate of {value:.0%} a year is not plausible; check rate_unit= (--rate-unit)")
    return annual, notice
