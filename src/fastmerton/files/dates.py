"""Dates as people write them. A quarter, month or year stands for its last day."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..checks import Array
from ..errors import InputError

DAY = np.timedelta64(1, "D")
_TIME = re.compile(r"[t ,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(:?\d\d)?)?$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_PERIODS = [
    (re.compile(pattern), months)
    for pattern, months in (
        (r"(?:fy)?(?P<year>\d{4})[-/:_ ]*q(?P<part>[1-4])", 3),
        (r"q(?P<part>[1-4])[-/_ ']*(?:fy)?(?P<year>\d{4}|\d\d)", 3),
        (r"(?P<part>[1-4])q[-/ ']*(?P<year>\d{4}|\d\d)", 3),
        (r"(?P<year>\d{4})(?:[-/m]|(?=\d\d$))(?P<part>\d\d?)", 1),
        (r"(?P<part>\d\d?)[-/.](?P<year>\d{4})", 1),
        (r"(?:fy ?)?(?P<year>\d{4})(?P<part>)", 12),
    )
]
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH_NAME = re.compile(rf"(?<![a-z])({'|'.join(_MONTHS)})[a-z]*")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_YEARS = range(1800, 2200)


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else int(digits) + (1900 if int(digits) >= 60 else 2000)


def _month_end(year: int, month: int) -> datetime.date:
    return datetime.date(year, month, calendar.monthrange(year, month)[1])


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return _TIME.sub("", str(cell).strip().lstrip("'").casefold())


def _parse(text: str, day_first: bool) -> datetime.date:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
        return datetime.date(year, month, day)
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (int(match[1]), int(match[3])) if day_first else (int(match[3]), int(match[1]))
        return datetime.date(_year(match[4]), month, day)
    for pattern, months in _PERIODS:
        if match := pattern.fullmatch(text):
            return _month_end(_year(match["year"]), int(match["part"] or 1) * months)
    if re.fullmatch(r"\d{5}(\.\d+)?", text):
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(float(text)))
    if match := _MONTH_NAME.search(text):
        month, numbers = _MONTHS.index(match[1]) + 1, re.findall(r"\d+", text)
        if len(numbers) == 1:
            return _month_end(_year(numbers[0]), month)
        day_text, year_text = sorted(numbers, key=lambda digits: len(digits) == 4)
        return datetime.date(_year(year_text), month, int(day_text))
    raise ValueError(text)


def _day_comes_first(texts: Sequence[str], source: str) -> bool:
    matches = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    lead = sum((int(match[1]) > 12) - (int(match[3]) > 12) for match in matches)
    doubtful = [match[0] for match in matches if match[2] != "." and int(match[1]) != int(match[3])]
    if not lead and doubtful:
        raise InputError(
            f"{source}: the date {doubtful[0]!r} could be day first or month first, and the others do not tell. "
            "Write dates as 2019-12-31, or give day_first=True or False (--day-first, --month-first)"
        )
    return lead >= 0


def read_dates(cells: Sequence[Any], source: str, day_first: bool | None = None) -> Array:
    """datetime64[D], with NaT for what is not a date. The order of day and month is settled once for all cells."""
    texts = [_text(cell) for cell in cells]
    day_first = _day_comes_first(texts, source) if day_first is None else day_first

    def parse(text: str) -> datetime.date | None:
        try:
            date = _parse(text, day_first)
        except ValueError:
            return None
        return date if date.year in _YEARS else None

    return np.array([parse(text) for text in texts], "datetime64[D]")


def read_date(value: Any, name: str) -> np.datetime64:
    date = read_dates([value], name)[0]
    if np.isnat(date):
        raise InputError(f"{name} is {value!r}, which is not a date such as 2019-12-31 or 2019Q4")
    return date
