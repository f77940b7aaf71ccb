"""Controllers in operation: bad readings, noise, limits, prices, and taking a plant over."""

import pickle

import numpy as np
import pytest
from scipy import linalg, optimize

import deepcgs
from deepcgs import InputError

pytestmark = pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")

IN_OPERATION = {"offset_free": True, "estimator": True, "bumpless": True, "bounded_target": True}


class Lags:
    """A plant of first-order lags after a dead time, with a row of steady gains for each output."""

    def __init__(self, gains, pole=0.8, delay=0, noise=0.01):
        self.gains, self.pole, self.delay, self.noise = np.atleast_2d(gains), pole, delay, noise
        self.outputs, self.inputs = self.gains.shape

    def run(self, choose, steps, load=0.0, seed=0):
        """Runs a loop from rest under the load. Returns the inputs, true outputs and readings."""
        dice, u = np.random.default_rng(seed), np.zeros(self.inputs)
        x, pipe, rows = self.gains @ (u + load), [u] * self.delay, []
        y = x + self.noise * dice.standard_normal(self.outputs)
        for k in range(steps):
            u = choose(k, u, y)
            pipe.append(u)
            x = self.pole * x + (1 - self.pole) * self.gains @ (pipe.pop(0) + load)
            y = x + self.noise * dice.standard_normal(self.outputs)
            rows.append((u, x, y))
        return [np.array(column) for column in zip(*rows, strict=True)]

    def log(self):
        levels = np.random.default_rng(1).uniform(-1, 1, (100, self.inputs))
        u, _, y = self.run(lambda k, u, y: levels[k // 6], 600, seed=2)
        return u, y

    def arx(self, **options):
        usual = {"method": "arx", "t_ini": 1, "horizon": 15, "R": 0.05, "S": 0.1}
        bounds = {"u_min": -1, "u_max": 1, "y_penalty": 1e3}
        return deepcgs.Controller(*self.log(), **usual | bounds | IN_OPERATION | options)

    def designed(self, **options):
        return deepcgs.design(*self.log(), u_min=-1, u_max=1, **options)

    def loop(self, controller, target, steps, spoil=lambda k, u, y: (u, y), load=0.0):
        results = []

        def choose(k, u, y):
            results.append(controller.step(*spoil(k, u, y), target))
            return results[-1].u

        controller.reset()
        return *self.run(choose, steps, load)[:2], results


def random_plant(seed, outputs, inputs):
    dice = np.random.default_rng(seed)
    gains = np.eye(outputs, inputs) + dice.uniform(-0.6, 0.6, (outputs, inputs))
    return Lags(gains * 10 ** dice.uniform(-1, 1, (outputs, 1)), noise=0), dice


def moves(u):
    return np.abs(np.diff(u, axis=0)).mean()


@pytest.mark.parametrize("seed", range(12))
def test_a_loop_on_its_bounds_settles_at_the_least_squares_compromise(seed):
    plant, dice = random_plant(seed, 2 + seed % 2, 2)
    weights, load = dice.uniform(0.3, 3, plant.outputs), dice.uniform(-0.2, 0.2, 2)
    sizes = np.linalg.norm(plant.gains, axis=1)
    target = plant.gains @ [dice.uniform(1.3, 2), dice.uniform(-0.5, 0.5)]
    controller = plant.arx(Q=weights / sizes**2, active_set=seed % 4 > 0)
    u, y, steps = plant.loop(controller, target, 120, load=load)
    scaled = np.sqrt(weights) / sizes
    best = optimize.lsq_linear(
        scaled[:, None] * plant.gains, scaled * (target - plant.gains @ load), (-1, 1), "bvls"
    )
    np.testing.assert_allclose(steps[-1].target_u, best.x, atol=5e-3)
    np.testing.assert_allclose(u[-1], best.x, atol=5e-3)
    np.testing.assert_allclose(steps[-1].target_y / sizes, y[-1] / sizes, atol=5e-3)
    assert "u_max[0]" in steps[-1].limited


@pytest.mark.parametrize("seed", range(12))
def test_prices_give_the_steady_state_of_the_linear_program(seed):
    plant, dice = random_plant(seed, 2, 3)
    prices, sizes = dice.uniform(-1, 1, 3), np.linalg.norm(plant.gains, axis=1)
    limit, target = 0.3 * sizes[1], np.array([0.2 * sizes[0], 0])
    zone = {"y_min": [-np.inf, -limit], "y_max": [np.inf, limit], "limit_delay": seed % 3}
    controller = plant.arx(Q=[1, 0], standardise=True, u_cost=1e3 * prices, **zone)
    u, _, steps = plant.loop(controller, target, 150)
    rows = np.outer([1, -1], plant.gains[1])
    best = optimize.linprog(prices, rows, [limit] * 2, plant.gains[:1], target[:1], (-1, 1))
    np.testing.assert_allclose(steps[-1].target_u, best.x, atol=5e-3)
    np.testing.assert_allclose(u[-1], best.x, atol=5e-3)


def test_spare_inputs_are_shared_as_r_weighs_them():
    plant = Lags([1, 1], noise=0)
    u, _, _ = plant.loop(plant.arx(R=[0.05, 0.2]), 0.5, 200)
    np.testing.assert_allclose(u[-1], [0.4, 0.1], atol=0.01)


@pytest.mark.parametrize(("penalties", "level"), [([1e4, 1e3], 0.2), ([1e3, 1e4], 0.5)])
def test_the_limit_with_the_larger_penalty_wins(penalties, level):
    plant = Lags([[1], [1]], noise=1e-3)
    limits = {"y_max": [0.2, np.inf], "y_min": [-np.inf, 0.5], "y_penalty": penalties}
    _, y, steps = plant.loop(plant.arx(Q=[1, 0], t_ini=3, **limits), [-0.5, 0], 80)
    np.testing.assert_allclose([y[-20:, 0].mean(), steps[-1].target_y[0]], level, atol=0.02)
    assert steps[-1].limited == ["y_max[0]", "y_min[1]"]


def test_a_preview_within_the_limits_is_followed_as_without_a_bounded_target():
    plant, preview = Lags(1), np.linspace(0.3, -0.2, 15)[:, None]
    bounded, plain = (plant.arx(y_max=0.6, bounded_target=flag) for flag in (True, False))
    np.testing.assert_allclose(*(plant.loop(c, preview, 30)[0] for c in (bounded, plain)))


def test_the_first_samples_of_a_plan_have_no_bounds():
    plan = Lags(1, noise=0).arx(y_max=0.2, limit_delay=4).solve([0], [0], 0.9)
    assert plan.y[3] > 0.25
    assert plan.y[4:].max() < 0.2 + 1e-6


@pytest.fixture(scope="module")
def late():
    plant = Lags(1, pole=0.9, delay=4)
    return plant, plant.designed()


def test_a_limit_that_is_added_is_kept_calmly(late):
    plant, controller = late[0], pickle.loads(pickle.dumps(late[1]))
    controller.update(y_max=0.3)
    u, y, steps = plant.loop(controller, 0.6, 300)
    assert abs(y[150:].mean() - 0.3) < 0.01
    assert moves(u[150:]) < 0.04
    assert "on y_max[0]" in repr(steps[-1])


@pytest.mark.parametrize("between", ["nan", "held"])
def test_a_slow_sensor_serves_without_any_alarm(late, between):
    plant, controller = late
    last = [0.0]

    def sampled(k, u, y):
        last[0] = y if k % 5 == 0 else last[0]
        return u, last[0] if k % 5 == 0 or between == "held" else np.nan

    _, y, steps = plant.loop(controller, 0.5, 250, sampled, load=0.2)
    assert np.abs(y[-50:] - 0.5).max() < 0.04
    assert not any(s.fallback or s.mismatch or s.frozen.any() for s in steps)


def test_a_slow_sensor_keeps_a_double_integrator_stable():
    def run(choose, steps):
        x, u, rows = np.zeros(2), 0.0, []
        for k in range(steps):
            u = choose(k, u, x)
            x = np.array([x[0] + 0.1 * x[1], x[1] + 0.1 * u]) + np.array([0.005 * u, 0])
            rows.append((u, x[0]))
        return np.array(rows).T

    dither = np.random.default_rng(0).uniform(-1, 1, 300)
    log = run(lambda k, u, x: dither[k] - x[0] - x[1], 300)
    controller = deepcgs.Controller(*log, method="arx", t_ini=2, horizon=30, S=1, estimator=True)
    step = controller.step
    _, y = run(lambda k, u, x: step(u / 1.1, np.nan if k % 4 else x[0], 1).u[0] * 1.1, 400)
    assert np.abs(y[-50:] - 1).max() < 1e-3


def test_a_spike_is_ignored_and_a_jump_is_followed(late):
    plant, controller = late
    u, _, steps = plant.loop(controller, 0.2, 130, lambda k, u, y: (u, y + 2 * (100 <= k < 103)))
    assert [k for k, step in enumerate(steps) if step.rejected.any()] == [100, 101, 102]
    assert steps[100].error == pytest.approx(2, abs=0.05)
    assert np.ptp(u[95:]) < 0.2
    _, y, _ = plant.loop(controller, 0.2, 350, lambda k, u, y: (u, y + 0.3 * (k >= 100)))
    assert y[-50:].mean() == pytest.approx(-0.1, abs=0.01)


@pytest.mark.parametrize("value", [np.nan, np.inf, -9999, 9.9e37])
@pytest.mark.parametrize("first", [0, 60])
@pytest.mark.parametrize("of_input", [False, True])
def test_bad_values_leave_nothing_behind(late, value, first, of_input):
    plant, controller = late

    def spoil(k, u, y):
        if not first <= k < first + (20 if first else 1):
            return u, y
        return (value, y) if of_input else (u, value)

    _, y, steps = plant.loop(controller, 0.4, 160, spoil)
    assert np.abs(y[max(first, 55) :] - 0.4).max() < 0.05
    assert not any(step.fallback for step in steps[1:])
    assert steps[first].rejected_inputs[0] if of_input else steps[first].rejected[0]
    if first:
        assert (steps[79].rejected_inputs[0], steps[79].rejected[0]) == (of_input, not of_input)


def test_a_plant_without_noise_is_not_taken_for_a_stuck_sensor(late):
    plant = Lags(1.2, pole=0.9, delay=5, noise=0)
    _, y, steps = plant.loop(late[1], 0.4, 900)
    assert not any(step.frozen.any() for step in steps)
    assert y[-1] == pytest.approx(0.4, abs=1e-6)


def test_a_coarse_sensor_is_flagged_only_once_it_sticks(late):
    plant = Lags(1, pole=0.9, delay=4, noise=0.001)

    def coarse(k, u, y):
        return u, np.round(y / 0.05) * 0.05 if k < 300 else 0.3

    _, y, steps = plant.loop(late[1], 0.41, 700, coarse)
    assert not any(step.frozen.any() for step in steps[:300])
    assert steps[-1].frozen.all()
    assert steps[-1].mismatch
    assert np.abs(y[-50:] - 0.41).max() < 0.2


def test_a_load_that_drives_a_sensor_to_the_end_of_its_range_is_still_fought(late):
    plant, controller = late

    def clipped(k, u, y):
        return u, np.minimum(y + 0.7 * np.clip((k - 100) / 30, 0, 1), 0.25)

    _, y, _ = plant.loop(controller, 0.1, 500, clipped)
    assert y[130] + 0.7 > 0.27
    assert y[-50:].mean() + 0.7 == pytest.approx(0.1, abs=0.01)


def test_inputs_rest_inside_zones_and_act_outside():
    plant = Lags([[1, 0.4], [-0.3, 1]], delay=2)
    controller = plant.designed(tracked=[], y_min=-0.3, y_max=0.3)
    u, _, _ = plant.loop(controller, [np.nan, 9], 100, load=0.1)
    assert np.abs(u).max() < 1e-3
    u, y, _ = plant.loop(controller, [0, 0], 200, load=0.5)
    assert np.abs(y[100:]).max() < 0.32
    assert moves(u[100:]) < 0.01
    with pytest.raises(InputError, match="track"):
        _ = controller.margins


def test_a_scheduled_loop_goes_on_alike_in_simulate_and_after_pickling():
    plant = Lags([1, 0.5], noise=0.003)
    schedule = deepcgs.Schedule([(-9, 0), (0, 9)], outputs=[0], blend_time=4)
    options = {"t_ini": 2, "filter_time": 4, "u_cost": [1, 1], "y_max": 0.4, "schedule": schedule}
    controller, plant.noise = plant.arx(**options), 0

    def next_state(x, u):
        return 0.8 * x + 0.2 * u @ plant.gains.T

    run = deepcgs.simulate(next_state, controller, -0.5, 0.7, 40, initial_input=[-0.5, 0])
    u, x = np.array([-0.5, 0]), np.array([-0.5])
    controller.reset([u, u], [x, x])
    for k in range(40):
        u = controller.step(u, x, 0.7).u
        x = next_state(x, u)
        np.testing.assert_allclose(u, run.u[0, k], atol=1e-5)
        controller = pickle.loads(pickle.dumps(controller))


@pytest.mark.parametrize("pole", [0.5, 0.99])
def test_the_filter_is_the_kalman_filter_of_a_fading_memory(pole):
    plant, time = Lags(1, pole=pole, noise=0), 8
    controller = plant.arx(filter_time=time, estimator=False, bumpless=False)
    a, c = np.array([[pole, 1], [0, 1]]), np.array([[1.0, 0]])
    spread = linalg.solve_discrete_are(np.sqrt(1 + 1 / time) * a.T, c.T, 1e-12 * np.eye(2), 1)
    gain = (spread @ c.T / (c @ spread @ c.T + 1)).ravel()
    u, state = controller.step(0, 0, 0).u, np.zeros(2)
    for reading in np.random.default_rng(0).normal(0, 0.1, 30):
        state = a @ state + [(1 - pole) * u[0], 0]
        state += gain * (reading - state[0])
        step = controller.step(u, reading, 0)
        u = step.u
        assert step.load == pytest.approx(state[1], abs=1e-6)


def test_a_controller_without_the_options_reports_no_target():
    step = Lags(1).arx(offset_free=False, estimator=False).step(0, 0, 0.5)
    assert np.isnan([step.target_u, step.target_y, step.error]).all()
    assert not (step.rejected.any() or step.frozen.any() or step.load.any() or step.limited)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"u_cost": 1, "bounded_target": False}, "u_cost"),
        ({"u_cost": [1, 2]}, "u_cost"),
        ({"limit_delay": -1}, "limit_delay"),
        ({"filter_time": [1, 2]}, "filter_time"),
        ({"filter_time": np.inf}, "filter_time"),
        ({"filter_time": 5, "online_columns": 100}, "filter_time"),
    ],
)
def test_a_bad_option_is_named(options, name):
    with pytest.raises(InputError, match=name):
        Lags(1).arx(**options)
