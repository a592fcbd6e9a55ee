"""Read a book of loans. A loan that cannot be used keeps its row, and says why."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import validate
from ..arrays import Array
from ..formats.dates import read_dates
from ..formats.sheet import NOTHING_STATED, Dialect
from ..formats.sources import Source
from ..panel.findings import Remarks
from ..vendors.columns import Layout
from ..vendors.reader import read_table
from ..vendors.table import Table
from .exposures import as_share
from .history_of_defaults import default_history

LONGEST_MATURITY = 100.0  # years
_DAYS_A_YEAR = 365.25
_OPTIONAL = ("lgd", "seniority", "interest_rate", "repayment", "origination_pd", "stage", "loan")
_ALIASES = {
    "maturity": "maturity date, remaining maturity, term",
    "interest_rate": "eir, effective interest rate, coupon, rate",
    "loan": "loan id, loan number, facility, facility id",
}
_AMORTISES = {"bullet": 0.0, "interest only": 0.0, "amortising": 1.0, "amortizing": 1.0, "linear": 1.0}
_STAGES = {spelling: stage for stage in (1, 2, 3) for spelling in (f"{stage}", f"{stage} 0", f"stage {stage}")}
_SPELLINGS = {
    "sr": "senior",
    "jr": "junior",
    "sub": "subordinated",
    "loans": "loan",
    "bank": "",
    "bonds": "",
    "bond": "",
}


class Loans(NamedTuple):
    """By loan, with NaN for what is not given."""

    borrowers: Array  # the distinct names
    borrower: Array  # each loan's position among them, or -1
    label: Array | None
    exposure: Array
    maturity: Array  # in years from today
    lgd: Array
    interest_rate: Array
    amortises: Array
    origination_pd: Array
    stage: Array
    remarks: Remarks


def read_loans(
    source: Source | Loans,
    today: np.datetime64,
    lgd: float | None = None,
    dialect: Dialect = NOTHING_STATED,
    renames: Mapping[str, str] | None = None,
) -> Loans:
    """`lgd` is for loans that have neither one nor a seniority."""
    if isinstance(source, Loans):
        return source
    required, as_text = ("firm", "exposure", "maturity"), ("maturity", "loan", "stage")
    layout = Layout(required, _OPTIONAL, renames or {}, _ALIASES, keeps_bad_rows=True, as_text=as_text)
    table = read_table(source, layout, "loans", dialect)
    remarks, blank = Remarks.blank(len(table.firm)), np.full(len(table.firm), np.nan)

    def refuse(bad: Array, rule: str) -> None:
        remarks.reject(bad, "invalid", lambda row: f"{table.place(row)}: {rule}")

    unreadable = np.array(list(table.problems), np.int64)
    remarks.reject(unreadable, "invalid", lambda row: f"{table.place(row)}: {table.problems[row].text}")
    exposure, maturity = table.numbers["exposure"], _years(table, today, dialect)
    shares = {
        name: as_share(table, name) if name in table.numbers else blank
        for name in ("lgd", "interest_rate", "origination_pd")
    }
    stage = _looked_up(table, "stage", _STAGES, remarks)
    amortises = _looked_up(table, "repayment", _AMORTISES, remarks)
    by_seniority = _looked_up(table, "seniority", default_history().lgd, remarks, np.isnan(shares["lgd"]))
    severity = np.where(np.isnan(shares["lgd"]), by_seniority, shares["lgd"])
    if lgd is not None:
        severity = np.where(np.isnan(severity), validate.between("lgd", lgd, 0, 1), severity)

    refuse(table.firm < 0, "the firm is missing")
    refuse(~(exposure >= 0), "the exposure is missing or negative")
    refuse(np.isnan(maturity), "the maturity is missing, or is neither a number of years nor a date")
    refuse(maturity > LONGEST_MATURITY, f"the maturity is more than {LONGEST_MATURITY:g} years away")
    refuse(np.isnan(severity), "there is no lgd: add that column or seniority, or give lgd= (--lgd)")
    refuse((severity < 0) | (severity > 1), "lgd must be from 0 to 1, or in percent throughout")
    refuse(np.abs(shares["interest_rate"]) >= 1, "interest_rate must be a decimal, or in percent throughout")
    refuse(
        (shares["origination_pd"] <= 0) | (shares["origination_pd"] > 1),
        "origination_pd must be above 0, and at most 1",
    )
    remarks.reject((maturity <= 0) & (stage != 3), "matured", f"its maturity is not after the fit's date, {today}")
    table.announce(unused_matter=True)
    return Loans(
        borrowers=table.firms,
        borrower=table.firm,
        label=table.extras.get("loan"),
        exposure=exposure,
        maturity=maturity,
        lgd=severity,
        interest_rate=shares["interest_rate"],
        amortises=np.nan_to_num(amortises),
        origination_pd=shares["origination_pd"],
        stage=stage,
        remarks=remarks,
    )


def _years(table: Table, today: np.datetime64, dialect: Dialect) -> Array:
    """Each cell is a number of years or a date."""
    cells = pd.Series(table.extras["maturity"])
    years = np.full(len(cells), np.nan)
    if not pd.api.types.is_datetime64_any_dtype(cells):
        codes, distinct = pd.factorize(cells)
        with_points = pd.Series(distinct).replace(",", ".", regex=True)  # no maturity runs into thousands
        years = np.append(pd.to_numeric(with_points, "coerce").to_numpy(float, na_value=np.nan), np.nan)[codes]
    dated = np.flatnonzero(~(years <= LONGEST_MATURITY) & cells.notna())
    if len(dated):
        days = read_dates(cells.iloc[dated], table.name, dialect.day_first, table.notices) - today
        years[dated] = np.where(np.isnat(days), years[dated], days.astype(float) / _DAYS_A_YEAR)
    return years


def plain_words(text: object) -> str:
    words = (_SPELLINGS.get(word, word) for word in re.findall(r"[a-z0-9]+", str(text).lower()))
    return " ".join(filter(None, words))


def _looked_up(
    table: Table, column: str, known: Mapping[str, float], remarks: Remarks, needed: Array | bool = True
) -> Array:
    """NaN for an empty cell. A loan that needs the cell, and has an unknown word in it, is refused."""
    if column not in table.extras:
        return np.full(len(table.firm), np.nan)
    codes, cells = pd.factorize(table.extras[column])
    words = [*map(plain_words, cells), ""]
    values = np.array([known.get(word, np.nan) for word in words], float)[codes]
    is_unknown = np.isnan(values) & np.array([word != "" for word in words])[codes] & needed
    choices = "1, 2, 3" if column == "stage" else ", ".join(known)
    remarks.reject(
        is_unknown,
        "invalid",
        lambda row: f"{table.place(row)}: {column} is {str(cells[codes[row]])!r}, which is none of {choices}",
    )
    return values
