"""100,000 short closed loops: memory, time, and two MPI ranks against one."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from mpi_job import MpiJob
from studies import ROOT, run, verdict

STUDY = ROOT / "examples/state-space.toml"
RUNS = 100_000
EXAMPLE_STEPS = 120
ROUNDS = 5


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


def gain_of_two_ranks(steps: int, core_seconds_a_turn: float | None) -> float:
    with tempfile.TemporaryDirectory() as folder:
        one, two = running = [
            MpiJob(ranks, STUDY, Path(folder) / str(ranks), overrides(RUNS, steps))
            for ranks in (1, 2)
        ]
        while running:
            running = [job for job in running if not job.take_turn(core_seconds_a_turn)]
        for job in (one, two):
            check_complete(job.out, RUNS)
    return one.seconds / two.seconds


def median_gain(steps: int, method: str, core_seconds_a_turn: float | None) -> float:
    gains = [gain_of_two_ranks(steps, core_seconds_a_turn) for _ in range(ROUNDS)]
    listed = " ".join(f"{gain:.3f}" for gain in sorted(gains))
    print(f"{steps:3} steps, {method}: two ranks give {listed}", flush=True)
    return statistics.median(gains)


def main() -> int:
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    small_time, small_memory = measure(RUNS // 10)
    large_time, large_memory = measure(RUNS)
    memory, growth = large_memory / small_memory, large_time / small_time
    gains = {}
    # A job of a few seconds shows what the ranks cannot share: the start, and the report.
    for steps in (EXAMPLE_STEPS, 30):
        median_gain(steps, "one after the other", None)
        # A shared machine's speed drifts within seconds. Jobs that take turns meet the same drift.
        gains[steps] = median_gain(steps, "taking turns", 0.4)
    gain = gains[EXAMPLE_STEPS]
    met = [
        verdict("peak memory for ten times the runs, at most 1.2", memory, memory <= 1.2),
        verdict("time for ten times the runs, at most 11", growth, growth <= 11),
        verdict("two ranks over one, at least 1.8", gain, gain >= 1.8),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
