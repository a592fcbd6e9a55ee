"""A status and a note for each row of a result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array


@dataclass
class Remarks:
    status: Array  # "ok", or one word for why there is no pd
    note: Array
    ok: Array  # whether the status is "ok"

    @classmethod
    def blank(cls, rows: int) -> "Remarks":
        status, note = (np.array([text], object).repeat(rows) for text in ("ok", ""))
        return cls(status, note, np.ones(rows, bool))

    def take(self, rows: Any) -> "Remarks":
        return Remarks(self.status[rows].copy(), self.note[rows].copy(), self.ok[rows].copy())

    def put(self, rows: Array, other: "Remarks") -> None:
        self.status[rows], self.note[rows], self.ok[rows] = other.status, other.note, other.ok

    def add(self, where: Array, text: str | Callable[[int], str], also: Array | None = None) -> None:
        """Append to the notes of the rows that are still ok, or in the mask `also`. `where` is a mask or positions."""
        rows, texts = _select(where, text, self.ok if also is None else self.ok | also)
        notes = self.note[rows]
        self.note[rows] = np.where(notes == "", texts, notes + "; " + texts)

    def fail(self, where: Array, status: str, text: str | Callable[[int], str]) -> None:
        """Give the rows that are still ok their reason for having no number. The first reason stands."""
        rows, texts = _select(where, text, self.ok)
        self.status[rows], self.note[rows] = status, texts
        self.ok = self.ok.copy()  # callers keep the mask from before
        self.ok[rows] = False


def _select(where: Array, text: str | Callable[[int], str], eligible: Array) -> tuple[Array, Array]:
    rows = np.flatnonzero(where) if where.dtype == bool else where
    rows = rows[eligible[rows]]
    return rows, np.array([text] if isinstance(text, str) else [text(row) for row in rows.tolist()], object)
