"""The number of shares that goes with each price, across splits."""

import numpy as np

from ..arrays import Array
from ..formats.dates import DAY
from ..vendors.catalogue import VENDORS
from ..vendors.table import Table

_WHOLE = np.array([*range(2, 11), 12, 15, 20, 25, 30, 35, 40, 50, 60, 75, 100], float)
_UNEVEN = (1.5, 2.5)
_SPLITS = np.concatenate([_UNEVEN, _WHOLE, 1 / _WHOLE])
_COUNT_TOLERANCE = 0.04  # in logs: buybacks and grants in one period
_PRICE_TOLERANCE = 0.15
_STEADY_LIABILITIES = 0.3  # a merger brings liabilities with the new shares, and a split does not
_SLACK = 100 * DAY  # a report may already count a split that came after its date


def shares_by_price(market: Table, accounts: Table, known: Array) -> Array:
    """By row of prices, the count in the latest report that was known by then, on the basis of that price."""
    counts = accounts.numbers["shares"]
    reports = accounts.in_order(np.flatnonzero(accounts.placed() & (counts > 0)))
    if not len(reports):
        return np.full(len(market.date), np.nan)
    firm, counts, start = accounts.firm[reports], counts[reports], known[reports]
    split_days = []
    for k, ratio in _splits(accounts, reports):
        window = accounts.date[reports[k - 1]], np.maximum(start[k], accounts.date[reports[k]] + _SLACK)
        rows = market.in_order(
            np.flatnonzero((market.firm == firm[k]) & (market.numbers["price"] > 0) & market.placed())
        )
        day = _day_of_split(market.date[rows], market.numbers["price"][rows], ratio, *window)
        if day is None and (not len(rows) or market.date[rows[-1]] < window[0] or market.date[rows[0]] > window[1]):
            continue
        if day is None and ratio in _UNEVEN:  # as likely an issue of shares
            continue
        counts[:k][firm[:k] == firm[k]] *= ratio
        if day is not None:
            split_days.append((rows[market.date[rows] < day], ratio))
        else:
            market.say(
                f"the shares of {accounts.firms[firm[k]]} change {ratio:.3g}-fold by "
                f"{accounts.date[reports[k]]}, and its "
                "price does not. That is taken as a split for which the prices are adjusted, and earlier counts are "
                "restated. If it was not, give market_values= (--market-values)."
            )

    keys = np.maximum.accumulate(_key(firm, start))
    latest = np.searchsorted(keys, _key(market.firm, market.date), side="right") - 1
    latest = np.maximum(latest, np.searchsorted(firm, np.arange(len(accounts.firms)))[market.firm]).clip(
        0, len(firm) - 1
    )
    shares = np.where(firm[latest] == market.firm, counts[latest], np.nan)
    for rows, ratio in split_days:
        shares[rows] /= ratio
    return shares


def _key(firm: Array, date: Array) -> Array:
    return (firm.astype(np.int64) << 20) + date.view(np.int64)


def _splits(accounts: Table, reports: Array) -> list[tuple[int, float]]:
    """The positions among the reports at which the count changes as in a split, and by what ratio."""
    if any(vendor.adjusts_shares and vendor.name == accounts.vendor for vendor in VENDORS):
        return []
    with np.errstate(all="ignore"):
        change = np.diff(np.log(accounts.numbers["shares"][reports]))
        debt = (
            np.diff(np.log(accounts.numbers["liabilities"][reports]))
            if "liabilities" in accounts.numbers
            else 0 * change
        )
    large = (np.abs(change) > 0.35) & (np.diff(accounts.firm[reports]) == 0) & ~(np.abs(debt) > _STEADY_LIABILITIES)
    found = []
    for k in np.flatnonzero(large):
        misses = np.abs(change[k] - np.log(_SPLITS))
        if misses.min() < _COUNT_TOLERANCE:
            found.append((int(k) + 1, float(_SPLITS[misses.argmin()])))
    return found


def _day_of_split(
    dates: Array, prices: Array, ratio: float, first: np.datetime64, last: np.datetime64
) -> np.datetime64 | None:
    """The day on which the price shows the split, if it is not adjusted."""
    misses = np.abs(np.diff(np.log(prices)) + np.log(ratio))
    misses[(dates[1:] < first) | (dates[1:] > last)] = np.inf
    tolerance = max(_PRICE_TOLERANCE, 0.3 * abs(np.log(ratio)))
    return dates[1:][misses.argmin()] if len(misses) and misses.min() < tolerance else None
