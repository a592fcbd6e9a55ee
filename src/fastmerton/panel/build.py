"""From a user's table to a panel."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import checks, limits
from ..checks import Array
from ..errors import InputError, LimitError
from ..files.columns import Layout
from ..files.dates import DAY
from ..files.reader import Dialect, Table, read_table
from .panel import NO_ROW, PAYMENTS, Fault, Panel
from .periods import FREQUENCIES, Calendar, infer_frequency, make_calendar
from .rates import UNITS, Rates, rates_in, read_rates

_REQUIRED = ("date", "firm", "equity", "liabilities")
_OPTIONAL = (*PAYMENTS, "threshold", "face", "rate")
_OUTFLOWS_ABOVE = 0.95  # the share of negative payments at which their sign is taken to be a convention

logger = logging.getLogger("fastmerton")


def read_panel(
    source: Any,
    rates: Any = None,
    *,
    columns: Mapping[str, str] | None = None,
    regressors: Sequence[str] = (),
    frequency: str | None = None,
    rate_unit: str = "auto",
    payment_sign: str = "auto",
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> Panel:
    """Read a long table of firms from a path, an open file or a DataFrame.

    `rates` is a table of dates and annual rates, or one number; without it the table needs a `rate` column.
    `columns` maps a standard name to the table's header, and `regressors` names further columns to regress on.
    `payment_sign` is "outflows" if payments are written as negative numbers, or "as_given". The other options
    settle what the table leaves ambiguous. A firm with unreadable or conflicting rows is kept, with its fault.
    """
    regressors = (regressors,) if isinstance(regressors, str) else tuple(regressors)
    checks.choice("rate_unit", rate_unit, UNITS)
    checks.choice("payment_sign", payment_sign, ("auto", "outflows", "as_given"))
    if len({*regressors, *_REQUIRED, *_OPTIONAL}) < len(regressors + _REQUIRED + _OPTIONAL):
        raise InputError("regressors must be distinct from each other and from the standard columns")
    optional = _OPTIONAL if rates is None else _OPTIONAL[:-1]
    dialect = Dialect(decimal, day_first, encoding)
    table = read_table(source, Layout(_REQUIRED + regressors, optional, dict(columns or {})), "firms", dialect)
    if rates is None and "rate" not in table.numbers:
        raise InputError(f"{table.name} has no rate column: give rates= (--rates), a file or one number such as 0.03")
    series = rates_in(table, rate_unit) if rates is None else read_rates(rates, rate_unit, dialect)
    notes = [*_header_notes(table), *_fix_payment_signs(table, payment_sign), *filter(None, [series.notice])]
    panel = assemble(table, series, regressors, frequency, notes)
    for note in panel.notes:  # a guess that changes the numbers is a warning; one that leaves them is not
        logger.log(logging.INFO if "annual decimals" in note or "not used" in note else logging.WARNING, note)
    return panel


def require_panel(panel: Any) -> Panel:
    if not isinstance(panel, Panel):
        raise InputError(f"panel must come from read_panel, but is a {type(panel).__name__}")
    return panel


def extend_panel(old: Panel, new: Panel) -> Panel:
    """`old` with the rows of `new` added. Where both have a firm at a date, `new` holds."""
    if (new.frequency, new.regressors) != (old.frequency, old.regressors):
        raise InputError(f"the new data must be {old.frequency} with regressors {list(old.regressors)}, like the fit's")
    rows = pd.concat([old.to_frame(), new.to_frame()], ignore_index=True).drop(columns="rate")
    if len({type(firm) for firm in (old.firms[0], new.firms[0])}) > 1:
        rows["firm"] = rows["firm"].astype(str)
    table = read_table(
        rows.drop_duplicates(["firm", "date"], keep="last"), Layout(_REQUIRED + old.regressors, _OPTIONAL), "firms"
    )
    rate = pd.concat([pd.Series(panel.log_rate, panel.dates) for panel in (old, new)]).dropna().groupby(level=0).last()
    annual = np.expm1(rate.to_numpy() * old.periods_per_year)
    rates = Rates("the rates", rate.index.to_numpy("datetime64[D]"), annual, None)
    return assemble(table, rates, old.regressors, old.frequency, [*old.notes, *new.notes], old.faults + new.faults)


def _header_notes(table: Table) -> list[str]:
    notes = [f"{table.name}: columns not used: {', '.join(table.unused[:20])}."] if table.unused else []
    renamed = [
        f"{header!r} as {name}" for name, header in table.headers.items() if header.casefold() != name.casefold()
    ]
    return notes + ([f"{table.name}: reading {', '.join(renamed)}."] if renamed else [])


def _fix_payment_signs(table: Table, sign: str) -> list[str]:
    notes = []
    for name in PAYMENTS:
        if name not in table.numbers or sign == "as_given":
            continue
        paid = table.numbers[name]
        negative = np.count_nonzero(paid < 0)
        if sign == "outflows" or (negative and negative > _OUTFLOWS_ABOVE * np.count_nonzero(np.abs(paid) > 0)):
            table.numbers[name] = 0.0 - paid
            notes.append(
                f"{table.name}: {name} are negative throughout, so they are read as outflows and their sign is "
                "reversed. If they are inflows, give payment_sign='as_given' (--payment-sign)."
            )
    return notes if sign == "auto" else []


def assemble(
    table: Table,
    rates: Rates,
    regressors: tuple[str, ...],
    frequency: str | None,
    notes: list[str],
    known_faults: Sequence[Fault] = (),
) -> Panel:
    faults = list(known_faults)
    for row, problem in sorted(table.problems.items()):
        if table.firm[row] < 0:
            notes.append(f"{table.place(row)} is skipped: {problem}.")
        else:
            date = "" if np.isnat(table.date[row]) else str(table.date[row])
            faults.append(Fault(table.firms[table.firm[row]], date, "unreadable", f"{table.place(row)}: {problem}"))
    placed = (table.firm >= 0) & ~np.isnat(table.date)
    complete = placed & ~np.isnan(table.numbers["equity"] + table.numbers["liabilities"])
    if not complete.any():
        table.require_readable()
        raise InputError(f"{table.name} has no row with both equity and liabilities")
    if frequency is None:
        frequency = infer_frequency(table.firm[complete], table.date[complete], table.name)
    rows: Any = slice(None) if placed.all() else np.flatnonzero(placed)
    calendar = make_calendar(table.firm[rows], table.date[rows], checks.choice("frequency", frequency, FREQUENCIES))
    shape = len(table.firms), len(calendar.dates)
    if shape[0] * shape[1] > limits.PANEL_CELLS:
        raise LimitError(
            f"{shape[0]:,} firms by {shape[1]:,} dates ({calendar.dates[0]} to {calendar.dates[-1]}) are past the "
            f"limit of {limits.PANEL_CELLS:,} cells"
        )
    cells, period = table.firm[rows] * shape[1] + calendar.period, calendar.period
    if np.bincount(cells).max() > 1:
        chosen = _one_row_per_cell(table, np.flatnonzero(placed), cells, complete, faults, notes)
        rows, cells, period = np.flatnonzero(placed)[chosen], cells[chosen], period[chosen]

    def grid(*names: str) -> Array:
        out = np.full((shape[0] * shape[1], len(names)), np.nan)
        for k, name in enumerate(names):
            if name in table.numbers:
                out[cells, k] = table.numbers[name][rows]
        return out.reshape(*shape, len(names))

    offsets = np.full(shape, NO_ROW, np.int16)
    offsets.ravel()[cells] = (table.date[rows] - calendar.dates[period]).view(np.int64)
    values = grid("equity", "liabilities")
    threshold, face = (
        grid(name)[..., 0] if name in table.numbers else np.empty((shape[0], 0)) for name in ("threshold", "face")
    )
    annual = _rates_by_period(rates, calendar, offsets, values, table.firms, faults)
    return Panel(
        table.firms,
        calendar.dates,
        frequency,
        calendar.per_year,
        values,
        grid(*PAYMENTS),
        offsets,
        threshold,
        face,
        np.log1p(annual) / calendar.per_year,
        regressors,
        _design(grid(*regressors)),
        tuple(faults),
        tuple(dict.fromkeys(notes)),
    )


def _one_row_per_cell(
    table: Table, rows: Array, cells: Array, complete: Array, faults: list[Fault], notes: list[str]
) -> Array:
    """Keep each firm and period's fullest row. Rows that contradict it are a fault of that firm."""
    names = [name for name in table.numbers if name != "rate"]
    numbers = np.column_stack([table.numbers[name][rows] for name in names])
    order = np.lexsort((-table.date[rows].view(np.int64), np.isnan(numbers).sum(axis=1), ~complete[rows], cells))
    leads = np.append(True, np.diff(cells[order]) > 0)
    extra, kept = order[~leads], order[leads][np.cumsum(leads) - 1][~leads]
    comparable = complete[rows[extra]] | (table.date[rows[extra]] == table.date[rows[kept]])
    differs = (np.abs(numbers[extra] - numbers[kept]) > 1e-12 * np.abs(numbers[kept])) & comparable[:, None]
    clashes = np.flatnonzero(differs.any(axis=1))
    for k in clashes[np.unique(table.firm[rows[extra[clashes]]], return_index=True)[1]]:
        one, other, name = *sorted((rows[kept[k]], rows[extra[k]])), names[differs[k].argmax()]
        dates = sorted({str(table.date[one]), str(table.date[other])})
        note = (
            f"{table.place(one)} and {table.line_word} {table.lines[other]} are conflicting duplicates for "
            f"{' and '.join(dates)}: {name} is {table.numbers[name][one]:.10g} and {table.numbers[name][other]:.10g}"
        )
        faults.append(Fault(table.firms[table.firm[one]], dates[-1], "conflict", note))
    if len(extra) > len(clashes):
        notes.append(
            f"{table.name}: {len(extra) - len(clashes):,} rows repeat a firm's period or are incomplete beside a "
            "full row, and are skipped."
        )
    return order[leads]


