import copy
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest

import deepcgs

LIMITS = {"u_min": -2, "u_max": 2}


def lag(y, u):
    return 0.8 * y + 0.2 * u


@pytest.fixture
def log():
    dice = np.random.default_rng(1)
    u, y = dice.uniform(-1, 1, 100).repeat(3), np.zeros(300)
    for k in range(300):
        y[k] = lag(y[k - 1], u[k])
    return u, y + 0.002 * dice.standard_normal(300)


def outputs(controller, set_point=0.4, load=0.0, steps=80):
    u, y, path = 0.0, 0.0, []
    for _ in range(steps):
        u = controller.step(u, y, set_point).u[0]
        y = lag(y, u + load)
        path.append(y)
    return np.array(path)


def test_a_designed_loop_rejects_a_load_without_a_warning(log):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        controller = deepcgs.design(*log, **LIMITS)
        assert outputs(controller, load=0.2)[-1] == pytest.approx(0.4, abs=2e-3)
    step = controller.step(0.2, 0.4, [[0.4], [0.5]])
    assert controller.regions == 1 and not step.mismatch
    assert step.plan.shape == step.prediction.shape == (controller.horizon, 1)
    assert step.plan[0] == step.u


def test_settings_copies_and_saved_files_all_make_its_like(log, tmp_path):
    controller = deepcgs.design(*log, **LIMITS, regions=2, horizon=9)
    controller.update(S=0.3)
    controller.save(tmp_path / "rig.deepc")
    likes = [
        deepcgs.load(tmp_path / "rig.deepc"),
        deepcgs.Controller(*log, **controller.settings),
        pickle.loads(pickle.dumps(controller)),
        copy.deepcopy(controller),
    ]
    expected = outputs(controller)
    for like in likes:
        assert (like.regions, like.horizon) == (2, 9)
        np.testing.assert_array_equal(outputs(like), expected)


def test_a_damaged_file_is_an_input_error(log, tmp_path):
    path = tmp_path / "rig.deepc"
    deepcgs.design(*log, **LIMITS).save(path)
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(deepcgs.InputError, match="rig.deepc.*damaged"):
        deepcgs.load(path)


def test_a_set_point_outside_the_log_warns_once(log):
    with pytest.warns(deepcgs.DeepcWarning, match="outside the range") as caught:
        outputs(deepcgs.design(*log, **LIMITS), set_point=1.8)
    assert len(caught) == 1


def test_the_other_pairing_warns_and_output_shift_mends_it(log):
    u, y = log
    with pytest.warns(deepcgs.DeepcWarning, match="output_shift"):
        deepcgs.design(u[1:], y[:-1], **LIMITS)
    np.testing.assert_array_equal(
        outputs(deepcgs.design(u[1:], y[:-1], **LIMITS, output_shift=1)),
        outputs(deepcgs.design(u[1:-1], y[1:-1], **LIMITS)),
    )


def test_a_forecast_moves_the_plan_before_the_disturbance_comes():
    dice = np.random.default_rng(2)
    u, y = dice.uniform(-1, 1, (300, 2)), np.zeros(300)
    for k in range(300):
        y[k] = lag(y[k - 1], u[k].sum())
    controller = deepcgs.design(u, y, **LIMITS, measured_inputs=[1], horizon=12)
    plan = controller.step([0, 0], 0, 0, forecast=[0, 0, 0, 0.5]).plan
    np.testing.assert_allclose(plan[:, 1], [0] * 3 + [0.5] * 9, atol=1e-6)
    assert plan[-1, 0] == pytest.approx(-0.5, abs=0.05)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"tracked": [1]}, "tracked"),
        ({"tracked": []}, "tracked"),
        ({"calm": 0}, "calm"),
        ({"regions": 99}, "regions"),
        ({"method": "koopman"}, "method"),
        ({"u_min": 3}, "u_min"),
    ],
)
def test_a_bad_wish_is_named(log, keywords, message):
    with pytest.raises(deepcgs.InputError, match=message):
        deepcgs.design(*log, **LIMITS | keywords)


def test_a_log_without_an_experiment_says_what_to_record(log):
    with pytest.raises(deepcgs.InputError, match="never changes.*Record"):
        deepcgs.design(np.ones(300), log[1], **LIMITS)


