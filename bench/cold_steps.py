"""Times cold ℓ1 steps side by side with an earlier release, on one core."""

import argparse
import multiprocessing
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from deepc_problem import Array, Problem, Query, heading, ship

ROUNDS = 5
DRAG = 83642  # The ship's thrust for each m/s of steady speed.
Case = tuple[Problem, Query]


@dataclass(frozen=True)
class Solve:
    first_seconds: float  # The time to build the controller and solve once.
    seconds: float
    iterations: int
    solved: bool
    u: Array
    objective: float


def install(release: str) -> Path:
    folder = Path("build/releases", release).resolve()
    if not folder.exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.run(["git", "archive", release], check=True, capture_output=True)
            subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            without_cuda = "--config-settings=cmake.define.DEEPCGS_CUDA=OFF"
            subprocess.run([*pip, without_cuda, "--target", str(folder), source], check=True)
    return folder


def prefer(folder: Path | None) -> None:
    """Makes a worker import deepcgs from `folder`. It must run before the first import."""
    warnings.simplefilter("ignore")
    if folder:
        sys.path.insert(0, str(folder))


def solve(problem: Problem, query: Query) -> Solve:
    start = time.perf_counter()
    controller = problem.controller(threads=1)
    controller.solve(*astuple(query))
    built = time.perf_counter()
    plan = controller.solve(*astuple(query))
    seconds = time.perf_counter() - built
    solved = plan.status == "solved"
    return Solve(built - start, seconds, plan.iterations, solved, plan.u, plan.objective)


def random_ship(
    rng: np.random.Generator, data_noise: float = 0, off_course: float = 0, **changes: Any
) -> Case:
    """Returns a step of a ship near its reference, with a random speed and random penalties."""
    import deepcgs

    speed, now = rng.uniform(3.5, 12.5), int(rng.integers(20, 4000))
    penalties = {"lambda_g": 10 ** rng.uniform(-0.5, 1), "lambda_y": 10 ** rng.uniform(2.5, 4.5)}
    seed = int(rng.integers(1 << 30))
    problem = ship(seed, speed, data_noise, **penalties | changes)
    reference = heading(now + 100)
    turning = 10 * (reference[now, 2] - reference[now - 1, 2])
    start = [-70 * turning, turning, reference[now - 10, 2] + off_course, speed]
    rudder = rng.normal(0, 0.1)
    low, high = [rudder - 0.03, 2e3], [rudder + 0.03, DRAG * speed]
    u, y = deepcgs.record("cargo-ship", start, low, high, 10, sample_time=0.1, seed=seed)
    return problem, Query(u, y, reference[now:])


def random_ships(rng: np.random.Generator, count: int) -> Iterator[Case]:
    """Yields random steps of the ship, of four kinds in turn.

    The kinds are: no noise, a noisy compass, a noisy compass with noisy data, and a heading that is
    off course.
    """
    for k in range(count):
        data_noise = 10 ** rng.uniform(-4, -3) if k % 4 == 2 else 0
        off_course = rng.uniform(-0.1, 0.1) if k % 4 == 3 else rng.normal(0, 0.002)
        problem, query = random_ship(rng, data_noise, off_course)
        query.y_ini[:, 2] += rng.normal(0, 1e-3 if k % 4 in (1, 2) else 0, 10)
        yield problem, query


def compare(name: str, cases: list[Case], workers: list[Executor]) -> tuple[Array, Array, Array]:
    """Solves the cases with both releases, and prints a row of the table.

    Returns three arrays with an entry for each case: the speed-up of a repeated solve, the new time
    to build and solve once divided by the old, and the new number of iterations.
    """
    rows = []
    for problem, query in cases:
        rounds = [
            [worker.submit(solve, problem, query).result() for worker in workers]
            for _ in range(ROUNDS)
        ]
        before, now = rounds[0]
        optimum = problem.controller(eps_abs=1e-10, eps_rel=1e-10, kkt_form="columns").solve(
            *astuple(query)
        )
        if before.solved and not (now.solved and problem.agrees(now.u, now.objective, optimum)):
            raise SystemExit(f"{name}: an answer misses the tolerance")
        gain = np.median([old.seconds / new.seconds for old, new in rounds])
        first = np.median([new.first_seconds / old.first_seconds for old, new in rounds])
        rows.append((gain, first, before.iterations, now.iterations))
    gains, firsts, earlier, iterations = np.array(rows).T
    print(
        f"| {name} | {len(cases)} | {earlier.mean():.1f} | {iterations.mean():.1f} "
        f"| {gains.mean():.2f} | {gains.min():.2f} | {firsts.max():.2f} |",
        flush=True,
    )
    return gains, firsts, iterations


def main() -> int:
    import workloads

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default="4190fd1", help="the commit to compare with")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(arguments.seed)
    groups = {
        "The benchmark's step": [workloads.cold_step()],
        "Random ships": list(random_ships(rng, 40)),
        "Hard turns": [random_ship(rng, off_course=angle) for angle in (-1, -0.3, 0.3, 0.6, 1.5)],
        "λ_y = 1e10 λ_g": [random_ship(rng, lambda_g=1e-3, lambda_y=1e7) for _ in range(3)],
        "Small problems": [workloads.small_step(columns) for columns in (60, 100, 150, 300, 1000)],
    }
    context = multiprocessing.get_context("spawn")
    workers: list[Executor] = [
        ProcessPoolExecutor(1, context, prefer, (folder,))
        for folder in (install(arguments.release), None)
    ]
    print(
        "| Cases | Count | Iterations before | Iterations now | Mean gain | Least gain "
        "| Building and solving once, at most |\n" + "|---" * 7 + "|"
    )
    step, ships, *others = (compare(name, cases, workers) for name, cases in groups.items())
    targets = {
        "the benchmark's step gains 1.8": step[0][0] >= 1.8,
        "it takes at most 12 iterations": step[2][0] <= 12,
        "building and solving it once takes at most 1.3 times as long": step[1][0] <= 1.3,
        "random ships gain 1.6": ships[0].mean() >= 1.6,
        "no case is 25% slower": all(gains.min() >= 0.8 for gains, _, _ in (ships, *others)),
    }
    for target, met in targets.items():
        print(f"{'met' if met else 'MISSED':>6}: {target}")
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
