"""Today's yield curve, as the prices of zero-coupon bonds."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .. import validate
from ..arrays import Array
from ..errors import InputError
from ..formats.sheet import NOTHING_STATED, Dialect
from ..formats.sources import Source
from ..vendors.columns import Layout
from ..vendors.reader import read_table

Curve: TypeAlias = float | Mapping[float | str, float] | Source  # annual zero rates, by term in years

_IN_YEARS = {"": 1, "y": 1, "q": 1 / 4, "m": 1 / 12, "w": 7 / 365.25, "d": 1 / 365.25}
_LARGEST_DECIMAL = 0.25


def read_curve(curve: Curve, dialect: Dialect = NOTHING_STATED, renames: Mapping[str, str] | None = None) -> pd.Series:
    """Annual decimals by years, in order."""
    if isinstance(curve, Real | float):
        curve = {1.0: curve}
    if isinstance(curve, Mapping | pd.Series) and not any(pd.api.types.is_list_like(rate) for _, rate in curve.items()):
        years, rates = [_years(term) for term, _ in curve.items()], [rate for _, rate in curve.items()]
    else:
        layout = Layout(("years", "rate"), (), renames or {}, {"years": "maturity, term, tenor"}, lone="rate")
        table = read_table(curve, layout, "curve", dialect)
        table.require_readable()
        years, rates = table.numbers["years"].tolist(), table.numbers["rate"].tolist()
        if np.nanmax(np.abs(rates)) > _LARGEST_DECIMAL:
            rates = [rate / 100 for rate in rates]
            table.say("rates are read as percentages.")
        table.announce()
    series = pd.Series(
        validate.finite("the curve's rates", rates, (None,)), validate.positive("the curve's terms", years, len(years))
    )
    validate.require("the curve's rate", series.to_numpy(), np.abs(series.to_numpy()) < 0.5, "a decimal, such as 0.03")
    if not series.index.is_unique:
        raise InputError("the curve gives one term twice")
    return series.sort_index()


def _years(term: Any) -> float:
    if not (match := re.fullmatch(r"(\d*\.?\d+) *([yqmwd]?)[a-z]*", str(term).strip().lower())):
        raise InputError(f'a term of the curve is {term!r}, but must be in years, or a span such as "6m" or "10y"')
    return float(match[1]) * _IN_YEARS[match[2]]


def bond_prices(curve: pd.Series, periods: int, per_year: int, shift: float) -> Array:
    """(H,). Rates are compounded annually, linear between the curve's terms, and flat beyond them."""
    years = np.arange(1, periods + 1) / per_year
    return (1 + np.interp(years, curve.index, curve) + shift) ** -years
