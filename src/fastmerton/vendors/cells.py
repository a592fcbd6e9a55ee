"""Turn the cells of one sheet into dates, names and numbers."""

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError
from ..formats.dates import read_dates, with_part_of_year
from ..formats.headers import parse_header, plain_key
from ..formats.names import fill_down, follow_identifiers, merge_spellings, read_names
from ..formats.numbers import Readings, decimal_mark, read_numbers, written_units
from ..formats.sheet import Dialect, Notice, Sheet
from .columns import TEXT_COLUMNS, Layout, Meanings, keys_of
from .items import LABELS
from .table import Problem, Table, Unit

_LABEL_COLUMNS = ("currency", "market_currency", "accounts_currency", "rating", *LABELS)
_TOTALS = ("total", "totals", "sum", "grand total")
_MOST_NAMED_ROWS = 5


def read_long(sheet: Sheet, layout: Layout, dialect: Dialect) -> Table:
    """A sheet with a row for each observation and a column for each item."""
    meanings = layout.locate(sheet)
    positions, notices = meanings.positions, list[Notice]()
    if missing := [name for name in layout.required if name not in positions]:
        raise layout.missing(sheet, missing)
    body = sheet.load([place for name, place in positions.items() if name not in TEXT_COLUMNS], notices)
    raw = {name: body.iloc[:, place] for name, place in positions.items()}
    table = Table(
        name=sheet.name,
        headers={name: str(sheet.headers[place]).strip() for name, place in positions.items()},
        firms=np.empty(0, object),
        firm=np.full(len(body), -1, np.int32),
        date=np.full(len(body), "NaT", "datetime64[D]")
        if "date" not in raw
        else _dates(raw, sheet, positions, dialect, notices),
        numbers={},
        lines=range(sheet.first_line or 0, len(body) + (sheet.first_line or 0)),
        line_word="line" if sheet.first_line else "row",
        units={name: _unit(sheet, meanings, name) for name in positions if name not in TEXT_COLUMNS},
        unused=[str(h) for place, h in enumerate(sheet.headers) if place not in positions.values() and str(h).strip()],
        notices=notices,
        vendor=meanings.vendor.name if meanings.vendor else None,
        title=sheet.title,
        preamble=sheet.preamble,
    )
    columns = {name: column for name, column in raw.items() if name not in TEXT_COLUMNS}
    for name, (values, percent) in _read_columns(columns, table, sheet, dialect).items():
        table.numbers[name] = values
        if name in ("rate", "lgd"):
            table.extras[f"{name} in percent"] = percent
    if "published" in raw:
        table.extras["published"] = read_dates(raw["published"], sheet.name, dialect.day_first, notices)
    for name in raw.keys() & _LABEL_COLUMNS:
        code, codes = read_names(raw[name], keep_integers=False)
        table.extras[name] = np.array([*codes, None], object)[code]
    if "firm" in raw:
        _read_firms(table, raw, keep_integers=not sheet.first_line)
    keep = _data_rows(table, sheet, body, "firm" in raw)
    _note_unplaced_rows(table, sheet, body, raw, keep)
    return table.where(keep & ~_restated_rows(table, sheet, body, meanings))


