import json
import os
import signal
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import deepcgs

OPTIONS = {"t_ini": 3, "horizon": 5, "R": 0.1, "lambda_g": 0.1, "u_min": -2, "u_max": 2}


def plan_of(u, y, **changes):
    return deepcgs.Controller(u, y, **OPTIONS | changes).solve(
        np.zeros((3, 2)), np.zeros((3, 3)), [3, 1, -1]
    )


def test_reference_optima(outside_data):
    paths = sorted((outside_data / "deepc").glob("*.json"))
    assert paths
    for path in paths:
        case = json.loads(path.read_text())
        query = [case.pop(key) for key in ("u_ini", "y_ini", "reference")]
        objective, inputs = case.pop("optimal_objective"), case.pop("optimal_u")
        plan = deepcgs.Controller(**case).solve(*query)
        assert plan.status == "solved"
        assert plan.objective == pytest.approx(objective, rel=1e-6)
        assert (abs(plan.u - inputs) <= 1e-3 * np.subtract(case["u_max"], case["u_min"])).all()


@pytest.mark.parametrize(
    "form",
    [
        lambda u: u.astype(np.int8),
        lambda u: u.astype(np.float16),
        lambda u: u.astype(">f8"),
        np.asfortranarray,
        lambda u: np.repeat(u, 2, axis=0)[::2],
        np.ndarray.tolist,
        list,
        pd.DataFrame,
        lambda u: pd.DataFrame(u).convert_dtypes(),
        lambda u: [u],
        lambda u: u[None],
    ],
)
def test_any_real_array_gives_the_same_plan(data, form):
    u, y = data
    np.testing.assert_array_equal(plan_of(form(u), y).u, plan_of(u, y).u)


def test_records_do_not_share_windows(data):
    u, y = data
    assert plan_of([u[:30], u[30:]], [y[:30], y[30:]]).g.shape == (23 + 43,)


def test_mistakes_are_named(data):
    u, y = data
    for inputs, outputs in [(u.T, y.T), (u.T, y), (u, y.T), (u.T, y[:, :2].T)]:
        with pytest.raises(ValueError, match="transposed"):
            plan_of(inputs, outputs)
    with pytest.raises(ValueError, match="u_ini .* transposed"):
        deepcgs.Controller(u, y, **OPTIONS).solve(u[:3].T, y[:3], 0)
    with pytest.raises(ValueError, match="u must be .* real"):
        plan_of(u + 1j, y)
    with pytest.raises(ValueError, match="y holds nan in row 0"):
        plan_of(u, np.ma.masked_equal(y, 0))
    with pytest.raises(ValueError, match="horizon"):
        plan_of(u, y, horizon=2.5)
    with pytest.raises(TypeError, match="did you mean lambda_g"):
        plan_of(u, y, lamda_g=1)
    with pytest.warns(UserWarning, match="persistently exciting"):
        plan_of(np.ones_like(u), y)


def test_any_argument_may_be_batched(data):
    u, y = data
    controller = deepcgs.Controller(u, y, **OPTIONS)
    references = np.arange(45.0).reshape(3, 5, 3) / 20
    references[1, 2, 0] = np.nan
    tunings = [{"Q": 2}, {}, {"du_max": 0.1}]
    batch = controller.solve(u[:3], y[:3], references, tuning=tunings)
    assert list(batch.status) == ["solved", "invalid_data", "solved"]
    for k in (0, 2):
        alone = deepcgs.Controller(u, y, **OPTIONS | tunings[k]).solve(u[:3], y[:3], references[k])
        np.testing.assert_array_equal(batch.u[k], alone.u)


def test_weights_and_bounds_change_between_steps(data):
    controller = deepcgs.Controller(*data, **OPTIONS)
    assert controller.step([0, 0], [0, 0, 0], [9, 9, -9]).u == pytest.approx([2, 2])
    controller.update(u_max=[0.5, 1])
    assert controller.step([0, 0], [0, 0, 0], [9, 9, -9]).u == pytest.approx([0.5, 1])
    with pytest.raises(ValueError, match="Q is indefinite"):
        controller.update(Q=-1)
    step = controller.step([0, 0], [0, 0, 0], np.nan)
    assert step.fallback and step.u == pytest.approx([0.5, 1])


