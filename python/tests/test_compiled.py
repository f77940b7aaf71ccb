"""Plants that are traced into equations."""

import math

import numpy as np
import pytest

import deepcgs
from deepcgs import InputError, Plant
from deepcgs._tracing import FORMULAS

A = np.array([[0.8, 0.1], [-0.2, 0.7]])


def plant_of(step, **more):
    return Plant(step, ["a", "b"], ["f"], ["a", "b"], **more)


def recorded(plant):
    return deepcgs.record(plant, None, -1, 1, 40, sample_time=0.5)[1]


def in_place(x, u):
    result = np.zeros_like(x)
    result[:, 0] = np.where((x[:, 1] > 0) & (u[:, 0] < 0.5), np.sqrt(x[:, 1]), -0.3)
    result[:, 1:] += np.clip(u, -0.5, None)
    x *= 0.5
    return x + result, x


def by_rows(x, u):
    a, b = x.T
    mixed = np.array([np.sin(a) + u[:, 0], np.interp(b + a, [-1, 0, 2], [0.5, 0, 1])]).T
    return np.tanh(mixed) - 0.1 * x.max(axis=1, keepdims=True) * x.mean(axis=1)[:, None]


@pytest.mark.parametrize(
    "step",
    [
        lambda x, u: x @ A.T + u * [1, 0.5],
        lambda x, u: (np.column_stack([u[:, 0], x[:, 0] ** 2]), np.hstack([x.sum(1)[:, None], u])),
        lambda x, u: np.einsum("ij,bj->bi", A, x) + (u > 0).astype(float) + 1,
        lambda x, u: (x.dot(A) + u, np.ones((len(x), 2))),
        lambda x, u: 0.5 * x + np.interp(u, [-0.5, 0.5], [1, 2], left=0, right=-1),
        lambda x, u: 0.5 * x + (3 * u).astype(int) + np.maximum(u, 0).astype(bool),
        lambda x, u: u + 0.1 * (x > 0).sum(1, keepdims=True) + ((x > 0).astype(float) + (u > 0)),
        in_place,
        by_rows,
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_trace_gives_what_its_function_does(step):
    plant = plant_of(step)
    np.testing.assert_allclose(recorded(plant.compiled()), recorded(plant), atol=1e-12)


@pytest.mark.parametrize(
    "name", sorted(set(FORMULAS) - {"clip", "bitwise_and", "bitwise_or", "invert"})
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_each_ufunc_is_traced_as_numpy_means_it(name):
    ufunc = getattr(np, name)
    plant = Plant(lambda x, u: 1.0 * ufunc(*(x, u)[: ufunc.nin]), ["x"], ["u"], ["x"])
    grid = np.array([-2.5, -1.5, -1, -0.3, 0, 1e-9, 0.5, 1, 2.5, 3.7])
    x, u = (values.reshape(-1, 1) for values in np.meshgrid(grid, grid))
    expected = plant.step(x, u)
    found = Plant(**vars(plant) | {"sample_time": 1}).compiled().step(x, u)[0]
    defined = np.isfinite(expected) & (abs(u) != 1e-9)
    np.testing.assert_allclose(found[defined], expected[defined], rtol=1e-12, atol=1e-15)


def test_parameters_stay_free_and_the_function_is_no_longer_called():
    calls = []

    def step(x, u, p):
        calls.append(len(x))
        return p["pole"] * x + u

    plant = plant_of(step, parameters={"pole": 0.5})
    compiled = plant.compiled().with_parameters({"pole": 0.9})
    calls.clear()
    found = recorded(compiled)
    assert not calls
    np.testing.assert_allclose(found, recorded(plant.with_parameters({"pole": 0.9})), atol=1e-12)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda x, u: x if u[0, 0] > 0 else -x, r"decides by a value.*test_compiled.py, line \d+"),
        (lambda x, u: x * math.exp(u[0, 0]), "turns a value into a float"),
        (lambda x, u: np.sort(x), "calls numpy.sort"),
        (lambda x, u: np.linalg.solve(A, x.T).T, "calls numpy.solve"),
        (lambda x, u: np.fmod(x, 2), "calls numpy.fmod"),
        (lambda x, u: x - x.mean(axis=0) + u, "differs from the plant"),
        (lambda x, u: x + np.random.default_rng().normal(size=x.shape), "differs from the plant"),
        (lambda x, u: x + ((u > 50) + (u > 51)), "adds two conditions"),
        (lambda x, u: np.nan_to_num(np.sqrt(50 - x)), "calls numpy.nan_to_num"),
        (lambda x, u: x + x[x < 0].sum(), "picks entries by their values"),
        (lambda x, u: u, "returned 1 states"),
    ],
)
def test_what_cannot_be_traced_is_named(step, message):
    with pytest.raises(InputError, match=message):
        plant_of(step).compiled()


@pytest.mark.parametrize("dt", [0, 0.5])
def test_a_nonlinear_system_of_python_control(dt):
    control = pytest.importorskip("control")
    system = control.nlsys(
        lambda t, x, u, p: np.array(
            [0.5 * x[1], u[0] - p["k"] * np.sin(x[0]) - 0.4 * x[1] + 0.1 * t]
        ),
        lambda t, x, u, p: [x[0] + t, x[1] * u[0]],
        states=2,
        inputs=1,
        outputs=2,
        params={"k": 0.7},
        dt=dt,
    )
    plant = Plant.from_control(system, 0.5)
    np.testing.assert_allclose(recorded(plant.compiled()), recorded(plant), rtol=1e-5, atol=1e-5)
