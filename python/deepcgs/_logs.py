"""Reads logs, and checks whether they can support a controller."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from . import _core, _plots
from ._arrays import Array, choice, indices, records
from ._core import InputError
from ._options import DeepcWarning
from ._tables import beside, briefly, frame, numbered

Columns = str | int | Sequence[str | int]
Cells = str | float | Sequence[str | float]


@dataclass(frozen=True, repr=False)
class Log:
    """The data of a log file, from `read_log`.

    - `u`, `y` and `signals` are lists with an array for each record, ready for `Controller` or
      `design`. A missing value or a gap in time ends one record and begins the next.
    - `input_names` and `output_names` are the names of the columns that were read.
    - `format` describes the file format that the reader detected.
    - `sample_time` is the median interval in the time column, or `None` without such a column.
    - `warnings` says which rows were skipped, and where the log was split.
    """

    u: list[Array]
    y: list[Array]
    signals: list[Array]
    input_names: list[str]
    output_names: list[str]
    format: str
    sample_time: float | None
    warnings: list[str]

    def __repr__(self) -> str:
        size = f"{sum(map(len, self.u))} samples in {len(self.u)} record{'s' * (len(self.u) > 1)}"
        return f"<Log: {size}, inputs {self.input_names}, outputs {self.output_names}>"

    def to_pandas(self) -> Any:
        """Returns a DataFrame with a row for each sample, and a column for its record's number."""
        owners = np.repeat(np.arange(len(self.u)), [len(own) for own in self.u])
        columns = self._columns(gaps=False)
        return frame(beside({"record": owners}, columns, "log") | columns)

    def plot(self) -> Any:
        """Returns a matplotlib figure of each channel, with a gap between records."""
        channels = {name: values[None] for name, values in self._columns(gaps=True).items()}
        times = np.arange(sum(map(len, self.u)) + len(self.u), dtype=np.float64)
        times *= self.sample_time or 1
        unit = "time in the records" if self.sample_time else "sample"
        return _plots.loops(times, channels, {}, self.input_names, unit)

    def _columns(self, gaps: bool) -> dict[str, Array]:
        columns: dict[str, Array] = {}
        for names, stem, parts in (
            (self.input_names, "u", self.u),
            (self.output_names, "y", self.y),
            ((), "signal", self.signals),
        ):
            ends = np.full((int(gaps), parts[0].shape[1]), np.nan)
            values = np.vstack([piece for part in parts for piece in (part, ends)])
            own = dict(zip(numbered(names, stem, values.shape[1]), values.T, strict=True))
            columns |= beside(own, columns, stem)
        return columns


@dataclass(frozen=True, repr=False)
class DataCheck:
    """The findings of `check_data`, which the command `deepcgs check` also prints.

    - `samples` is the number of samples in all the records.
    - `input_mean` and `output_mean` hold the mean of each channel.
    - `persistently_exciting` says whether the inputs' Hankel matrix has full row rank and enough
      columns.
    - `columns` is the number of windows of `t_ini + horizon` samples.
    - `input_rank` is the rank of the inputs' Hankel matrix, and `required_rank` is the rank that it
      needs.
    - `condition` is the condition number of that matrix, with each input scaled to unit variance.
    - `samples_needed` is the number of further samples that are needed to give enough columns.
    - `rank` and `rows` are the rank and the number of rows of the Hankel matrix of the inputs and
      outputs together.
    - `fit_percent` is the fit of each output's prediction on held-out data, where 100 is perfect.
      It is NaN if there are too few windows, or if the output is constant.
    - `validation_windows` is the number of windows on which the fit was measured.
    - `doubts` lists the reasons why the log may not support a controller, each with advice.
    """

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
    doubts: Sequence[str] = ()

    def __repr__(self) -> str:
        excited = "" if self.persistently_exciting else "not "
        fit = f"held-out fit {briefly(self.fit_percent.round(1))}%"
        doubts = "".join(f"; {doubt}" for doubt in self.doubts)
        return f"<DataCheck: {self.samples} samples, {excited}persistently exciting, {fit}{doubts}>"

    def plot(self) -> Any:
        """Returns a matplotlib figure of each output's held-out fit, and of the Hankel ranks."""
        ranks = {
            "with outputs": (self.rank, self.rows),
            "inputs": (self.input_rank, self.required_rank),
        }
        return _plots.check(self.fit_percent, ranks)


def _names(columns: Any) -> list[str]:
    if isinstance(columns, str):
        return columns.split(",")
    return [str(column) for column in indices(columns, "a list of columns")]


