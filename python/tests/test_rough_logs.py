"""Designs from logs that have the defects of real plant data."""

import pickle
import re
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import deepcgs
from deepcgs import InputError

LIMITS = {"u_min": -2, "u_max": 2, "threads": 1}
SEEDS = range(3)


def response(u, pole=0.9, delay=0):
    return lfilter([0] * delay + [1 - pole], [1, -pole], u)


def experiment(seed, samples=900, hold=10, noise=0.005, **plant):
    dice = np.random.default_rng(seed)
    u = dice.uniform(-1, 1, samples // hold).repeat(hold)
    return u, response(u, **plant) + noise * dice.standard_normal(samples)


def designed(u, y, **more):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return deepcgs.design(u, y, **LIMITS, **more), [str(w.message) for w in caught]


def named_rows(warning):
    spans = re.findall(r"(\d+)(?: to (\d+))?", warning.split(": ")[-1])
    return [row for first, last in spans for row in range(int(first), int(last or first) + 1)]


def late_error(controller, delay=0, steps=200):
    """Returns the tracking error at the end of a loop that runs under a load."""
    y, applied = 0.0, [0.0] * (delay + 1)
    for _ in range(steps):
        applied.append(controller.step(applied[-1], y, 0.3).u[0])
        y = 0.9 * y + 0.1 * (applied[-1 - delay] + 0.1)
    return abs(y - 0.3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("channel", "rows", "spoil", "words"),
    [
        (1, [0, 217, 488], lambda v: -9999, "output 0 holds a filler"),
        (1, range(300, 520), lambda v: 9.9e37, "output 0 holds a filler"),
        (0, [31, 32], lambda v: -9999, "input 0 holds a filler"),
        (1, [5, 6, 7, 899], lambda v: np.nan, "output 0 is not a finite"),
        (0, [400], lambda v: np.inf, "input 0 is not a finite"),
        (1, [3, 120, 121, 640], lambda v: v + 0.8, "output 0 has a spike"),
    ],
)
def test_bad_rows_are_named_and_left_out(seed, channel, rows, spoil, words):
    log, rows = np.array(experiment(seed)), list(rows)
    log[channel, rows] = spoil(log[channel, rows])
    controller, (warning,) = designed(*log)
    assert warning.startswith(words)
    assert named_rows(warning) == rows
    # The design must equal the one that a user gets by cutting out those rows by hand.
    good = np.setdiff1d(np.arange(900), rows)
    parts = np.split(good, 1 + np.flatnonzero(np.diff(good) > 1))
    by_hand, _ = designed(*([values[part, None] for part in parts] for values in log))
    assert late_error(controller) == late_error(by_hand) < 0.01


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("quantum", [1e-9, 0.02])
def test_a_frozen_stretch_is_left_out(seed, quantum):
    u, y = experiment(seed)
    y = quantum * np.round(y / quantum)
    y[400:480] = y[400]
    controller, (warning,) = designed(u, y)
    assert "frozen" in warning
    assert set(range(401, 480)) <= set(named_rows(warning)) <= set(range(390, 490))
    assert late_error(controller) < 0.01


@pytest.mark.parametrize("seed", SEEDS)
def test_a_frozen_stretch_is_found_soon_after_a_gap(seed):
    u, y = experiment(seed, hold=3, delay=30)
    y[400:430], y[395] = y[400], np.nan
    assert designed(u, y)[1][-1].endswith("401 to 429")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("case", ["rests", "pulses", "slow sensor", "two levels", "no noise"])
def test_an_unusual_but_sound_log_loses_no_row(seed, case):
    u, y = experiment(seed, hold=100 if case == "rests" else 10)
    if case == "rests":
        y = 0.05 * np.round(y / 0.05)
    elif case == "pulses":
        u = (np.random.default_rng(seed).random(900) < 0.03).astype(float)
        y = y - response(experiment(seed)[0]) + response(u, pole=0.1)
    elif case == "slow sensor":
        y = y[::5].repeat(5)
    elif case == "two levels":
        u, y = np.sign(u), response(np.sign(u)).round(3)
    else:
        y = response(u, delay=12)
    assert not [warning for warning in designed(u, y)[1] if "leaves out" in warning]


def test_screening_can_be_turned_off():
    u, y = experiment(0)
    y = np.maximum(y, -0.2)
    assert "saturated" in designed(u, y)[1][0]
    assert "saturated" not in " ".join(designed(u, y, screen=False)[1])
    with pytest.raises(InputError, match="y holds nan in row 899"):
        designed(u, np.r_[y[1:], np.nan], screen=False)


def test_a_refusal_names_the_rows_too():
    u, y = experiment(0)
    y[30:] = np.nan
    with pytest.raises(InputError, match=r"too few.*Also, output 0 is not a finite.*30 to 899"):
        designed(u, y)
    with pytest.raises(InputError, match="no sample that can be used"):
        designed(u, y * np.nan)


@pytest.mark.parametrize(("seed", "delay"), [(0, 40), (1, 150)])
def test_a_long_dead_time_is_found_and_kept(seed, delay, tmp_path):
    controller, said = designed(*experiment(seed, samples=2400, hold=20, delay=delay))
    assert not said
    assert delay - 11 <= controller.settings["dead_time"] <= delay
    controller.save(tmp_path / "late.deepc")
    likes = [deepcgs.load(tmp_path / "late.deepc"), pickle.loads(pickle.dumps(controller))]
    errors = {late_error(own, delay, 5 * delay) for own in [controller, *likes]}
    assert len(errors) == 1
    assert errors.pop() < 0.01


@pytest.mark.parametrize(("period", "delay"), [(80, 30), (200, 30), (60, 20), (260, 100)])
def test_a_square_wave_gives_the_shortest_dead_time_that_fits(period, delay):
    u = np.where(np.arange(2000) % period < period / 2, 1.0, -1.0)
    y = response(u, delay=delay) + 0.01 * np.random.default_rng(period).standard_normal(2000)
    controller, _ = designed(u, y)
    assert controller.settings["dead_time"] <= delay
    assert late_error(controller, delay, 600) < 0.01


def test_each_input_has_its_own_dead_time():
    (first, a), (second, b) = experiment(0, 2000, delay=60), experiment(1, 2000)
    controller, _ = designed(np.c_[first, second], a + b, regions=1, horizon=80)
    np.testing.assert_allclose(controller.settings["dead_time"], [54, 0], atol=5)


def test_a_model_with_dead_times_is_the_least_squares_fit_to_the_shifted_inputs():
    dice = np.random.default_rng(3)
    u, y = dice.normal(size=(200, 2)), dice.normal(size=(200, 1))
    controller = deepcgs.Controller(u, y, method="arx", t_ini=7, horizon=3, dead_time=[5, 1], S=1)
    plan = controller.solve(u[:7], y[:7], 0.5)

    def regressors(u, y, row):
        return np.r_[1, u[row - 7 : row - 4, 0], u[row - 3 : row, 1], y[row - 2 : row, 0]]

    fit = np.linalg.lstsq([regressors(u, y, k) for k in range(7, 200)], y[7:, 0], rcond=None)[0]
    inputs, outputs = np.r_[u[:7], plan.u], np.r_[y[:7], plan.y]
    expected = [regressors(inputs, outputs, row) @ fit for row in range(7, 10)]
    np.testing.assert_allclose(plan.y[:, 0], expected, atol=1e-7)


@pytest.mark.parametrize("dead_time", [4, 1.5, -1, [1, 1]])
def test_a_bad_dead_time_is_named(dead_time):
    with pytest.raises(InputError, match="dead_time"):
        deepcgs.Controller(*experiment(0), method="arx", t_ini=4, horizon=9, dead_time=dead_time)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("integral", [0, 0.05])
def test_a_log_of_a_controller_alone_is_refused_in_either_pairing(seed, integral):
    dice, x, total, rows = np.random.default_rng(seed), 0.0, 0.0, []
    for _ in range(600):
        total += (y := x + 0.02 * dice.normal())
        rows.append((-1.7 * y - integral * total, y))
        x = 0.9 * x + 0.1 * rows[-1][0] + 0.1 * dice.normal()
    for shift in (0, 1):
        with pytest.raises(InputError, match="feedback alone"):
            designed(*np.round(rows, 5).T, output_shift=shift)
    assert "feedback controller" in " ".join(designed(*np.round(rows, 2).T)[1])


@pytest.mark.parametrize("pole", [0, 0.9])
@pytest.mark.parametrize("hold", [1, 10])
def test_a_plant_without_noise_is_not_taken_for_a_controller(pole, hold):
    assert not designed(*experiment(0, hold=hold, noise=0, pole=pole))[1]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_multisine_is_accepted(seed):
    dice = np.random.default_rng(seed)
    phases = 2 * np.pi * np.outer(np.arange(800), np.arange(1, 31)) / 800 + dice.uniform(0, 7, 30)
    u = (0.15 * np.cos(phases).sum(axis=1)).round(4)
    controller, _ = designed(u, response(u) + 0.003 * dice.standard_normal(800))
    assert late_error(controller) < 0.01


def test_a_sample_of_dead_time_in_a_slow_plant_gives_no_warning():
    assert not designed(*experiment(0, pole=0.97, delay=1, noise=0.001))[1]
