"""The settings of sensors and actuators, as `simulate` takes them."""

import difflib
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, real
from ._core import InputError

Instruments = Mapping[str | int, Mapping[str, ArrayLike]]


def _unknown(subject: str, name: object, known: Sequence[str]) -> InputError:
    near = difflib.get_close_matches(str(name), known, 1)
    advice = f"did you mean {near[0]}?" if near else f"choose from {', '.join(known)}"
    return InputError(f"{subject} has no {name!r}; {advice}")


def _place(channel: Any, names: Sequence[str], table: str) -> int:
    if isinstance(channel, Integral) and 0 <= int(channel) < len(names):
        return int(channel)
    if channel and channel in names:
        return list(names).index(channel)
    known = [name or str(k) for k, name in enumerate(names)]
    raise _unknown(f"{table}: the plant", channel, known)


def setting_rows(
    given: Instruments | None, table: str, names: Sequence[str], defaults: Mapping[str, float]
) -> Array:
    """Returns a row for each loop, or one for all, with each channel's settings in turn."""
    if given is None:
        return np.zeros((0, 0))
    if not isinstance(given, Mapping) or not all(isinstance(v, Mapping) for v in given.values()):
        raise InputError(f'{table} must be a dictionary by channel, such as {{0: {{"lag": 2}}}}')
    columns = {(c, key): np.array([v]) for c in range(len(names)) for key, v in defaults.items()}
    if len({_place(channel, names, table) for channel in given}) < len(given):
        raise InputError(f"{table} gives a channel twice, by its name and by its number")
    for channel, settings in given.items():
        for key, value in settings.items():
            if key not in defaults:
                raise _unknown(f"{table}.{channel}", key, list(defaults))
            values = real(value, f"{table}.{channel}.{key}").ravel()
            columns[_place(channel, names, table), key] = values
    lengths = {len(column) for column in columns.values()}
    if 0 in lengths or len(lengths - {1}) > 1:
        raise InputError(f"each setting in {table} must have one value, or one for each loop")
    return np.column_stack(np.broadcast_arrays(*columns.values()))
