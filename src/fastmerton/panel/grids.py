"""Spread a table's columns over arrays of firms by periods."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..vendors.table import Table
from .panel import NO_ROW
from .placing import Placed, cells_of

_LONGEST_OFFSET = 30_000  # days, which fit an int16


class Cells(NamedTuple):
    """Where a table's rows go in arrays of firms by periods."""

    rows: Any
    cells: Any  # flat positions; a slice if the rows fill every cell in order
    period: Array

    @classmethod
    def of(cls, table: Table, placed: Placed, periods: int) -> "Cells":
        cells = cells_of(table, placed, periods)
        fills_all = len(cells) == len(table.firms) * periods and (cells[1:] > cells[:-1]).all()
        return cls(placed.rows, np.s_[:] if fills_all else cells, placed.period)


def to_grid(shape: tuple[int, int], columns: list[tuple[Array | None, Cells]]) -> Array:
    """(n, T, columns), with NaN where a column has no row or is absent."""
    out = np.empty((shape[0] * shape[1], len(columns)))
    for k, (values, where) in enumerate(columns):
        if values is None or not isinstance(where.cells, slice):
            out[:, k] = np.nan
        if values is not None:
            out[where.cells, k] = values[where.rows]
    return out.reshape(*shape, len(columns))


def to_offsets(shape: tuple[int, int], dates: Array, ends: Array, where: Cells) -> Array:
    """(n, T) days from each period's end to its row's date."""
    days = dates[where.rows].view(np.int64).astype(np.int32)
    days -= ends.view(np.int64).astype(np.int32)[where.period]
    out = np.full(shape, NO_ROW, np.int16)
    out.ravel()[where.cells] = days.clip(-_LONGEST_OFFSET, _LONGEST_OFFSET, out=days)
    return out
