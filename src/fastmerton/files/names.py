"""Firms' names: kept as written, but for outer spaces and slips of typing."""

import logging
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Array


def loosely(name: Any) -> str:
    """A name without its case, its character widths or a final full stop."""
    return unicodedata.normalize("NFKC", str(name)).casefold().rstrip(".")


def read_names(column: pd.Series, keep_integers: bool) -> tuple[Array, Array]:
    """Each row's position among the sorted names, or -1, and the names."""
    codes, distinct = pd.factorize(column)
    names = distinct.tolist()
    if not keep_integers or not all(type(name) is int for name in names):
        texts = (str(int(name) if isinstance(name, float) and name.is_integer() else name) for name in names)
        names = [unicodedata.normalize("NFC", text.strip()) for text in texts]
    firms = sorted(set(names) - {""})
    position = {name: k for k, name in enumerate(firms)}
    return np.array([*(position.get(name, -1) for name in names), -1])[codes], np.array(firms, object)


def merge_spellings(firm: Array, firms: Array, date: Array, source: str) -> tuple[Array, Array]:
    """Loosely equal names that never share a date are one firm, under its commonest spelling."""
    group, keys = pd.factorize(np.array([loosely(name) for name in firms], object))
    if len(keys) == len(firms):
        return firm, firms
    rows = pd.DataFrame({"firm": firm, "date": date})[(firm >= 0) & ~np.isnat(date)].drop_duplicates()
    rows["group"] = group[rows["firm"]]
    distinct_firms = np.isin(group, rows["group"][rows.duplicated(["group", "date"])])
    commonest = pd.Series(np.bincount(firm + 1, minlength=len(firms) + 1)[1:]).groupby(group).idxmax().to_numpy()
    target = np.where(distinct_firms, np.arange(len(firms)), commonest[group])
    if len(moved := np.flatnonzero(target != np.arange(len(firms)))):
        examples = ", ".join(f"{firms[k]!r} as {firms[target[k]]!r}" for k in moved[:5])
        logging.getLogger("fastmerton").warning(
            f"{source}: some names are spelled in several ways; reading {examples}."
        )
    kept, position = np.unique(target, return_inverse=True)
    return np.append(position, -1)[firm], firms[kept]