class Heaters:
    """Two heaters on one board, each with a slow sensor that rounds to 0.3 degrees."""

    def __init__(self, seed):
        self.dice, self.core, self.sensor = np.random.default_rng(seed), np.zeros(2), np.zeros(2)

    def step(self, u):
        self.core += [0.035, 0.018] * u - 0.06 * self.core + 0.01 * self.core[::-1]
        self.sensor += 0.07 * (self.core - self.sensor)
        return 21 + 0.3 * np.round((self.sensor + 0.04 * self.dice.standard_normal(2)) / 0.3)


@pytest.mark.parametrize("seed", range(3))
def test_mismatch_tells_weak_penalties_from_a_designed_loop(seed):
    rig = Heaters(seed)
    inputs = rig.dice.uniform(0, 100, (80, 2)).repeat(6, axis=0)
    log = inputs, np.array([rig.step(u) for u in inputs])

    def mismatches(controller):
        rig, u, count = Heaters(seed), np.zeros(2), 0
        for _ in range(100):
            step = controller.step(u, rig.step(u), [50, 40])
            u, count = step.u, count + step.mismatch
        return count

    bounds = {"u_min": 0, "u_max": 100}
    assert mismatches(deepcgs.Controller(*log, t_ini=4, horizon=15, S=0.01, **bounds)) > 50
    assert mismatches(deepcgs.design(*log, **bounds)) == 0


@pytest.mark.parametrize("change", [{"u_max": 1.5}, {"R": 0}, {"y_max": 3}])
def test_a_region_keeps_the_designed_weights_that_it_does_not_change(log, change):
    regions = [deepcgs.Region(-2, 0), deepcgs.Region(0, 2, change)]
    settings = deepcgs.design(*log, **LIMITS, schedule=deepcgs.Schedule(regions, [0])).settings
    first, second = (settings | dict(own.tuning) for own in settings["schedule"].regions)
    assert first["S"] > 0 and first["R"] > 0 and np.isfinite(first["y_penalty"])
    for name in ("S", "R", "u_max", "y_max", "offset_gain", "u_setpoint"):
        assert second[name] == change.get(name, first[name])


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("lambda_g", {"lambda_g": 3, "regulariser": "causal"}),
        ("norm", {"norm": "l1", "regulariser": "causal"}),
        ("calm", {"calm": 3, "S": 0.1, "R": 0.01}),
        ("y_penalty", {"y_penalty": 5}),
        ("online_interval", {"online_interval": 5}),
        ("band", {"regions": 1, "schedule": deepcgs.Schedule(band=0.1)}),
    ],
)
def test_a_keyword_with_no_effect_is_named(log, name, given):
    with pytest.warns(deepcgs.DeepcWarning, match=f"{name} has no effect"):
        deepcgs.design(*log, **LIMITS, **given)


def test_a_limit_that_is_added_below_the_output_is_soft(log):
    controller = deepcgs.design(*log, **LIMITS)
    controller.update(y_max=0.2)
    assert not controller.step(1.0, 1.0, 0.4).fallback
    controller.reset()
    assert outputs(controller)[-1] == pytest.approx(0.2, abs=0.01)


def test_huge_outputs_give_the_same_design(log):
    u, y = log
    usual, huge = (deepcgs.design(u, scale * y, **LIMITS).settings for scale in (1, 3e15))
    for name in ("horizon", "S", "R", "offset_gain"):
        assert huge[name] == pytest.approx(usual[name])


def test_a_transposed_log_is_refused_before_its_weights_are_made():
    """The weight matrices for so many channels would take 320 GB."""
    wide = np.ones((1, 200_000))
    with pytest.raises(deepcgs.InputError, match="transposed"):
        deepcgs.design(wide, wide, **LIMITS)


def test_the_command_can_be_run_again_after_a_failed_write(log, tmp_path):
    np.savetxt(tmp_path / "log.csv", np.transpose(log))
    command = f"{sys.executable} -m deepcgs design log.csv --inputs 1 --outputs 2 --out out"
    first, second = (
        subprocess.run(
            f"{limit} {command} --u-min -2 --u-max 2",
            shell=True,
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        for limit in ("ulimit -f 32;", "")
    )
    assert (first.returncode, "cannot write" in first.stderr, second.returncode) == (1, True, 0)
