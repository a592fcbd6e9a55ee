"""Recognise the columns of a table by their headers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError


def _key(header: Any) -> str:
    """A header without its case, punctuation or bracketed unit."""
    text = str(header).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"\(.*?\)|\[.*?\]", "", text)) or text.strip()


_ALIASES = {
    "date": "datadate, as of, as of date, period, period end, quarter, quarter end, report date, observation date, "
    "fiscal date ending, month, year, time, timestamp",
    "firm": "ticker, tic, symbol, firm id, id, gvkey, permno, permco, isin, cusip, company, company name, issuer, "
    "obligor, entity, firm name, name",
    "equity": "market cap, market capitalization, market capitalisation, mkt cap, mcap, market value, "
    "market value of equity, equity value, market equity, mkvalt, mkvaltq",
    "liabilities": "total liabilities, liability, book liabilities, lt, ltq, total debt, debt",
    "dividends": "dividend, dividends paid, cash dividends, total dividends",
    "debt_payments": "debt payment, interest expense, interest paid, interest, xint, xintq",
    "threshold": "default threshold, default point, default barrier",
    "face": "face value",
    "rate": "short rate, risk free rate, risk free, rf, interest rate, tbill, dtb3, tb3ms, dgs3mo",
    "exposure": "ead, exposure at default, notional, amount",
    "lgd": "loss given default",
}


@dataclass(frozen=True)
class Layout:
    """The columns that one kind of table has. `renames` gives the user's header for any of them."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    renames: Mapping[str, str] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    lone: str | None = None  # a column that any header may stand for, if only one is left over

    def __post_init__(self) -> None:
        for name in self.renames.keys() - {*self.required, *self.optional}:
            raise InputError(f"cannot map {name!r}: the columns are {', '.join(self.required + self.optional)}")

    def _spellings(self, name: str) -> list[str]:
        """Best first."""
        if name in self.renames:
            return [_key(self.renames[name])]
        others = f"{self.aliases.get(name, '')}, {_ALIASES.get(name, '')}".split(",")
        return [_key(name), *(_key(alias) for alias in others if alias.strip())]

    def recognised(self, headers: Sequence[Any]) -> int:
        keys = {_key(header) for header in headers}
        return sum(not keys.isdisjoint(self._spellings(name)) for name in self.required + self.optional)

    def locate(self, headers: Sequence[Any], source: str) -> dict[str, int]:
        """The position of each column that is present."""
        keys, found = [_key(header) for header in headers], dict[str, int]()
        names = sorted(self.required + self.optional, key=lambda name: name not in self.renames)
        for name in names:
            for spelling in self._spellings(name):
                places = [k for k, key in enumerate(keys) if key == spelling and k not in found.values()]
                exact = [k for k in places if str(headers[k]).strip() == self.renames.get(name)]
                if len(places := exact or places) > 1:
                    twins = " and ".join(repr(headers[k]) for k in places)
                    raise InputError(f"{source}: columns {twins} could each be {name}; rename one, or map it")
                if places:
                    found[name] = places[0]
                    break
        spare = [k for k, key in enumerate(keys) if key and k not in found.values()]
        if self.lone and self.lone not in found and len(spare) == 1:
            found[self.lone] = spare[0]
        missing = [
            self.renames.get(n, n) for n in names if n not in found and (n in self.required or n in self.renames)
        ]
        if missing:
            shown = ", ".join(str(header)[:40] for header in headers[:20])
            raise InputError(
                f"{source} has no column for {', '.join(missing)}. Its headers are: {shown}. "
                "Rename one, or map it with columns={NAME: HEADER} (--column NAME=HEADER)"
            )
        return found
