"""Tables for people to read: as aligned text, and in a notebook."""

import re
from collections.abc import Sequence
from html import escape
from typing import Any

import pandas as pd

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class Text(str):
    """A string that shows as itself at a prompt, without quotes and escapes."""

    def __repr__(self) -> str:
        return str(self)


def readable(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return str(value.date())
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e16 else f"{value:.4g}"
    return _CONTROL.sub(" ", str(value))


def in_years(years: float) -> str:
    """A span in words: "1 year", "18 months" or "10 days"."""
    months = 12 * years
    count, unit = (
        (years, "year")
        if years % 1 == 0
        else (months, "month")
        if abs(months - round(months)) < 0.01
        else (365 * years, "day")
    )
    return f"{round(count)} {unit}{'s' * (round(count) != 1)}"


def aligned(table: pd.DataFrame) -> str:
    """Numbers to the right and text to the left."""
    columns = []
    for name, column in table.items():
        cells = [str(name), *map(readable, column.tolist())]
        width, pad = max(map(len, cells)), str.rjust if pd.api.types.is_numeric_dtype(column) else str.ljust
        columns.append([pad(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def as_html(lines: Sequence[str], *tables: pd.DataFrame) -> str:
    """For a notebook: the first line in bold, the others under it, and then the tables that have rows."""
    text = "<br>".join([f"<b>{escape(lines[0])}</b>", *map(escape, lines[1:])])
    return f"<p>{text}</p>" + "".join(table.map(readable).to_html(index=False) for table in tables if len(table))
