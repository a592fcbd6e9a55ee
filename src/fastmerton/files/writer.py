"""Write results so that a reader never sees half a file, and a spreadsheet never runs a firm's name."""

import io
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import pandas as pd

from .. import checks
from ..errors import InputError, LimitError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_EXCEL_ROWS = 1_048_575
_EXTRAS = {".xlsx": ("openpyxl", "excel"), ".parquet": ("pyarrow", "parquet"), ".pq": ("pyarrow", "parquet")}


def check_destination(path: Any, table: bool = False) -> Path:
    """Fail before the work, not after it, if the result could not be written."""
    target = checks.path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if table and target.suffix.lower() in (".xls", ".json", ".html", ".gz", ".zip"):
        raise InputError(f"cannot write {path}: tables are written as .csv, .tsv, .xlsx or .parquet")
    if table and target.suffix.lower() in _EXTRAS:
        checks.extra(*_EXTRAS[target.suffix.lower()])
    return target


@contextmanager
def atomic(path: Any) -> Iterator[IO[bytes]]:
    """A file that replaces `path` only once it is complete."""
    target = check_destination(path)
    try:
        if (descriptor := _open_descriptor(target)) is not None:  # opened anew, a log that is appended to would be cut
            for text_stream in sys.stdout, sys.stderr:
                text_stream.flush()
            content = io.BytesIO()  # archives seek back, which an appending stream ignores
            yield content
            with os.fdopen(os.dup(descriptor), "wb") as stream:
                stream.write(content.getbuffer())
            return
        if target.exists() and not target.is_file():  # a pipe or device cannot be replaced
            with target.open("wb") as stream:
                yield stream
            return
        target = target.resolve()
        partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
        try:
            with partial.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                _copy_permissions(target, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def _open_descriptor(path: Path) -> int | None:
    """The descriptor that a path such as /dev/stdout names, through any symbolic links."""
    for _ in range(20):
        folder = Path(os.path.realpath(path.parent))
        if path.name.isdecimal() and str(folder) in ("/dev/fd", f"/proc/{os.getpid()}/fd"):
            return int(path.name)
        if not path.is_symlink():
            break
        path = folder / path.readlink()
    return None


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    with suppress(OSError, AttributeError):  # only root may give a file away, and Windows has no owners to set
        os.chown(new, status.st_uid, status.st_gid)
    new.chmod(status.st_mode)


def _text_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table if pd.api.types.is_string_dtype(table[name].dtype)]


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet opening a CSV file would take for a formula."""

    def defuse(cell: Any) -> Any:
        return "'" + cell if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    return table.assign(**{name: table[name].map(defuse) for name in _text_columns(table)})


def write_table(table: pd.DataFrame, path: Any) -> None:
    """Write CSV, or TSV, Excel or Parquet if the name ends in .tsv, .xlsx or .parquet."""
    suffix = check_destination(path, table=True).suffix.lower()
    with atomic(path) as stream:
        if suffix == ".xlsx":
            _write_workbook(table, stream)
        elif suffix in _EXTRAS:
            table.to_parquet(stream, index=False)
        else:
            spreadsheet_safe(table).to_csv(stream, sep="\t" if suffix in (".tsv", ".tab") else ",", index=False)


def _write_workbook(table: pd.DataFrame, stream: IO[bytes]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(table) > _EXCEL_ROWS:
        raise LimitError(f"{len(table):,} rows are past Excel's limit of {_EXCEL_ROWS:,}: write .csv or .parquet")
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("fastmerton")

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
            text.data_type = "s"  # openpyxl would store a leading "=" as a formula
            return text
        return None if pd.isna(value) else value.date() if isinstance(value, pd.Timestamp) else value

    sheet.append(list(table.columns))
    for row in table.itertuples(index=False):
        sheet.append([cell(value) for value in row])
    workbook.save(stream)
