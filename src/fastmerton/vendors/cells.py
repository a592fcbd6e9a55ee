"""Turn the cells of one sheet into dates, names and numbers."""

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError
from ..formats.dates import fiscal_period_ends, read_dates, with_part_of_year
from ..formats.headers import parse_header, plain_key
from ..formats.names import fill_down, follow_identifiers, merge_spellings, read_names
from ..formats.numbers import Readings, decimal_mark, read_numbers, written_units
from ..formats.sheet import Dialect, Notice, Sheet
from .catalogue import HEADER_SCALES
from .columns import DATE_COLUMNS, LABEL_COLUMNS, TEXT_COLUMNS, Layout, Meanings, keys_of
from .counts import COUNTS
from .table import Problem, Table, Unit

NOT_SCALED = ("price", "eps", "splits", "rate", "equity_volatility", "restated_by", "minority_share")
_MAY_BE_PERCENT = ("rate", "lgd", "equity_volatility", "interest_rate", "origination_pd")
_TOTALS = ("total", "totals", "sum", "grand total")
_MOST_NAMED_ROWS = 5


def read_long(sheet: Sheet, layout: Layout, dialect: Dialect) -> Table:
    """A sheet with a row for each observation and a column for each item."""
    meanings = layout.locate(sheet)
    positions, notices = meanings.positions, list[Notice]()
    if missing := [name for name in layout.required if name not in positions]:
        raise layout.missing(sheet, missing)
    kept = layout.kept(sheet)
    numeric = {name: place for name, place in positions.items() if name not in (*TEXT_COLUMNS, *layout.as_text)}
    body = sheet.load(set(numeric.values()) - set(kept.values()), notices)
    raw = {name: body.iloc[:, place] for name, place in positions.items()}
    taken = {*positions.values(), *kept.values()}
    table = Table(
        name=sheet.name,
        headers={name: str(sheet.headers[place]).strip() for name, place in positions.items()},
        firms=np.empty(0, object),
        firm=np.full(len(body), -1, np.int32),
        date=np.full(len(body), "NaT", "datetime64[D]"),
        numbers={},
        lines=sheet.lines(len(body)),
        line_word="line" if sheet.first_line else "row",
        units={name: _unit(sheet, meanings, name) for name in numeric},
        unused=[
            str(header) for place, header in enumerate(sheet.headers) if place not in taken and str(header).strip()
        ],
        notices=notices,
        vendor=meanings.vendor.name if meanings.vendor else None,
        title=sheet.title,
        preamble=sheet.preamble,
    )
    if "date" in raw:
        table.date = _dates(raw, table, sheet.sampled(positions["date"]), dialect)
    for name, (values, percent) in _read_columns({name: raw[name] for name in numeric}, table, sheet, dialect).items():
        table.numbers[name] = values
        if name in _MAY_BE_PERCENT:
            table.extras[f"{name} in percent"] = percent
    for name in raw.keys() & DATE_COLUMNS:
        table.extras[name] = read_dates(raw[name], sheet.name, dialect.day_first, notices)
    for name in raw.keys() & layout.as_text:
        table.extras[name] = raw[name].to_numpy()
    texts = {name: raw[name] for name in raw if name in LABEL_COLUMNS}
    texts |= {f"keep {name}": body.iloc[:, place] for name, place in kept.items()}
    for name, column in texts.items():
        codes, names = read_names(column, keep_integers=False)
        table.extras[name] = np.array([*names, None], object)[codes]
    if "firm" in raw:
        _read_firms(table, raw, keep_integers=not sheet.first_line)
    _say_what_is_not_understood(table, sheet, layout, taken)

    keep = _data_rows(table, sheet, body, "firm" in raw, layout.keeps_bad_rows)
    _note_unplaced_rows(table, sheet, body, raw, keep)
    return table.where(keep & ~_restated_rows(table, sheet, body, meanings))


