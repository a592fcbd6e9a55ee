"""A status and a note for each row of a result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array


@dataclass
class Remarks:
    status: Array  # "ok", or one word for why there is no number
    note: Array

    @classmethod
    def blank(cls, rows: int) -> "Remarks":
        return cls(*(np.array([text], object).repeat(rows) for text in ("ok", "")))

    @property
    def ok(self) -> Array:
        return self.status == "ok"

    def take(self, rows: Any) -> "Remarks":
        return Remarks(self.status[rows].copy(), self.note[rows].copy())

    def add(self, where: Array, text: str | Callable[[int], str]) -> None:
        """Append to the notes of the rows that are still ok. `where` is a mask or positions."""
        rows, texts = self._select(where, text)
        notes = self.note[rows]
        self.note[rows] = np.where(notes == "", texts, notes + "; " + texts)

    def fail(self, where: Array, status: str, text: str | Callable[[int], str]) -> None:
        """Give the rows that are still ok their reason for having no number. The first reason stands."""
        rows, texts = self._select(where, text)
        self.status[rows], self.note[rows] = status, texts

    def _select(self, where: Array, text: str | Callable[[int], str]) -> tuple[Array, Array]:
        rows = np.flatnonzero(where) if where.dtype == bool else where
        rows = rows[self.status[rows] == "ok"]
        return rows, np.array([text] if isinstance(text, str) else [text(row) for row in rows], object)
