"""Open CSV, TSV, Excel and Parquet files, and find the header and the cells under it."""

import codecs
import csv
import gzip
import io
import itertools
import logging
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .. import checks
from ..errors import InputError
from .columns import Layout

TEXT_COLUMNS = ("date", "firm")
_HEADER_WITHIN = 50  # lines
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]

logger = logging.getLogger("fastmerton")


class Cells(NamedTuple):
    name: str
    headers: list[Any]
    positions: dict[str, int]
    body: pd.DataFrame  # by position; in text files, one more column catches cells beyond the header's
    first_line: int | None  # the number of the body's first line, where the source has lines
    delimiter: str | None


def open_cells(source: Any, layout: Layout, what: str, encoding: str | None, decimal: str | None) -> Cells:
    if isinstance(source, pd.DataFrame | pd.Series):
        return _from_frame(source, layout, f"the {what} table")
    name, content = _read_bytes(source, what)
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        if content.startswith(b"PAR1"):
            checks.extra("pyarrow", "parquet")
            return _from_frame(pd.read_parquet(io.BytesIO(content)), layout, name)
        if content.startswith(b"PK\x03\x04"):
            return _from_workbook(content, layout, name)
    except (InputError, ImportError):
        raise
    except Exception as error:  # each library has its own errors for a broken file
        raise InputError(f"{name} is truncated or damaged, or is not a table ({error})") from None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old .xls or a password-protected workbook: save it as .xlsx or .csv")
    return _from_text(_as_utf8(content, encoding, name), layout, name, decimal)


def _read_bytes(source: Any, what: str) -> tuple[str, bytes]:
    if hasattr(source, "read"):
        content = source.read()
        return str(getattr(source, "name", f"the {what} stream")), content.encode() if isinstance(
            content, str
        ) else content
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{what} must be a path, an open file or a DataFrame, not {type(source).__name__}")
    try:
        return os.fspath(source), Path(source).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {os.fspath(source)}: {error.strerror}") from None


def _from_frame(frame: pd.DataFrame | pd.Series, layout: Layout, name: str) -> Cells:
    if isinstance(frame, pd.Series):  # its values are the lone column, and its index the other one
        frame = frame.to_frame(layout.lone)
        frame = frame.rename_axis(layout.required[0]) if frame.index.nlevels == 1 else frame
    if frame.index.names == [None] and not pd.api.types.is_integer_dtype(frame.index):
        label = "date" if "date" in layout.required else "firm"
        if not Layout((label,), renames={k: v for k, v in layout.renames.items() if k == label}).recognised(
            frame.columns
        ):
            frame = frame.rename_axis(label)
    if levels := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(levels)
    headers = list(frame.columns)
    return Cells(name, headers, layout.locate(headers, name), frame, None, None)


def _from_workbook(content: bytes, layout: Layout, name: str) -> Cells:
    workbook = checks.extra("openpyxl", "excel").load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    candidates = []
    for sheet in workbook.worksheets:
        sheet.reset_dimensions()  # some programs record the wrong size
        rows = itertools.islice(sheet.iter_rows(values_only=True), _HEADER_WITHIN)
        candidates += [(layout.recognised(row), line, sheet) for line, row in enumerate(rows)]
    if not candidates:
        raise InputError(f"{name} is empty")
    best, line, sheet = max(candidates, key=lambda candidate: candidate[0])
    if len({other.title for score, _, other in candidates if score == best}) > 1:
        logger.warning(f"{name}: several sheets look alike; reading the first, {sheet.title!r}.")
    table = list(sheet.iter_rows(values_only=True))
    headers = ["" if cell is None else cell for cell in table[line]]
    body = pd.DataFrame(table[line + 1 :], dtype=object).reindex(columns=range(len(headers)))
    return Cells(name, headers, layout.locate(headers, name), body, line + 2, None)


def _as_utf8(content: bytes, encoding: str | None, name: str) -> bytes:
    encoding = next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding)
    if encoding is None and (sample := content[:400]).count(0) > len(sample) / 4:
        encoding = "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    if encoding is None and content.isascii():
        return content
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff").encode()
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{name} cannot be read as {encoding} ({error}): give encoding= (--encoding)") from None
    text = content.decode(errors="replace")
    if len(text) - len(text.encode("ascii", "ignore")) > 4 * text.count("\ufffd"):  # most of it is good UTF-8
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        logger.warning(f"{name} line {line} has a byte that is not UTF-8, which is read as \ufffd.")
        return text.encode()
    logger.warning(f"{name} is not UTF-8, so it is read as Windows-1252. If names look wrong, give --encoding.")
    return _as_utf8(content, "cp1252", name)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _from_text(content: bytes, layout: Layout, name: str, decimal: str | None) -> Cells:
    if b"\0" in content:
        raise InputError(f"{name} holds binary data, and is not a CSV, Excel or Parquet table")
    lines = content[: 1 << 18].splitlines(keepends=True)[:_HEADER_WITHIN]
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} is empty")
    candidates = [
        (_split(line.decode(errors="replace").rstrip("\r\n"), delimiter), number, delimiter)
        for number, line in enumerate(lines)
        for delimiter in ",;\t|"
        if delimiter == "," or delimiter.encode() in line
    ]
    headers, line, delimiter = max(candidates, key=lambda row: (layout.recognised(row[0]), len(row[0]) > 1))
    positions = layout.locate(headers, name)
    last_row = _split(content[-4096:].splitlines()[-1].decode(errors="replace"), delimiter)
    if content[-1:] not in b"\r\n" and 1 < len(last_row) <= max(positions.values()):
        raise InputError(f"{name} seems truncated: its last line stops after {len(last_row)} of {len(headers)} columns")

    def parse(numbers: Any) -> pd.DataFrame:
        numeric = [place for column, place in positions.items() if column not in TEXT_COLUMNS]
        stream = io.BytesIO(content)
        stream.seek(sum(map(len, lines[: line + 1])))
        return pd.read_csv(
            stream,
            sep=delimiter,
            header=None,
            names=range(len(headers) + 1),
            skip_blank_lines=False,
            dtype={place: numbers if place in numeric else "category" for place in range(len(headers) + 1)},
            keep_default_na=False,
            na_values={place: [""] for place in numeric},
            skipinitialspace=True,
        )

    try:
        try:  # plain numbers are parsed in C; anything else is kept as text, to be judged as a whole
            body = parse(float if delimiter != ";" and decimal != "," else object)
        except ValueError:
            body = parse(object)
    except ValueError as error:
        if match := re.search(r"line (\d+), saw (\d+)", str(error)):
            raise _too_wide(name, int(match[1]) + line + 1, delimiter) from None
        raise InputError(f"{name} cannot be parsed ({str(error).strip()})") from None
    if not isinstance(body.index, pd.RangeIndex):
        raise _too_wide(name, line + 2, delimiter)
    return Cells(name, headers, positions, body, line + 2, delimiter)


def _too_wide(name: str, line: int, delimiter: str) -> InputError:
    return InputError(
        f"{name} line {line} has more cells than the header: put quotes round cells that hold {delimiter!r}"
    )
