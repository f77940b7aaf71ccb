"""Times a constrained loop against CVXPY, and Select-DPC against a new controller at each step."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import deepcgs
from deepc_problem import Array
from workloads import PLANT, small

STEPS = 150
MOST_SUM = 0.6
CONSTRAINTS = [
    deepcgs.Constraint(u=[1, 1], high=MOST_SUM),
    deepcgs.Constraint(error=[1, 0], low=0, high=0, stages=[-1]),
]
# A control law takes the two past windows and the reference, and returns the input to apply.
Law = Callable[[Array, Array, Array], Array]


def closed_loop(law: Law, t_ini: int) -> tuple[float, Array]:
    """Runs a noisy loop. Returns the mean seconds of a step after the first, and the inputs."""
    a, b, c = PLANT
    gain = c @ np.linalg.solve(np.eye(len(a)) - a, b)
    noise = np.random.default_rng(4).normal(0, 0.005, (STEPS, 2))
    x, u, y = np.zeros(len(a)), np.zeros((t_ini + STEPS, 2)), np.zeros((t_ini + STEPS, 2))
    seconds = []
    for k in range(STEPS):
        reference = gain @ [0.5, 0.3] * np.sin(k / 15)
        start = time.perf_counter()
        applied = law(u[k : k + t_ini], y[k : k + t_ini], reference)
        seconds.append(time.perf_counter() - start)
        x = a @ x + b @ applied
        u[k + t_ini], y[k + t_ini] = applied, c @ x + noise[k]
    return float(np.mean(seconds[1:])), u[t_ini:]


def stepping(controller: deepcgs.Controller) -> Law:
    def law(u_ini: Array, y_ini: Array, reference: Array) -> Array:
        step = controller.step(u_ini[-1], y_ini[-1], reference)
        if step.fallback:
            raise SystemExit(f"a step ended as {step.status}")
        return step.u

    return law


def in_cvxpy(blocks: deepcgs.HankelBlocks, options: dict[str, Any], solver: str) -> Law:
    """Returns the same controller in CVXPY. It uses parameters, so CVXPY compiles it only once."""
    horizon = options["horizon"]
    g, u, y = cp.Variable(len(blocks.row)), cp.Variable((horizon, 2)), cp.Variable((horizon, 2))
    u_past, y_past, target = (
        cp.Parameter(len(blocks.U_P)),
        cp.Parameter(len(blocks.Y_P)),
        cp.Parameter(2),
    )
    size = cp.sum_squares if options["norm"] == "l2" else cp.norm1
    cost = sum(
        options["Q"][k] * cp.sum_squares(y[:, k] - target[k])
        + options["R"][k] * cp.sum_squares(u[:, k])
        + options["S"][k] * (cp.sum_squares(cp.diff(u[:, k])) + cp.square(u[0, k] - u_past[k - 2]))
        for k in range(2)
    )
    cost += options["lambda_g"] * size(g) + options["lambda_y"] * size(blocks.Y_P @ g - y_past)
    cost += options["lambda_u"] * size(blocks.U_P @ g - u_past)
    rows = [blocks.U_F @ g == cp.vec(u, "C"), blocks.Y_F @ g == cp.vec(y, "C"), u >= -1, u <= 1]
    rows += [u[:, 0] + u[:, 1] <= MOST_SUM, y[-1, 0] == target[0]]
    problem = cp.Problem(cp.Minimize(cost), rows)

    def law(u_ini: Array, y_ini: Array, reference: Array) -> Array:
        u_past.value, y_past.value, target.value = u_ini.ravel(), y_ini.ravel(), reference
        problem.solve(solver=solver, warm_start=True)
        return np.asarray(u.value[0])

    return law


def against_cvxpy(norm: str) -> None:
    problem = small(norm, 300)
    t_ini = problem.options["t_ini"]
    controller = problem.controller(constraints=CONSTRAINTS, threads=1)
    ours, inputs = closed_loop(stepping(controller), t_ini)
    plain, _ = closed_loop(stepping(problem.controller(threads=1)), t_ini)
    binding = (inputs.sum(axis=1) > MOST_SUM - 1e-6).sum()
    print(f"{norm}: {1e6 * ours:.0f} µs a step, and {1e6 * plain:.0f} µs without the constraints")
    print(f"  the sum is on its bound in {binding} of {STEPS} steps")
    for solver in ("CLARABEL", "OSQP", "PIQP"):
        theirs, other = closed_loop(in_cvxpy(controller.hankel(), problem.options, solver), t_ini)
        print(
            f"  CVXPY with {solver}: {1e3 * theirs:.1f} ms, {theirs / ours:.0f} times as long; "
            f"the inputs differ by up to {abs(other - inputs).max():.1g}",
            flush=True,
        )


def rebuilding(u: Array, y: Array, options: dict[str, Any], count: int) -> Law:
    """Returns a Select-DPC law that builds a controller from the nearest windows at each step."""
    depth = options["t_ini"] + options["horizon"]
    log = np.hstack([u, y])
    windows = np.lib.stride_tricks.sliding_window_view(log, depth, axis=0).transpose(0, 2, 1)
    deviations = log.std(axis=0)
    scaled, coming = windows / deviations, np.zeros((options["horizon"], 4))

    def law(u_ini: Array, y_ini: Array, reference: Array) -> Array:
        trajectory = np.vstack([np.hstack([u_ini, y_ini]), coming[1:], coming[-1:]]) / deviations
        kept = windows[np.argpartition(abs(scaled - trajectory).sum(axis=(1, 2)), count)[:count]]
        controller = deepcgs.Controller(kept[..., :2], kept[..., 2:], **options, threads=1)
        plan = controller.solve(u_ini, y_ini, reference)
        coming[:] = np.hstack([plan.u, plan.y])
        return np.asarray(plan.u[0])

    return law


def against_rebuilding(norm: str, samples: int, count: int) -> None:
    problem = small(norm, samples)
    t_ini = problem.options["t_ini"]
    ours, inputs = closed_loop(stepping(problem.controller(select_columns=count, threads=1)), t_ini)
    theirs, other = closed_loop(rebuilding(problem.u, problem.y, problem.options, count), t_ini)
    print(
        f"{norm}, {count} columns from {samples} samples: {1e3 * ours:.2f} ms a step, and "
        f"{1e3 * theirs:.1f} ms with new controllers, {theirs / ours:.1f} times as long; "
        f"the inputs differ by up to {abs(other - inputs).max():.1g}",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = sys.argv[1:] or ["constraints", "selection"]
    for penalty in ("l2", "l1") if "constraints" in parts else ():
        against_cvxpy(penalty)
    for penalty in ("l2", "l1") if "selection" in parts else ():
        for length in (1000, 4000):
            against_rebuilding(penalty, length, 200)
