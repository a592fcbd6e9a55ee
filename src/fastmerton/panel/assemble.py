"""Put market values, reports and rates on one calendar."""

from typing import NamedTuple

import numpy as np

from .. import limits, parallel, validate
from ..arrays import Array
from ..errors import InputError, LimitError
from ..formats.dates import DAY
from ..vendors.table import Table
from .grids import Cells, to_grid, to_offsets
from .panel import ACCOUNTS, NO_ROW, PAYMENTS, Fault, Interim, Panel
from .payments import repeats_row_before
from .periods import FREQUENCIES, Calendar, infer_frequency, make_calendar, next_end
from .placing import Placed, cells_of, nearest_to_end, share_cells, unreadable_rows, without_duplicates
from .rates import Rates

_REPORTED = ("liabilities", *PAYMENTS, "threshold", "face", *ACCOUNTS)
_FLOWS = (*PAYMENTS, "net_income", "ebitda")


class Parts(NamedTuple):
    """What a panel is made of. The two tables number their firms alike, and may be one table."""

    market: Table
    accounts: Table
    known: Array  # by row of the accounts, the date from which it counts
    rates: Rates
    regressors: tuple[str, ...]
    faults: list[Fault]


def assemble(parts: Parts, frequency: str | None) -> Panel:
    market, accounts = parts.market, parts.accounts
    faults = [*parts.faults, *unreadable_rows(accounts), *(unreadable_rows(market) if market is not accounts else ())]
    priced = market.placed() & ~np.isnan(market.numbers["equity"])
    if not priced.any():
        market.require_readable()
        raise InputError(f"{market.name} has no row with a market value of equity")
    frequency, thinned = _frequency(market, priced, frequency)
    interim = Interim.none()

    calendar = _calendar_of_one_row_a_cell(parts, priced, frequency, thinned)
    if calendar:
        prices = reports = Placed(np.s_[:], calendar.period)
    else:
        calendar, prices, reports = _periods(parts, priced, frequency, thinned)
        if share_cells(cells_of(accounts, reports, len(calendar.dates))):
            reports = _one_report_a_cell(parts, reports, calendar.dates, thinned, faults)
        if share_cells(cells_of(market, prices, len(calendar.dates))):
            calendar, prices, reports, interim = _one_price_a_cell(parts, calendar, prices, reports, frequency, faults)
    return _panel(parts, calendar, frequency, prices, reports, interim, faults)


def _frequency(market: Table, priced: Array, stated: str | None) -> tuple[str, bool]:
    """The frequency, and whether the rows come more often than it."""
    rows = np.s_[:] if priced.all() else priced
    try:
        own = infer_frequency(market.firm[rows], market.date[rows], market.name)
    except InputError:
        if stated is None:
            raise
        own = None
    if stated is None and own is None:
        market.say(
            "no firm has two dates, so periods are taken as quarters. If not, give frequency= (--frequency).", False
        )
    frequency = validate.choice("frequency", stated or own or "quarterly", FREQUENCIES)
    return frequency, own is not None and FREQUENCIES[own].per_year > FREQUENCIES[frequency].per_year


def _check_size(firms: int, dates: Array) -> None:
    if firms * len(dates) > limits.PANEL_CELLS:
        raise LimitError(
            f"{firms:,} firms by {len(dates):,} dates ({dates[0]} to {dates[-1]}) are past the limit of "
            f"{limits.PANEL_CELLS:,} cells"
        )


def _calendar_of_one_row_a_cell(parts: Parts, priced: Array, frequency: str, thinned: bool) -> Calendar | None:
    """The calendar of a single table whose rows each have a cell to themselves, which spares all sorting."""
    table = parts.market
    if table is not parts.accounts or thinned or not (priced if frequency == "daily" else table.placed()).all():
        return None
    calendar = make_calendar(table.firm, table.date, frequency)
    _check_size(len(table.firms), calendar.dates)
    return None if share_cells(cells_of(table, Placed(np.s_[:], calendar.period), len(calendar.dates))) else calendar


