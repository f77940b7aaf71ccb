"""Solves random DeePC steps with extreme settings, and checks them in NumPy and with Clarabel."""

import collections
import multiprocessing
import warnings
from typing import Any

import cvxpy
import numpy as np

from deepc_problem import Problem, Query, linear_plant, respond, ship
from solvers import with_cvxpy

KINDS = ("noise-free", "noisy", "constant channel", "duplicated columns", "almost noise-free")


def penalties(rng: np.random.Generator) -> dict[str, Any]:
    slacks = {
        name: np.inf if rng.random() < 0.15 else 10 ** rng.uniform(0, 7)
        for name in ("lambda_y", "lambda_u")
    }
    return slacks | {
        "lambda_g": 10 ** rng.uniform(-3, 3),
        "norm": "l1" if rng.random() < 0.75 else "l2",
    }


def small_case(rng: np.random.Generator, kind: str) -> tuple[Problem, Query]:
    inputs, outputs = int(rng.integers(1, 3)), int(rng.integers(1, 4))
    u = rng.uniform(-1, 1, (306, inputs))
    if kind == "duplicated columns":
        u = np.tile(u[:130], (3, 1))[:306]
    y = respond(linear_plant(rng, inputs, outputs), u)
    y += {"noisy": 0.02, "almost noise-free": 1e-6}.get(kind, 0) * rng.normal(size=y.shape)
    if kind == "constant channel":
        y[:, -1] = 1.5
    problem = Problem(
        u[:300],
        y[:300],
        t_ini=6,
        horizon=20,
        Q=10 ** rng.uniform(-1, 2, outputs),
        R=10 ** rng.uniform(-3, 0, inputs),
        S=10 ** rng.uniform(-3, 0, inputs),
        u_min=-np.ones(inputs),
        u_max=np.ones(inputs),
        **penalties(rng),
    )
    # A window that the data cannot explain is feasible only if the constraint on the past outputs
    # is soft.
    mismatch = 0.01 * (np.isfinite(problem.options["lambda_y"]) and rng.random() < 0.4)
    y_ini = y[300:] + mismatch * rng.normal(size=(6, outputs))
    return problem, Query(u[300:], y_ini, np.tile(rng.normal(size=outputs), (20, 1)))


def ship_case(rng: np.random.Generator) -> tuple[Problem, Query]:
    clean = ship(
        int(rng.integers(1000)), relative_outputs=[2] * int(rng.integers(2)), **penalties(rng)
    )
    y = clean.y + rng.choice([0, 1e-3]) * clean.y.std(axis=0) * rng.normal(size=clean.y.shape)
    start = int(rng.integers(800))
    reference = y[start + 9] + np.outer(np.linspace(0, 0.1, 100), [0, 0, rng.normal(), 0])
    return Problem(clean.u, y, **clean.options), Query(
        clean.u[start : start + 10], y[start : start + 10], reference
    )


def check(seed: int) -> list[str]:
    """Solves the step of one seed, and returns the findings to be counted.

    An answer is wrong if it breaks a constraint, if it misreports its cost, or if Clarabel finds a
    feasible point that costs less.
    """
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    large = seed % 20 == 0
    problem, query = ship_case(rng) if large else small_case(rng, KINDS[seed // 20 % len(KINDS)])
    plan = problem.controller(threads=1).solve(query.u_ini, query.y_ini, query.reference)
    if plan.status != "solved":
        print(f"seed {seed}: {plan.status}", flush=True)
        return [plan.status]
    cost = problem.objective(query, plan.g)
    weights = problem.mu[np.isfinite(problem.mu)]
    rounding = 1e-14 * weights.sum() * abs(plan.g).sum()
    allowed = 1e-6 * abs(cost) + 1e-7 + rounding
    wrong = (
        problem.violation(query, plan.g) > 1e-7 * max(abs(plan.g).sum(), 1)
        or abs(cost - plan.objective) > allowed
    )
    findings = ["solved"]
    if seed % (400 if large else 7) == 0:
        try:
            _, _, g = with_cvxpy(problem, "CLARABEL", 1e-7)(query)
            other = (
                problem.objective(query, g)
                if problem.violation(query, g) < 1e-13 or np.isfinite(problem.mu).all()
                else np.inf
            )
            wrong |= other < cost - allowed
            findings += [
                "compared",
                "Clarabel agrees"
                if abs(problem.objective(query, g) - cost) <= allowed
                else "Clarabel differs",
            ]
        except (cvxpy.SolverError, TypeError):
            findings += ["compared", "Clarabel failed"]
    if wrong:
        print(f"seed {seed}: wrongly solved", flush=True)
    return findings + ["wrong"] * bool(wrong)


def run(first: int, count: int) -> bool:
    with multiprocessing.Pool() as pool:
        tally = collections.Counter(
            word
            for found in pool.imap_unordered(check, range(first, first + count), 5)
            for word in found
        )
    print(
        f"DeePC steps: {count}; wrong: {tally['wrong']}; "
        + "; ".join(f"{word}: {number}" for word, number in sorted(tally.items()))
    )
    return tally["solved"] >= 0.999 * count and tally["wrong"] == 0
