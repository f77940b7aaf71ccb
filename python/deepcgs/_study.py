"""Running studies, and reading their results."""

import csv
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._core import InputError
from ._options import DeepcWarning
from ._simulate import Plant, native_plant

Table = dict[str, NDArray[Any]]
TEXT_COLUMNS = ("method", "variant", "status")
COUNT_COLUMNS = (
    *("run", "draw", "steps", "unsolved_steps", "exact_steps", "switches"),
    *("region", "slice", "from_region", "solved", "try", "round", "within_limits"),
)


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


@dataclass(frozen=True)
class TuneResult:
    """What `tune` found. `best` has a value for each tuned key, and serves as `overrides`.

    The scores are those of the best setting and of the study's own, on the draws of the search and
    on fresh ones. `tries` is a table with a row for each setting.
    """

    folder: Path
    best: dict[str, float]
    score: float
    fresh_score: float
    start_score: float
    fresh_start_score: float
    within_limits: bool
    tries: Table = field(repr=False)

    @property
    def study(self) -> Path:
        """A study file with the best setting."""
        return self.folder / "best.toml"

    @property
    def report(self) -> Path:
        return self.folder / "report.html"


def _column(name: str, cells: tuple[str, ...]) -> NDArray[Any]:
    """An empty cell, as in a column that a resumed folder gained, is NaN."""
    if name not in TEXT_COLUMNS:
        whole = name in COUNT_COLUMNS and all(cells)
        try:
            return np.array([c or "nan" for c in cells], dtype=np.int64 if whole else np.float64)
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
    place = {"backend": backend, "threads": threads, "resume": resume, "replay": replay}
    _core.run_study(path, place | _options(out, overrides, plants, progress))
    return read_results(out)


def tune(
    path: os.PathLike[str] | str,
    out: os.PathLike[str] | str,
    *,
    overrides: Mapping[str, Any] | None = None,
    backend: str = "auto",
    threads: int = 0,
    resume: bool = False,
    plants: Mapping[str, Plant] | None = None,
    progress: Callable[[float, float], object] | None = None,
) -> TuneResult:
    """Does what `deepcgs tune` does. The arguments are those of `run_study`."""
    place = {"backend": backend, "threads": threads, "resume": resume, "replay": None}
    found = _core.tune(path, place | _options(out, overrides, plants, progress))
    return TuneResult(Path(out), *found, _read_table(Path(out) / "tries.csv"))


def _options(
    out: os.PathLike[str] | str,
    overrides: Mapping[str, Any] | None,
    plants: Mapping[str, Plant] | None,
    progress: Callable[[float, float], object] | None,
) -> dict[str, Any]:
    def warn(message: str) -> None:
        warnings.warn(message, DeepcWarning, stacklevel=3)

    return {
        "out": os.fspath(out),
        "overrides": dict(overrides or {}),
        "plants": {name: native_plant(plant) for name, plant in (plants or {}).items()},
        "on_warning": warn,
        "on_progress": progress or (lambda share, seconds: None),
    }
