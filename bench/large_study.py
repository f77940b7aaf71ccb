"""100,000 short closed loops: memory, time, and two MPI ranks against one."""

import os
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from studies import ROOT, run, verdict

EXAMPLE_STEPS = 120


def measure(runs: int, steps: int, ranks: int = 0) -> tuple[float, float]:
    """With no ranks, it runs without mpirun."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    with tempfile.TemporaryDirectory() as folder:
        overrides = [f"monte_carlo.runs={runs}", f"scenario.duration={steps / 10}"]
        cost = run(
            ROOT / "examples/state-space.toml",
            Path(folder),
            overrides,
            ["--threads", "1"],
            launcher,
        )
        with (Path(folder) / "summary.csv").open() as summary:
            if sum(",ok," in line for line in summary) != runs:
                raise SystemExit("some runs failed, or are missing")
    print(
        f"{runs:7} runs of {steps:3} steps {' '.join(launcher):12} {cost[0]:6.1f} s",
        "" if launcher else f"{cost[1]:6.1f} MB",
        flush=True,
    )
    return cost


def gain_of_two_ranks(steps: int) -> float:
    """The median of five rounds, since a shared machine's speed drifts.

    Two separate jobs of half the runs need no messages, and show what the machine allows.
    """
    gains, limits = [], []
    for _ in range(5):
        one = measure(100_000, steps, 1)[0]
        gains.append(one / measure(100_000, steps, 2)[0])
        with ThreadPoolExecutor() as pool:
            limits.append(one / max(pool.map(measure, [50_000] * 2, [steps] * 2))[0])
    print(
        f"{steps} steps: two ranks give {statistics.median(gains):.3g} ({min(gains):.3g} to "
        f"{max(gains):.3g}), and two separate jobs {statistics.median(limits):.3g}"
    )
    return statistics.median(gains)


def main() -> int:
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    small_time, small_memory = measure(10_000, EXAMPLE_STEPS)
    large_time, large_memory = measure(100_000, EXAMPLE_STEPS)
    memory, time = large_memory / small_memory, large_time / small_time
    gain = gain_of_two_ranks(EXAMPLE_STEPS)
    # A job of a few seconds shows what the ranks cannot share: the start, and the report.
    gain_of_two_ranks(30)
    met = [
        verdict("peak memory for ten times the runs, at most 1.2", memory, memory <= 1.2),
        verdict("time for ten times the runs, at most 11", time, time <= 11),
        verdict("two ranks over one, at least 1.8", gain, gain >= 1.8),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