def _periods(parts: Parts, priced: Array, frequency: str, thinned: bool) -> tuple[Calendar, Placed, Placed]:
    """The market values make the calendar. Of the reports before it, each firm's last stands in its first period."""
    market, accounts = parts.market, parts.accounts
    prices, reports = np.flatnonzero(priced), np.flatnonzero(accounts.placed() & _reports_something(parts))
    slack = DAY * (0 if frequency == "daily" else 182 // FREQUENCIES[frequency].per_year)
    first, last = market.date[prices].min(), market.date[prices].max()
    earlier = accounts.in_order(reports[accounts.date[reports] < first - slack])
    earlier = earlier[np.diff(accounts.firm[earlier], append=-1) != 0]
    reports = reports[
        (accounts.date[reports] >= first - slack) & (accounts.date[reports] <= last + max(slack, 4 * DAY))
    ]
    if FREQUENCIES[frequency].per_year > 12:  # the latest figures are those of the last price's day
        reports = reports[parts.known[reports] <= np.maximum(accounts.date[reports], last)]

    if frequency == "daily":
        calendar = make_calendar(market.firm[prices], market.date[prices], frequency)
        price_periods = calendar.period
        report_periods = np.searchsorted(calendar.dates, accounts.date[reports], side="right") - 1
    else:
        firm = np.concatenate([market.firm[prices], accounts.firm[reports]])
        date = np.concatenate([market.date[prices], accounts.date[reports]])
        calendar = make_calendar(firm, date, frequency, containing=thinned)
        price_periods, report_periods = np.split(calendar.period, [len(prices)])
    _check_size(len(market.firms), calendar.dates)
    earlier = earlier[~np.isin(accounts.firm[earlier], accounts.firm[reports[report_periods == 0]])]
    placed_reports = Placed(np.append(earlier, reports), np.append(np.zeros(len(earlier), int), report_periods))
    return calendar, Placed(prices, price_periods), placed_reports


def _report_columns(parts: Parts) -> list[str]:
    return [name for name in dict.fromkeys((*_REPORTED, *parts.regressors)) if name in parts.accounts.numbers]


def _reports_something(parts: Parts) -> Array:
    given = np.zeros(len(parts.accounts.date), bool)
    for name in _report_columns(parts):
        given |= ~np.isnan(parts.accounts.numbers[name])
    return given


def _one_report_a_cell(parts: Parts, reports: Placed, ends: Array, thinned: bool, faults: list[Fault]) -> Placed:
    """The row nearest to the period's end stands, with the period's flows if the rows are parts of it."""
    table = parts.accounts
    reports = without_duplicates(table, reports, _report_columns(parts), faults)
    nearest = nearest_to_end(table, reports, ends)
    cell = np.unique(cells_of(table, reports, len(ends)), return_inverse=True)[1]
    for name in _report_columns(parts):
        values = table.numbers[name][reports.rows]
        given = ~np.isnan(values)
        merged = np.full(cell.max() + 1, np.nan)
        if thinned and name in _FLOWS:
            merged[cell[given]] = 0
            np.add.at(merged, cell[given], np.where(repeats_row_before(table, name, reports.rows), 0, values)[given])
        else:
            earlier = given & (table.date[reports.rows] <= table.date[reports.rows[nearest]][cell])
            merged[cell[earlier]] = values[earlier]
        table.numbers[name] = table.numbers[name].copy()
        table.numbers[name][reports.rows[nearest]] = merged[cell[nearest]]
    return reports.where(nearest)


def _one_price_a_cell(
    parts: Parts, calendar: Calendar, prices: Placed, reports: Placed, frequency: str, faults: list[Fault]
) -> tuple[Calendar, Placed, Placed, Interim]:
    """The value nearest to the period's end stands. A firm's latest always does, if need be in the next period."""
    table = parts.market
    prices = without_duplicates(table, prices, ["equity"], faults)
    nearest = nearest_to_end(table, prices, calendar.dates)
    moved = ~nearest & (np.diff(table.firm[prices.rows], append=-1) != 0)
    prices = prices._replace(period=prices.period + moved)
    if prices.period.max() == len(calendar.dates):
        calendar = calendar._replace(dates=np.append(calendar.dates, next_end(calendar.dates[-1], frequency)))

    between = prices.rows[~nearest & ~moved]
    values = np.column_stack([table.numbers["equity"][between], np.full(len(between), np.nan)])
    if table is parts.accounts and "liabilities" in table.numbers:
        values[:, 1] = table.numbers["liabilities"][between]
        own = prices.where(moved)
        own = own.where(~np.isin(own.rows, reports.rows))
        for name in set(_FLOWS) & table.numbers.keys():  # those of part of a period would pass for the whole's
            table.numbers[name] = np.where(np.isin(np.arange(len(table.date)), own.rows), np.nan, table.numbers[name])
        reports = Placed(np.append(own.rows, reports.rows), np.append(own.period, reports.period))
    if len(between):
        table.say(
            f"{len(between):,} market values fall between {frequency} dates, and count only while they are the latest.",
            False,
        )
    interim = Interim(table.firm[between].astype(np.int64), table.date[between], values)
    return calendar, prices.where(nearest | moved), reports, interim


def _panel(
    parts: Parts,
    calendar: Calendar,
    frequency: str,
    prices: Placed,
    reports: Placed,
    interim: Interim,
    faults: list[Fault],
) -> Panel:
    market, accounts, ends = parts.market, parts.accounts, calendar.dates
    shape, priced = (len(accounts.firms), len(ends)), Cells.of(market, prices, len(ends))
    reported = priced if reports is prices else Cells.of(accounts, reports, len(ends))

    def grid(*names: str, optional: bool = False) -> Array:
        if optional and not accounts.numbers.keys() & names:
            return np.empty((shape[0], 0, len(names)))
        return to_grid(
            shape,
            [
                (market.numbers[name], priced) if name == "equity" else (accounts.numbers.get(name), reported)
                for name in names
            ],
        )

    values, payments = parallel.spread(lambda names: grid(*names), [("equity", "liabilities"), PAYMENTS], "Panel")
    day_offsets, report_offsets = to_offsets(shape, market.date, ends, priced), np.empty((shape[0], 0), np.int16)
    if reports is not prices or parts.known is not accounts.date:
        known = to_offsets(shape, parts.known, ends, reported)
        day_offsets = np.where(day_offsets == NO_ROW, to_offsets(shape, accounts.date, ends, reported), day_offsets)
        if ((known != day_offsets) & (known != NO_ROW)).any():
            report_offsets = known
    annual = parts.rates.by_period(ends, day_offsets)
    faults += _uncovered(parts.rates, ends, annual, values, accounts.firms)
    return Panel(
        firms=accounts.firms,
        dates=ends,
        frequency=frequency,
        periods_per_year=calendar.per_year,
        values=values,
        payments=payments,
        day_offsets=day_offsets,
        threshold=grid("threshold", optional=True)[..., 0],
        face=grid("face", optional=True)[..., 0],
        log_rate=np.log1p(annual) / calendar.per_year,
        regressors=parts.regressors,
        exog=_design(grid(*parts.regressors)),
        faults=tuple(dict.fromkeys(faults)),
        notes=(),
        report_offsets=report_offsets,
        accounts=grid(*ACCOUNTS, optional=True),
        interim=interim,
        rates=parts.rates,
    )


def _uncovered(rates: Rates, ends: Array, annual: Array, values: Array, firms: Array) -> list[Fault]:
    """A market value needs a rate from its firm's first report on."""
    if not len(gaps := np.flatnonzero(np.isnan(annual))):
        return []
    has_report = ~np.isnan(values[..., 1])
    first_report = np.where(has_report.any(axis=1), has_report.argmax(axis=1), len(ends))
    dates, needed = ends[gaps], ~np.isnan(values[:, gaps, 0]) & (gaps >= first_report[:, None])
    affected = np.flatnonzero(needed.any(axis=1))

    def complaint(dates: Array) -> str:
        missed = str(dates[0]) if len(dates) == 1 else f"{len(dates)} dates from {dates[0]} to {dates[-1]}"
        return f"the rates in {rates.name} run from {rates.dates[0]} to {rates.dates[-1]} and do not cover {missed}"

    if len(affected) > len(firms) / 5:
        raise InputError(complaint(dates[needed.any(axis=0)]))
    return [Fault(firms[k], str(dates[needed[k]][0]), "uncovered", complaint(dates[needed[k]])) for k in affected]


def _design(regressors: Array) -> Array:
    """Add the constant, and keep one copy if all firms share the regressors."""
    highest, lowest = np.fmax.reduce(regressors, axis=0), np.fmin.reduce(regressors, axis=0)
    exog = regressors if (highest > lowest).any() else highest[None]
    return np.concatenate([np.ones((*exog.shape[:2], 1)), exog], axis=2)
