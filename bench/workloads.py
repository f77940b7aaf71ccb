"""The problems on which other solvers are timed, each with a function that times deepcgs."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import deepcgs
from deepc_problem import Array, Problem, Query, heading, linear_plant, respond, ship

SIZES = (100, 300, 1000, 3000, 10000)
PLANT = linear_plant(np.random.default_rng(5), 2, 2)


@dataclass(frozen=True)
class Workload:
    """A problem and the queries to solve.

    Several queries form a closed loop, whose first step only warms a solver up.
    """

    name: str
    problem: Problem
    queries: list[Query]
    optima: list[deepcgs.Plan]
    time_ours: Callable[[], list[float]]
    # If this is set, only the applied input is checked, and it may be wrong by this fraction of its
    # range. It serves the comparison with approximate steps.
    input_error: float | None = None

    def accepts(self, step: int, u: Array, objective: float) -> bool:
        if self.input_error is None:
            return self.problem.agrees(u, objective, self.optima[step])
        return _input_error(self.problem, u[0], self.optima[step].u[0]) <= self.input_error


def _input_error(problem: Problem, inputs: Array, exact: Array) -> float:
    span = np.subtract(problem.options["u_max"], problem.options["u_min"])
    return float((abs(inputs - exact) / span).max())


def _optima(problem: Problem, queries: list[Query]) -> list[deepcgs.Plan]:
    controller = problem.controller(eps_abs=1e-10, eps_rel=1e-10, screening=False)
    return [controller.solve(query.u_ini, query.y_ini, query.reference) for query in queries]


def _windows(problem: Problem, u: Array, y: Array, reference: Array, steps: range) -> list[Query]:
    past = problem.options["t_ini"]
    return [
        Query(u[k - past : k], y[k - past : k], reference[k : k + problem.horizon]) for k in steps
    ]


def _require_optimal(
    name: str, problem: Problem, inputs: Array, optima: list[deepcgs.Plan]
) -> None:
    allowed = 1e-3 * np.subtract(problem.options["u_max"], problem.options["u_min"])
    if (abs(inputs - [optimum.u[0] for optimum in optima]) > allowed).any():
        raise SystemExit(f"{name}: our own inputs miss the tolerance")


def cold(name: str, problem: Problem, query: Query) -> Workload:
    controller = problem.controller(threads=1)
    optima = _optima(problem, [query])

    def time_ours() -> list[float]:
        times = []
        for _ in range(7):
            start = time.perf_counter()
            plan = controller.solve(query.u_ini, query.y_ini, query.reference)
            times.append(time.perf_counter() - start)
        if not problem.agrees(plan.u, plan.objective, optima[0]):
            raise SystemExit(f"{name}: our own answer misses the tolerance")
        return [float(np.mean(times))]

    return Workload(name, problem, [query], optima, time_ours)


def cold_step() -> tuple[Problem, Query]:
    return ship(), Query(
        np.tile([0, 7.7 * 83642], (10, 1)), np.tile([0, 0, -0.01, 7.7], (10, 1)), heading(100)
    )


def cold_ship() -> Workload:
    return cold("cold step, the paper's size", *cold_step())


def ship_loop(noise: float = 0, accuracy: str = "exact") -> Workload:
    """Returns the steps of a coasting ship from 40 s to 50 s, which deepcgs replays by `step`."""
    problem, reference, steps = ship(), heading(600), range(400, 500)
    loop = deepcgs.simulate(
        "cargo-ship",
        problem.controller(threads=1),
        [0, 0, -0.01, 9],
        reference,
        500,
        initial_input=[0, 9 * 83642],
        sample_time=0.1,
    )
    measured = loop.y[0] + np.outer(np.random.default_rng(3).normal(size=500), [0, 0, noise, 0])
    queries = _windows(problem, loop.u[0], measured, reference, steps)
    optima = _optima(problem, queries)
    controller = problem.controller(threads=1, accuracy=accuracy)

    def replay() -> tuple[list[float], Array]:
        before = slice(steps[0] - 11, steps[0] - 1)
        controller.reset(loop.u[0, before], measured[before])
        seconds, inputs = [], []
        for query in queries:
            start = time.perf_counter()
            inputs.append(controller.step(query.u_ini[-1], query.y_ini[-1], query.reference).u)
            seconds.append(time.perf_counter() - start)
        return seconds, np.array(inputs)

    name, error = "closed loop, the paper's size", None
    if accuracy == "exact":
        _require_optimal("ship", problem, replay()[1], optima)
    else:
        error = _input_error(problem, replay()[1], np.array([optimum.u[0] for optimum in optima]))
    if noise:
        name += f", noisy, {accuracy}" + (f" (to {error:.2g})" if error else "")
    return Workload(name, problem, queries, optima, lambda: replay()[0], error)


def small(norm: str, samples: int) -> Problem:
    rng = np.random.default_rng(1)
    u = rng.uniform(-1, 1, (samples, 2))
    y = respond(PLANT, u) + 0.02 * rng.normal(size=u.shape)
    return Problem(
        u,
        y,
        t_ini=6,
        horizon=20,
        norm=norm,
        Q=[1, 1],
        R=[0.01, 0.01],
        S=[0.1, 0.1],
        lambda_g=0.5,
        lambda_y=200,
        lambda_u=500,
        u_min=[-1, -1],
        u_max=[1, 1],
    )


def _run_batch(problem: Problem, steps: int) -> tuple[float, dict[str, Array]]:
    """Returns the mean time of a step, and the first loop's trajectory."""
    a, b, c = PLANT
    reach = 1.3 * c @ np.linalg.solve(np.eye(len(a)) - a, b) @ [1, 0.5]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(
            folder / "log.csv",
            np.hstack([problem.u, problem.y]),
            delimiter=",",
            header="u1,u2,y1,y2",
        )
        (folder / "study.toml").write_text(
            'data.files = "log.csv"\nplant = {model = "state-space", sample_time = 1}\n'
        )
        overrides = {
            "plant.A": a,
            "plant.B": b,
            "plant.C": c,
            "controller": problem.options,
            "scenario": {
                "duration": steps,
                "reference": {f"y{k + 1}": f"{reach[k]} * sin(t / 20)" for k in (0, 1)},
            },
            "monte_carlo": {"runs": 256 if problem.squared else 16, "process_noise": 0.005},
        }
        results = deepcgs.run_study(
            folder / "study.toml", folder / "out", overrides=overrides, backend="cpu", threads=1
        )
        return float(results.summary["solve_seconds"].mean()) / steps, results.trajectory(0)


def small_loops(norm: str) -> Workload:
    """Returns a Monte Carlo batch on one thread, whose reference at times saturates the inputs."""
    problem, steps = small(norm, 300), 400
    _, run = _run_batch(problem, steps)
    u, y, reference = (
        np.column_stack([run[f"{stem}1"], run[f"{stem}2"]]) for stem in ("u", "y", "ref_y")
    )
    queries = _windows(problem, u, y, reference, range(6, steps - 20))
    optima = _optima(problem, queries)
    _require_optimal(norm, problem, u[6 : steps - 20], optima)
    return Workload(
        f"closed loops, small, {norm}",
        problem,
        queries,
        optima,
        lambda: [_run_batch(problem, steps)[0]] * len(queries),
    )


def small_step(columns: int) -> tuple[Problem, Query]:
    u = np.random.default_rng(2).uniform(-1, 1, (30, 2))
    return small("l1", columns + 25), Query(u[-6:], respond(PLANT, u)[-6:], np.ones((20, 2)))


def sizes() -> Iterator[Workload]:
    for columns in SIZES:
        yield cold(f"cold step, small, n_g = {columns}", *small_step(columns))
