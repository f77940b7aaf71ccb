"""The other QP solvers that deepcgs is compared with.

Each solver is set up once, and then turns a step's vectors into a function that solves the step.
Only that function is timed. It passes the changed vectors to the solver, and uses a warm start if
the solver has one.
"""

from collections.abc import Callable
from typing import Any

import clarabel
import cvxpy
import daqp
import numpy as np
import osqp
import piqp
import proxsuite
import scipy.sparse

from deepc_problem import Array, Problem, Query
from formulations import Formulation, Vectors

Solve = Callable[[], Any]
Prepare = Callable[[Vectors], Solve]
sparse = scipy.sparse.csc_matrix


def with_daqp(form: Formulation, first: Vectors, tolerance: float) -> Prepare:
    def limits(v: Vectors) -> tuple[Array, Array]:
        return np.minimum(np.append(v.x_upper, v.upper), 1e30), np.maximum(
            np.append(v.x_lower, v.lower), -1e30
        )

    upper, lower = limits(first)
    model = daqp.Model()
    model.settings = {"primal_tol": tolerance, "iter_limit": 100_000}
    model.setup(
        form.p,
        first.c,
        np.ascontiguousarray(form.g),
        upper,
        lower,
        np.where(upper == lower, 5, 0).astype(np.intc),
    )

    def prepare(v: Vectors) -> Solve:
        moved = not np.array_equal(v.upper, first.upper)
        changes = dict(zip(("bupper", "blower"), limits(v), strict=True)) if moved else {}

        def solve() -> Any:
            model.update(f=v.c, **changes)
            return model.solve()[0]

        return solve

    return prepare


def with_piqp(form: Formulation, first: Vectors, tolerance: float) -> Prepare:
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance / 1e6
    # On the ship, PIQP's duality gap stalls long after the answer is right, so the gap is checked
    # only at the tightest tolerance.
    solver.settings.check_duality_gap = tolerance < 1e-7
    equalities = len(form.g) > 0 and np.array_equal(first.lower, first.upper)
    g = np.asfortranarray(form.g)
    rows = (
        {"A": g, "b": first.upper}
        if equalities
        else {"G": g, "h_l": first.lower, "h_u": first.upper}
    )
    solver.setup(np.asfortranarray(form.p), first.c, x_l=first.x_lower, x_u=first.x_upper, **rows)

    def prepare(v: Vectors) -> Solve:
        def solve() -> Any:
            solver.update(c=v.c, b=v.upper if equalities else None)
            solver.solve()
            return solver.result.x

        return solve

    return prepare


def with_proxqp(form: Formulation, first: Vectors, tolerance: float) -> Prepare:
    equalities = len(form.g) > 0 and np.array_equal(first.lower, first.upper)
    count = len(form.g) if equalities else 0
    solver = proxsuite.proxqp.dense.QP(len(form.p), count, len(form.g) - count, True)
    solver.settings.eps_abs = tolerance
    rows = (
        (form.g, first.upper, None, None, None)
        if equalities
        else (None, None, form.g, first.lower, first.upper)
    )
    solver.init(
        form.p, first.c, *rows, np.maximum(first.x_lower, -1e20), np.minimum(first.x_upper, 1e20)
    )

    def prepare(v: Vectors) -> Solve:
        def solve() -> Any:
            solver.update(g=v.c, b=v.upper if equalities else None)
            solver.solve()
            solver.settings.initial_guess = (
                proxsuite.proxqp.InitialGuess.WARM_START_WITH_PREVIOUS_RESULT
            )
            return solver.results.x

        return solve

    return prepare


def _with_bounds_as_rows(form: Formulation) -> Any:
    return scipy.sparse.vstack([sparse(form.g), scipy.sparse.eye(len(form.p))], format="csc")


