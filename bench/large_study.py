"""100,000 short closed loops: memory, time, and two MPI ranks against one."""

import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from studies import ROOT, run, verdict


def measure(runs: int, launcher: Sequence[str] = ()) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        overrides = [f"monte_carlo.runs={runs}", "scenario.duration=3"]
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
        f"{runs:7} runs {' '.join(launcher):12} {cost[0]:6.1f} s",
        "" if launcher else f"{cost[1]:6.1f} MB",
        flush=True,
    )
    return cost


def main() -> int:
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    small_time, small_memory = measure(10_000)
    large_time, large_memory = measure(100_000)
    gain = large_time / measure(100_000, ["mpirun", "-n", "2"])[0]
    memory, time = large_memory / small_memory, large_time / small_time
    met = [
        verdict("peak memory for ten times the runs, at most 1.2", memory, memory <= 1.2),
        verdict("time for ten times the runs, at most 11", time, time <= 11),
        verdict("two ranks over one, at least 1.8", gain, gain >= 1.8),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
