"""Result folders, as tables and figures."""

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
    """A result folder. Its tables are dictionaries of arrays, ready for pandas.DataFrame."""

    folder: Path
    summary: Table

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def settings(self) -> Table:
        """A row for each setting, with its means, their intervals and its rank."""
        return read_table(self.folder / "settings.csv")

    @property
    def costs(self) -> Table:
        """A row for each run, with its processor time and its iterations."""
        return read_table(self.folder / "costs.csv")

    @property
    def effects(self) -> Table:
        """The axes of a sweep, from the one that matters most."""
        return read_table(self.folder / "effects.csv")

    def trajectory(self, run: int = 0) -> Table:
        """The steps of one run. A large study keeps only some; `replay` computes any other."""
        return read_table(self.folder / "trajectories" / f"{run}.csv", numeric=True)

    def __repr__(self) -> str:
        said = outcome(self.summary["status"], self.summary["rmse"])
        return f"<Results in {self.folder}: {said}>"

    def to_pandas(self, run: int | str | None = None) -> Any:
        """The summary, the trajectory of one run, or the table "settings", "costs" or "effects"."""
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
        """The kept trajectories or one of them, as a matplotlib figure. With `against`, it is each
        run's RMSE against that column of the summary. A sweep also has the charts "best",
        "effects", "heat_map" and "pareto"."""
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

    def to_pandas(self) -> Any:
        return frame(self.tries)

    def plot(self) -> Any:
        """Each try's score and the best so far, as a matplotlib figure."""
        good = self.tries["within_limits"] == 1
        return _plots.scores(self.tries["try"], "try", self.tries["score"], "score", good, True)


@dataclass(frozen=True)
class Verdict:
    """What `verify` found. The dictionaries are those of verdict.json, and are empty for an
    analysis that was not made. A verdict is true if it has passed."""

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
        return self.folder / "report.html"

    def to_pandas(self) -> Any:
        """All the loops, with the analysis that each was run for."""
        return read_results(self.folder).to_pandas()


def read_verdict(folder: Path) -> Verdict:
    found = json.loads((folder / "verdict.json").read_text(encoding="utf-8"))
    parts = (found.get(key, {}) for key in ("requirements", "sensitivity", "margins"))
    return Verdict(folder, found["passed"], found["runs"], *parts)


def _times(trajectory: Table) -> NDArray[Any]:
    """The first column, which is not called t if a channel is."""
    return next(iter(trajectory.values()))


def _column(name: str, cells: tuple[str, ...], is_text: bool) -> NDArray[Any]:
    """An empty cell, as in a column that a resumed folder gained, is NaN."""
    counts = name.removeprefix("loop.") in COUNT_COLUMNS or name.startswith("steps.")
    for kind in [] if is_text else [np.int64] * (counts and all(cells)) + [np.float64]:
        with contextlib.suppress(ValueError):
            return np.array([c or "nan" for c in cells], dtype=kind)
    return np.array([cell.removeprefix("'") for cell in cells], dtype=str)


def _read_columns(path: Path, texts: set[str]) -> Table:
    """It reads some rows at a time, since cells take ten times the memory of their numbers."""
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
    """In a `numeric` table, no name marks a column as text."""
    try:
        return _read_columns(path, set() if numeric else set(TEXT_COLUMNS))
    except (OSError, ValueError, StopIteration) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def read_results(folder: os.PathLike[str] | str) -> Results:
    """Opens the results of a study, finished or not."""
    return Results(Path(folder), read_table(Path(folder) / "summary.csv"))
