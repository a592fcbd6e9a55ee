"""Reconcile one firm's prices and counts of shares with each other, and with whatever else its files hold.

A count that changes much is a slip, a split or new shares. The witnesses are the counts before and after it, a column
of splits, a jump in the price, the restated counts of earlier periods, and the liabilities. A market value that a
report states, such as the public float, then tests the level of the product.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

_LARGE_CHANGE, _CHANGE_WITH_WITNESS = 0.35, 0.15  # of a count, in logs
_COUNT_TOLERANCE = 0.04  # buybacks and grants in one period
_STEADY_LIABILITIES = 0.3  # a merger brings liabilities with the new shares, and a split does not
_SLACK = 100  # days: a report may already count a split that came after its date
_OLD_COUNT = 550  # days behind the latest report
_COMMON_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
_LEAST_FLOAT = 0.12  # of the market value; nearly all floats are from a half to the whole of it
GIVE_SHARES = "give the count with shares= (--shares NAME=COUNT)"


class Prices(NamedTuple):
    """In order of date. Days count from 1970."""

    day: Array
    price: Array
    split: Array  # new shares for one old, on the day of a split; else NaN


class Reports(NamedTuple):
    """In order of date, with NaN where a report does not say."""

    day: Array
    known: Array
    counts: Array
    liabilities: Array
    average_count: Array  # over the period
    restated_by: Array  # an earlier period's count as this report has it, over what was first reported
    stated_value: Array  # in the unit of price times count
    stated_on: Array


class Verdict(NamedTuple):
    day: int
    status: str  # as a `Finding`'s; "info" is only for `check`
    check: str
    note: str


class Reconciliation:
    """`shares` is the count by price, on the basis of that price. `basis` says what was done to the latest one."""

    def __init__(self, prices: Prices, reports: Reports, counts_are_adjusted: bool) -> None:
        self.prices, self.reports = prices, reports
        self.counts = reports.counts.copy()  # to be restated to the latest basis
        self.price_basis = np.ones(len(prices.day))  # shares of the latest basis in one that was priced
        self.verdicts: list[Verdict] = []
        self.basis = ""
        self._mend_slips()
        explained = self._apply_listed_splits(counts_are_adjusted)
        if not counts_are_adjusted:
            self._find_splits(explained)
        self._test_against_stated_values()
        self._test_latest_prices()
        self.shares = self._in_force(prices.day) / self.price_basis

    def _say(self, day: int, status: str, check: str, note: str) -> None:
        self.verdicts.append(Verdict(int(day), status, check, note))

    def _counted(self) -> Array:
        return np.flatnonzero(self.counts > 0)

    def _in_force(self, days: Array) -> Array:
        """The count of the latest report that was known on each day, or else of the first."""
        if not len(rows := self._counted()):
            return np.full(len(days), np.nan)
        known = np.maximum.accumulate(self.reports.known[rows])
        return self.counts[rows[(np.searchsorted(known, days, side="right") - 1).clip(0)]]

    def _changes(self, least: float) -> list[tuple[int, int, float]]:
        """Each report at which the count changes much, the one with a count before it, and the log of the change."""
        rows = self._counted()
        change = np.diff(np.log(self.counts[rows]))
        return [(rows[k + 1], rows[k], change[k]) for k in np.flatnonzero(np.abs(change) > least)]

    def _price_jump(self, before: int, row: int, ratio: float) -> int | None:
        """The row of prices that shows a split between two reports, if they are not adjusted for it."""
        day, last = self.prices.day[1:], max(self.reports.known[row], self.reports.day[row] + _SLACK)
        misses = np.abs(np.diff(np.log(self.prices.price / self.price_basis)) + np.log(ratio))
        misses[(day < self.reports.day[before]) | (day > last)] = np.inf
        tolerance = 0.3 * abs(np.log(ratio))
        return int(misses.argmin()) + 1 if len(misses) and misses.min() < tolerance else None

    def _mend_slips(self) -> None:
        """A count that soon returns to its level, or that moves a thousandfold while the price does not."""
        for row, before, _ in self._changes(np.log(1.8)):
            change = np.log(self.counts[row] / self.counts[before])
            if abs(change) < np.log(1.8) or self._price_jump(before, row, np.exp(change)) is not None:
                continue
            later = self._counted()[self._counted() >= row]
            is_back = np.abs(np.log(self.counts[later] / self.counts[before])) < _CHANGE_WITH_WITNESS
            thousands = change / np.log(1000)
            if round(thousands) and abs(thousands - round(thousands)) < 0.03:
                run = later[np.logical_and.accumulate(np.abs(np.log(self.counts[later] / self.counts[row])) < 2)]
                earlier = self._counted()[self._counted() < row]
                if len(earlier) <= 2 < len(run):
                    self.counts[earlier] *= 1000.0 ** round(thousands)
                else:
                    self.counts[run] /= 1000.0 ** round(thousands)
            elif change > np.log(1000) and row <= 3:  # the shell that a firm starts as
                self.counts[:row] = self.counts[row]
            elif is_back[:3].any():
                self.counts[later[: is_back.argmax()]] = self.counts[before]
            else:
                continue
            note = f"its count of shares changes {np.exp(change):.3g}-fold in one report, which is taken as a slip"
            self._say(self.reports.known[row], "ok" if row == later[-1] else "info", "count", note)

    def _apply_listed_splits(self, counts_are_adjusted: bool) -> set[int]:
        """Returns the reports whose change of count they explain."""
        explained, day, price = set(), self.prices.day, self.prices.price
        for k in np.flatnonzero((self.prices.split > 0) & (self.prices.split != 1)):
            ratio = _rounded(self.prices.split[k], 1e-3)
            move = np.log(price[k] / price[k - 1]) if k else 0.0
            if abs(move + np.log(ratio)) < abs(move):  # the prices are as traded
                self.price_basis[:k] *= ratio
            rows = self._counted()
            showing = [
                row
                for row, before, change in self._changes(abs(np.log(ratio)) / 2)
                if abs(change - np.log(ratio)) < max(0.1, abs(np.log(ratio)) / 2)
                and self.reports.day[before] - _SLACK <= day[k] <= self.reports.known[row] + _SLACK
            ]
            if showing:
                self.counts[: showing[0]] *= ratio
                explained.add(showing[0])
            elif not counts_are_adjusted and len(rows) and self.reports.day[rows[-1]] < day[k]:
                self.counts *= ratio
                self.basis = f"times {ratio:.4g} for a later split"
            self._say(day[k], "info", "split", f"the prices list a split of {_in_words(ratio)}")
        return explained

    def _find_splits(self, explained: set[int]) -> None:
        for row, before, change in self._changes(_CHANGE_WITH_WITNESS):
            if row in explained or (ratio := self._split_ratio(row, before, change)) is None:
                continue
            jump = self._price_jump(before, row, ratio)
            if jump is None and 1 < ratio < 3 and ratio != 2 and np.isnan(self.reports.restated_by[row]):
                continue  # an uneven ratio without a witness is as likely an issue of shares
            self.counts[:row] *= ratio
            if jump is None:
                note = f"a split of {_in_words(ratio)} is taken from its counts, and its prices as adjusted for it"
                self._say(self.reports.known[row], "info", "split", note)
            else:
                self.price_basis[:jump] *= ratio

    def _split_ratio(self, row: int, before: int, change: float) -> float | None:
        reports = self.reports
        with np.errstate(all="ignore"):
            restated = np.log(reports.restated_by[row])
            debt_change = np.log(reports.liabilities[row] / reports.liabilities[before])
            average_change = np.log(reports.average_count[row] / reports.average_count[before])
        if abs(restated) > _CHANGE_WITH_WITNESS and abs(restated - change) < max(0.1, 0.25 * abs(restated)):
            return _rounded(np.exp(restated), 0.01)
        if abs(change) < _LARGE_CHANGE:
            return None
        ratio = _rounded(np.exp(change), _COUNT_TOLERANCE)
        if self._price_jump(before, row, ratio) is not None and ratio != np.exp(change):
            return ratio
        if abs(restated) < 0.02 or abs(average_change) < abs(change) / 2:  # a split restates all; new shares do not
            return None
        if change < -0.6:  # no firm buys back half of itself in a quarter
            return ratio
        return ratio if ratio != np.exp(change) and not abs(debt_change) > _STEADY_LIABILITIES else None

    def _test_against_stated_values(self) -> None:
        reports, prices = self.reports, self.prices
        at = np.searchsorted(prices.day, np.nan_to_num(reports.stated_on), side="right") - 1
        rows = np.flatnonzero((reports.stated_value > 0) & (at >= 0) & (reports.stated_on - prices.day[at] < 40))
        implied = reports.stated_value[rows] * self.price_basis[at[rows]] / prices.price[at[rows]]
        counted = self._counted()
        if not len(counted) or reports.day[-1] - reports.day[counted[-1]] > _OLD_COUNT:
            self._replace_old_count(rows, implied)
            return
        ratios = _without_thousands(implied / self._in_force(reports.stated_on[rows] + 45))[-2:]
        if not len(rows) or reports.day[-1] - reports.day[rows[-1]] > _OLD_COUNT:
            return
        is_steady = len(ratios) == 1 or abs(np.log(ratios[1] / ratios[0])) < 0.2
        split = _COMMON_SPLITS[np.searchsorted(_COMMON_SPLITS, ratios[-1] / 1.05).clip(max=len(_COMMON_SPLITS) - 1)]
        said = f"the market value that it reports is {ratios[-1]:.3g} times price times shares"
        if is_steady and (0.94 if split < 2 else 0.85 if split < 4 else 0.75) < ratios[-1] / split < 1.05:
            self.counts *= split
            self.basis = f"times {split:g} to agree with the value that it reports"
            note = (
                f"{said}, so its prices are taken as adjusted for a later split of {_in_words(split)}. If not, "
                f"{GIVE_SHARES}"
            )
            self._say(reports.known[rows[-1]], "ok", "stated_value", note)
        elif ratios.min() > 1.7 or ratios.max() < _LEAST_FLOAT:
            note = f"{said}: look for a split, another class or a depositary receipt, and {GIVE_SHARES}"
            self._say(reports.known[rows[-1]], "suspect", "stated_value", note)

    def _replace_old_count(self, rows: Array, implied: Array) -> None:
        """With the count that a stated value implies, unless that bears the old one out."""
        counted, reports = self._counted(), self.reports
        since = reports.day[counted[-1]] if len(counted) else -np.inf
        is_later = reports.day[rows] > since
        rows, implied = rows[is_later], implied[is_later]
        if not len(rows):
            if len(counted):
                note = f"its last count of shares dates from {np.datetime64(int(since), 'D')}: {GIVE_SHARES}"
                self._say(int(since) + _OLD_COUNT, "suspect", "count", note)
            return
        typical = np.median(implied[-5:])
        implied = typical * _without_thousands(implied / typical)
        if len(counted) and 0.7 < implied[-1] / self.counts[counted[-1]] < 1.1:
            return
        self.counts[:] = np.nan
        self.counts[rows] = implied
        self.basis = "from the public float"
        note = (
            "it has no recent count of shares, so that comes from its public float, without insiders' shares: "
            f"{GIVE_SHARES}"
        )
        self._say(reports.known[rows[0]], "ok", "count", note)

    def _test_latest_prices(self) -> None:
        """Since the last count, a price that multiplies in a day, or falls by a large split's very ratio."""
        if not len(counted := self._counted()):
            return
        moves = np.diff(np.log(self.prices.price / self.price_basis))
        is_recent = (self.prices.day[1:] > self.reports.day[counted[-1]]) & (np.diff(self.prices.day) < 10)
        for k in np.flatnonzero(is_recent & (np.abs(moves) > np.log(4.5))):
            is_like_split = moves[k] > 0 or np.abs(moves[k] + np.log(_COMMON_SPLITS[_COMMON_SPLITS >= 15])).min() < 0.06
            if is_like_split and abs(moves[is_recent].sum()) > abs(moves[k]) / 2:
                day = self.prices.day[k + 1]
                note = (
                    f"its price changes {np.exp(moves[k]):.3g}-fold on {np.datetime64(int(day), 'D')}, as in "
                    "a split that "
                    "no report has yet: add a column of splits to the prices, or give market_values= (--market-values)"
                )
                self._say(day, "suspect", "split", note)


def _rounded(ratio: float, tolerance: float) -> float:
    """The nearest ratio that splits have, or the ratio itself if none is near."""
    size = max(ratio, 1 / ratio)
    nearest = min((1.25, 4 / 3, 1.5, 2.5, max(round(size), 2)), key=lambda one: abs(np.log(one / size)))
    common = _COMMON_SPLITS[np.abs(np.log(_COMMON_SPLITS / size)).argmin()]
    nearest = common if size > 12 and abs(np.log(common / size)) < tolerance else nearest
    if abs(np.log(nearest / size)) > tolerance:
        return ratio
    return float(nearest if ratio > 1 else 1 / nearest)


def _without_thousands(ratios: Array) -> Array:
    """Filers often state a value in thousands or millions too many or too few."""
    thousands = np.log10(ratios) / 3
    return ratios / 1000.0 ** np.where(np.abs(thousands - np.rint(thousands)) < 0.25, np.rint(thousands), 0)


def _in_words(ratio: float) -> str:
    return f"{ratio:.3g} for 1" if ratio > 1 else f"1 for {1 / ratio:.3g}"
