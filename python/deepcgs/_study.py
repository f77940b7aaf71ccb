"""Running studies, and reading their results."""

import csv
import json
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._core import InputError
from ._options import DeepcWarning, native
from ._simulate import Plant, native_plant

Table = dict[str, NDArray[Any]]
TEXT_COLUMNS = ("method", "variant", "status")


@dataclass(frozen=True)
class Results:
    """A result folder. Its tables are dictionaries of arrays, ready for pandas.DataFrame."""

    folder: Path
    summary: Table

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    def trajectory(self, run: int = 0) -> Table:
        """The steps of one run. A large study keeps only some; `replay` computes any other."""
        return _read_table(self.folder / "trajectories" / f"{run}.csv")


def _column(name: str, cells: tuple[str, ...]) -> NDArray[Any]:
    counts = name in (
        "run",
        "draw",
        "steps",
        "unsolved_steps",
        "switches",
        "region",
        "slice",
        "from_region",
        "solved",
    )
    if name not in TEXT_COLUMNS:
        try:
            return np.array(cells, dtype=np.int64 if counts else np.float64)
        except ValueError:
            pass
    return np.array([cell.removeprefix("'") for cell in cells], dtype=str)


def _read_table(path: Path) -> Table:
    try:
        # What follows the last line feed is a row that a crash cut short.
        header, *rows = csv.reader(path.read_text(encoding="utf-8").split("\n")[:-1])
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    columns = list(zip(*(row for row in rows if len(row) == len(header)), strict=True)) or [
        ()
    ] * len(header)
    return {
        name.removeprefix("'"): _column(name, cells)
        for name, cells in zip(header, columns, strict=True)
    }


def _toml(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def read_results(folder: os.PathLike[str] | str) -> Results:
    """Opens the results of a study, finished or not."""
    return Results(Path(folder), _read_table(Path(folder) / "summary.csv"))


def run_study(
    path: os.PathLike[str] | str,
    out: os.PathLike[str] | str,
    *,
    overrides: Mapping[str, Any] | None = None,
    backend: str = "auto",
    threads: int = 0,
    resume: bool = False,
    replay: int | None = None,
    plants: Mapping[str, Plant] | None = None,
    progress: Callable[[float, float], object] | None = None,
) -> Results:
    """Does what `deepcgs run` does.

    `overrides` maps dotted keys to values. `plants` adds plants, by the name that plant.model gives
    them. `progress` is told the share that is done and the seconds that remain.
    """

    def warn(message: str) -> None:
        # Having no GPU is no cause for a warning, unless one was asked for.
        if not message.startswith("using the CPU"):
            warnings.warn(message, DeepcWarning, stacklevel=3)

    options = {
        "out": os.fspath(out),
        "overrides": [f"{key}={_toml(value)}" for key, value in (overrides or {}).items()],
        "backend": backend,
        "threads": threads,
        "resume": resume,
        "replay": replay,
        "plants": {name: native_plant(plant) for name, plant in (plants or {}).items()},
        "on_warning": warn,
        "on_progress": progress or (lambda share, seconds: None),
    }
    _core.run_study(path, native(options))
    return read_results(out)
