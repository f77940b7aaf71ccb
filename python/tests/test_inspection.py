"""The Hankel blocks, the multipliers and the weights in force."""

import copy
import dataclasses

import numpy as np
import pytest
from variants import DEPTH, HORIZON, T_INI, Rig, random_reference, random_tuning, two_regions

import deepcgs
from deepcgs import Constraint, Controller, InputError

SIZES = {"t_ini": T_INI, "horizon": HORIZON}


def test_each_column_of_a_hankel_matrix_names_its_origin():
    rig = Rig(np.random.default_rng(0))
    u, y = map(list, zip(*(rig.run(150) for _ in range(2)), strict=True))
    signals = [np.linspace(-1, 1, 150), np.linspace(1, -1, 150)]
    controller = Controller(
        u, y, **SIZES, norm="l2", schedule=two_regions([{}, {}]), signals=signals, max_columns=90
    )
    blocks = controller.hankel(region=1)
    assert blocks.U_P.shape == (2 * T_INI, 90) and set(blocks.record) == {0, 1}
    for j, (record, row) in enumerate(zip(blocks.record, blocks.row, strict=True)):
        window = slice(row, row + DEPTH)
        assert signals[record][window].min() >= 0
        assert [*blocks.U_P[:, j], *blocks.U_F[:, j]] == u[record][window].ravel().tolist()
        assert [*blocks.Y_P[:, j], *blocks.Y_F[:, j]] == y[record][window].ravel().tolist()
    plan = controller.solve(*rig.run(T_INI), [1, -2], region=1)
    np.testing.assert_allclose(blocks.Y_F @ plan.g, plan.y.ravel(), atol=1e-9)
    with pytest.raises(InputError, match="region is 2"):
        controller.hankel(2)
    with pytest.raises(InputError, match="no Hankel matrix"):
        Controller(u, y, **SIZES, method="arx").hankel()


@pytest.mark.parametrize("options", [{"norm": "l1"}, {"norm": "l2", "standardise": True}])
def test_multipliers_are_the_slopes_of_the_objective(options):
    rig = Rig(np.random.default_rng(1))
    coupled = Constraint(u=[1, 2], low=-0.1, high=0.2, stages=[2, 3, 4])
    bounds = {"u_max": 0.5, "du_min": -0.3, "y_max": np.array([1.2, -1.9]), "constraints": coupled}
    controller = Controller(
        *rig.run(80), **SIZES | options | bounds, Q=10, eps_abs=1e-11, eps_rel=1e-11
    )
    largest = np.zeros(5)
    for _ in range(8):
        u, y = rig.run(T_INI, 0.3)
        reference = [1, -2] + rig.rng.uniform(-2, 2, 2)
        plan = controller.solve(u, y, reference)
        found = plan.multipliers

        def slope(shift=0.0, query=(u, y, reference), objective=plan.objective, **tuning):
            moved = controller.solve(query[0], query[1] + shift, query[2], tuning=tuning)
            return (objective - moved.objective) / 1e-6

        raised = dataclasses.replace(coupled, low=-0.1 + 1e-6, high=0.2 + 1e-6)
        slopes = [slope(**{name: bounds[name] + 1e-6}) for name in ("u_max", "du_min", "y_max")]
        slopes += [slope(constraints=raised), slope(1e-6)]
        sums = [m.sum() for m in (found.u, found.du, found.y, found.constraints, found.y_ini)]
        np.testing.assert_allclose(sums, slopes, rtol=2e-3, atol=1e-2)
        largest = np.maximum(largest, np.abs(sums))
    assert largest.min() > 0.1
    with pytest.raises(InputError, match="not its copy"):
        _ = copy.copy(plan).multipliers


@pytest.mark.parametrize("norm", ["l1", "l2"])
def test_the_weights_in_force_reproduce_a_step_inside_a_band(norm):
    rng = np.random.default_rng(2)
    rig = Rig(rng)
    u, y = map(list, zip(*(rig.run(70) for _ in range(2)), strict=True))
    tunings = [random_tuning(rng) | {"constraints": Constraint(u=[1, k], high=0.3)} for k in (1, 2)]
    schedule = two_regions(tunings, band=0.5)
    controller = Controller(u, y, **SIZES, norm=norm, schedule=schedule, record_regions=[0, 1])
    with pytest.raises(InputError, match="no step has placed"):
        controller.weights_in_force()
    for name in ("lambda_g", "stage_weights", "y_past_weights"):
        mean = (tunings[0][name] + tunings[1][name]) / 2
        np.testing.assert_allclose(controller.weights_in_force(0)[name], mean)
        np.testing.assert_allclose(controller.weights_in_force(0.7)[name], tunings[1][name])
    for signal in (-0.8, -0.2, 0.1):
        u, y = rig.run(T_INI + 1, 0.3)
        reference = random_reference(rng)
        controller.reset(u[:-1], y[:-1])
        step = controller.step(u[-1], y[-1], reference, signal)
        tuning = controller.weights_in_force()
        plan = controller.solve(u[1:], y[1:], reference, region=step.region, tuning=tuning)
        np.testing.assert_allclose(step.plan, plan.u, atol=1e-4)


def test_a_program_is_refused_where_there_is_none():
    rig = Rig(np.random.default_rng(3))
    record, (u, y) = rig.run(60), rig.run(T_INI)
    with pytest.raises(InputError, match="solves no QP"):
        Controller(*record, **SIZES, method="rokdeepc").program(u, y, 0)
    controller = Controller(*record, **SIZES)
    assert isinstance(controller.program(u, y, 0), deepcgs.StandardQp)
    with pytest.raises(InputError, match="u_ini has a batch axis"):
        controller.program([u, u], y, 0)
    with pytest.raises(InputError, match="not finite"):
        controller.program(u, y * np.nan, 0)