def _say_what_is_not_understood(table: Table, sheet: Sheet, layout: Layout, taken: set[int]) -> None:
    for name in "equity", "liabilities", "price", "shares", "total_assets":
        header = table.headers.get(name, "")
        if name in table.numbers and (words := parse_header(header).unknown):
            table.say(
                f"{' '.join(words)!r} in the header {header!r} is not understood. If it is a unit, convert the column "
                "or write the unit as thousands, millions or billions."
            )
    for name in table.numbers.keys() & {"equity", "liabilities"} - layout.renames.keys():
        if rivals := layout.rivals(sheet, name, taken):
            table.say(
                f"{table.headers[name]!r} is read as {name}, and not {rivals[0]!r}. If that is wrong, give "
                f"columns= (--column {name}=HEADER)."
            )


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
    lines = np.asarray(sheet.lines(len(body)), np.int32)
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
    for label, row in zip(body.iloc[:5, dates_at], range(5), strict=False):  # Datastream puts codes under the names
        if plain_key(label) == "code":
            table.aliases = dict(zip(map(str, firms[firm]), map(str, cells.iloc[row]), strict=True))
        if plain_key(label) in ("code", "currency"):
            keep[row :: len(body)] = False
    if len(undated := np.unique(np.asarray(table.lines)[keep & np.isnat(table.date)])):
        table.say(
            f"rows without a date are skipped: {table.line_word} {', '.join(map(str, undated[:_MOST_NAMED_ROWS]))}."
        )
    return table.where(keep & ~np.isnat(table.date))


def _dates(raw: dict[str, pd.Series], table: Table, sample: list[str], dialect: Dialect) -> Array:
    """A column of years may have its quarters or months, and the month in which a fiscal year ends, beside it."""
    column, is_compustat = raw["date"], plain_key(table.headers["date"]) in ("fyear", "fyearq")
    if all(len(cell.removesuffix(".0")) == 4 for cell in sample):
        if "fiscal_year_end" in raw:
            parts = column, raw.get("part_of_year", pd.Series(4, column.index)), raw["fiscal_year_end"]
            numbers = (
                pd.to_numeric(part.astype(str).str.strip("Qq "), "coerce").to_numpy(float, na_value=np.nan)
                for part in parts
            )
            years, quarters, last_months = numbers
            return fiscal_period_ends(years, quarters, last_months, is_compustat)
        if is_compustat:
            table.say("fiscal years are taken to end in December. If they do not, add the column fyr or datadate.")
        if "part_of_year" in raw:
            column = with_part_of_year(column, raw["part_of_year"])
    return read_dates(column, table.name, dialect.day_first, table.notices)


def _unit(sheet: Sheet, meanings: Meanings, name: str) -> Unit:
    place, vendor = meanings.positions[name], meanings.vendor
    header, key = parse_header(sheet.headers[place]), plain_key(sheet.headers[place])
    own_scale, currency = written_units(sheet.sampled(place))
    scale, span = own_scale or header.scale or HEADER_SCALES.get(key), header.span
    if vendor:
        scale = scale or (None if name in NOT_SCALED else vendor.shares if name in COUNTS else vendor.money)
        span = "year_to_date" if key in keys_of(vendor.year_to_date) else span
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


def _data_rows(table: Table, sheet: Sheet, body: pd.DataFrame, has_firms: bool, keeps_bad_rows: bool) -> Array:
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
        doubtful = ~keep | np.isnat(table.date)
        doubtful[:-5] &= ~keep[:-5]  # a row with a name and a number is data, unless it is a total at the end
        for row in np.flatnonzero(doubtful)[-1000:]:
            words = [str(c).strip() for c in body.iloc[row] if not pd.isna(c) and str(c).strip()]
            if not words or words[:2] == header_words:
                continue
            if words[0].casefold() in _TOTALS and row >= len(keep) - 5:
                keep[row] = False
            elif (keeps_bad_rows or not table.numbers) and len(words) > 1:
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
