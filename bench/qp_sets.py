"""Checks the answers of deepcgs and PIQP on the Maros-Mészáros and robot MPC problems."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import piqp
import scipy.io
import scipy.sparse

import deepcgs
from deepc_problem import Array

Qp = tuple[Array, Array, Array, Array, Array]
Answer = tuple[bool, Array, Array]
Method = Literal["auto", "interior_point"]
METHODS: tuple[Method, ...] = ("interior_point", "auto")


def read_maros_meszaros(path: Path) -> Qp:
    file = scipy.io.loadmat(path)
    q, l, u = (file[key].astype(float).ravel() for key in "qlu")
    p, a = (file[key].astype(float).toarray() for key in "PA")
    return p, q, a, np.where(l < -9e19, -np.inf, l), np.where(u > 9e19, np.inf, u)


def read_mpc(path: Path) -> Qp:
    parts = {}
    with np.load(path) as file:
        for key in file:
            try:
                parts[key] = file[key]
            except ValueError:  # An absent part is stored as an object.
                continue
    free = np.full(len(parts["q"]), np.inf)
    blocks = [(np.eye(len(free)), parts.get("lb", -free), parts.get("ub", free))]
    if "G" in parts:
        blocks.append((parts["G"], np.full(len(parts["h"]), -np.inf), parts["h"]))
    if "A" in parts:
        blocks.append((parts["A"], parts["b"], parts["b"]))
    a, l, u = (np.concatenate(part) for part in zip(*blocks, strict=True))
    return parts["P"], parts["q"], a, l, u


def by_deepcgs(qp: Qp, tolerance: float, method: Method) -> Answer:
    result = deepcgs.solve_qp(*qp, method=method, eps_abs=tolerance, eps_rel=0)
    return result.status == "solved", result.x, result.y


def by_piqp(qp: Qp, tolerance: float) -> Answer:
    p, q, a, l, u = qp
    equal = l == u
    ranged = ~equal & (np.isfinite(l) | np.isfinite(u))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0
    sparse = scipy.sparse.csc_matrix
    solver.setup(sparse(p), q, sparse(a[equal]), u[equal], sparse(a[ranged]), l[ranged], u[ranged])
    solved = solver.solve() == piqp.PIQP_SOLVED
    y = np.zeros(len(a))
    y[equal], y[ranged] = solver.result.y, solver.result.z_u - solver.result.z_l
    return solved, solver.result.x, y


def residual(qp: Qp, x: Array, y: Array) -> float:
    """Returns the largest of the primal residual, the dual residual and the duality gap."""
    p, q, a, l, u = qp
    gap = x @ p @ x + q @ x + u[y > 0] @ y[y > 0] + l[y < 0] @ y[y < 0]
    return float(
        max((l - a @ x).max(), (a @ x - u).max(), abs(p @ x + q + a.T @ y).max(), abs(gap))
    )


def exact_residual(qp: Qp, x: Array, y: Array) -> float:
    """Computes residual() in rational arithmetic.

    In double precision, the rounding error alone is 1e-8 if the objective is 1e8.
    """
    p, q, a, l, u = qp

    def dot(left: Array, right: Array) -> Fraction:
        return sum(
            (
                Fraction(left[k]) * Fraction(right[k])
                for k in np.flatnonzero((left != 0) & (right != 0))
            ),
            Fraction(),
        )

    bounds = np.where(y > 0, u, np.where(y < 0, l, 0))
    if not np.isfinite(bounds).all():
        return math.inf
    gradient = [dot(row, x) + Fraction(linear) for row, linear in zip(p, q, strict=True)]
    gap = sum(entry * Fraction(value) for entry, value in zip(gradient, x, strict=True)) + dot(
        bounds, y
    )
    errors = [
        abs(gap),
        *(abs(entry + dot(column, y)) for entry, column in zip(gradient, a.T, strict=True)),
    ]
    for value, low, high in zip((dot(row, x) for row in a), l, u, strict=True):
        errors += [
            sign * (value - Fraction(bound))
            for sign, bound in ((-1, low), (1, high))
            if math.isfinite(bound)
        ]
    return float(max(errors))


def judge(
    name: str, paths: list[Path], read: Callable[[Path], Qp], tolerance: float
) -> tuple[int, int]:
    """Prints each solver's results on one set of problems.

    Returns the number of problems that pass and the number that are wrongly called `solved`, each
    for the method of deepcgs that does worse.
    """
    scores = []
    solvers: dict[str, Callable[[Qp, float], Answer]] = {
        f"deepcgs, {method}": partial(by_deepcgs, method=method) for method in METHODS
    }
    for solver, solve in (solvers | {"PIQP": by_piqp}).items():
        missed, exact, claimed = [], 0, 0
        for path in paths:
            qp = read(path)
            solved, x, y = solve(qp, tolerance)
            claimed += solved
            exact += solved and exact_residual(qp, x, y) <= tolerance
            if not (solved and residual(qp, x, y) <= tolerance):
                missed.append(path.stem)
        scores.append((len(paths) - len(missed), claimed - exact))
        print(
            f"{name} at {tolerance:g}, {solver}: {scores[-1][0]} of {len(paths)} pass; "
            f"{claimed} called solved, "
            f"{exact} of them exactly so; missed: {' '.join(missed) or 'none'}",
            flush=True,
        )
    passed, wrong = zip(*scores[: len(METHODS)], strict=True)
    return min(passed), max(wrong)


def run(folder: Path) -> bool:
    hard = sorted(folder.glob("qp/maros-meszaros/*.mat"))
    mpc = sorted(folder.glob("qp/mpc/*.npz"))
    if not hard or not mpc:
        raise SystemExit(f"{folder} lacks qp/maros-meszaros or qp/mpc")
    results = [
        (judge("Maros-Mészáros", hard, read_maros_meszaros, 1e-6), 40),
        (judge("Maros-Mészáros", hard, read_maros_meszaros, 1e-9), 33),
        (judge("MPC", mpc, read_mpc, 1e-9), len(mpc)),
    ]
    return all(passed >= target and wrong == 0 for (passed, wrong), target in results)