def test_a_scheduled_batch_of_python_plants():
    def plant(x, u):
        return 0.8 * x + np.where(x > 2, 0.25, 1) * u

    low = deepcgs.record(plant, 0, -0.3, 0.3, 80)
    high = deepcgs.record(plant, 4, 2.5, 4, 80, seed=1)
    schedule = deepcgs.Schedule(
        [(-5, 2), deepcgs.Region(2, 9, {"S": 0.01})], outputs=[0], hysteresis=0.1, blend_time=2
    )
    controller = deepcgs.Controller(
        [low[0], high[0]],
        [low[1], high[1]],
        t_ini=2,
        horizon=6,
        lambda_g=1e-3,
        u_max=5,
        schedule=schedule,
    )
    loops = deepcgs.simulate(plant, controller, [[0], [1], [np.inf]], 4, 30)
    assert list(loops.status) == ["ok", "ok", "diverged"]
    assert loops.y[:2, -1, 0] == pytest.approx(4, abs=1e-2)
    assert loops.region[0, [0, -1]].tolist() == [0, 1]
    assert controller.solve_all_regions([0, 0], [0, 0], 1).region.tolist() == [0, 1]
    with pytest.raises(ZeroDivisionError):
        deepcgs.simulate(lambda x, u: 1 / 0, controller, [0], 4, 3)


@pytest.mark.parametrize("method", ["deepc", "rokdeepc", "koopman"])
def test_every_method_plans_towards_the_reference(data, method):
    plan = plan_of(*data, method=method, koopman_degree=1)
    assert plan.status == "solved"
    assert plan.y[-1, 0] > 1


def test_solve_qp_in_batches():
    result = deepcgs.solve_qp(
        np.eye(2),
        [[-3, 0], [1, 1], [0, 0]],
        [[1, 1]],
        [[-1], [-1], [2]],
        [1],
        eps_abs=1e-9,
        eps_rel=0,
    )
    assert list(result.status) == ["solved", "solved", "primal_infeasible"]
    assert result.x[:2] == pytest.approx(np.array([[2, -1], [-0.5, -0.5]]), abs=1e-8)
    assert result.y[:2, 0] == pytest.approx([1, -0.5], abs=1e-8)
    assert deepcgs.solve_qp([[2]], [2]).x == pytest.approx([-1])


def test_another_thread_runs_and_ctrl_c_stops_a_long_solve():
    noise = np.random.default_rng(1).normal(size=(1500, 2))
    controller = deepcgs.Controller(noise[:, :1], noise[:, 1:], t_ini=5, horizon=150)
    finished = []

    def interrupt():
        time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGINT)

    # A process that a script starts in the background inherits SIGINT as ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        finished.append(controller.solve(np.ones((20000, 5, 1)), np.zeros((5, 1)), 1))
    assert not finished
    assert controller.solve(np.ones(5), np.zeros(5), 1).status == "solved"


def test_updates_from_two_threads_both_hold(data):
    for _ in range(20):
        controller = deepcgs.Controller(*data, t_ini=2, horizon=8, norm="l2")
        controller.step([0, 0], [0, 0, 0], 1)
        gate = threading.Barrier(2)

        def change(tuning, controller=controller, gate=gate):
            gate.wait()
            controller.update(**tuning)

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(change, [{"u_max": 0.2}, {"Q": 5}]))
        assert (controller.settings["u_max"], controller.settings["Q"]) == (0.2, 5)


@pytest.mark.parametrize("norm", ["l1", "l2"])
@pytest.mark.parametrize("size", [0, 1e-3, 1])
def test_a_purely_relative_tolerance_is_met(data, norm, size):
    u, y = data
    y = y + 0.01 * np.random.default_rng(0).standard_normal(y.shape)
    for limits in ({}, {"du_min": -0.1, "du_max": 0.1}, {"y_max": 2, "y_penalty": 5}):
        usual, relative = (
            deepcgs.Controller(u, y, **OPTIONS | limits, norm=norm, eps_abs=eps).solve(
                0.1 * size * u[20:23], 0.1 * size * y[20:23], size
            )
            for eps in (1e-12, 0)
        )
        assert relative.status == "solved"
        np.testing.assert_allclose(relative.u, usual.u, atol=1e-4 * size + 1e-9)


def test_a_mask_is_never_read_as_indices(data):
    mask = np.array([False, True])
    for call in (
        lambda: deepcgs.design(*data, tracked=mask),
        lambda: deepcgs.design(*data, measured_inputs=mask.tolist()),
        lambda: deepcgs.Controller(*data, **OPTIONS, relative_outputs=mask),
        lambda: deepcgs.Controller(*data, **OPTIONS, schedule=deepcgs.Schedule([(0, 1)], mask)),
        lambda: deepcgs.simulate(lambda x, u: x, lambda u, y, r: u, [0, 0], 0, 1, tracked=mask),
    ):
        with pytest.raises(deepcgs.InputError, match="not booleans"):
            call()


def test_tunings_take_memory_by_the_batch_and_not_by_the_regions_too():
    u = np.random.default_rng(0).uniform(-1, 1, (200, 12, 1))
    schedule = deepcgs.Schedule([(k, k + 1) for k in range(200)], signals=[0])
    controller = deepcgs.Controller(
        u, u, record_regions=range(200), schedule=schedule, t_ini=1, horizon=1
    )
    peaks = []
    for regions in (0, range(200)):
        tracemalloc.start()
        controller.solve(0, 0, 1, region=regions, tuning=[{"Q": k + 1} for k in range(200)])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]
