"""100,000 short closed loops: memory, time, and two MPI ranks against one."""

import os
import statistics
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from mpi_job import MpiJob
from second_core import SecondCore
from studies import ROOT, run, verdict

STUDY = ROOT / "examples/state-space.toml"
RUNS = 100_000
EXAMPLE_STEPS = 120
ROUNDS = 5
CORE_SECONDS_A_TURN = 0.4


def overrides(runs: int, steps: int) -> list[str]:
    return [f"monte_carlo.runs={runs}", f"scenario.duration={steps / 10}"]


def check_complete(folder: Path, runs: int) -> None:
    with (folder / "summary.csv").open() as summary:
        if sum(",ok," in line for line in summary) != runs:
            raise SystemExit("some runs failed, or are missing")


def measure(runs: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes = run(
            STUDY, Path(folder), overrides(runs, EXAMPLE_STEPS), ["--threads", "1"]
        )
        check_complete(Path(folder), runs)
    print(f"{runs:7} runs: {seconds:.1f} s, {megabytes:.1f} MB", flush=True)
    return seconds, megabytes


@contextmanager
def jobs_of_one_and_two_ranks(steps: int) -> Iterator[list[MpiJob]]:
    with tempfile.TemporaryDirectory() as folder:
        jobs = [
            MpiJob(ranks, STUDY, Path(folder) / str(ranks), overrides(RUNS, steps))
            for ranks in (1, 2)
        ]
        yield jobs
        for job in jobs:
            check_complete(job.out, RUNS)


def gain_one_after_the_other(steps: int) -> float:
    with jobs_of_one_and_two_ranks(steps) as (one, two):
        one.take_turn(None)
        two.take_turn(None)
    return one.seconds / two.seconds


def gains_taking_turns(steps: int) -> tuple[float, float]:
    """Of two ranks, and of the machine's second core meanwhile. All meet the same drift."""
    with jobs_of_one_and_two_ranks(steps) as (one, two), ProcessPoolExecutor(2) as pool:
        control = SecondCore(pool)
        running = [one, two]
        while running:
            running = [job for job in running if not job.take_turn(CORE_SECONDS_A_TURN)]
            control.take_turn(CORE_SECONDS_A_TURN / 2)
    return one.seconds / two.seconds, control.gain()


def show(label: str, gains: Sequence[float]) -> None:
    print(f"{label:<44}", *(f"{gain:.3f}" for gain in gains), flush=True)


def median_gain(steps: int) -> float:
    plain = [gain_one_after_the_other(steps) for _ in range(ROUNDS)]
    show(f"{steps:3} steps, two ranks, one after the other", plain)
    ranks, machine = zip(*(gains_taking_turns(steps) for _ in range(ROUNDS)), strict=True)
    show(f"{steps:3} steps, two ranks, taking turns", ranks)
    show("           two counting loops meanwhile", machine)
    return float(statistics.median(ranks))


def main() -> int:
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    small_time, small_memory = measure(RUNS // 10)
    large_time, large_memory = measure(RUNS)
    memory, growth = large_memory / small_memory, large_time / small_time
    gain = median_gain(EXAMPLE_STEPS)
    # A job of a few seconds shows what the ranks cannot share: the start, and the report.
    median_gain(30)
    met = [
        verdict("peak memory for ten times the runs, at most 1.2", memory, memory <= 1.2),
        verdict("time for ten times the runs, at most 11", growth, growth <= 11),
        verdict("two ranks over one, at least 1.8", gain, gain >= 1.8),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
