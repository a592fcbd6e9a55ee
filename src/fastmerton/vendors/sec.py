"""The SEC's company facts, as a table of accounts. Every figure is the one first filed, so none looks ahead."""

import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..formats.sheet import Notice
from ..formats.sources import FilePath, read_bytes, stem

# The tags of each item in US GAAP and IFRS, best first
_TAGS = {
    "total_assets": "Assets LiabilitiesAndStockholdersEquity EquityAndLiabilities",
    "liabilities": "Liabilities",
    "whole_equity": "StockholdersEquityIncludingPortionAttributableToNoncontrollingInterest Equity "
    "PartnersCapitalIncludingPortionAttributableToNoncontrollingInterest",
    "parent_equity": "StockholdersEquity EquityAttributableToOwnersOfParent PartnersCapital MembersEquity",
    "minority": "MinorityInterest NoncontrollingInterests",
    "cover_shares": "EntityCommonStockSharesOutstanding",
    "shares": "CommonStockSharesOutstanding NumberOfSharesOutstanding",
    "average_shares": "WeightedAverageNumberOfSharesOutstandingBasic WeightedAverageShares",
    "dividends": "PaymentsOfDividendsCommonStock PaymentsOfDividends PaymentsOfOrdinaryDividends "
    "DividendsPaidClassifiedAsFinancingActivities DividendsPaid",
    "debt_payments": "InterestExpense InterestExpenseNonoperating InterestExpenseDebt FinanceCosts InterestPaidNet "
    "InterestPaid",
    "net_income": "NetIncomeLoss ProfitLoss",
    "operating_income": "OperatingIncomeLoss ProfitLossFromOperatingActivities",
    "depreciation": "DepreciationDepletionAndAmortization DepreciationAmortizationAndAccretionNet "
    "DepreciationAndAmortization DepreciationAndAmortisationExpense Depreciation",
}
_ENDINGS = (".json", ".json.gz")
_SLACK = 20  # days by which a fiscal period may differ from the usual


class _Fact(NamedTuple):
    """Dates are ordinals. A balance has no start."""

    filed: int
    filing: str
    form: str
    start: int | None
    end: int
    value: float


def read_sec(source: FilePath | Sequence[FilePath]) -> pd.DataFrame:
    """Read EDGAR's company facts from files. Nothing is fetched.

    Liabilities that have no tag are total assets less equity. Flows are each period's own, and the share count is that
    of the filing's cover page, all classes together, as filed: `read_panel` allows for splits.

    Parameters
    ----------
    source : path or list of paths
        Files ending in .json or .json.gz, or folders of them. A firm takes its file's name, such as AAPL, unless that
        is only its CIK number: then it takes the name that it files under.

    Returns
    -------
    DataFrame
        A row for each firm and fiscal period: date, firm, liabilities, shares, dividends, debt_payments, total_assets,
        net_income, ebitda, published, currency, cik and form. Money is in units of `currency`.

    Raises
    ------
    InputError
        If no file holds a balance sheet. One bad file among several is named in the log, and skipped.

    Examples
    --------
    >>> accounts = fm.read_sec("examples/filings/ACME.json")
    >>> fm.read_panel(accounts, rates=0.03, prices="examples/prices/ACME.csv").frequency
    'daily'
    """
    tables, errors = [], []
    for path in _paths(source):
        try:
            tables.append(_read_file(path))
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0] if errors else InputError(f"there is no .json or .json.gz file in {source}")
    for skipped in errors:
        Notice(f"{skipped}, so it is skipped.").announce()
    return pd.concat(tables, ignore_index=True)


def is_company_facts(source: Any) -> bool:
    if isinstance(source, list | tuple):
        return bool(source) and all(map(is_company_facts, source))
    if not isinstance(source, str | os.PathLike):
        return False
    return os.fspath(source).lower().endswith(_ENDINGS) or (Path(source).expanduser().is_dir() and bool(_paths(source)))


def _paths(source: Any) -> list[Any]:
    if isinstance(source, Iterable) and not isinstance(source, str) and not hasattr(source, "read"):
        return [path for one in source for path in _paths(one)]
    if isinstance(source, str | os.PathLike) and (folder := Path(source).expanduser()).is_dir():
        return [path for path in sorted(folder.iterdir()) if path.name.lower().endswith(_ENDINGS)]
    return [source]


def _read_file(path: Any) -> pd.DataFrame:
    name, content = read_bytes(path, "company facts")
    try:
        document = json.loads(content)
        company = _Company(document["facts"])
        rows = company.rows()
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{name} is truncated or damaged, or is not the SEC's company facts ({error!r})") from None
    if not rows:
        raise InputError(f"{name} has no balance sheet in US GAAP or IFRS")
    table, firm = pd.DataFrame(rows), stem(name)
    is_number = re.fullmatch(r"(cik)?\d+|company_?facts", firm, re.IGNORECASE)
    table.insert(1, "firm", document.get("entityName") or firm if is_number else firm)
    table.insert(len(table.columns) - 1, "currency", company.currency)
    table.insert(len(table.columns) - 1, "cik", str(document.get("cik", "")).lstrip("0"))
    return table.astype({"date": "datetime64[ns]", "published": "datetime64[ns]"})


