"""A table's cells as typed arrays, with the place and cause of whatever could not be read."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..checks import Array
from ..errors import InputError
from .columns import Layout
from .dates import read_dates
from .formats import TEXT_COLUMNS, Cells, open_cells
from .names import merge_spellings, read_names
from .numbers import Readings, decimal_mark, read_numbers

logger = logging.getLogger("fastmerton")


@dataclass(frozen=True)
class Dialect:
    """What a user may state about files. None means that the file must tell."""

    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, (".", ","))


@dataclass
class Table:
    """The rows that hold data. Unreadable cells are NaN or NaT, and their rows are in `problems`."""

    name: str
    headers: dict[str, str]  # the source's header for each column found
    unused: list[str]
    firms: Array  # the distinct names, sorted
    firm: Array  # each row's position in `firms`, or -1
    date: Array
    numbers: dict[str, Array]
    percent: dict[str, Array]  # which cells had a percent sign
    lines: Array
    line_word: str
    problems: dict[int, str]

    def place(self, row: int) -> str:
        return f"{self.name} {self.line_word} {self.lines[row]}"

    def require_readable(self) -> None:
        for row in sorted(self.problems)[:1]:
            raise InputError(f"{self.place(row)}: {self.problems[row]}")


def read_table(source: Any, layout: Layout, what: str, dialect: Dialect = Dialect()) -> Table:
    cells = open_cells(source, layout, what, dialect.encoding, dialect.decimal)
    raw = {name: cells.body.iloc[:, place] for name, place in cells.positions.items()}
    size = len(cells.body)
    lines = np.arange(size) + (cells.first_line or 0)
    readings = {name: read_numbers(column) for name, column in raw.items() if name not in TEXT_COLUMNS}
    use_comma = (dialect.decimal or _settle_decimal(cells, readings, raw, lines)) == ","
    numbers = {name: reading.comma if use_comma else reading.point for name, reading in readings.items()}

    date = np.full(size, "NaT", "datetime64[D]")
    if "date" in raw:
        codes, distinct = pd.factorize(raw["date"])
        date = np.append(read_dates(distinct.tolist(), cells.name, dialect.day_first), np.datetime64("NaT", "D"))[codes]
    firm, firms = np.full(size, -1), np.empty(0, object)
    if "firm" in raw:
        firm, firms = read_names(raw["firm"], keep_integers=not cells.first_line)
    if "firm" in raw and "date" in raw:
        firm, firms = merge_spellings(firm, firms, date, cells.name)
    keep = _data_rows(cells, raw, date, firm, numbers, lines)

    problems: dict[Any, str] = {}
    for name, values in numbers.items():
        if len(unreadable := np.flatnonzero(~(np.isfinite(values) | readings[name].missing))):
            problems |= {row: f"{name} is {str(raw[name].iloc[row])!r}, which is not a number" for row in unreadable}
            numbers[name] = np.where(np.isfinite(values), values, np.nan)
    for row in np.flatnonzero(np.isnat(date) & keep) if "date" in raw else ():
        problems[row] = f"the date is {str(raw['date'].iloc[row])!r}, which is not a date"
    for row in np.flatnonzero((firm < 0) & keep) if "firm" in raw else ():
        problems[row] = "the firm has no name"
    if cells.delimiter:
        beyond = cells.body.iloc[:, -1]
        for row in np.flatnonzero(beyond.notna() & (beyond != "")):
            problems[row] = f"there are more cells than headers: put quotes round cells that hold {cells.delimiter!r}"

    rows: Any = slice(None)
    if not keep.all():
        rows, position = keep, np.cumsum(keep) - 1
        problems = {int(position[row]): problem for row, problem in problems.items() if keep[row]}
        present = np.bincount(firm[keep] + 1, minlength=len(firms) + 1)[1:] > 0
        firm, firms = np.append(np.cumsum(present) - 1, -1)[firm], firms[present]
    return Table(
        cells.name,
        {name: str(cells.headers[place]).strip() for name, place in cells.positions.items()},
        [str(h) for place, h in enumerate(cells.headers) if place not in cells.positions.values() and str(h).strip()],
        firms,
        firm[rows],
        date[rows],
        {name: values[rows] for name, values in numbers.items()},
        {name: reading.percent[rows] for name, reading in readings.items()},
        lines[rows],
        "line" if cells.first_line else "row",
        problems,
    )


def _settle_decimal(cells: Cells, readings: dict[str, Readings], raw: dict[str, pd.Series], lines: Array) -> str:
    if mark := decimal_mark(readings.values()):
        return mark
    for name, reading in readings.items() if cells.delimiter != "," else ():
        for row in (
            np.flatnonzero(np.abs(reading.point - reading.comma) > 0)[:1] if reading.point is not reading.comma else ()
        ):
            text = str(raw[name].iloc[row])
            if "," in text or cells.delimiter == ";":
                raise InputError(
                    f"{cells.name} line {lines[row]}: {name} {text!r} could be {reading.point[row]:g} or "
                    f"{reading.comma[row]:g}, and no other number tells. Give decimal='.' or ',' (--decimal)"
                )
    return "."


def _data_rows(
    cells: Cells, raw: dict[str, pd.Series], date: Array, firm: Array, numbers: dict[str, Array], lines: Array
) -> Array:
    """Leave out empty rows, repeated headers, and the notes and totals that follow a table."""
    keep = ~np.isnat(date)
    if not keep.all():
        has_number = np.any([~np.isnan(values) for values in numbers.values()], axis=0)
        named = (firm >= 0) | ("firm" not in raw)
        keep |= named & (has_number if numbers else False)
        for row in np.flatnonzero(~keep | np.isnat(date))[-1000:]:
            words = [str(c).strip() for c in cells.body.iloc[row] if not pd.isna(c) and str(c).strip()]
            is_header = words[:2] == [str(h).strip() for h in cells.headers if str(h).strip()][:2]
            if words and words[0].casefold() in ("total", "totals", "sum", "grand total") and row >= len(keep) - 5:
                keep[row] = False
            elif not numbers and len(words) > 1 and not is_header:
                keep[row] = True
            if words and not keep[row] and not is_header:
                logger.warning(f"{cells.name} line {lines[row]} holds no data and is skipped: {' '.join(words)[:60]!r}")
    if not keep.any():
        raise InputError(f"{cells.name} has a header but no rows of data")
    return keep
