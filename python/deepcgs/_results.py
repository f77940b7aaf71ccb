"""Result folders, as tables and figures."""

from __future__ import annotations

import contextlib
import csv
import itertools
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core, _plots, _sweep_plots
from ._arrays import stack
from ._core import InputError
from ._tables import frame, outcome

Table = dict[str, NDArray[Any]]
MOST_PLOTTED = 256
ROWS_AT_A_TIME = 4096
SWEEP_CHARTS = ("best", "effects", "heat_map", "pareto")
TEXT_COLUMNS = ("method", "variant", "status", "analysis", "noise_moves", "varied", "axis")
COUNT_COLUMNS = (
    *("run", "draw", "steps", "unsolved_steps", "exact_steps", "switches"),
    *("region", "slice", "from_region", "solved", "try", "round", "within_limits", "passed"),
    *("runs", "failed", "rank", "pareto"),
)


@dataclass(frozen=True, repr=False)
class Results:
    """The results of a study, from `run_study` or `read_results`.

    - `folder` is the path of the result folder.
    - `summary` is a table with a row for each run, which holds its status and its metrics.

    Each table is a dictionary of arrays by column name, which `pandas.DataFrame` accepts.
    """

    folder: Path
    summary: Table

    @property
    def report(self) -> Path:
        """The path of the study's report.html."""
        return self.folder / "report.html"

    @property
    def settings(self) -> Table:
        """A table with a row for each setting, with its means, confidence intervals and rank."""
        return read_table(self.folder / "settings.csv")

    @property
    def costs(self) -> Table:
        """A table with a row for each run, with its processor time and its iterations."""
        return read_table(self.folder / "costs.csv")

    @property
    def effects(self) -> Table:
        """A table with a row for each axis of a sweep, starting with the most influential."""
        return read_table(self.folder / "effects.csv")

    def trajectory(self, run: int = 0) -> Table:
        """Returns a table with a row for each step of the run with the number `run`.

        A large study keeps the trajectories of only some runs. The `replay` argument of `run_study`
        computes any other.
        """
        return read_table(self.folder / "trajectories" / f"{run}.csv", numeric=True)

    def __repr__(self) -> str:
        said = outcome(self.summary["status"], self.summary["rmse"])
        return f"<Results in {self.folder}: {said}>"

    def to_pandas(self, run: int | str | None = None) -> Any:
        """Returns one of the study's tables as a DataFrame, by default the summary.

        `run` may be the number of a run, for its trajectory, or one of the names `"settings"`,
        `"costs"` and `"effects"`.
        """
        if not isinstance(run, str):
            return frame(self.summary if run is None else self.trajectory(run))
        if run not in ("summary", "settings", "costs", "effects"):
            raise InputError(f"there is no table {run!r}; choose settings, costs or effects")
        return frame(getattr(self, run))

    def _plot_sweep(self, chart: str) -> Any:
        if chart not in SWEEP_CHARTS:
            raise InputError(f"there is no chart {chart!r}; choose from {', '.join(SWEEP_CHARTS)}")
        settings = self.settings
        if len(settings["runs"]) < 2:
            raise InputError(f"the chart {chart} needs a sweep of several settings")
        effects = self.effects
        axes = effects["axis"].tolist()
        if chart == "pareto":
            return _sweep_plots.pareto(settings, _core.pareto_metrics(self.folder, [*self.summary]))
        if chart == "effects":
            return _sweep_plots.effects(settings, axes, effects["effect"])
        return (_sweep_plots.best if chart == "best" else _sweep_plots.heat_map)(settings, axes)

    def plot(self, run: int | str | None = None, *, against: str | None = None) -> Any:
        """Returns a matplotlib figure of the results, by default of the stored trajectories.

        - `run` may be the number of a run, for its trajectory alone. For a sweep, it may also name
          one of the charts `"best"`, `"effects"`, `"heat_map"` and `"pareto"`.
        - `against` names a column of the summary, against which each run's RMSE is plotted.
        """
        if isinstance(run, str):
            return self._plot_sweep(run)
        kept = sorted(int(file.stem) for file in self.folder.glob("trajectories/*.csv"))
        if against is not None or (run is None and not kept):
            name = against or "run"
            if name not in self.summary:
                raise InputError(f"against is {name!r}; choose from {', '.join(self.summary)}")
            ok = self.summary["status"] == "ok"
            return _plots.scores(self.summary[name], name, self.summary["rmse"], "rmse", ok)
        runs = kept[:: len(kept) // MOST_PLOTTED + 1] if run is None else [run]
        tables = [self.trajectory(number) for number in runs]
        longest = max(tables, key=lambda table: len(_times(table)))
        references = {
            name: longest[column]
            for name in longest
            for column in (f"ref_{name}", f"loop.ref_{name}")
            if column in longest
        }
        inputs = [name for name in longest if f"mean_change_{name}" in self.summary]
        channels = {
            name: stack([table.get(name, np.zeros(0)) for table in tables])
            for name in [*references, *inputs]
        }
        variants = dict(zip(self.summary["run"], self.summary.get("variant", ()), strict=False))
        labels = [f"run {number} {variants.get(number, '')}".strip() for number in runs]
        return _plots.loops(_times(longest), channels, references, inputs, labels=labels)


@dataclass(frozen=True)
class TuneResult:
    """The result of `tune`.

    - `folder` is the path of the result folder.
    - `best` maps each tuned key to its best value. It can be passed to `run_study` as `overrides`.
    - `score` and `start_score` are the scores of the best setting and of the study's original
      setting, on the random draws of the search.
    - `fresh_score` and `fresh_start_score` are the same two scores on fresh draws, which are the
      scores to expect.
    - `within_limits` says whether the best setting keeps the limits of the search.
    - `tries` is a table with a row for each setting that was tried.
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
        """The path of best.toml, which is the study with the best setting."""
        return self.folder / "best.toml"

    @property
    def report(self) -> Path:
        """The path of the search's report.html."""
        return self.folder / "report.html"

    def to_pandas(self) -> Any:
        """Returns `tries` as a DataFrame."""
        return frame(self.tries)

    def plot(self) -> Any:
        """Returns a matplotlib figure of each try's score, and of the best score so far."""
        good = self.tries["within_limits"] == 1
        return _plots.scores(self.tries["try"], "try", self.tries["score"], "score", good, True)


@dataclass(frozen=True)
class Verdict:
    """The result of `verify`, which is true in a condition if the study has passed.

    - `folder` is the path of the result folder.
    - `passed` says whether every requirement is met.
    - `runs` is the number of closed loops that the analyses took.
    - `requirements`, `sensitivity` and `margins` hold the parts of verdict.json with those names.
      Each is empty if its analysis was not made.
    """

    folder: Path
    passed: bool
    runs: int
    requirements: dict[str, Any] = field(repr=False)
    sensitivity: dict[str, Any] = field(repr=False)
    margins: dict[str, Any] = field(repr=False)

    def __bool__(self) -> bool:
        return self.passed

    @property
    def report(self) -> Path:
        """The path of the verification's report.html."""
        return self.folder / "report.html"

    def to_pandas(self) -> Any:
        """Returns a DataFrame with a row for each loop, which names the analysis that ran it."""
        return read_results(self.folder).to_pandas()


def read_verdict(folder: Path) -> Verdict:
    found = json.loads((folder / "verdict.json").read_text(encoding="utf-8"))
    parts = (found.get(key, {}) for key in ("requirements", "sensitivity", "margins"))
    return Verdict(folder, found["passed"], found["runs"], *parts)


def _times(trajectory: Table) -> NDArray[Any]:
    """Returns the time column, which comes first. Its name is not t if a channel has that name."""
    return next(iter(trajectory.values()))


def _column(name: str, cells: tuple[str, ...], is_text: bool) -> NDArray[Any]:
    """Converts cells to an array. An empty cell, as in a column that a resume added, is NaN."""
    counts = name.removeprefix("loop.") in COUNT_COLUMNS or name.startswith("steps.")
    for kind in [] if is_text else [np.int64] * (counts and all(cells)) + [np.float64]:
        with contextlib.suppress(ValueError):
            return np.array([c or "nan" for c in cells], dtype=kind)
    return np.array([cell.removeprefix("'") for cell in cells], dtype=str)


def _read_columns(path: Path, texts: set[str]) -> Table:
    """Reads a table in chunks, because text cells take ten times the memory of numbers."""
    with path.open(encoding="utf-8") as file:
        # What follows the last line feed is a row that a crash cut short.
        reader = csv.reader(line for line in file if line.endswith("\n"))
        header = next(reader)
        rows = (row for row in reader if len(row) == len(header))
        parts = [[_column(name, (), name in texts)] for name in header]
        while some := list(itertools.islice(rows, ROWS_AT_A_TIME)):
            for name, own, cells in zip(header, parts, zip(*some, strict=True), strict=True):
                own.append(_column(name, cells, name in texts))
    mixed = {
        name
        for name, own in zip(header, parts, strict=True)
        if len({part.dtype.kind == "U" for part in own}) > 1
    }
    if mixed:
        return _read_columns(path, texts | mixed)
    return {name.removeprefix("'"): np.concatenate(parts.pop(0)) for name in header}


def read_table(path: Path, numeric: bool = False) -> Table:
    """Reads a CSV table. With `numeric`, no column counts as text because of its name."""
    try:
        return _read_columns(path, set() if numeric else set(TEXT_COLUMNS))
    except (OSError, ValueError, StopIteration) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def read_results(folder: os.PathLike[str] | str) -> Results:
    """Opens the result `folder` of a finished or unfinished study, and returns its `Results`."""
    return Results(Path(folder), read_table(Path(folder) / "summary.csv"))