class _Company:
    def __init__(self, taxonomies: dict[str, Any]) -> None:
        self.tags = {tag: entry["units"] for facts in taxonomies.values() for tag, entry in facts.items()}
        counts: Counter[str] = Counter()
        for tag in f"{_TAGS['total_assets']} Liabilities".split():
            counts.update({unit: len(facts) for unit, facts in self.tags.get(tag, {}).items()})
        self.currency = counts.most_common(1)[0][0] if counts else "USD"
        self.items = {item: [self._by_end(tag, item) for tag in tags.split()] for item, tags in _TAGS.items()}

    def _by_end(self, tag: str, item: str) -> dict[int, list[_Fact]]:
        """A tag's facts, in the order in which they were filed."""
        facts = [
            _Fact(
                _day(f["filed"]),
                f.get("accn", f["filed"]),
                f.get("form", ""),
                f.get("start") and _day(f["start"]),
                _day(f["end"]),
                float(f["val"]),
            )
            for f in self.tags.get(tag, {}).get("shares" if item.endswith("shares") else self.currency, ())
        ]
        by_end = defaultdict(list)
        for fact in sorted(facts, key=lambda fact: fact.filed):
            by_end[fact.end].append(fact)
        return dict(by_end)

    def rows(self) -> list[dict[str, Any]]:
        reports = self._reports()
        step = int(np.median(np.diff([report.end for report in reports]))) if len(reports) > 1 else None
        return [self._row(report, step or (91 if report.form.startswith("10-Q") else 365)) for report in reports]

    def _reports(self) -> list[_Fact]:
        """The first filing of each balance sheet. Comparatives count only from before the firm's first own period."""
        tags = self.items["total_assets"] + self.items["liabilities"]
        facts = sorted((f for tag in tags for same_end in tag.values() for f in same_end), key=lambda fact: fact.filed)
        own_period: dict[str, int] = {}
        first: dict[int, _Fact] = {}
        for fact in facts:
            if fact.end <= fact.filed:
                own_period[fact.filing] = max(own_period.get(fact.filing, 0), fact.end)
                first.setdefault(fact.end, fact)
        periods = set(own_period.values())
        return [first[end] for end in sorted(first) if end in periods or end < min(periods) - 3 * _SLACK]

    def _row(self, report: _Fact, step: int) -> dict[str, Any]:
        assets, equity = self._balance("total_assets", report), self._balance("whole_equity", report)
        if np.isnan(equity):
            equity = self._balance("parent_equity", report) + np.nan_to_num(self._balance("minority", report))
        liabilities = self._balance("liabilities", report)
        return {
            "date": date.fromordinal(report.end),
            "liabilities": assets - equity if np.isnan(liabilities) else liabilities,
            "shares": self._shares(report),
            "dividends": self._flow("dividends", report, step),
            "debt_payments": self._flow("debt_payments", report, step),
            "total_assets": assets,
            "net_income": self._flow("net_income", report, step),
            "ebitda": self._flow("operating_income", report, step) + self._flow("depreciation", report, step),
            "published": date.fromordinal(report.filed),
            "form": report.form,
        }

    def _balance(self, item: str, report: _Fact) -> float:
        known = (f.value for tag in self.items[item] for f in tag.get(report.end, ()) if f.filed <= report.filed)
        return next(known, np.nan)

    def _shares(self, report: _Fact) -> float:
        on_cover = [f for facts in self.items["cover_shares"][0].values() for f in facts if f.filing == report.filing]
        cover = sum(
            {f.value for f in on_cover if f.end == max(fact.end for fact in on_cover)}
        )  # a count for each class
        stated = self._balance("shares", report)
        stated = stated if stated > 0 else self._balance("average_shares", report)
        leaves_out_a_class = 1.15 * cover < stated < 1.9 * cover
        return stated if not cover or leaves_out_a_class else cover

    def _flow(self, item: str, report: _Fact, step: int) -> float:
        """Over the `step` days to the report: as filed, or as the difference of two sums from the year's start."""
        for tag in self.items[item]:
            sums = [f for f in tag.get(report.end, ()) if f.start and f.filed <= report.filed]
            for fact in sums:
                if fact.start and abs(fact.end - fact.start - step) <= _SLACK:
                    return fact.value
            for fact in sums:
                for end in range(report.end - step - _SLACK, report.end - step + _SLACK + 1):
                    for earlier in reversed(tag.get(end, ())):  # as last restated, which is the basis of the later sum
                        if earlier.start == fact.start and earlier.filed <= report.filed:
                            return fact.value - earlier.value
        return np.nan


def _day(text: str) -> int:
    return date.fromisoformat(text).toordinal()