def read_wide(sheet: Sheet, layout: Layout, item: str, dialect: Dialect, header: str = "") -> Table:
    """A sheet with dates down and firms across, whose cells are all one item."""
    dates_at = Layout(("date",), renames=layout.renames).locate(sheet).positions.get("date", 0)
    places = [k for k, header in enumerate(sheet.headers) if k != dates_at and str(header).strip()]
    if not places:
        raise layout.missing(sheet, [item])
    notices = list[Notice]()
    body = sheet.load(set(places), notices)
    if body.empty:
        raise _no_rows(sheet)
    lines = np.arange(len(body), dtype=np.int32) + (sheet.first_line or 0)
    dates = read_dates(body.iloc[:, dates_at], sheet.name, dialect.day_first, notices)
    if np.isnat(dates).all():
        raise layout.missing(sheet, ["date"])
    cells = body.iloc[:, places]
    numeric = all(map(pd.api.types.is_any_real_numeric_dtype, cells.dtypes))
    stacked = pd.Series(
        (cells.to_numpy(np.float64, na_value=np.nan) if numeric else cells.to_numpy(object)).T.ravel(), copy=False
    )
    firm, firms = read_names(
        pd.Series([sheet.headers[k] for k in places], dtype=object), keep_integers=not sheet.first_line
    )
    title = parse_header(sheet.title)
    table = Table(
        name=sheet.name,
        headers={item: header or item},
        firms=firms,
        firm=firm.repeat(len(body)),
        date=np.tile(dates, len(places)),
        numbers={},
        lines=np.tile(lines, len(places)),
        line_word="line" if sheet.first_line else "row",
        units={item: Unit(title.scale, title.currency)},
        notices=[*notices, Notice(f"{sheet.name}: reading dates down and firms across, as {item}.", False)],
        title=sheet.title,
    )
    table.numbers[item] = _read_columns({item: stacked}, table, sheet, dialect)[item][0]
    keep = ~np.isnan(table.numbers[item])
    keep[list(table.problems)] = True
    if len(undated := np.unique(np.asarray(table.lines)[keep & np.isnat(table.date)])):
        table.say(
            f"rows without a date are skipped: {table.line_word} {', '.join(map(str, undated[:_MOST_NAMED_ROWS]))}."
        )
    return table.where(keep & ~np.isnat(table.date))


def _dates(
    raw: dict[str, pd.Series], sheet: Sheet, positions: dict[str, int], dialect: Dialect, notices: list[Notice]
) -> Array:
    column = raw["date"]
    is_year = all(len(cell.removesuffix(".0")) == 4 for cell in sheet.sampled(positions["date"]))
    if is_year and "part_of_year" in raw:
        column = with_part_of_year(column, raw["part_of_year"])
    return read_dates(column, sheet.name, dialect.day_first, notices)


def _unit(sheet: Sheet, meanings: Meanings, name: str) -> Unit:
    place, vendor = meanings.positions[name], meanings.vendor
    header = parse_header(sheet.headers[place])
    own_scale, currency = written_units(sheet.sampled(place))
    scale, span = own_scale or header.scale, header.span
    if vendor:
        scale = scale or (None if name == "price" else vendor.shares if name == "shares" else vendor.money)
        span = "year_to_date" if plain_key(sheet.headers[place]) in keys_of(vendor.year_to_date) else span
    return Unit(scale, header.currency or currency, span)


def _read_columns(
    columns: dict[str, pd.Series], table: Table, sheet: Sheet, dialect: Dialect
) -> dict[str, tuple[Array, Array]]:
    """Each column's numbers, and which had a percent sign. What cannot be read goes to the table's problems."""
    readings = {name: read_numbers(column) for name, column in columns.items()}
    use_comma = (dialect.decimal or _settle_decimal(readings, columns, table, sheet)) == ","
    found = {}
    for name, reading in readings.items():
        values = reading.comma if use_comma else reading.point
        readable = np.isfinite(values)
        readable |= reading.missing
        if not readable.all():
            for row in np.flatnonzero(~readable).tolist():
                table.problems[row] = Problem(
                    name, f"{name} is {str(columns[name].iloc[row])!r}, which is not a number"
                )
            values = np.where(readable, values, np.nan)
        found[name] = values, reading.percent
    return found


def _settle_decimal(readings: dict[str, Readings], columns: dict[str, pd.Series], table: Table, sheet: Sheet) -> str:
    if mark := decimal_mark(readings.values()):
        return mark
    if sheet.delimiter == ",":
        return "."
    for name, reading in readings.items():
        if reading.point is reading.comma or not (differs := np.abs(reading.point - reading.comma) > 0).any():
            continue
        row = int(differs.argmax())
        text = str(columns[name].iloc[row])
        if "," in text or sheet.delimiter == ";":
            raise InputError(
                f"{table.place(row)}: {name} {text!r} could be {reading.point[row]:g} or {reading.comma[row]:g}, and "
                "no other number tells. Give decimal='.' or ',' (--decimal)"
            )
    return "."


