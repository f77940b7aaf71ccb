"""Random QPs whose right status is known, in the families that solvers most often get wrong."""

import itertools
from collections import Counter
from collections.abc import Callable

import numpy as np

import deepcgs
from deepc_problem import Array
from qp_sets import METHODS, Method, Qp

PROBLEMS = 300


def contradictory(rng: np.random.Generator, n: int) -> Qp:
    """Returns a QP with no cost, and with one equality that the other equalities contradict."""
    m = int(rng.integers(1, 2 * n))
    a = rng.normal(size=(m, n)) * 10 ** rng.uniform(-2, 2, (m, 1))
    b = a @ rng.normal(size=n)
    mix = rng.normal(size=m)
    a, b = np.vstack([a, mix @ a]), np.append(b, mix @ b + 10 ** rng.uniform(-2, 1))
    return np.zeros((n, n)), np.zeros(n), a, b, b


def unbounded(rng: np.random.Generator, n: int, rank: int) -> Qp:
    m = int(rng.integers(1, 3 * n))
    ray = rng.normal(size=n)
    ray /= np.linalg.norm(ray)
    a = rng.normal(size=(m, n))
    along = rng.random(m) < rng.choice([0, 0.3])
    a[along] -= np.outer(a[along] @ ray, ray)
    a[a @ ray > 0] *= -1
    u = a @ rng.normal(size=n) + rng.exponential(size=m) * (rng.random(m) < 0.7)
    l = np.full(m, -np.inf)
    root = rng.normal(size=(rank, n))
    root -= np.outer(root @ ray, ray)
    q = rng.normal(size=n)
    return root.T @ root, q - (q @ ray + rng.uniform(0.05, 2)) * ray, a, l, u


def boxed(p: Array, rng: np.random.Generator) -> Qp:
    n = len(p)
    return p, rng.normal(size=n), np.eye(n), -np.ones(n), np.ones(n)


def gram(rng: np.random.Generator, n: int) -> Qp:
    """Returns a QP whose P is a weighted Gram matrix, formed in single precision.

    About half of these matrices are singular.
    """
    rows = int(rng.integers(1, 2 * n))
    x = (rng.normal(size=(rows, n)) * 10 ** rng.uniform(-1, 1, n)).astype(np.float32)
    return boxed(x.T @ (rng.uniform(0.1, 2, (rows, 1)).astype(np.float32) * x), rng)


def projector(rng: np.random.Generator, n: int) -> Qp:
    """Returns a QP whose P is a projector. Some coordinate axes may lie in its null space."""
    x = rng.normal(size=(int(rng.integers(1, n)), n))
    x[: int(rng.integers(len(x) + 1)), len(x) // 2 :] = 0
    x = x.astype(rng.choice(["float32", "float64"]))
    return boxed(np.eye(n, dtype=x.dtype) - np.linalg.pinv(x, 1e-5) @ x, rng)


FAMILIES: dict[str, tuple[Callable[[np.random.Generator, int], Qp], str]] = {
    "no cost, and contradictory": (contradictory, "primal_infeasible"),
    "unbounded LP": (lambda rng, n: unbounded(rng, n, 0), "dual_infeasible"),
    "unbounded QP": (lambda rng, n: unbounded(rng, n, int(rng.integers(1, n))), "dual_infeasible"),
    "float32 Gram": (gram, "solved"),
    "projector": (projector, "solved"),
}


def status_of(qp: Qp, method: Method) -> str:
    try:
        return str(deepcgs.solve_qp(*qp, method=method, threads=1).status)
    except deepcgs.InputError as error:
        return f"refused: {error}"


def run(seed: int) -> bool:
    met = True
    for (name, (make, right)), method in itertools.product(FAMILIES.items(), METHODS):
        rng = np.random.default_rng(seed)
        problems = (make(rng, int(rng.integers(2, 40))) for _ in range(PROBLEMS))
        found = Counter(status_of(qp, method) for qp in problems)
        print(f"{name}, {method}: {dict(found)}", flush=True)
        met &= found[right] >= PROBLEMS - 1
    return met
