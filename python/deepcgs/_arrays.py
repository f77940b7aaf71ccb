"""Turns what users pass into the arrays that the native code takes, and back."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._core import InputError

Array = NDArray[np.float64]
TRENDS = ("up", "hold", "down")
EMPTY: Array = np.zeros(0)


def real(value: Any, name: str) -> Array:
    """Converts a real array, list, frame or sparse matrix to float64. Masked entries become NaN."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.c_contiguous:
        return value
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError(f"it is {value!r}" if value is None else f"its type is {array.dtype}")
        if array.dtype.kind == "O" and hasattr(value, "to_numpy"):
            array = value.to_numpy(na_value=np.nan)
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None


def matrix(value: Any, name: str) -> Array:
    """Converts a value to a matrix. A number or a list becomes one column."""
    array = real(value, name)
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} axes, but must have at most 2")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def samples(value: Any, channels: int, name: str) -> Array:
    """Converts a value to an array with time along the rows.

    A number is one sample, and so is a list or a column with an entry for each channel.
    """
    array = real(value, name)
    if array.ndim == 0:
        return np.full((1, channels), array)
    if array.ndim == 1:
        return array.reshape(-1, 1) if channels == 1 else array.reshape(1, -1)
    return array.T.copy() if array.shape == (channels, 1) else array


def indices(value: Any, name: str) -> list[Any]:
    """Returns one index or several as a list. It refuses masks, which would pass for 0 and 1."""
    items = list(value) if np.iterable(value) else [value]
    if any(np.asarray(item).dtype.kind == "b" for item in items):
        raise InputError(
            f"{name} takes indices, and not booleans; numpy.flatnonzero converts a mask"
        )
    return items


def path_of(value: Any, name: str) -> str:
    if not isinstance(value, str | bytes | os.PathLike):
        raise InputError(f"{name} must be a path, not {type(value).__name__}")
    return os.fsdecode(value)


def choice(value: Any, choices: Sequence[Any], name: str) -> int:
    if value not in choices:
        raise InputError(f"{name} is {value!r}, but must be one of {', '.join(map(str, choices))}")
    return choices.index(value)


def _split_records(value: Any, name: str) -> list[Array]:
    if isinstance(value, list | tuple) and value:
        first = real(value[0], name)
        # Arrays of one axis are records of one channel, unless they are short enough to be rows.
        long = hasattr(value[0], "shape") and first.ndim == 1 and first.size > len(value)
        if first.ndim > 1 or long:
            return [matrix(record, name) for record in value]
    array = real(value, name)
    return list(array) if array.ndim == 3 else [matrix(array, name)]


def records(
    u: Any,
    y: Any,
    signals: Any = None,
    regions: Sequence[int | None] | None = None,
    trends: Sequence[str | None] | None = None,
    output_shift: int = 0,
) -> tuple[list[dict[str, Any]], int]:
    """Returns the records, and the shift that the native code must apply to their outputs."""
    inputs = _split_records(u, "u")
    count = len(inputs)
    columns: dict[str, Sequence[Any]] = {
        "u": inputs,
        "y": _split_records(y, "y"),
        "signals": [np.zeros((0, 0))] * count
        if signals is None
        else _split_records(signals, "signals"),
        "region": [None] * count if regions is None else indices(regions, "record_regions"),
        "trend": [
            None if t is None else choice(t, TRENDS, "trend") for t in trends or [None] * count
        ],
    }
    for name, column in columns.items():
        if len(column) != count:
            raise InputError(f"u has {count} records, but {name} has {len(column)}")
    listed = [{name: column[k] for name, column in columns.items()} for k in range(count)]
    return listed, choice(output_shift, (0, 1), "output_shift")


def batch_size(lengths: Mapping[str, int]) -> int | None:
    """Returns the common length of the batch axes, or None if there are none. 1 broadcasts."""
    sizes = {size for size in lengths.values() if size != 1}
    if len(sizes) > 1 or 0 in sizes:
        found = ", ".join(f"{name} has {size}" for name, size in lengths.items())
        rule = "must not be empty" if 0 in sizes else "must have the same length, or 1"
        raise InputError(f"the batch axes {rule}, but {found}")
    return max(sizes, default=1) if lengths else None


def stack(values: Sequence[Any], fill: float = np.nan) -> NDArray[Any]:
    """Stacks the values along a new first axis, and pads the arrays that are shorter."""
    if not isinstance(values[0], np.ndarray):
        return np.array(values)
    longest = max(len(value) for value in values)
    result = np.full((len(values), longest, *values[0].shape[1:]), fill, dtype=values[0].dtype)
    for target, value in zip(result, values, strict=True):
        target[: len(value)] = value
    return result


def gather(rows: Sequence[Sequence[Any]], batched: bool, fill: float = np.nan) -> Sequence[Any]:
    """Returns the fields of one result, or of a batch of results with a leading axis."""
    return [stack(field, fill) for field in zip(*rows, strict=True)] if batched else rows[0]
