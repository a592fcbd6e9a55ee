"""Numbers as people write them: grouped, with either decimal mark, currency signs and bracketed negatives."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import Array

MISSING = frozenset(
    [
        "",
        ".",
        "..",
        "-",
        "--",
        "\u2013",
        "\u2014",
        "?",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "nat",
        "nd",
        "null",
        "none",
        "nil",
        "missing",
        "<na>",
        "\\n",
        "#n/a",
        "#na",
        "#n/a n/a",
    ]
)

_DECORATION = re.compile(r"(?:US|R|C|A|HK)?[$€£¥₹₩₽]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|^'|[\u200b\ufeff]")
_GROUP_SPACE = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_SWAP_MARKS = str.maketrans(",.", ".,")


class Readings(NamedTuple):
    """A column under both conventions. NaN where a cell is missing or does not fit."""

    point: Array
    comma: Array
    missing: Array
    percent: Array  # the cell had a percent sign, and has been divided by 100


def _number(text: str) -> float:
    if _PLAIN.fullmatch(text):
        return float(text)
    return float(text.replace(",", "")) if _GROUPED.fullmatch(text) else np.nan


def _read_cell(cell: object) -> tuple[float, float, bool, bool]:
    if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
        return float(cell), float(cell), False, False
    text = _DECORATION.sub("", str(cell).translate(_FULL_WIDTH).strip()).strip()
    if text.casefold() in MISSING:
        return np.nan, np.nan, True, False
    text, scale = _GROUP_SPACE.sub("", text).replace("\u2212", "-").replace("\u2013", "-"), 1.0
    if text[0] == "(" and text[-1] == ")":
        text = "-" + text[1:-1].strip()
    elif text[-1] == "-":
        text = "-" + text[:-1].strip()
    if percent := text.endswith("%"):
        text, scale = text[:-1].strip(), 100.0
    text = text.replace("- ", "-")
    return _number(text) / scale, _number(text.translate(_SWAP_MARKS)) / scale, False, percent


def read_numbers(column: pd.Series) -> Readings:
    if pd.api.types.is_any_real_numeric_dtype(column):
        values = column.to_numpy(np.float64, na_value=np.nan)
        return Readings(values, values, np.isnan(values), np.zeros(len(values), bool))
    codes, cells = pd.factorize(column)
    table = np.array([*map(_read_cell, cells.tolist()), (np.nan, np.nan, True, False)])[codes]
    return Readings(table[:, 0], table[:, 1], table[:, 2] > 0, table[:, 3] > 0)


def decimal_mark(columns: Iterable[Readings]) -> str | None:
    """The mark under which more cells can be read, or None when they do not tell."""
    lead = sum(int(np.isnan(c.comma).sum() - np.isnan(c.point).sum()) for c in columns if c.point is not c.comma)
    return "." if lead > 0 else "," if lead < 0 else None
