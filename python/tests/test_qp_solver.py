import copy
import gc
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np
import pytest

import deepcgs


def problems(seed, count=6, n=3, m=4):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(count, n, n))
    P = root @ root.swapaxes(1, 2) + 0.1 * np.eye(n)
    bounds = rng.uniform(0.1, 1, (2, count, m))
    return P, 3 * rng.normal(size=(count, n)), rng.normal(size=(count, m, n)), -bounds[0], bounds[1]


def by_enumeration(P, q, A, l, u):
    """Solves the QP for every possible active set, and returns the best feasible point."""
    points = []
    for sides in map(np.array, itertools.product((-1, 0, 1), repeat=len(l))):
        rows = A[sides != 0]
        if len(rows) <= len(q):
            kkt = np.block([[P, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
            x = np.linalg.solve(kkt, np.r_[-q, np.where(sides > 0, u, l)[sides != 0]])[: len(q)]
            points += [x] if (np.abs(A @ x - np.clip(A @ x, l, u)) < 1e-10).all() else []
    return min(points, key=lambda x: x @ P @ x / 2 + q @ x)


@pytest.mark.parametrize("shared", list(itertools.product((False, True), repeat=5)))
def test_any_argument_may_be_shared(shared):
    data = problems(sum(shared))
    P, q, A, l, u = given = [d[0] if s else d for d, s in zip(data, shared, strict=True)]
    whole = [np.broadcast_to(g, d.shape) for g, d in zip(given, data, strict=True)]
    expected = np.array([by_enumeration(*each) for each in zip(*whole, strict=True)])
    solver = deepcgs.QpSolver(P, A)
    solver.solve(-q, l, u)
    for result in deepcgs.solve_qp(*given, method="auto"), solver.solve(q, l, u):
        assert np.all(result.status == "solved") and np.all(result.path == "condensed")
        np.testing.assert_allclose(result.x, expected[0] if all(shared) else expected, atol=1e-10)


def test_the_layout_and_type_of_an_array_do_not_matter():
    data = [d.astype(np.float32).astype(float) for d in problems(1)]
    expected = deepcgs.solve_qp(*data, method="auto").x
    for form in (
        np.asfortranarray,
        np.ndarray.tolist,
        lambda d: d.astype(np.float32),
        lambda d: d.astype(">f8"),
        lambda d: d.view(d.dtype.newbyteorder("<")),  # As scipy.io.loadmat gives them.
        lambda d: np.frombuffer(b"0" + d.tobytes(), offset=1).reshape(d.shape),
        np.ma.array,
        lambda d: d.repeat(2, axis=-1)[..., ::2],
    ):
        P, q, A, l, u = map(form, data)
        np.testing.assert_array_equal(deepcgs.solve_qp(P, q, A, l, u, method="auto").x, expected)
        result = deepcgs.QpSolver(P, A).solve(q, l, u)
        np.testing.assert_array_equal(result.x, expected)
        np.testing.assert_array_equal(result.gradient(q).q, result.gradient(data[1]).q)


def test_without_a_the_bounds_are_on_x():
    solver = deepcgs.QpSolver(np.eye(3))
    assert solver.solve([-2, 0.5, 3], -1, 1).x.tolist() == [1, -0.5, -1]
    assert solver.solve([-2, 0.5, 3], u=[0, 0, 0]).x.tolist() == [0, -0.5, -3]
    assert solver.solve([-2, 0.5, 3]).x.tolist() == [2, -0.5, -3]


def test_results_and_gradients_outlive_the_arrays_and_the_solver():
    P, q, A, l, u = data = problems(2)
    reference = deepcgs.solve_qp(*data)
    expected = reference.x, reference.gradient(1.0)
    solver = deepcgs.QpSolver(P, A)
    results = [deepcgs.solve_qp(*data, method="auto")]
    P[:] = A[:] = np.nan
    results.append(solver.solve(q, l, u))
    solver.update(P=np.eye(3))
    assert not np.allclose(solver.solve(q, l, u).x, expected[0])
    q[:] = l[:] = u[:] = np.nan
    del solver
    gc.collect()
    for result in results:
        np.testing.assert_allclose(result.x, expected[0], atol=1e-10)
        result.x[:] = 0
        for name in "PqAlu":
            found = getattr(result.gradient(1.0), name)
            np.testing.assert_allclose(found, getattr(expected[1], name), atol=1e-6)


def test_a_result_is_whole_when_it_is_copied_or_pickled():
    result = deepcgs.solve_qp(*problems(3), method="auto")
    for other in pickle.loads(pickle.dumps(result)), copy.deepcopy(result):
        np.testing.assert_equal(asdict(other), asdict(result))


def test_a_solve_starts_from_the_last_one_of_the_same_size():
    P, q, A, l, u = problems(4, n=10, m=20)
    solver = deepcgs.QpSolver(P[0], A[0])
    cold = solver.solve(q, l, u)
    assert cold.iterations.min() > 0
    assert solver.solve(q, l, u).iterations.max() == 0
    assert (solver.solve(q, l, u, warm_start=False).iterations == cold.iterations).all()
    np.testing.assert_allclose(solver.solve(q[2:], l[2:], u[2:]).x, cold.x[2:], atol=1e-12)


def test_threads_may_share_a_solver():
    P, q, A, l, u = problems(5, count=200)
    solver = deepcgs.QpSolver(P, A)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda k: solver.solve(k * q, l, u), range(12)))
    for k, result in enumerate(results):
        np.testing.assert_allclose(result.x, deepcgs.solve_qp(P, k * q, A, l, u).x, atol=1e-9)


def test_bad_arguments_are_named_and_change_nothing():
    P, q, A, l, u = problems(6)
    solver = deepcgs.QpSolver(P, A)
    expected = solver.solve(q, l, u).x
    for call, name in [
        (lambda: solver.solve(q[:, :2], l, u), "q"),
        (lambda: solver.solve(q, l[:4], u), "l"),
        (lambda: solver.solve(q, l, u, warm_start="yes"), "warm_start"),
        (lambda: solver.update(A=A[:, :2]), "A"),
        (lambda: solver.update(P=-np.eye(3)), "P"),
        (lambda: deepcgs.QpSolver(P[:2], A), "A"),
        (lambda: deepcgs.QpSolver(P, A, method="simplex"), "method"),
    ]:
        with pytest.raises(deepcgs.InputError, match=rf"\b{name}\b"):
            call()
    np.testing.assert_allclose(solver.solve(q, l, u).x, expected, atol=1e-12)
