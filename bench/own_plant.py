"""Times studies of a user's own plant under a designed controller. See docs/performance.md."""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import deepcgs

Array = NDArray[np.float64]

# Johansson's four tanks at their minimum-phase point (IEEE TCST 8, 2000), in cm and volts.
EQUATIONS = """
q1 = a1 * sqrt(2 * 981 * max(h1, 0))
q2 = a2 * sqrt(2 * 981 * max(h2, 0))
q3 = 0.071 * sqrt(2 * 981 * max(h3, 0))
q4 = 0.057 * sqrt(2 * 981 * max(h4, 0))
der(h1) = (q3 - q1 + 0.7 * k1 * v1) / 28
der(h2) = (q4 - q2 + 0.6 * k2 * v2) / 32
der(h3) = (0.4 * k2 * v2 - q3) / 28
der(h4) = (0.3 * k1 * v1 - q4) / 32
"""
PARAMETERS = {"a1": 0.071, "a2": 0.057, "k1": 3.33, "k2": 3.35}
START = {"h1": 12.4, "h2": 12.7, "h3": 1.8, "h4": 1.4}
CHANNELS: dict[str, Any] = {"inputs": ["v1", "v2"], "outputs": ["h1", "h2"]}
SAMPLE_TIME = 5
STEPS = 400
NOISE = 0.02
ROUNDS = 5
# For most of a run, the pumps cannot reach the second reference.
REFERENCES = {
    "within the bounds": {"h1": "12.4 + 2 * step(t - 300)", "h2": "12.7 + step(t - 1100)"},
    "on the bounds": {"h1": "12.4 + 12 * step(t - 100)", "h2": "12.7 - 4 * step(t - 1100)"},
}
MOST_KFLOP = {"within the bounds": 50, "on the bounds": 100}
U_MIN, U_MAX = 1.5, 4.5
LEAST_GAIN_OF_TWO_THREADS = 1.7
MOST_BYTES_A_LOOP = 5000
MOST_STUDY_OVER_SIMULATE = 2


def tanks() -> deepcgs.Plant:
    return deepcgs.Plant.from_equations(
        EQUATIONS, **CHANNELS, parameters=PARAMETERS, initial_state=START, sample_time=SAMPLE_TIME
    )


def euler_step(x: Array, u: Array, p: dict[str, Array]) -> tuple[Array, Array]:
    outlets = np.column_stack(np.broadcast_arrays(p["a1"], p["a2"], 0.071, 0.057))
    pumps = np.hstack([p["k1"], p["k2"]]) * u
    inflow = pumps[:, [0, 1, 1, 0]] * [0.7, 0.6, 0.4, 0.3]
    for _ in range(SAMPLE_TIME):
        q = outlets * np.sqrt(2 * 981 * np.maximum(x, 0))
        x = x + (inflow - q + np.pad(q[:, 2:], ((0, 0), (0, 2)))) / [28, 32, 28, 32]
    return x, x[:, :2]


def numpy_tanks() -> deepcgs.Plant:
    return deepcgs.Plant(
        euler_step,
        list(START),
        **CHANNELS,
        parameters=PARAMETERS,
        initial_state=list(START.values()),
        sample_time=SAMPLE_TIME,
    )


