"""Measures the time and memory of large studies and sweeps, and the gain from two MPI ranks."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from studies import ROOT, command, run, verdict

STUDY = ROOT / "examples/state-space.toml"
RUNS = 100_000
ROUNDS = 3


def check_complete(folder: Path, runs: int) -> None:
    with (folder / "summary.csv").open() as summary:
        if sum(",ok," in line for line in summary) != runs:
            raise SystemExit("some runs failed, or are missing")


def measure(runs: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes = run(
            STUDY, Path(folder), [f"monte_carlo.runs={runs}"], ["--threads", "1"]
        )
        check_complete(Path(folder), runs)
    print(f"{runs:7} runs: {seconds:.1f} s, {megabytes:.1f} MB", flush=True)
    return seconds, megabytes


def seconds_on(ranks: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        words = command(STUDY, Path(folder), [f"monte_carlo.runs={RUNS}"])
        start = time.perf_counter()
        subprocess.run(
            ["mpirun", "-n", str(ranks), *words, "--threads", "1"], capture_output=True, check=True
        )
        seconds = time.perf_counter() - start
        check_complete(Path(folder), RUNS)
    return seconds


def sweep_megabytes(values: int) -> float:
    """Returns the peak memory of a sweep of a million runs.

    The sweep has two axes with `values` values each, and enough draws to reach a million runs.
    """
    axis = f"{{from=0.01,to=1,count={values}}}"
    overrides = [f"sweep.controller.{key}={axis}" for key in ("R", "S")]
    overrides += [f"monte_carlo.runs={1_000_000 // values**2}", "controller.method='arx'"]
    overrides += ["controller.horizon=2", "controller.t_ini=1", "scenario.duration=0.3"]
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes = run(STUDY, Path(folder), overrides, [])
        check_complete(Path(folder), 1_000_000)
    print(
        f"a million runs in {values**2} settings: {seconds:.0f} s, {megabytes:.0f} MB", flush=True
    )
    return megabytes


def main() -> int:
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    small_time, small_memory = measure(RUNS // 10)
    large_time, large_memory = measure(RUNS)
    memory, growth = large_memory / small_memory, large_time / small_time
    gains = [seconds_on(1) / seconds_on(2) for _ in range(ROUNDS)]
    print(
        f"two ranks over one: median {statistics.median(gains):.2f} of",
        *(f"{gain:.2f}" for gain in gains),
    )
    peak = max(sweep_megabytes(values) for values in (25, 1000))
    met = [
        verdict("megabytes for a sweep of a million runs, at most 200", peak, peak <= 200),
        verdict("peak memory for ten times the runs, at most 1.2", memory, memory <= 1.2),
        verdict("time for ten times the runs, at most 11", growth, growth <= 11),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
