"""Bring a table's money to one unit, and refuse to compare two currencies."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..formats.headers import CURRENCIES
from ..vendors.table import Table, Unit
from .findings import Finding

MONEY_UNITS = {"dollars": 1.0, "units": 1.0, "thousands": 1e3, "millions": 1e6, "billions": 1e9}
_SCALE_NAMES = {1.0: "units", 1e3: "thousands", 1e6: "millions", 1e9: "billions", 1e12: "trillions"}
_NOT_MONEY = ("rate", "price", "shares")


def describe(unit: Unit) -> str:
    words = [_SCALE_NAMES.get(unit.scale or 0, ""), unit.currency or "", (unit.span or "").replace("_", " ")]
    return ", ".join(word for word in words if word)


def convert(table: Table, column: str, scale: float | None, like: str) -> None:
    """Put a column into the unit of another, where both units are known."""
    unit, header = table.unit(column), table.headers.get(column, column)
    if unit.scale and scale and unit.scale != scale:
        table.numbers[column] = table.numbers[column] * (unit.scale / scale)
        table.units[column] = unit._replace(scale=scale)
        table.say(f"{header!r} is in {describe(Unit(unit.scale))}, and is converted to the unit of {like}.", False)
    elif unit.scale and not scale and column == "equity":
        table.say(
            f"{header!r} is in {describe(Unit(unit.scale))}, and {like} are taken to be so too. If they are not, put "
            "their unit in their header, or give it as money_unit= (--money-unit)."
        )


def convert_all(table: Table, reference: str, regressors: tuple[str, ...]) -> None:
    """Put every column of money into the unit of one of them. All must be in one currency."""
    own = table.unit(reference)
    for column in table.numbers:
        if column not in (*_NOT_MONEY, *regressors, "equity"):
            require_one_currency(table, column, table, reference)
            convert(table, column, own.scale, "the liabilities")


def require_one_currency(table: Table, column: str, other: Table, other_column: str) -> None:
    one, two = table.unit(column).currency, other.unit(other_column).currency
    if one and two and one != two:
        raise InputError(
            f"{table.name}: {table.headers[column]!r} is in {one}, but {other.headers[other_column]!r} is in {two}. "
            "Convert one of them, so that all of a firm's money is in one currency"
        )


def currencies(table: Table, column: str, side: str) -> pd.Series:
    """The currencies that a table states for a column, by the firm's position. A firm may have several."""
    codes = table.extras.get(f"{side}_currency", table.extras.get("currency"))
    if codes is None:
        stated = table.unit(column).currency
        return pd.Series(stated, range(len(table.firms)) if stated else [], object)
    given = (table.firm >= 0) & ~np.isnan(table.numbers[column])
    rows = pd.DataFrame({"firm": table.firm[given], "code": codes[given]}).dropna().drop_duplicates()
    names = [CURRENCIES.get(code.casefold(), code.upper()) if code != "GBp" else "GBX" for code in rows["code"]]
    return pd.Series(names, rows["firm"].to_numpy(), object)


def currency_faults(market: Table, accounts: Table) -> list[Finding]:
    """The firms whose market values and liabilities are not all in one currency. The tables share their firms."""
    sides = currencies(market, "equity", "market"), currencies(accounts, "liabilities", "accounts")
    stated = pd.concat(sides).groupby(level=0).unique() if len(sides[0]) + len(sides[1]) else pd.Series()
    return [
        Finding(
            accounts.firms[firm], "", "invalid", f"its money is in {' and '.join(codes)}: convert it to one currency"
        )
        for firm, codes in stated.items()
        if len(codes) > 1
    ]
