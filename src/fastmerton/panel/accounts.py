"""Read the table of firms, and work out the columns that it implies but does not have."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formats.headers import plain_key
from ..formats.sheet import Dialect
from ..formats.sources import Source
from ..vendors.columns import Layout
from ..vendors.items import ITEMS
from ..vendors.reader import read_table
from ..vendors.sec import is_company_facts, read_sec
from ..vendors.table import Table, Unit
from .units import convert_all

# Of two columns that share a spelling, the earlier takes it.
LABELS = ("firm", "identifier", "year", "part_of_year", "currency", "market_currency")
_PARTS = ("book_equity", "current_liabilities", "noncurrent_liabilities", "short_term_debt", "long_term_debt")
COLUMNS = (*LABELS, "accounts_currency", "published", "equity", *ITEMS, "price", "shares", *_PARTS, "rate")


class Derivation(NamedTuple):
    column: str
    first: str
    word: str
    second: str
    combine: Callable[[Array, Array], Array]


# The first that applies gives a column that the table lacks.
_DERIVATIONS = (
    Derivation("liabilities", "total_assets", "less", "book_equity", np.subtract),
    Derivation("liabilities", "current_liabilities", "plus", "noncurrent_liabilities", np.add),
    Derivation("liabilities", "current_liabilities", "plus", "long_term_debt", np.add),
    Derivation("liabilities", "short_term_debt", "plus", "long_term_debt", np.add),
    Derivation("total_assets", "liabilities", "plus", "book_equity", np.add),
)


def read_accounts(
    source: Source,
    renames: dict[str, str],
    regressors: tuple[str, ...],
    dialect: Dialect,
    has_market: bool,
    has_rates: bool,
) -> Table:
    """`has_market` and `has_rates` say whether other files give the market values and the rates."""
    if is_company_facts(source):
        source = read_sec(source)  # type: ignore[arg-type]
    optional = tuple(name for name in COLUMNS if name not in regressors and not (name == "rate" and has_rates))
    table = read_table(source, Layout(("date", *regressors), optional, renames, literal=regressors), "firms", dialect)
    if has_market and _is_bare_equity(table, renames) and not {"liabilities", "book_equity"} & table.numbers.keys():
        _rename(table, "equity", "book_equity")
    reference = next((name for name in ("liabilities", "total_assets", *_PARTS) if name in table.numbers), None)
    if reference:
        convert_all(table, reference, regressors)
    for derivation in _DERIVATIONS:
        _derive(table, derivation)
    if not has_market and {"price", "shares"} <= table.numbers.keys() and _lacks_market_value(table, renames):
        value_from_price(table)
    return table


def _is_bare_equity(table: Table, renames: dict[str, str]) -> bool:
    """A column headed just "equity" may be the book's."""
    return plain_key(table.headers.get("equity", "")) == "equity" and "equity" not in renames


def _rename(table: Table, old: str, new: str) -> None:
    for by_column in table.numbers, table.headers, table.units:
        by_column[new] = by_column.pop(old)  # type: ignore[assignment]


def _derive(table: Table, derivation: Derivation) -> None:
    column, first, word, second, combine = derivation
    if column in table.numbers or not {first, second} <= table.numbers.keys():
        return
    table.numbers[column] = combine(table.numbers[first], table.numbers[second])
    table.units[column] = table.unit(first)
    table.headers[column] = f"{table.headers[first]} {word} {table.headers[second]}"
    if column == "liabilities":  # a bad part is a bad whole
        table.problems = {
            row: p._replace(column=column) if p.column in (first, second) else p for row, p in table.problems.items()
        }


def _lacks_market_value(table: Table, renames: dict[str, str]) -> bool:
    if "equity" not in table.numbers:
        return True
    if not _is_bare_equity(table, renames):
        return False
    with np.errstate(all="ignore"):
        thousands = np.log10(table.numbers["equity"] / np.abs(table.numbers["price"] * table.numbers["shares"])) / 3
    off = np.abs(thousands - np.rint(thousands))[np.isfinite(thousands)]
    return bool(len(off) and np.median(off) > 0.03)  # by over a fifth, in whatever unit the shares are


def value_from_price(table: Table) -> None:
    """Shares whose unit is not stated are taken to be in that of the liabilities."""
    table.numbers["equity"] = np.abs(table.numbers["price"]) * table.numbers["shares"]
    table.units["equity"] = Unit(table.unit("shares").scale, table.unit("price").currency)
    table.headers["equity"] = f"{table.headers['price']} times {table.headers['shares']}"
    table.problems = {
        row: p._replace(column="equity") if p.column in ("price", "shares") else p for row, p in table.problems.items()
    }


def require_columns(table: Table, has_market: bool) -> None:
    has = table.numbers.keys()
    missing = [name for name in ("equity", "liabilities") if name not in has and not (name == "equity" and has_market)]
    if not missing:
        return
    if "liabilities" in has:
        advice = "Give market values with market_values= (--market-values FILE), or prices with prices= (--prices FILE)"
    else:
        flag = "prices= (--prices FILE)" if "price" in has else "market_values= (--market-values FILE)"
        flag += "" if has else " or prices= (--prices FILE)"
        advice = f"If it is market data, give the accounts as the table of firms, and this file with {flag}"
    headers = ", ".join(header[:40] for header in [*table.headers.values(), *table.unused][:20])
    raise InputError(
        f"{table.name} has no column for {', '.join(missing)}. Its headers are: {headers}. {advice}. "
        "Or map a header with columns={NAME: HEADER} (--column NAME=HEADER)"
    )
