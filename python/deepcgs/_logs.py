"""Reading logs, and telling whether they will do."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from . import _core
from ._arrays import Array, records
from ._options import DeepcWarning

Columns = str | int | Sequence[str | int]


@dataclass(frozen=True)
class Log:
    """`u`, `y` and `signals` are lists of records, ready for Controller. A missing value or a gap
    in time ends one record and begins the next."""

    u: list[Array]
    y: list[Array]
    signals: list[Array]
    input_names: list[str]
    output_names: list[str]
    format: str
    sample_time: float | None
    warnings: list[str]


@dataclass(frozen=True)
class DataCheck:
    """The findings of `deepcgs check`."""

    samples: int
    input_mean: Array
    output_mean: Array
    persistently_exciting: bool
    columns: int
    input_rank: int
    required_rank: int
    condition: float
    samples_needed: int
    rank: int
    rows: int
    fit_percent: Array
    validation_windows: int


def _names(columns: Columns) -> list[str]:
    if isinstance(columns, str):
        return columns.split(",")
    return [str(columns)] if isinstance(columns, int) else [str(column) for column in columns]


def read_log(
    path: os.PathLike[str] | str,
    inputs: Columns,
    outputs: Columns,
    *,
    signals: Columns = (),
    time: str | int | None = None,
    decimal: str | None = None,
) -> Log:
    """Reads a text table or a MATLAB file.

    Columns are names, in any case and spacing, or numbers from 1, as a list or parted by commas.
    A `time` column reveals gaps and uneven sampling. `decimal` settles an ambiguous mark.
    """
    options = {
        "inputs": _names(inputs),
        "outputs": _names(outputs),
        "signals": _names(signals),
        "time": "" if time is None else str(time),
        "decimal": decimal or "",
    }
    found, input_names, output_names, form, sample_time, notes = _core.read_log(path, options)
    for note in notes:
        warnings.warn(note, DeepcWarning, stacklevel=2)
    u, y, external = (list(arrays) for arrays in zip(*found, strict=True))
    return Log(u, y, external, input_names, output_names, form, sample_time or None, notes)


def check_data(u: Any, y: Any, *, t_ini: int, horizon: int) -> DataCheck:
    """Tests the excitation of some records, and how well they predict a part that is left out."""
    return DataCheck(*_core.check_data(records(u, y), t_ini, horizon))