def _rates_by_period(
    rates: Rates, calendar: Calendar, offsets: Array, values: Array, firms: Array, faults: list[Fault]
) -> Array:
    annual = rates.at(calendar.dates)
    if len(gaps := np.flatnonzero(np.isnan(annual))):  # a period still under way, or rates dated like the rows
        written = np.where((offsets[:, gaps] != NO_ROW).any(axis=0), offsets[:, gaps].max(axis=0), 0)
        annual[gaps] = rates.at(calendar.dates[gaps] + DAY * written)
        gaps = np.flatnonzero(np.isnan(annual))
    needed = ~np.isnan(values[:, gaps].sum(axis=2))
    affected = np.flatnonzero(needed.any(axis=1))

    def complaint(dates: Array) -> str:
        missed = str(dates[0]) if len(dates) == 1 else f"{len(dates)} dates from {dates[0]} to {dates[-1]}"
        return f"the rates in {rates.name} run from {rates.dates[0]} to {rates.dates[-1]} and do not cover {missed}"

    if len(affected) > len(firms) / 5:
        raise InputError(complaint(calendar.dates[gaps[needed.any(axis=0)]]))
    for firm in affected:
        dates = calendar.dates[gaps[needed[firm]]]
        faults.append(Fault(firms[firm], str(dates[0]), "uncovered", complaint(dates)))
    return annual


def _design(regressors: Array) -> Array:
    """Add the constant, and keep one copy if all firms share the regressors."""
    highest, lowest = np.fmax.reduce(regressors, axis=0), np.fmin.reduce(regressors, axis=0)
    exog = regressors if (highest > lowest).any() else highest[None]
    return np.concatenate([np.ones((*exog.shape[:2], 1)), exog], axis=2)
