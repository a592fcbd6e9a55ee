"""The array type, and helpers for named tuples of arrays that share their rows."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Arrays = TypeVar("Arrays", bound=tuple[Any, ...])


def plain(value: Any) -> Array:
    """A writable C-ordered float64 array, so that one compiled kernel serves every input."""
    array = np.asarray(value, np.float64, order="C")
    return array if array.flags.writeable else array.copy()


def first_true(flags: Array) -> int | None:
    """The position of the first flag that is set."""
    return int(flags.argmax()) if flags.any() else None


def take(arrays: Arrays, rows: Any) -> Arrays:
    """The same rows of every array in a named tuple."""
    return type(arrays)(*(array[rows] for array in arrays))


def rows_of(arrays: Arrays, rows: Array) -> Arrays:
    """`take` for reading only, which copies nothing if the rows are all of them."""
    is_all = len(rows) == len(arrays[0]) and np.array_equal(rows, np.arange(len(rows)))
    return arrays if is_all else take(arrays, rows)


def join(parts: Sequence[Arrays]) -> Arrays:
    if len(parts) == 1:
        return parts[0]
    return type(parts[0])(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def inserted(values: Array, places: Array, new: Array) -> Array:
    """`np.insert` at places that are in order, but by whole runs where there are few."""
    if len(new) > len(values) / 500:
        return np.insert(values, places, new)
    edges, new = [0, *places.tolist(), len(values)], new.astype(values.dtype)
    runs = [run for k in range(len(new) + 1) for run in (values[edges[k] : edges[k + 1]], new[k : k + 1])]
    return np.concatenate(runs)


def ranges(starts: Array, lengths: Array) -> Array:
    """The integers of several ranges, one range after another."""
    before = np.cumsum(lengths) - lengths
    return np.repeat(starts - before, lengths) + np.arange(lengths.sum())
