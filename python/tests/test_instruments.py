"""Sensors and actuators, against formulas and against SciPy."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import deepcgs
from deepcgs import InputError, Plant

pytestmark = pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")


def equations(text, seconds, **more):
    return Plant.from_equations(text, ["u"], ["y"], sample_time=seconds, **more)


def driven(plant, commands, **more):
    """Returns the true outputs under those commands, and the reading that each step received."""
    readings = []

    def law(u, y, reference):
        readings.append(y[:, 0].copy())
        return np.full_like(u, commands[len(readings) - 1])

    loops = deepcgs.simulate(plant, law, None, 0, len(commands), **more)
    return loops.y[..., 0].squeeze(), np.transpose(readings).squeeze()


ECHO = Plant(lambda x, u: u, ["x"], ["u"], ["y"], sample_time=0.5)


def test_a_delay_between_samples_is_no_staircase():
    plant = equations("der(y) = u - y", 0.1)
    y, _ = driven(plant, [1] * 4, actuators={"u": {"delay": 0.25}})
    np.testing.assert_allclose(y, [0, 0, 1 - np.exp(-0.05), 1 - np.exp(-0.15)], atol=1e-9)
    y, _ = driven(ECHO, [1] * 4, actuators={"u": {"delay": 1.1}})
    np.testing.assert_allclose(y, [0, 0, 0.8, 1])


@pytest.mark.parametrize(("seconds", "delay", "samples"), [(0.1, 0.3, 3), (0.01, 0.07, 7)])
@pytest.mark.parametrize("text", ["y = u", "next(y) = u"])
def test_a_delay_of_whole_samples_is_that_many(text, seconds, delay, samples):
    late = {0: {"delay": delay}}
    y, readings = driven(equations(text, seconds), [1] * 20, actuators=late, sensors=late)
    np.testing.assert_array_equal(y, np.arange(20) >= samples)
    np.testing.assert_array_equal(readings, np.arange(20) > 2 * samples)


@pytest.mark.parametrize("text", ["y = u", "next(y) = u"])
def test_a_lag_far_below_the_sample_time_decays_as_it_should(text):
    lags = np.array([1, 0, 1e-4, 1e-14, 400])
    _, readings = driven(equations(text, 4), [1] * 3, sensors={"y": {"lag": lags}})
    with np.errstate(divide="ignore"):
        expected = 1 - np.exp(-np.outer(1 / lags, [4, 8]))
    np.testing.assert_allclose(readings[:, 1:], expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_lags_and_delays_around_a_nonlinear_plant_agree_with_scipy(seed):
    dice = np.random.default_rng(seed)
    seconds, steps, rest = 0.5, 14, 0.3
    commands, loads = dice.uniform(-1, 1, steps), 0.2 * dice.normal(size=steps)
    lag, sensor_lag, delay, sensor_delay, wait = dice.uniform(0.02, 1.2, 5)
    gain, sensor_gain, bias = dice.uniform(0.5, 1.5, 3)

    def held(values, t, before):
        return before if t < 0 else values[min(int(t / seconds), steps - 1)]

    def rates(t, z, middle):
        def wanted(time):
            return rest + gain * (held(commands, time - delay, rest) - rest)

        now, earlier = z[0] + held(loads, middle, 0), z[1] + held(loads, middle - wait, 0)
        return [
            (wanted(middle) - z[0]) / lag,
            (wanted(middle - wait) - z[1]) / lag,
            np.tanh(now) + earlier - z[2] * abs(z[2]),
            (z[2] - z[3]) / sensor_lag,
        ]

    times = seconds * np.arange(steps + 1)
    shifts = [0, delay, wait, delay + wait, -sensor_delay]
    edges = np.unique(np.add.outer(times, shifts).clip(0, times[-1]))
    level = np.sqrt(np.tanh(rest) + rest)
    found = {0: np.array([rest, rest, level, level])}
    for start, end in itertools.pairwise(edges):
        middle = {"args": ((start + end) / 2,), "rtol": 1e-11, "atol": 1e-12}
        found[end] = solve_ivp(rates, (start, end), found[start], "DOP853", **middle).y[:, -1]

    text = f"der(y) = tanh(u) + delay(u, {wait}) - y * abs(y)"
    y, readings = driven(
        equations(text, seconds, initial_state={"y": level}),
        commands,
        initial_input=rest,
        disturbance=loads[:, None],
        actuators={"u": {"gain": gain, "lag": lag, "delay": delay}},
        sensors={
            "y": {"gain": sensor_gain, "bias": bias, "lag": sensor_lag, "delay": sensor_delay}
        },
    )
    np.testing.assert_allclose(y, [found[t][2] for t in times[1:]], atol=1e-6)
    lagged = np.array([found[max(t - sensor_delay, 0)][3] for t in times[:-1]])
    np.testing.assert_allclose(readings, sensor_gain * lagged + bias, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"gain": 2}, [1.6, 5, 5, 4.6, -1]),
        ({"quantum": 0.5}, [1.5, 3, 3, 3, 0]),
        ({"rate_limit": 2}, [1.3, 2.3, 3, 2.8, 1.8]),
        ({"rate_limit": 0}, [1, 1, 1, 1, 1]),
        ({"backlash": 0.8}, [1, 2.6, 2.6, 2.6, 0.4]),
        ({"quantum": 1, "rate_limit": 3, "backlash": 1, "gain": -1}, [1, 0, -0.5, -0.5, 0]),
    ],
)
def test_what_an_actuator_makes_of_its_commands(settings, expected):
    y, _ = driven(ECHO, [1.3, 3, 3, 2.8, 0], initial_input=1, actuators={"u": settings})
    np.testing.assert_allclose(y, expected, atol=1e-12)


def test_a_plant_without_equations_gets_the_mean_of_a_lagging_actuator():
    y, _ = driven(ECHO, [1] * 5, actuators={"u": {"lag": 0.7, "delay": 0.2}})
    t = np.maximum(0.5 * np.arange(6) - 0.2, 0)
    np.testing.assert_allclose(y, np.diff(t + 0.7 * np.expm1(-t / 0.7)) / 0.5, atol=1e-12)


def test_readings_are_rounded_after_their_noise_and_drop_out_at_their_rate():
    sensors = {"y": {"quantum": 0.25, "dropout": [0, 0.3, 1]}}
    y, readings = driven(ECHO, [1] * 2000, sensors=sensors, sensor_noise=0.2)
    assert (y == 1).all()
    np.testing.assert_allclose(np.isnan(readings[:, 1:]).mean(axis=1), [0, 0.3, 1], atol=0.04)
    assert (readings[0] % 0.25 == 0).all() and readings[0].std() > 0.15


TANK = {
    "model": "equations",
    "sample_time": 0.5,
    "inputs": ["u"],
    "outputs": ["y"],
    "equations": "der(v) = (delay(u, 0.3) - v) / 1e-3\nder(y) = tanh(v) - y",
}
OPTIONS = {"t_ini": 3, "horizon": 6, "method": "arx", "S": 0.3, "u_min": -1, "u_max": 1}
SETTINGS = {
    "sensors.y": {
        "gain": 1.1,
        "bias": 0.1,
        "lag": 0.4,
        "delay": 0.7,
        "quantum": 0.1,
        "dropout": 0.05,
    },
    "actuators.u": {
        "gain": 1.2,
        "lag": 0.4,
        "delay": 0.3,
        "quantum": 0.2,
        "rate_limit": 0.3,
        "backlash": 0.2,
    },
}


@pytest.fixture(scope="module")
def tank():
    plant = equations(TANK["equations"], 0.5)
    u, y = deepcgs.record(plant, None, -1, 1, 150, sensor_noise=0.01)
    return plant, deepcgs.Controller(u, y, **OPTIONS)


def test_a_loop_does_not_depend_on_the_instruments_of_its_neighbours(tank):
    lags = np.r_[0, np.geomspace(1e-3, 2, 40)]
    common = {"reference": 0.5, "steps": 30, "sensor_noise": 0.01}
    loops = deepcgs.simulate(
        *tank, **common, sensors={"y": {"lag": lags}}, actuators={"u": {"delay": lags}}
    )
    np.testing.assert_array_equal(deepcgs.simulate(*tank, **common).y[0], loops.y[0])
    np.testing.assert_array_equal(loops.replay(37).y[0], loops.y[37])
    assert len(set(loops.rmse)) == 41


@pytest.mark.parametrize(("table", "key"), [(t, key) for t, own in SETTINGS.items() for key in own])
def test_a_setting_is_the_same_whether_it_is_given_swept_or_drawn(tank, tmp_path, table, key):
    value, name = SETTINGS[table][key], f"{table}.{key}"
    study = {"plant": TANK, "scenario": {"duration": 30, "reference": {"y": 0.5}}}

    def summary(folder, overrides):
        more = {"overrides": overrides, "controller": tank[1], "backend": "cpu"}
        return deepcgs.run_study(study, tmp_path / folder, **more).summary

    kind, channel = table.split(".")
    given = deepcgs.simulate(*tank, None, 0.5, 60, seed=1, **{kind: {channel: {key: value}}})
    assert given.rmse[0] != deepcgs.simulate(*tank, None, 0.5, 60).rmse[0]
    assert summary("swept", {"sweep": {name: [value / 2, value]}})["rmse"][1] == given.rmse[0]
    drawn = summary("drawn", {f"monte_carlo.{name}": {"min": value, "max": value}})
    assert (drawn["rmse"][0], drawn[f"drawn.{name}"][0]) == (given.rmse[0], value)


def test_a_draw_out_of_range_fails_only_its_own_run(tank, tmp_path):
    study = {
        "plant": TANK,
        "scenario": {"duration": 5, "reference": {"y": 0.5}},
        "sensors": {"y": {"lag": 0.1}},
        "monte_carlo": {"runs": 40, "sensors": {"y": {"lag": {"std": 0.2}}}},
    }
    with pytest.warns(deepcgs.DeepcWarning, match=r"drawn sensors\.y\.lag must be finite and at"):
        summary = deepcgs.run_study(study, tmp_path / "out", controller=tank[1]).summary
    negative = summary["drawn.sensors.y.lag"] < 0
    np.testing.assert_array_equal(summary["status"], np.where(negative, "bad_input", "ok"))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"sensors": {"z": {"lag": 1}}}, "z"),
        ({"sensors": {"y": {"lagg": 1}}}, "did you mean .?lag"),
        ({"sensors": {"y": {"dropout": 1.5}}}, r"sensors\.y\.dropout .*must be from 0 to 1"),
        ({"sensors": {"y": 2}}, "must be a"),
        ({"actuators": {"u": {"delay": -1}}}, r"actuators\.u\.delay .*at least 0"),
        ({"actuators": {"u": {"delay": 1e9}}}, "100000 samples"),
        ({"actuators": {"u": {"gain": np.nan}}}, r"actuators\.u\.gain"),
    ],
)
def test_a_bad_setting_is_named(tank, tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        deepcgs.simulate(*tank, None, 0.5, 5, **tables)
    study = {"plant": TANK, "scenario": {"duration": 5, "reference": {"y": 0.5}}} | tables
    with pytest.raises(InputError, match=message):
        deepcgs.run_study(study, tmp_path / "out", controller=tank[1])