def _read_firms(table: Table, raw: dict[str, pd.Series], keep_integers: bool) -> None:
    firm, firms = read_names(raw["firm"], keep_integers)
    if "date" in raw:
        if (dated := ~np.isnat(table.date)).any():
            firm = fill_down(firm, dated, table.name, table.notices)
        firm, firms = merge_spellings(firm, firms, table.date, table.name, table.notices)
        if "identifier" in raw:
            firm, firms = follow_identifiers(firm, firms, raw["identifier"], table.date, table.name, table.notices)
    table.firm, table.firms = firm, firms


def _data_rows(table: Table, sheet: Sheet, body: pd.DataFrame, has_firms: bool) -> Array:
    """Leave out empty rows, repeated headers, and the notes and totals that surround a table."""
    keep = ~np.isnat(table.date)
    if not keep.all():
        has_number = np.any([~np.isnan(values) for values in table.numbers.values()], axis=0)
        if has_firms:
            keep |= (table.firm >= 0) & has_number
        elif not keep.any():
            keep |= has_number
        else:  # lines of description may hold a number, but they stand above or below the dates
            between = np.maximum.accumulate(keep) & np.maximum.accumulate(keep[::-1])[::-1]
            keep |= between & has_number
        skipped, header_words = [], [str(h).strip() for h in sheet.headers if str(h).strip()][:2]
        for row in np.flatnonzero(~keep | np.isnat(table.date))[-1000:]:
            words = [str(c).strip() for c in body.iloc[row] if not pd.isna(c) and str(c).strip()]
            if not words or words[:2] == header_words:
                continue
            if words[0].casefold() in _TOTALS and row >= len(keep) - 5:
                keep[row] = False
            elif not table.numbers and len(words) > 1:
                keep[row] = True
            if not keep[row]:
                skipped.append(f"{table.place(row)} holds no data and is skipped: {' '.join(words)[:60]!r}")
                table.preamble += " " + " ".join(words)
        table.notices += map(Notice, skipped[:_MOST_NAMED_ROWS])
    if not keep.any():
        raise _no_rows(sheet)
    return keep


def _no_rows(sheet: Sheet) -> InputError:
    return InputError(f"{sheet.name} has a header but no rows of data")


def _note_unplaced_rows(table: Table, sheet: Sheet, body: pd.DataFrame, raw: dict[str, pd.Series], keep: Array) -> None:
    if "date" in raw:
        for row in np.flatnonzero(np.isnat(table.date) & keep).tolist():
            table.problems[row] = Problem("date", f"the date is {str(raw['date'].iloc[row])!r}, which is not a date")
    if "firm" in raw:
        for row in np.flatnonzero((table.firm < 0) & keep).tolist():
            table.problems[row] = Problem("firm", "the firm has no name")
    if sheet.delimiter and body.shape[1] > len(sheet.headers):
        beyond = body.iloc[:, -1]
        text = f"there are more cells than headers: put quotes round cells that hold {sheet.delimiter!r}"
        for row in np.flatnonzero(beyond.notna() & (beyond != "")).tolist():
            table.problems[row] = Problem("row", text)
            table.numbers = {name: _blanked(values, row) for name, values in table.numbers.items()}


def _blanked(values: Array, row: int) -> Array:
    values = values if values.flags.writeable else values.copy()
    values[row] = np.nan
    return values


def _restated_rows(table: Table, sheet: Sheet, body: pd.DataFrame, meanings: Meanings) -> Array:
    """Rows in a vendor's second format, where the firm has the first one too at that date."""
    lesser = np.zeros(len(body), bool)
    if meanings.vendor is None:
        return lesser
    for place, header in enumerate(sheet.headers):
        if value := meanings.vendor.lesser_rows.get(plain_key(header)):
            lesser |= (body.iloc[:, place] == value).to_numpy(bool, na_value=False)
    if lesser.any():
        keys = pd.MultiIndex.from_arrays([table.firm, table.date])
        lesser &= keys.isin(keys[~lesser])
    if lesser.any():
        first = f"{table.line_word} {table.lines[int(lesser.argmax())]}"
        table.say(
            f"{lesser.sum():,} rows, from {first} on, repeat a firm's date in {table.vendor}'s second format, "
            "and are skipped."
        )
    return lesser
