"""Running, tuning and verifying studies."""

from __future__ import annotations

import contextlib
import copy
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from . import _core
from ._arrays import path_of
from ._controller import Controller
from ._core import InputError
from ._laws import Law, law_makers
from ._mpi import job_of_call
from ._options import DeepcWarning
from ._plant import Plant, native_plant
from ._progress import Progress, ProgressOption
from ._results import Results, TuneResult, Verdict, read_results, read_table, read_verdict

Study = os.PathLike[str] | str | Mapping[str, Any]


def run_study(
    path: Study,
    out: os.PathLike[str] | str,
    *,
    overrides: Mapping[str, Any] | None = None,
    backend: str = "auto",
    threads: int = 0,
    resume: bool = False,
    replay: int | None = None,
    plants: Mapping[str, Plant] | None = None,
    progress: ProgressOption = None,
    mpi: bool | None = None,
    controller: Controller | None = None,
    laws: Mapping[str, Law] | None = None,
    reuse: os.PathLike[str] | str | None = None,
) -> Results:
    """Runs a study, as the command `deepcgs run` does, and returns its `Results`.

    - `path` is the study's TOML file, or a dictionary of its tables.
    - `out` is the folder for the results, which must be new or empty unless `resume` is set.
    - `overrides` maps dotted keys of the study to new values, as in `{"controller.horizon": 20}`.
    - `backend` is the processor to use, which is `"auto"`, `"cpu"` or `"cuda"`.
    - `threads` is the number of CPU threads. With 0 there is one for each core.
    - `resume` says whether to continue the study in `out`, and compute only the missing runs.
    - `replay` is the number of a single run to compute, with its trajectory.
    - `plants` adds plants of your own, by the name that `plant.model` gives them.
    - `progress` is a function that receives the fraction done and the seconds remaining, or `False`
      for silence. By default a long call shows its progress on standard error.
    - `mpi` says whether the ranks of `mpirun` or `srun` share one study and return the same
      results. With `False`, each rank runs its own study. By default the ranks share a study if
      they all give the same `out`.
    - `controller` is a `Controller` to test in place of the one that the study would build. It is
      saved with the results.
    - `laws` adds control laws of your own, by the name that `controller.method` gives them. See
      docs/laws.md.
    - `reuse` is an earlier result folder, from which matching runs are copied instead of computed.
    """
    options = _options(backend, threads, resume, controller, laws)
    options |= {"replay": replay, "reuse": None if reuse is None else path_of(reuse, "reuse")}

    def work(fields: dict[str, Any], leads: bool) -> Results | None:
        _core.run_study(path, options | fields)
        return read_results(out) if leads else None

    results: Results = _launch("run_study", work, out, overrides, plants, progress, mpi)
    return results


def tune(
    path: Study,
    out: os.PathLike[str] | str,
    *,
    overrides: Mapping[str, Any] | None = None,
    backend: str = "auto",
    threads: int = 0,
    resume: bool = False,
    plants: Mapping[str, Plant] | None = None,
    progress: ProgressOption = None,
    mpi: bool | None = None,
    controller: Controller | None = None,
    laws: Mapping[str, Law] | None = None,
) -> TuneResult:
    """Searches for a study's best setting, as `deepcgs tune` does, and returns a `TuneResult`.

    The study's `tune` table gives the ranges to search. `path`, `out`, `overrides`, `backend`,
    `threads`, `resume`, `plants`, `progress`, `mpi`, `controller` and `laws` are as in `run_study`.
    """
    options = _options(backend, threads, resume, controller, laws)

    def work(fields: dict[str, Any], leads: bool) -> TuneResult | None:
        found: tuple[Any, Any, Any, Any, Any, Any] = _core.tune(path, options | fields)
        return TuneResult(Path(out), *found, read_table(Path(out) / "tries.csv")) if leads else None

    result: TuneResult = _launch("tune", work, out, overrides, plants, progress, mpi)
    return result


def verify(
    path: Study,
    out: os.PathLike[str] | str,
    *,
    overrides: Mapping[str, Any] | None = None,
    backend: str = "auto",
    threads: int = 0,
    resume: bool = False,
    plants: Mapping[str, Plant] | None = None,
    progress: ProgressOption = None,
    mpi: bool | None = None,
    controller: Controller | None = None,
    laws: Mapping[str, Law] | None = None,
) -> Verdict:
    """Tests a study against its requirements, as `deepcgs verify` does, and returns a `Verdict`.

    `path`, `out`, `overrides`, `backend`, `threads`, `resume`, `plants`, `progress`, `mpi`,
    `controller` and `laws` are as in `run_study`. To replay one of the loops, call `run_study` with
    `replay` on the study.toml in `out`.
    """
    options = _options(backend, threads, resume, controller, laws)

    def work(fields: dict[str, Any], leads: bool) -> Verdict | None:
        _core.verify(path, options | fields)
        return read_verdict(Path(out)) if leads else None

    verdict: Verdict = _launch("verify", work, out, overrides, plants, progress, mpi)
    return verdict


def _options(
    backend: str,
    threads: int,
    resume: bool,
    controller: Controller | None,
    laws: Mapping[str, Law] | None,
) -> dict[str, Any]:
    if laws is not None and not isinstance(laws, Mapping):
        raise InputError(f"laws must be a dictionary, not {type(laws).__name__}")
    return {
        "backend": backend,
        "threads": threads,
        "resume": resume,
        "replay": None,
        "reuse": None,
        "controller": _own_copy(controller),
        "laws": law_makers(laws or {}),
    }


def _own_copy(controller: Controller | None) -> Any:
    """Returns a native copy, because another thread may update the original during the study."""
    if controller is None:
        return None
    if not isinstance(controller, Controller):
        raise InputError(
            f"controller must be a Controller, not {type(controller).__name__}; "
            "the study's key controller.file takes a path"
        )
    return copy.copy(controller)._native


@contextlib.contextmanager
def _ending_tidily() -> Iterator[None]:
    """Makes SIGTERM end the study as Ctrl-C does, unless the program has its own handler."""

    def stop(number: int, _frame: object) -> None:
        print(
            "deepcgs: terminated; finished runs are saved, and resume=True completes the study",
            file=sys.stderr,
        )
        raise SystemExit(128 + number)

    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _launch(
    label: str,
    work: Callable[[dict[str, Any], bool], Any],
    out: os.PathLike[str] | str,
    overrides: Mapping[str, Any] | None,
    plants: Mapping[str, Plant] | None,
    progress: ProgressOption,
    mpi: bool | None,
) -> Any:
    for name, given in (("overrides", overrides), ("plants", plants)):
        try:
            dict(given or {})
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a dictionary, not {type(given).__name__}") from None
    fields: dict[str, Any] = {
        "out": path_of(out, "out"),
        "overrides": dict(overrides or {}),
        "plants": {str(name): native_plant(plant) for name, plant in dict(plants or {}).items()},
    }
    job = job_of_call(os.path.abspath(out), mpi)
    # This stack level skips the package's own frames, so that a warning points to the user's line.
    depth = 5 if job is None else 7

    def warn(message: str) -> None:
        warnings.warn(message, DeepcWarning, stacklevel=depth)

    with _ending_tidily(), Progress(label, progress) as shown:
        fields |= {
            "cluster": job.cluster if job else None,
            "on_warning": warn,
            "on_hint": shown.say,
            "on_progress": shown.update,
        }
        if job is None:
            return work(fields, True)
        if not job.leads:
            shown.silence()
        return job.share(lambda: work(fields, job.leads))