def with_osqp(form: Formulation, first: Vectors, tolerance: float) -> Prepare:
    def limits(v: Vectors) -> dict[str, Array]:
        return {"l": np.append(v.lower, v.x_lower), "u": np.append(v.upper, v.x_upper)}

    solver = osqp.OSQP()
    solver.setup(
        sparse(np.triu(form.p)),
        first.c,
        _with_bounds_as_rows(form),
        **limits(first),
        eps_abs=tolerance,
        eps_rel=tolerance,
        max_iter=10**7,
        verbose=False,
    )

    def prepare(v: Vectors) -> Solve:
        changes = {} if np.array_equal(v.upper, first.upper) else limits(v)

        def solve() -> Any:
            solver.update(q=v.c, **changes)
            return solver.solve(raise_error=False).x

        return solve

    return prepare


def with_clarabel(form: Formulation, first: Vectors, tolerance: float) -> Prepare:
    def limits(v: Vectors) -> tuple[Array, Array]:
        return np.append(v.lower, v.x_lower), np.append(v.upper, v.x_upper)

    lower, upper = limits(first)
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal

    def sides(v: Vectors) -> Array:
        low, high = limits(v)
        return np.concatenate([high[equal], high[above], -low[below]])

    rows = _with_bounds_as_rows(form).tocsr()
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False
    settings.max_threads = 1
    settings.tol_feas = tolerance / 100
    settings.tol_gap_abs = settings.tol_gap_rel = tolerance / 1e3
    cones = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(above.sum() + below.sum())),
    ]
    stacked = scipy.sparse.vstack([rows[equal], rows[above], -rows[below]], format="csc")
    solver = clarabel.DefaultSolver(
        sparse(np.triu(form.p)), first.c, stacked, sides(first), cones, settings
    )

    def prepare(v: Vectors) -> Solve:
        b = sides(v)

        def solve() -> Any:
            solver.update(q=v.c, b=b)
            return solver.solve().x

        return solve

    return prepare


PEERS = {
    "Clarabel": with_clarabel,
    "DAQP": with_daqp,
    "OSQP": with_osqp,
    "PIQP": with_piqp,
    "ProxQP": with_proxqp,
}


def with_cvxpy(
    problem: Problem, solver: str, tolerance: float
) -> Callable[[Query], tuple[Array, float, Array]]:
    """Writes the program in CVXPY as a user would, and compiles it once.

    Returns a function that solves a query, and gives the inputs, the objective and g.
    """
    g, z = cvxpy.Variable(problem.past.shape[1]), cvxpy.Variable(len(problem.w))
    slack = cvxpy.Variable(len(problem.past))
    b, q = cvxpy.Parameter(len(problem.past)), cvxpy.Parameter(len(problem.w))
    size = cvxpy.square if problem.squared else cvxpy.abs
    hard = np.isinf(problem.mu)
    cost = cvxpy.quad_form(z, cvxpy.psd_wrap(sparse(problem.w))) / 2 + q @ z
    cost += problem.lambda_g * cvxpy.sum(size(g)) + np.where(hard, 0, problem.mu) @ size(slack)
    inputs = z[: problem.planned]
    constraints = [
        problem.future @ g == z,
        problem.past @ g == b + cvxpy.multiply(~hard, slack),
        inputs >= problem.lower,
        inputs <= problem.upper,
    ]
    program = cvxpy.Problem(cvxpy.Minimize(cost), constraints)
    b.value, q.value = np.zeros(b.size), np.zeros(q.size)
    program.get_problem_data(solver)
    settings: dict[str, float] = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 10**7}
    if solver == "CLARABEL":
        settings = {
            "tol_feas": tolerance / 100,
            "tol_gap_abs": tolerance / 1e4,
            "tol_gap_rel": tolerance / 1e4,
            "max_threads": 1,
        }

    def solve(query: Query) -> tuple[Array, float, Array]:
        b.value, q.value, constant = problem.terms(query)
        program.solve(solver, warm_start=True, **settings)
        return problem.inputs_of(z.value), program.value + constant, g.value

    return solve
