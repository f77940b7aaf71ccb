"""Reading logs, and telling what they are good for."""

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

    def __repr__(self) -> str:
        size = f"{sum(map(len, self.u))} samples in {len(self.u)} record{'s' * (len(self.u) > 1)}"
        return f"<Log: {size}, inputs {self.input_names}, outputs {self.output_names}>"

    def to_pandas(self) -> Any:
        """A row for each sample, with the number of its record."""
        owners = np.repeat(np.arange(len(self.u)), [len(own) for own in self.u])
        columns = self._columns(gaps=False)
        return frame(beside({"record": owners}, columns, "log") | columns)

    def plot(self) -> Any:
        """Each channel, with a gap between records, as a matplotlib figure."""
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
    doubts: Sequence[str] = ()

    def __repr__(self) -> str:
        excited = "" if self.persistently_exciting else "not "
        fit = f"held-out fit {briefly(self.fit_percent.round(1))}%"
        doubts = "".join(f"; {doubt}" for doubt in self.doubts)
        return f"<DataCheck: {self.samples} samples, {excited}persistently exciting, {fit}{doubts}>"

    def plot(self) -> Any:
        """Each output's fit to held-out data, and the Hankel ranks, as a matplotlib figure."""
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
    """The index is a last column, by its own name or else as "index"."""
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
    """Reads a text table, a workbook, a MATLAB file or a pandas DataFrame.

    Columns are names, in any case and spacing, or numbers from 1, as a list or parted by commas.
    A `time` column reveals gaps and uneven sampling; it may be a pair, of dates and of times.
    `decimal` and `date_order` settle what is ambiguous, and `sheet` picks one of a workbook.
    `output_shift` is 1 for rows that hold u(k) with y(k), as most loggers write them.
    `missing` lists further words and numbers that mean "missing".

    In a historian's export, with a row for each tag and time, the channels are named by their tags.
    `tag_columns` gives the columns of the tag, the value and any quality, if their names are
    unusual, and `good_quality` the qualities to keep. `resample` makes samples so many seconds
    apart, and bridges waits of up to `max_gap` seconds.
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
    """Tests the excitation of some records, and how well they predict a part that is left out."""
    return DataCheck(*_core.check_data(records(u, y, output_shift=output_shift), t_ini, horizon))
