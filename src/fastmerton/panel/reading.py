"""From a user's files to a panel: read the cells, settle what they mean, and put them on a calendar."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from .. import validate
from ..arrays import Array
from ..errors import InputError
from ..formats.dates import DAY
from ..formats.headers import plain_key
from ..formats.names import some_of
from ..formats.sheet import Dialect, Notice
from ..formats.sources import Source
from ..vendors.table import Table, stack
from . import payments, units
from .accounts import COLUMNS, read_accounts, require_columns
from .assemble import Parts, assemble
from .market import MarketSource, drop_minus_signs, for_firms_of, read_market, value_prices
from .money import read_money_unit
from .panel import HeaderMeaning, Panel
from .periods import Span, to_days
from .rates import UNITS, dated_rates, rates_in, read_rates

_STANDARD = ("date", "firm", "equity", "liabilities", "dividends", "debt_payments", "threshold", "face", "rate")
_OF_OTHER_FILES = ("period", "exposure", "lgd", "years", "rating", "spread_bp", "default_pct")


class ReadOptions(TypedDict, total=False):
    """The keywords of `read_panel`."""

    market_values: MarketSource | None
    prices: MarketSource | None
    money_unit: float | str | None
    reporting_lag: Span
    columns: Mapping[str, str] | None
    regressors: Sequence[str]
    frequency: str | None
    rate_unit: str
    payment_sign: str
    payment_basis: str
    decimal: Literal[".", ","] | None
    day_first: bool | None
    encoding: str | None
    sheet: str | None


def read_panel(
    source: Source,
    rates: Source | float | None = None,
    *,
    market_values: MarketSource | None = None,
    prices: MarketSource | None = None,
    money_unit: float | str | None = None,
    reporting_lag: Span = 0,
    columns: Mapping[str, str] | None = None,
    regressors: Sequence[str] = (),
    frequency: str | None = None,
    rate_unit: str = "auto",
    payment_sign: str = "auto",
    payment_basis: str = "auto",
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Panel:
    """Read firms' accounts, their market values and a short rate.

    Whatever is guessed is logged, and kept in the panel's `notes`. A firm with bad rows is kept, with its faults.
    docs/input.md lists the columns and formats.

    Parameters
    ----------
    source : path, open file or table
        A row for each firm and date. A table is a pandas or Polars frame, an Arrow table or a dict of columns.
        SEC company facts are read as by `read_sec`.
    rates : path, table or number, optional
        Dates and annual short rates, or one rate for all dates. Without it, `source` needs a `rate` column.
    market_values : path, table, folder, list of these, or dict of these by firm, optional
        Market values of equity at any frequency, long or as dates by firms. `source` then needs no equity.
    prices : as `market_values`, optional
        Share prices, which need `shares` here or in `source`.
    money_unit : float or {"thousands", "millions", "billions"}, optional
        US dollars in one unit of the liabilities. It lets the real-world figures use a firm's size.
    reporting_lag : int or text, default 0
        Days, or a span such as "2m", after its date from which a report counts, where `published` does not say.
    columns : dict, optional
        The header for a standard name, such as {"equity": "E"}. It holds in every file that has the header.
    regressors : list of str, default none
        Further columns of `source`, on which returns are regressed.
    frequency : {"daily", "weekly", "monthly", "quarterly", "semiannual", "annual"}, optional
        By default, that of the market values.
    rate_unit : {"auto", "percent", "decimal", "monthly_percent"}, default "auto"
        How the rates are written.
    payment_sign : {"auto", "outflows", "as_given"}, default "auto"
        "outflows" if payments are written as negative numbers.
    payment_basis : {"auto", "period", "year_to_date", "trailing_year"}, default "auto"
        The time that a payment in the table covers.
    decimal : {".", ","}, optional
        The decimal mark. By default the numbers tell.
    day_first : bool, optional
        Whether 01/02/2019 is in February. By default the other dates tell.
    encoding : str, optional
        Of text files, such as "cp1251". By default UTF-8, UTF-16 or Windows-1252.
    sheet : str, optional
        The sheet of the firms' workbook. By default, all the visible ones that fit.

    Returns
    -------
    Panel

    Raises
    ------
    InputError
        If a file cannot be read, or is ambiguous. The message names the place, and the keyword that settles it.

    Examples
    --------
    >>> firms = fm.simulate_universe(3, 40).firms
    >>> accounts, caps = firms[["date", "firm", "liabilities"]], firms[["date", "firm", "equity"]]
    >>> fm.read_panel(accounts, rates=0.03, market_values=caps, money_unit="millions")
    <Panel of 3 firms, quarterly, 2016-03-31 to 2025-12-31>
    """
    reading = Reading(
        market_values=market_values,
        prices=prices,
        money_unit=money_unit,
        reporting_lag=reporting_lag,
        columns=columns,
        regressors=regressors,
        frequency=frequency,
        rate_unit=rate_unit,
        payment_sign=payment_sign,
        payment_basis=payment_basis,
        decimal=decimal,
        day_first=day_first,
        encoding=encoding,
        sheet=sheet,
    )
    return reading.panel(source, rates)


@dataclass
class Reading:
    """One run of the reader, with the options of `read_panel`."""

    market_values: MarketSource | None = None
    prices: MarketSource | None = None
    money_unit: float | str | None = None
    reporting_lag: Span = 0
    columns: Mapping[str, str] | None = None
    regressors: Sequence[str] = ()
    frequency: str | None = None
    rate_unit: str = "auto"
    payment_sign: str = "auto"
    payment_basis: str = "auto"
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    is_update: bool = False  # market values may then come without liabilities
    needs_rates: bool = True
    more_files_follow: bool = False  # which may have the headers of `columns` that these lack
    notices: list[Notice] = field(default_factory=list)

    def panel(self, source: Source, rates: Source | float | None, announce: bool = True) -> Panel:
        regressors, renames = self._checked()
        dialect, money_unit = (
            Dialect(self.decimal, self.day_first, self.encoding),
            read_money_unit(self.money_unit, set()),
        )
        has_market = self.market_values is not None or self.prices is not None
        accounts = read_accounts(
            source, renames, regressors, replace(dialect, sheet=self.sheet), has_market, rates is not None
        )
        if self.is_update and "liabilities" not in accounts.numbers:
            accounts.numbers["liabilities"] = np.full(len(accounts.date), np.nan)
        require_columns(accounts, has_market)
        known = _known_from(accounts, to_days(self.reporting_lag, "reporting_lag"))
        accounts, market = self._with_market(accounts, known, renames, dialect)
        tables = [accounts] if market is accounts else [accounts, market]

        if rates is None and not self.needs_rates and "rate" not in accounts.numbers:
            series = dated_rates("no rates", np.empty(0, "datetime64[D]"), np.zeros(1))
        elif rates is not None:
            series, rate_table, self.notices = read_rates(rates, self.rate_unit, renames, dialect)
            tables += [rate_table] if rate_table else []
        elif "rate" in accounts.numbers:
            series = rates_in(accounts, self.rate_unit)
        else:
            raise InputError(
                f"{accounts.name} has no rate column: give rates= (--rates), a file or one number such as 0.03"
            )
        self._require_renamed(renames, tables)
        payments.settle_signs(accounts, self.payment_sign)
        payments.settle_bases(accounts, self.payment_basis)
        units.require_one_currency(market, "equity", accounts, "liabilities")
        units.convert(market, "equity", accounts.unit("liabilities").scale or money_unit, "the liabilities")
        money_unit = money_unit or _vendors_money_unit(accounts)
        faults = units.currency_faults(market, accounts) + drop_minus_signs(market)
        if market is not accounts:
            market = _with_own_values(market, accounts)

        panel = assemble(Parts(market, accounts, known, series, regressors, faults), self.frequency)
        if not self.is_update and np.isnan(panel.reports.columns["liabilities"]).all():
            accounts.require_readable()
            raise InputError(
                f"{accounts.name} has no row with liabilities, at or before the dates of the market values"
            )
        for table in tables:
            _say_what_was_read(table)
        self.notices = list(dict.fromkeys([*(notice for table in tables for notice in table.notices), *self.notices]))
        for notice in self.notices if announce else ():
            notice.announce()
        meanings = tuple(column for table in tables for column in _meanings(table))
        return replace(
            panel, notes=tuple(notice.text for notice in self.notices), money_unit=money_unit, columns=meanings
        )

    def _checked(self) -> tuple[tuple[str, ...], dict[str, str]]:
        regressors = (self.regressors,) if isinstance(self.regressors, str) else tuple(self.regressors)
        validate.choice("rate_unit", self.rate_unit, UNITS)
        validate.choice("payment_sign", self.payment_sign, payments.SIGNS)
        validate.choice("payment_basis", self.payment_basis, payments.BASES)
        if len({*regressors, *_STANDARD}) < len(regressors + _STANDARD):
            raise InputError("regressors must be distinct from each other and from the standard columns")
        if self.market_values is not None and self.prices is not None:
            raise InputError("give market_values= (--market-values) or prices= (--prices), not both")
        renames = {name: str(header).strip() for name, header in dict(self.columns or {}).items()}
        for name in renames:
            validate.choice("a name in columns= (--column)", name, ("date", *COLUMNS, *regressors, *_OF_OTHER_FILES))
        return regressors, renames

    def _with_market(
        self, accounts: Table, known: Array, renames: dict[str, str], dialect: Dialect
    ) -> tuple[Table, Table]:
        """The accounts with their firms named, and the table of their market values."""
        source, item = (self.market_values, "equity") if self.prices is None else (self.prices, "price")
        market = None if source is None else read_market(source, item, accounts.firms, renames, dialect)
        if not len(accounts.firms):
            is_named = market is not None and len(market.firms) == 1 and market.firms[0] != market.title
            accounts = accounts.named(market.firms[0] if market and is_named else accounts.title or "firm")
            _require_one_firm(accounts)
            if market is not None and len(market.firms) == 1:
                market = market.named(accounts.firms[0])
        if market is None:
            return accounts, accounts
        market = for_firms_of(accounts, market)
        if "price" in market.numbers and (item == "price" or "equity" not in market.numbers):
            value_prices(market, accounts, known)
        return accounts, market

    def _require_renamed(self, renames: dict[str, str], tables: list[Table]) -> None:
        for name, header in renames.items():
            found = any(plain_key(header) in plain_key(table.headers.get(name, "")) for table in tables)
            if not found and not (
                self.more_files_follow and name in (*_OF_OTHER_FILES, *_STANDARD[:2], *_STANDARD[4:6])
            ):
                shown = "; ".join(", ".join([*table.headers.values(), *table.unused][:20]) for table in tables)
                raise InputError(
                    f"no file has the header {header!r}, which is given for {name}. The headers are: {shown}"
                )


def _require_one_firm(table: Table) -> None:
    dates = table.date[~np.isnat(table.date)]
    if len(np.unique(dates)) < 0.8 * len(dates):
        others = ", ".join(table.unused[:20])
        remedy = f"Its other headers are: {others}. Map one with columns={{'firm': HEADER}} (--column firm=HEADER)"
        raise InputError(
            f"{table.name} has no column for firm, but its dates repeat. {remedy if others else 'Add one with names'}"
        )
    table.say(f"it has no column for firm, so its rows are taken as those of one, named {table.firms[0]}.", False)


def _known_from(accounts: Table, lag: int) -> Array:
    known = accounts.date + lag * DAY if lag else accounts.date
    if (published := accounts.extras.get("published")) is None:
        return known
    if blanks := np.count_nonzero(np.isnat(published) & ~np.isnan(accounts.numbers["liabilities"])) * (lag == 0):
        accounts.say(f"{blanks:,} reports have no date of publication, and count from their own: see --reporting-lag.")
    return np.where(np.isnat(published), known, np.maximum(published, accounts.date))


def _vendors_money_unit(accounts: Table) -> float | None:
    stated = set(units.currencies(accounts, "liabilities", "accounts"))
    scale = accounts.unit("liabilities").scale
    if not (accounts.vendor and scale and stated == {"USD"}):
        return None
    accounts.say(
        f"{accounts.vendor} gives money in {scale:,.0f} US dollar{'s' * (scale > 1)}, which is taken as money_unit.",
        False,
    )
    return scale


def _with_own_values(market: Table, accounts: Table) -> Table:
    """The firms that the market files lack keep the market values of the accounts, if those have any."""
    lacking = np.bincount(market.firm + 1, minlength=len(market.firms) + 1)[1:] == 0
    if not lacking.any():
        return market
    names = some_of(accounts.firms[lacking])
    has_own = "equity" in accounts.numbers
    market.say(
        f"it has nothing for {lacking.sum():,} firms{', which keep the equity of their accounts' * has_own}: {names}."
    )
    if not has_own:
        return market
    own = replace(accounts, numbers={"equity": accounts.numbers["equity"]}, extras={}, problems={})
    units.convert(own, "equity", accounts.unit("liabilities").scale, "the liabilities")
    both = stack(
        [replace(market, units={}), replace(own.where(lacking[own.firm] & own.placed()), units={})], market.name
    )
    position = np.append(pd.Index(market.firms).get_indexer(both.firms), -1).astype(np.int32)
    return replace(both, firms=market.firms, firm=position[both.firm], notices=market.notices)


def _say_what_was_read(table: Table) -> None:
    renamed = [
        f"{header!r} as {name}" for name, header in table.headers.items() if plain_key(header) != plain_key(name)
    ]
    if renamed and table.headers.keys() - {"date", "rate"}:
        table.say(f"{f'recognised as {table.vendor}; ' * bool(table.vendor)}reading {', '.join(renamed)}.")
    table.name_unused()


def _meanings(table: Table) -> list[HeaderMeaning]:
    used = [
        HeaderMeaning(table.name, header, name, units.describe(table.unit(name)))
        for name, header in table.headers.items()
    ]
    return used + [HeaderMeaning(table.name, header, "not used", "") for header in table.unused]
