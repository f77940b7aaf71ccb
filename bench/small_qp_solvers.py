"""The ways in which each solver can solve a batch of small QPs, on one core.

A `Way` takes a batch and returns the function to be timed, which returns x. Converting the data to
the solver's own form is not timed, but setting up the solver is. A way may also be given an
`earlier` batch that differs only in q. It then sets up the solver and solves that batch first, and
only the second solve is timed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import daqp
import moreau
import numpy as np
import piqp
from proxsuite import proxqp

import deepcgs
from small_qp_problems import Array, Batch

Timed = Callable[[], Any]
Way = Callable[[Batch, Batch | None], Timed]
TOLERANCE = 1e-9


def with_deepcgs(b: Batch, earlier: Batch | None) -> Timed:
    def checked(result: deepcgs.QpResult) -> Array:
        return np.where((result.status == "solved")[:, None], result.x, np.nan)

    if earlier is None:
        return lambda: checked(deepcgs.solve_qp(b.P, b.q, b.A, b.l, b.u, method="auto", threads=1))
    solver = deepcgs.QpSolver(b.P, b.A, threads=1)
    solver.solve(earlier.q, b.l, b.u)
    return lambda: checked(solver.solve(b.q, b.l, b.u))


def _is_shared(b: Batch) -> bool:
    return b.P.ndim == 2 and (b.A is None or b.A.ndim == 2)


def _instances(b: Batch, order: Any = "C") -> list[tuple[Array, ...]]:
    """Returns each instance's P, q, general rows, lower bounds and upper bounds.

    If A starts with an identity matrix, those rows become bounds on x, which DAQP and PIQP handle
    separately. The bounds on x then come before the bounds on the general rows.
    """
    count, n = b.q.shape
    rows = np.eye(n) if b.A is None else b.A
    has_box = rows.shape[-2] >= n and (rows[..., :n, :] == np.eye(n)).all()
    rows = rows[..., n:, :] if has_box else rows
    P, A = (np.broadcast_to(matrix, (count, *matrix.shape[-2:])) for matrix in (b.P, rows))
    return [
        (np.array(P[k], order=order), b.q[k], np.array(A[k], order=order), b.l[k], b.u[k])
        for k in range(count)
    ]


def with_daqp(b: Batch, earlier: Batch | None, reuses: bool) -> Timed:
    data = [(P, q, A, u.clip(max=1e30), l.clip(min=-1e30)) for P, q, A, l, u in _instances(b)]

    def model(P: Array, q: Array, *rest: Array) -> Any:
        own = daqp.Model()
        own.setup(P, q, *rest)
        return own

    def again(own: Any, **changes: Array) -> Any:
        own.update(**changes)
        return own.solve()[0]

    if earlier is not None:
        models = [model(d[0], q, *d[2:]) for d, q in zip(data, earlier.q, strict=True)]
        for own in models:
            own.solve()
        return lambda: [again(own, f=d[1]) for own, d in zip(models, data, strict=True)]
    if not (reuses and _is_shared(b)):
        return lambda: [daqp.solve(*d)[0] for d in data]

    def through_one_model() -> Any:
        own = model(*data[0])
        return [again(own, f=d[1], bupper=d[3], blower=d[4]) for d in data]

    return through_one_model


def with_piqp(b: Batch, earlier: Batch | None) -> Timed:
    data = []
    for P, q, A, l, u in _instances(b, "F"):
        box = len(l) - len(A)
        vectors = {"c": q} | ({"x_l": l[:box], "x_u": u[:box]} if box else {})
        vectors |= {"h_l": l[box:], "h_u": u[box:]} if len(A) else {}
        data.append(({"P": P} | ({"G": A} if len(A) else {}), vectors))

    def set_up(matrices: Any, vectors: Any) -> Any:
        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = TOLERANCE
        solver.setup(**matrices, **vectors)
        return solver

    def solve(solver: Any, **changes: Array) -> Any:
        if changes:
            solver.update(**changes)
        solver.solve()
        return solver.result.x.copy()

    if earlier is not None:
        solvers = [set_up(*d) for d in data]
        return lambda: [solve(solver, c=q) for solver, q in zip(solvers, b.q, strict=True)]
    if not _is_shared(b):
        return lambda: [solve(set_up(*d)) for d in data]
    return lambda: [solve(s, **d[1]) for s in [set_up(*data[0])] for d in data]


def with_proxqp(b: Batch, earlier: Batch | None) -> Timed:
    data = [(*d[:3], d[3].clip(min=-1e20), d[4].clip(max=1e20)) for d in _instances(earlier or b)]

    def set_up() -> Any:
        problems = proxqp.dense.BatchQP()
        for P, q, A, l, u in data:
            # ProxQP's batches do not take bounds on x, so the bounds become rows.
            rows = np.vstack([np.eye(len(l) - len(A), len(q)), A])
            qp = problems.init_qp_in_place(len(q), 0, len(l))
            qp.settings.eps_abs = TOLERANCE
            # An instance that stalls would otherwise take minutes.
            qp.settings.max_iter = qp.settings.max_iter_in = 100
            qp.init(P, q, None, None, rows, l, u)
        return problems

    def solve(problems: Any) -> Any:
        proxqp.dense.solve_in_parallel(problems, 1)
        return [problems.get(k).results.x.copy() for k in range(len(data))]

    if earlier is None:
        return lambda: solve(set_up())
    problems = set_up()
    solve(problems)

    def again() -> Any:
        for k, q in enumerate(b.q):
            qp = problems.get(k)
            qp.settings.initial_guess = proxqp.InitialGuess.WARM_START_WITH_PREVIOUS_RESULT
            qp.update(g=q)
        return solve(problems)

    return again


def with_moreau(b: Batch, earlier: Batch | None, method: str, gradient: bool = False) -> Timed:
    count, n = b.q.shape
    rows = np.eye(n) if b.A is None else b.A
    above, below = np.isfinite(b.u[0]), np.isfinite(b.l[0])
    rows = np.concatenate([rows[..., above, :], -rows[..., below, :]], axis=-2)
    limits = np.ascontiguousarray(np.hstack([b.u[:, above], -b.l[:, below]]))

    def sparse(matrix: Array) -> tuple[Any, Any, Array]:
        if not _is_shared(b):
            matrix = np.broadcast_to(matrix, (count, *matrix.shape[-2:]))
        used = (matrix != 0).reshape(-1, *matrix.shape[-2:]).any(axis=0)
        offsets = np.r_[0, used.sum(axis=1).cumsum()]
        return offsets, used.nonzero()[1], np.ascontiguousarray(matrix[..., used])

    (*p_pattern, p_values), (*a_pattern, a_values) = sparse(b.P), sparse(rows)
    settings = moreau.Settings(device="cpu", batch_size=count, solver=method, enable_grad=gradient)
    cones = moreau.Cones(num_nonneg_cones=limits.shape[1])
    solver = moreau.CompiledSolver(n, limits.shape[1], *p_pattern, *a_pattern, cones, settings)

    def solve() -> Any:
        solver.setup(p_values, a_values)
        x = solver.solve(b.q, limits).x
        return solver.backward(np.ones_like(x))["dq"] if gradient else x

    if earlier is None:
        return solve
    solver.setup(p_values, a_values)
    start = solver.solve(earlier.q, limits).to_warm_start()
    return lambda: solver.solve(b.q, limits, warm_start=start).x


PEERS: dict[str, list[Way]] = {
    "DAQP": [partial(with_daqp, reuses=False), partial(with_daqp, reuses=True)],
    "PIQP": [with_piqp],
    "ProxQP": [with_proxqp],
    "Moreau": [partial(with_moreau, method="active_set"), partial(with_moreau, method="ipm")],
}
