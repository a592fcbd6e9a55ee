"""The terms of the maps: smooth, bounded where outliers are likely, and each of one sign.

Every term rises with risk, and no coefficient is negative. A fall in equity raises each term or leaves it, so it can
never lower a figure. Sizes are in millions of US dollars.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .inputs import Inputs


class Term(NamedTuple):
    input: str  # under which its share is reported
    value: Callable[[Inputs], Array]
    needs: str = ""  # "size" or "accounts"


def _below(size: Array, middle: float) -> Array:
    """From 1 for a size far under `middle` to 0 for one far over it."""
    return 1 / (1 + size / middle)


def _book_assets(firm: Inputs) -> Array:
    return np.where(np.isnan(firm.total_assets), firm.unshocked_equity + firm.liabilities, firm.total_assets)


TERMS = {
    # Past a distance of about six, the normal tail says no more about bankruptcy. Spreads and ratings still move.
    "near_default": Term("distance", lambda firm: -np.tanh(firm.distance / 3)),
    "log_distance": Term("distance", lambda firm: -np.arcsinh(2 * firm.distance)),
    "trend": Term("trend", lambda firm: -np.tanh(firm.year_change)),
    "fall": Term("trend", lambda firm: np.log1p(np.logaddexp(0, -3 * firm.year_change) / 3)),
    "volatility": Term("volatility", lambda firm: np.tanh(np.log(firm.volatility / 0.25))),
    "no_dividend": Term("dividends", lambda firm: -np.tanh(firm.dividend_yield / 0.01)),
    "small": Term("size", lambda firm: _below(firm.equity * firm.millions, 300), "size"),
    "log_smallness": Term("size", lambda firm: -np.log(55 + firm.equity * firm.millions), "size"),
    "large_and_safe": Term(
        "distance",
        lambda firm: (_below(firm.equity * firm.millions, 3000) - 1) * np.tanh(firm.distance.clip(0) / 4),
        "size",
    ),
    # Firms with few assets or little debt tend to close without a filing.
    "assets_to_file_for": Term(
        "size", lambda firm: -np.log1p(30 / ((firm.unshocked_equity + firm.liabilities) * firm.millions)), "size"
    ),
    "debt_to_file_for": Term("size", lambda firm: -_below(firm.liabilities * firm.millions, 100), "size"),
    "loss": Term(
        "accounts", lambda firm: np.tanh(np.maximum(-firm.net_income, 0) / _book_assets(firm) / 0.2), "accounts"
    ),
    "thin_cover": Term("accounts", lambda firm: -np.tanh(firm.ebitda / firm.liabilities / 0.3), "accounts"),
    "thin_book": Term("accounts", lambda firm: np.tanh(firm.liabilities / firm.total_assets - 1), "accounts"),
    # It is high where liabilities are borrowed money rather than bills to suppliers, and where lenders charge for risk.
    "interest_cost": Term(
        "interest", lambda firm: np.tanh(np.where(has_interest(firm), firm.interest_cost, np.nan) / 0.04), "accounts"
    ),
}
DEFAULT_TERMS = (
    "near_default",
    "trend",
    "small",
    "large_and_safe",
    "assets_to_file_for",
    "debt_to_file_for",
    "loss",
    "thin_cover",
    "thin_book",
)
MARKET_TERMS = ("log_distance", "fall", "volatility", "no_dividend", "interest_cost", "log_smallness")
DEFAULT_INPUTS = tuple(dict.fromkeys(TERMS[name].input for name in DEFAULT_TERMS))

# A map is fitted once for each set of optional inputs that a firm may have. For spreads and ratings, the one item
# of the accounts that counts is interest.
VARIANTS = {"basic": (), "size": ("size",), "accounts": ("accounts",), "size and accounts": ("size", "accounts")}


def terms_of(names: tuple[str, ...], variant: str) -> list[str]:
    return [name for name in names if TERMS[name].needs in ("", *VARIANTS[variant])]


def has_accounts(inputs: Inputs) -> Array:
    return ~(np.isnan(inputs.net_income) & np.isnan(inputs.ebitda))


def has_interest(inputs: Inputs) -> Array:
    return (inputs.interest_cost >= 0) & (inputs.interest_cost <= 0.16)


def design(inputs: Inputs, names: list[str]) -> Array:
    """(n, terms), with NaN where an input is unknown."""
    with np.errstate(all="ignore"):
        return np.column_stack([TERMS[name].value(inputs) for name in names])