def seconds_of(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def dgemm_rate() -> float:
    a, product = np.ones((1024, 1024)), np.empty((1024, 1024))
    return 2 * 1024**3 / min(seconds_of(partial(np.matmul, a, a + 1, product)) for _ in range(3))


def study(
    file: Path, case: str, runs: int, threads: int = 1, in_python: bool = False
) -> tuple[float, float]:
    """Runs a study, and returns its seconds and the fraction of steps with an input on a bound.

    The fraction is taken from the trajectories that the study keeps.
    """
    tables = {
        "plant": {"model": "tanks"},
        "controller": {"file": file},
        "scenario": {
            "duration": STEPS * SAMPLE_TIME,
            "initial_input": 3,
            "reference": REFERENCES[case],
            "keep_trajectories": 4,
        },
        "monte_carlo": {
            "runs": runs,
            "sensor_noise": NOISE,
            "plant": {name: {"relative_std": 0.05} for name in PARAMETERS},
        },
    }
    plants = {"tanks": numpy_tanks() if in_python else tanks()}
    with tempfile.TemporaryDirectory() as out:
        run = partial(deepcgs.run_study, backend="cpu", threads=threads, progress=False)
        seconds = seconds_of(partial(run, tables, out, plants=plants))
        files = Path(out).glob("trajectories/*.csv")
        u = np.vstack([np.loadtxt(f, delimiter=",", skiprows=1, usecols=(1, 2)) for f in files])
    return seconds, float((np.isclose(u, U_MIN) | np.isclose(u, U_MAX)).any(axis=1).mean())


def simulate(file: Path, loops: int, steps: int, in_python: bool) -> float:
    run = partial(deepcgs.simulate, loops=loops, initial_input=3, sensor_noise=NOISE)
    plant, controller = numpy_tanks() if in_python else tanks(), deepcgs.load(file, threads=1)
    return seconds_of(lambda: run(plant, controller, None, [14.4, 13.7], steps, progress=False))


def loop_steps(file: Path, runs: int) -> bool:
    passed = True
    for case, most in MOST_KFLOP.items():
        rounds = [(*study(file, case, runs), dgemm_rate()) for _ in range(ROUNDS)]
        seconds, bounded, rate = np.median(rounds, axis=0)
        each = seconds / runs / STEPS
        print(
            f"A loop-step {case}: {1e6 * each:.2f} µs, which is {each * rate / 1e3:.0f} kFLOP at "
            f"{rate / 1e9:.0f} GFLOP/s (at most {most}); {bounded:.0%} of steps are on a bound"
        )
        passed = passed and each * rate <= 1e3 * most
    return passed


def two_threads(file: Path, runs: int) -> bool:
    run = partial(study, file, "within the bounds", runs)
    gains = []
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        for _ in range(ROUNDS):
            one, two = run(1)[0], run(2)[0]
            apart = pool.map(run, [1, 1], chunksize=1)
            gains.append((one / two, sum(one / seconds for seconds, _ in apart)))
    threads, processes = np.median(gains, axis=0)
    print(f"Two threads give {threads:.2f}, and two processes {processes:.2f}")
    return bool(threads >= min(LEAST_GAIN_OF_TWO_THREADS, processes))


def peak_bytes(file: Path, loops: int, in_python: bool) -> int:
    """Returns the peak memory of a fresh process that runs `simulate`, without the results.

    The results hold four channels and a region for each step.
    """
    simulate(file, loops, STEPS, in_python)
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - loops * STEPS * (4 * 8 + 4)


def memory(file: Path) -> bool:
    passed = True
    for plant, in_python in (("equations", False), ("a NumPy plant", True)):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            few, many = (pool.apply(peak_bytes, (file, n, in_python)) for n in (5000, 15_000))
        each = (many - few) / 10_000
        print(f"With {plant}, simulate takes {each / 1e3:.1f} kB a loop beyond its results")
        passed = passed and each < MOST_BYTES_A_LOOP
    return passed


def python_plant(file: Path) -> bool:
    runs = 2048
    ratio = np.median(
        [
            study(file, "within the bounds", runs, in_python=True)[0]
            / simulate(file, runs, STEPS, in_python=True)
            for _ in range(3)
        ]
    )
    print(f"With a NumPy plant, a study takes {ratio:.2f} times as long as simulate")
    return bool(ratio <= MOST_STUDY_OVER_SIMULATE)


def designed(seed: int) -> deepcgs.Controller:
    u, y = deepcgs.record(tanks(), None, U_MIN, U_MAX, 2000, hold=6, sensor_noise=NOISE, seed=seed)
    return deepcgs.design(u, y, u_min=U_MIN, u_max=U_MAX)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "tanks.deepc"
        controller = designed(arguments.seed)
        controller.save(file)
        print(controller)
        verdicts = [loop_steps(file, arguments.runs), memory(file), python_plant(file)]
        if multiprocessing.cpu_count() > 1:
            verdicts.append(two_threads(file, arguments.runs))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