def _cells(given: Any) -> list[str]:
    return [
        str(cell)
        for cell in (given if np.iterable(given) and not isinstance(given, str) else [given])
    ]


def _read_frame(given: Any, options: dict[str, Any]) -> tuple[Any, ...]:
    """Reads a DataFrame. Its index becomes the last column, named "index" if it has no name."""
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in given.columns]
    names.append("index" if given.index.name is None else str(given.index.name))
    table = given.set_axis(range(given.shape[1]), axis=1).reset_index(drop=True)
    table[given.shape[1]] = given.index.to_flat_index()
    for place, column in table.items():
        if column.dtype.kind in "bf":
            table[place] = column.to_numpy(dtype=float, na_value=float("nan"))
        elif column.dtype.kind not in "iuMm":
            text = column.astype(object).where(column.notna(), "nan").map(str)
            table[place] = text.str.replace(r"[\t\r\n\"]|^[#%](?![A-Z])", " ", regex=True)
    rows = table.to_csv(sep="\t", header=False, index=False, na_rep="nan")
    return _core.read_frame(names, rows, options)


def read_log(
    path: os.PathLike[str] | str | Any,
    inputs: Columns,
    outputs: Columns,
    *,
    signals: Columns = (),
    time: Columns | None = None,
    decimal: str | None = None,
    date_order: Literal["auto", "day-first", "month-first"] = "auto",
    sheet: str | None = None,
    output_shift: int = 0,
    missing: Cells = (),
    resample: float | None = None,
    max_gap: float | None = None,
    tag_columns: Columns = (),
    good_quality: Cells = (),
) -> Log:
    """Reads a text table, a workbook, a MATLAB file or a pandas DataFrame, and returns a `Log`.

    Give a column by its name, in any case and spacing, or by its number from 1. Give several
    columns as a list, or as one string with commas.

    - `path` is the file or the DataFrame.
    - `inputs`, `outputs` and `signals` are the columns of the inputs, the outputs and any external
      scheduling signals.
    - `time` is the time column, or a pair of columns with dates and times. It reveals gaps and
      uneven sampling.
    - `decimal` is the decimal mark, and `date_order` is the order of the day and the month. Give
      them if the file is ambiguous.
    - `sheet` is the sheet to read from a workbook.
    - `output_shift` is 1 for rows that pair u(k) with y(k), as most loggers write them. It is 0 for
      rows that pair u(k) with y(k + 1).
    - `missing` lists further words and numbers that mark a missing value.
    - `resample` is a sample time to which the rows are resampled, in seconds.
    - `max_gap` is the longest gap that resampling bridges, in seconds.

    A historian's export has a row for each tag and time. In such a file, name the channels by their
    tags. `tag_columns` gives the columns of the tag, the value and any quality, if their names are
    unusual. `good_quality` lists the qualities to keep.

    An unreadable or ambiguous file raises `InputError`, and skipped rows give a `DeepcWarning`.
    """
    options = {
        "inputs": _names(inputs),
        "outputs": _names(outputs),
        "signals": _names(signals),
        "time": "" if time is None else ",".join(_names(time)),
        "decimal": decimal or "",
        "date_order": choice(date_order, ("auto", "day-first", "month-first"), "date_order"),
        "sheet": sheet or "",
        "output_shift": output_shift,
        "missing": _cells(missing),
        "resample": resample or 0.0,
        "max_gap": max_gap or 0.0,
        "tag_columns": _names(tag_columns),
        "good_quality": _cells(good_quality),
    }
    if isinstance(path, str | bytes | os.PathLike):
        row = _core.read_log(os.fsdecode(path), options)
    elif hasattr(path, "set_axis") and hasattr(path, "columns"):
        row = _read_frame(path, options)
    else:
        raise InputError(f"path must be a path or a pandas DataFrame, not {type(path).__name__}")
    found, input_names, output_names, form, sample_time, notes = row
    for note in notes:
        warnings.warn(note, DeepcWarning, stacklevel=2)
    u, y, external = (list(arrays) for arrays in zip(*found, strict=True))
    return Log(u, y, external, input_names, output_names, form, sample_time or None, notes)


def check_data(u: Any, y: Any, *, t_ini: int, horizon: int, output_shift: int = 0) -> DataCheck:
    """Tests whether a log can support a controller, and returns a `DataCheck`.

    The test covers the excitation of the inputs, and how well the data predict a held-out part of
    the log. `u`, `y`, `t_ini`, `horizon` and `output_shift` are as in `Controller`. Poor data are
    reported in the result, and only malformed data raise `InputError`.
    """
    return DataCheck(*_core.check_data(records(u, y, output_shift=output_shift), t_ini, horizon))
