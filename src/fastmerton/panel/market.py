"""Market values from files of their own: as they are, or as prices times the shares that the accounts give."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError
from ..formats.names import find_names, some_of
from ..formats.sheet import Dialect
from ..formats.sources import Source
from ..vendors.columns import Layout
from ..vendors.reader import read_table
from ..vendors.table import Table, Unit, stack
from .accounts import LABELS, value_from_price
from .findings import Finding
from .shares import shares_by_price

MarketSource: TypeAlias = Source | Sequence[Source] | Mapping[str, Source]

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".feather", ".dta")
_MORE_CLASSES = 1.15  # the accounts' count over the price file's, from which that file has one class of several
_LARGEST_MOVE = 2.5  # between a value that has CRSP's minus sign and its neighbour


def read_market(source: MarketSource, item: str, firms: Array, renames: dict[str, str], dialect: Dialect) -> Table:
    """`item` is "equity" or "price". `firms` are those of the accounts, or empty if they name none."""
    layout = Layout(("date",), (*LABELS, "equity", "price", "shares"), renames, wide=item)
    what, sources, tables = "prices" if item == "price" else "market values", _each(source), []
    for firm, one in sources:
        table = read_table(one, layout, what, dialect)
        if firm is not None and len(table.firms) <= 1:
            table = table.named(firm)
        elif not len(table.firms):
            table = table.named(firms[0] if len(firms) == len(sources) == 1 else table.title or "firm")
        if item == "equity" and "equity" not in table.numbers and "shares" not in table.numbers:
            raise InputError(f"{table.name} holds prices, not market values: give it with prices= (--prices)")
        tables.append(table)
    return stack(tables, f"the {what} files")


def _each(source: Any) -> list[tuple[str | None, Source]]:
    """Every table, with the firm that the user gave it for."""
    if isinstance(source, Mapping) and all(
        isinstance(one, str | os.PathLike | pd.DataFrame) for one in source.values()
    ):
        found: list[tuple[str | None, Source]] = list(source.items())
    elif isinstance(source, list | tuple):
        found = [pair for one in source for pair in _each(one)]
    elif isinstance(source, str | os.PathLike) and (folder := Path(source).expanduser()).is_dir():
        paths = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
        found = [(None, path) for path in paths if set(_TABLE_ENDINGS) & set(map(str.lower, path.suffixes))]
    else:
        found = [(None, source)]
    if not found:
        raise InputError(f"there is no table of market data in {source}")
    return found


def for_firms_of(accounts: Table, market: Table) -> Table:
    """The market rows of the accounts' firms, numbered as they are there."""
    position = find_names(accounts.firms, market.firms)
    if (position < 0).all() and len(accounts.firms) == len(market.firms) == 1:
        market.say(f"{market.firms[0]} is taken to be {accounts.firms[0]}, the one firm of the accounts.")
        position[0] = 0
    if (position < 0).all():
        raise InputError(
            f"{market.name} has none of the firms of {accounts.name}: it has {some_of(market.firms)}, and they have "
            f"{some_of(accounts.firms)}. Choose the column of names with --column firm=HEADER, or say whose a file is "
            "with prices={NAME: FILE} (--prices NAME=FILE, --market-values NAME=FILE)"
        )
    if (position < 0).any():
        others = market.firms[position < 0]
        market.say(f"{len(others):,} of its firms have no accounts, and are left out: {some_of(others)}.")
        market = market.where(np.append(position >= 0, True)[market.firm])
        position = position[position >= 0]
    return replace(market, firms=accounts.firms, firm=np.append(position, -1).astype(np.int32)[market.firm])


def value_prices(market: Table, accounts: Table, known: Array) -> None:
    """Give a table of prices its market values. `known` is the date from which each row of the accounts counts."""
    if "shares" not in market.numbers and "shares" not in accounts.numbers:
        raise InputError(
            f"prices need the number of shares, but neither {accounts.name} nor {market.name} has a column for it: map "
            "one with columns= (--column shares=HEADER), or give market_values= (--market-values)"
        )
    market.numbers["price"] = np.abs(market.numbers["price"])  # CRSP marks a quoted midpoint with a minus sign
    if "shares" in accounts.numbers:
        reported, unit = shares_by_price(market, accounts, known), accounts.unit("shares")
        if "shares" in market.numbers:
            reported = _with_own_counts(market, reported, unit)
        else:
            market.units["shares"], market.headers["shares"] = unit, f"the accounts' {accounts.headers['shares']}"
        market.numbers["shares"] = reported
    value_from_price(market)
    if "shares" in accounts.numbers and market.unit("equity").scale is None:
        market.units["equity"] = market.unit("equity")._replace(scale=accounts.unit("liabilities").scale)


def _with_own_counts(market: Table, reported: Array, unit: Unit) -> Array:
    """The price file's counts, which are the fresher, unless they leave out classes of shares."""
    own, scale = market.numbers["shares"], market.unit("shares").scale
    if not (scale and unit.scale):
        return own
    reported = reported * (unit.scale / scale)
    ratio = pd.Series(reported / own).groupby(market.firm).median()
    if len(several := ratio.index[ratio > _MORE_CLASSES].to_numpy()):
        market.say(
            f"it counts only some of the shares of {some_of(market.firms[several])}, so the accounts' count is used."
        )
    return np.where(np.isin(market.firm, several) | np.isnan(own), reported, own)


def drop_minus_signs(market: Table) -> list[Finding]:
    """A market value is never negative. One that is near its neighbour but for the sign is CRSP's quoted midpoint."""
    equity = market.numbers["equity"]
    if not (equity < 0).any():
        return []
    rows = market.in_order(np.flatnonzero(market.placed() & ~np.isnan(equity)))
    values, firm = equity[rows], market.firm[rows]
    positive = pd.Series(np.where(values > 0, values, np.nan)).groupby(firm)
    ratio = -values / positive.ffill().fillna(positive.bfill()).to_numpy()
    marked = rows[(ratio > 1 / _LARGEST_MOVE) & (ratio < _LARGEST_MOVE)]
    market.numbers["equity"] = equity = equity.copy()
    equity[marked] *= -1
    firsts = marked[np.unique(market.firm[marked], return_index=True)[1]]
    note = "the minus sign on its market value at {} is read as CRSP's mark of a quoted midpoint"
    return [
        Finding(market.firms[market.firm[k]], str(market.date[k]), "ok", note.format(market.date[k])) for k in firsts
    ]
