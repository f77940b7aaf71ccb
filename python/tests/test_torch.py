import runpy

import numpy as np
import pytest

import deepcgs

torch = pytest.importorskip("torch")
layers = pytest.importorskip("deepcgs.torch")

TIGHT = {"eps_abs": 1e-12, "eps_rel": 1e-12}


def leaves(*values):
    return [torch.tensor(np.array(value, float), requires_grad=True) for value in values]


@pytest.mark.parametrize("batch", [(), (3,)])
def test_gradcheck_passes_on_a_qp(batch):
    dice = np.random.default_rng(0)
    root = dice.standard_normal((4, 4))
    q, A = 3 * dice.standard_normal((*batch, 4)), dice.standard_normal((3, 4))
    arguments = leaves(root @ root.T + np.eye(4), q, A, -0.3, [0.2, 0.4, 9])
    assert torch.autograd.gradcheck(lambda *data: layers.solve_qp(*data, **TIGHT), arguments)


@pytest.mark.parametrize("norm", ["l1", "l2"])
def test_gradcheck_passes_on_a_batch_of_plans(data, norm):
    u, y = data[0] / 9, data[1] / 9 + 0.02 * np.random.default_rng(1).standard_normal((80, 3))
    controller = deepcgs.Controller(u, y, t_ini=2, horizon=3, norm=norm, lambda_y=9, **TIGHT)

    def plan(u_ini, reference, Q, S, lambda_g, u_max):
        weights = {"Q": Q, "S": S, "lambda_g": lambda_g, "u_max": u_max}
        return layers.solve(controller, u_ini, y[40:42], reference, **weights)

    windows = [u[40:42] + 0.03, u[40:42] - 0.15]
    arguments = leaves(windows, [0.7, 0.2, -0.3], np.eye(3) + 0.2, [0.1, 0.3], 0.2, 0.2)
    assert torch.autograd.gradcheck(plan, arguments, atol=1e-4)


def test_a_failed_instance_is_nan_and_adds_nothing():
    P = torch.eye(2, requires_grad=True)
    x = layers.solve_qp(P, torch.ones(2), l=torch.tensor([[-5.0, -5], [9, 9]]), u=5)
    assert x.dtype == torch.float32 and x[1].isnan().all()
    x.sum().backward()
    np.testing.assert_allclose(P.grad, np.ones((2, 2)), atol=1e-6)


def test_the_example_learns_its_weights(root):
    losses = runpy.run_path(str(root / "examples/learn_weights.py"))["train"](rounds=25)
    assert losses[-1] < 0.5 * losses[0]
