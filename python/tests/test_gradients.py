import dataclasses
import pickle

import numpy as np
import pytest

import deepcgs
from deepcgs._options import TUNING

TIGHT = {"eps_abs": 1e-11, "eps_rel": 1e-11}
# A finite difference divides the plan's error by the step, and a nearby kink forces a short step.
# The plans therefore need tighter tolerances.
TIGHTEST = {"eps_abs": 1e-13, "eps_rel": 1e-13}


def differences(function, value, step=1e-5):
    value = np.array(value, float)
    slopes = np.zeros(value.shape)
    for index in np.ndindex(value.shape):
        change = np.zeros(value.shape)
        change[index] = step
        slopes[index] = (function(value + change) - function(value - change)) / (2 * step)
    return slopes


@pytest.fixture
def noisy(data):
    u, y = data
    return u / 9, y / 9 + 0.02 * np.random.default_rng(1).standard_normal(y.shape)


@pytest.mark.parametrize("norm", ["l1", "l2"])
@pytest.mark.parametrize("reference", [0.7, [0.7, 0.2, -0.3], [[0.1, 0, 0], [0.7, 0.2, -0.3]]])
def test_each_gradient_has_the_shape_of_its_argument(noisy, norm, reference):
    u, y = noisy
    tuning = {"Q": [2.0, 1.0, 0.5], "R": 0.1, "lambda_g": 0.2, "u_max": 0.2, "u_min": [-0.1, -0.15]}
    query = {"u_ini": u[40:42] + 0.03, "y_ini": y[40:42], "reference": reference}
    du, dy = (np.random.default_rng(2).standard_normal((4, size)) for size in (2, 3))

    def solve(accuracy, **changes):
        given = tuning | query | changes
        weights = {name: given[name] for name in tuning}
        controller = deepcgs.Controller(u, y, t_ini=2, horizon=4, norm=norm, **weights, **accuracy)
        return controller.solve(*(given[name] for name in query))

    gradient = solve(TIGHT).gradient(du, dy)
    for name, value in (tuning | query).items():

        def total(moved, name=name):
            plan = solve(TIGHTEST, **{name: moved})
            return np.sum(du * plan.u) + np.sum(dy * plan.y)

        assert np.shape(getattr(gradient, name)) == np.shape(value)
        np.testing.assert_allclose(getattr(gradient, name), differences(total, value), atol=1e-4)
    assert abs(gradient.u_max) > 1e-3


def test_a_gradient_has_a_field_for_each_weight_and_bound():
    fields = {field.name for field in dataclasses.fields(deepcgs.PlanGradient)}
    assert set(TUNING) - fields == {"constraints"}


def test_a_batch_of_plans_has_a_gradient_for_each(noisy):
    u, y = noisy
    controller = deepcgs.Controller(u, y, t_ini=2, horizon=4, R=np.eye(2))
    references = np.array([0.5, np.nan, -0.2])[:, None, None] * np.ones(3)
    found = controller.solve(u[:2], y[:2], references).gradient(np.ones((4, 2)))
    alone = controller.solve(u[:2], y[:2], references[2]).gradient(np.ones((4, 2)))
    assert list(found.status) == ["solved", "invalid_data", "solved"]
    assert found.R.shape == (3, 2, 2) and not found.R[1].any()
    np.testing.assert_array_equal(found.R[2], alone.R)
    np.testing.assert_array_equal(found.reference[2], alone.reference)


def test_a_qp_keeps_its_data_and_its_fields():
    P, q = np.diag([2.0, 4.0]), np.array([[-2.0, -1.0], [-1.0, -8.0]])
    result = deepcgs.solve_qp(P, q, u=[0.8, 1])
    P[:] = q[:] = 0
    gradient = result.gradient([1, 1])
    np.testing.assert_allclose(gradient.q, [[0, -0.25], [-0.5, 0]], atol=1e-9)
    np.testing.assert_allclose(gradient.u, [[1, 0], [0, 1]], atol=1e-9)
    assert dataclasses.asdict(result).keys() == vars(pickle.loads(pickle.dumps(result))).keys()
    with pytest.raises(deepcgs.InputError, match="dx has the shape"):
        result.gradient([1, 2, 3])
    with pytest.raises(deepcgs.InputError, match="not its copy"):
        pickle.loads(pickle.dumps(result)).gradient([1, 1])


def test_a_qp_without_rows_or_of_one_variable_has_one():
    assert deepcgs.solve_qp(2, 1).gradient(1).q == pytest.approx([-0.5])
    assert deepcgs.solve_qp(np.eye(2), [1, 1]).gradient([1, 0]).A.shape == (0, 2)


def test_rokdeepc_says_that_it_has_none(noisy):
    u, y = noisy
    plan = deepcgs.Controller(u, y, t_ini=2, horizon=4, method="rokdeepc").solve(u[:2], y[:2], 0)
    with pytest.raises(deepcgs.InputError, match="rokdeepc"):
        plan.gradient(plan.u)


def test_the_default_tolerance_finds_the_bounds_that_hold():
    dice = np.random.default_rng(7)
    count, n, m = 400, 50, 100
    root, A = dice.standard_normal((n, n)), dice.standard_normal((m, n))
    problem = (root @ root.T / n + 0.1 * np.eye(n), dice.standard_normal((count, n)), A)
    u, dx = dice.uniform(0.1, 1, (count, m)), dice.standard_normal((count, n))
    usual = deepcgs.solve_qp(*problem, u=u).gradient(dx)
    tight = deepcgs.solve_qp(*problem, u=u, **TIGHT).gradient(dx)
    np.testing.assert_allclose(usual.q, tight.q, atol=1e-6)
