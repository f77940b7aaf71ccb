"""Properties that must hold for every key of a study. A new key fails here until it is listed."""

import itertools
import re

import numpy as np
import pytest

import deepcgs

pytestmark = pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")

A = [[[0.8, 0.1], [-0.1, 0.7]], [[0.6, 0.2], [-0.2, 0.7]]]
STUDY = {
    "plant": {
        "model": "state-space",
        "states": ["p", "q"],
        "inputs": ["f", "d"],
        "outputs": ["a", "b"],
        "schedule_on": "load",
        "points": [0, 1],
        "A": A,
        "B": [[0.1, 0.2], [0.5, 0.1]],
        "C": [[1, 0], [0.3, 1]],
    },
    "data": {
        "samples": 70,
        "noise": 0.01,
        "signals": {"by_region": [0.2, 0.8]},
        "amplitude": 1,
        "allow_weak_excitation": True,
    },
    "controller": {"t_ini": 2, "horizon": 4, "norm": "l2", "S": 0.1, "u_min": -2, "u_max": 2},
    "schedule": {"signals": ["load"], "regions": [[0, 0.5], [0.5, 1]], "blend_time": 0.4},
    "scenario": {
        "duration": 2.5,
        "reference": {"a": "0.5 + 0.2 * sin(3 * t)"},
        "disturbance": {"d": "0.3 * step(t - 1)"},
        "signals": {"load": "0.5 + 0.3 * sin(9 * t)"},
    },
    "monte_carlo": {"runs": 2, "sensor_noise": 0.01},
}
MEASURED = {"controller.measured_inputs": ["d"]}
CAUSAL = {"controller.regulariser": "causal", "controller.offset_free": True}
ONLINE = {"controller.online_columns": 40, "controller.online_interval": 3}
TREND = {"schedule.trend_output": "a", "schedule.trend_threshold": 0.4, "data.samples": 200}
KERNEL = {"controller.method": "rokdeepc", "controller.kernel_rank": 20}
KOOPMAN = {"controller.method": "koopman", "controller.koopman_degree": 2}
LOGGED = {"data.files": "log.csv", "data.signal_columns": "load"}
TAGGED = {"data.files": "tags.csv", "data.resample": 0.1, "data.good_quality": ["A"]}
REACTOR = {
    "plant": {"model": "ph-reactor", "sample_time": 2},
    "data": {"samples": 60, "amplitude": 0.1},
    "schedule": {},
    "scenario": {"duration": 40, "operating_point": 6, "reference": {"pH": 6.1}},
}
PLANTS = {
    name: deepcgs.Plant(lambda x, u, pole=pole: pole * x + 0.2 * u, ["x"], ["f"], ["a"])
    for name, pole in (("slow", 0.9), ("quick", 0.5))
}
OWN = {
    "plant": {},
    "data": {"samples": 60},
    "schedule": {},
    "scenario": {"duration": 2, "reference": {"a": 1}},
}
EQUATIONS = OWN | {
    "plant": {
        "model": "equations",
        "inputs": ["f"],
        "outputs": ["a"],
        "parameters": {"k": 1},
        "equations": "der(a) = k * f - a",
    }
}
SPREAD = [{"std": 0.02}, {"min": 0.1, "max": 0.3}]
DRAWN = {"monte_carlo.initial_state": {"p": {"std": 1}, "q": {"std": 1}}}

# Two values of each key, and the settings under which they give different runs.
KEYS = {
    "plant.model": (["slow", "quick"], OWN),
    "plant.sample_time": ([0.1, 0.2], {}),
    "plant.A": ([A, A[::-1]], {}),
    "plant.B": ([[[0.1, 0.2], [0.5, 0.1]], [[0.3, 0.2], [0.5, 0.1]]], {}),
    "plant.C": ([[[1, 0], [0.3, 1]], [[1, 0.2], [0, 1]]], {}),
    "plant.points": ([[0, 1], [0.3, 0.6]], {}),
    "plant.schedule_on": (["load", "p"], {}),
    "plant.outputs": ([["a", "b"], ["b", "a"]], {"controller.Q": 1}),
    "plant.states": ([["p", "q"], ["q", "p"]], {"scenario.initial_state.p": 1}),
    "plant.volume": ([60, 80], REACTOR),
    "plant.equations": (["der(a) = k * f - a", "der(a) = k * f - 2 * a"], EQUATIONS),
    "plant.parameters": ([{"k": 1}, {"k": 2}], EQUATIONS),
    "plant.initial_state": ([{"a": 0}, {"a": 3}], EQUATIONS),
    "data.seed": ([1, 2], {}),
    "data.noise": ([0.01, 0.05], {}),
    "data.samples": ([70, 80], {}),
    "data.hold": ([1, 2], {}),
    "data.operating_points": ([[0.1, 0.9], [0.4, 0.6]], {"data.signals": {}}),
    "data.initial_state": ([[0, 0], [3, 3]], {}),
    "data.input_center": ([0, 0.5], {}),
    "data.signals": ([{"by_region": [0, 1]}, {"by_region": [0.4, 0.6]}], {}),
    "data.amplitude": ([1, 0.3], {}),
    "data.sort": ([False, True], {"data.signals": {"by_region": [0.8, 0.2]}}),
    "data.trend_input": (["f", "d"], TREND),
    "data.trend_bias": ([0.1, 0.4], TREND | {"data.trend_input": "f"}),
    "data.files": (["log.csv", "other.csv"], LOGGED),
    "data.inputs": ([["f", "d"], ["d", "f"]], LOGGED),
    "data.outputs": ([["a", "b"], ["b", "a"]], LOGGED),
    "data.signal_columns": (["load", "unload"], LOGGED),
    "data.time": (["", "clock"], LOGGED),
    "data.output_shift": ([0, 1], LOGGED),
    "data.missing": ([[-1], [0.25]], LOGGED),
    "data.resample": ([0.1, 0.2], TAGGED),
    "data.max_gap": ([0.15, 5], TAGGED),
    "data.good_quality": ([["A"], ["A", "B"]], TAGGED),
    "data.tag_columns": ([["tag", "value", "quality"], ["tag", "twice", "quality"]], TAGGED),
    "controller.method": (["deepc-gs", "deepc"], {}),
    "controller.t_ini": ([2, 3], {}),
    "controller.horizon": ([4, 5], {}),
    "controller.norm": (["l2", "l1"], {}),
    "controller.relative_outputs": ([[], ["a"]], {}),
    "controller.max_columns": ([0, 40], {}),
    "controller.standardise": ([False, True], {}),
    "controller.regulariser": (["projection", "causal"], {}),
    "controller.predictor_ridge": ([1e-9, 0.1], CAUSAL),
    "controller.dead_time": ([0, 1], CAUSAL),
    "controller.offset_free": ([False, True], {}),
    "controller.offset_gain": ([0.1, 0.5], CAUSAL),
    "controller.estimator": ([False, True], {"sensors.a.dropout": 0.1}),
    "controller.filter_time": ([0, {"a": 3}], {}),
    "controller.bumpless": ([False, True], CAUSAL),
    "controller.bounded_target": (
        [False, True],
        CAUSAL | {"controller.y_max": 0.2, "controller.y_penalty": 0.1},
    ),
    "controller.u_cost": (
        [0, [1, 0]],
        CAUSAL | {"controller.bounded_target": True, "controller.R": 0.1},
    ),
    "controller.limit_delay": ([0, 2], {"controller.y_max": 0.2, "controller.y_penalty": 10}),
    "controller.terminal_window": ([0, 1], {}),
    "controller.terminal_weight": ([1, 100], {"controller.terminal_window": 1}),
    "controller.measured_inputs": ([[], ["d"]], {}),
    "controller.online_columns": ([40, 50], ONLINE),
    "controller.online_interval": ([3, 5], ONLINE | CAUSAL | {"controller.online_threshold": 0}),
    "controller.online_threshold": ([0, 1], ONLINE | CAUSAL),
    "controller.Q": ([1, [[2, 0.5], [0.5, 1]]], {}),
    "controller.R": ([0, 0.3], {}),
    "controller.S": ([0, 0.3], {}),
    "controller.lambda_g": ([1, [0.1, 3]], {}),
    "controller.lambda_y": ([1e3, 1], {}),
    "controller.lambda_u": ([1e3, 1], {}),
    "controller.u_setpoint": ([0, 1], {"controller.R": 0.1}),
    "controller.stage_weights": ([1, [0, 1, 1, 9]], {}),
    "controller.u_past_weights": ([1, {"f": 1e-4}], {}),
    "controller.y_past_weights": ([1, [1e-4, 1]], {}),
    "controller.constraints": ([[], [{"u": {"f": 1, "d": 1}, "high": 0.1}]], {}),
    "controller.select_columns": ([0, 30], {}),
    "controller.column_weights": ([1, [1, 9] * 65], {}),
    "controller.u_min": ([-2, 0.4], {}),
    "controller.u_max": ([2, 0.1], {}),
    "controller.du_min": ([-np.inf, -0.001], {}),
    "controller.du_max": ([np.inf, 0.01], {}),
    "controller.y_min": ([-np.inf, 0.5], {"controller.y_penalty": 10}),
    "controller.y_max": ([np.inf, 0.2], {"controller.y_penalty": 10}),
    "controller.y_penalty": ([0.01, 10], {"controller.y_max": 0.2}),
    "controller.eps_abs": ([1e-8, 1e-2], {"controller.norm": "l1", "controller.active_set": False}),
    "controller.eps_rel": ([1e-8, 1e-2], {"controller.norm": "l1", "controller.active_set": False}),
    "controller.max_iterations": ([200, 1], {"controller.active_set": False}),
    "controller.accuracy": (["exact", "fast"], {"controller.norm": "l1"}),
    "controller.kernel": (["gaussian", "exponential"], KERNEL),
    "controller.kernel_width": ([30, 3], KERNEL),
    "controller.kernel_rank": ([20, 30], KERNEL),
    "controller.kernel_gamma": ([0.02, 1], KERNEL),
    "controller.lambda_k": ([1e3, 1], KERNEL),
    "controller.kernel_lambda_g": ([0.005, 1], KERNEL),
    "controller.kernel_iterations": ([20, 2], KERNEL),
    "controller.koopman_degree": ([1, 2], KOOPMAN),
    "controller.koopman_delays": ([0, 1], KOOPMAN),
    "controller.koopman_ridge": ([0, 0.1], KOOPMAN),
    "schedule.signals": ([["load"], ["a"]], {}),
    "schedule.regions": ([[[0, 0.5], [0.5, 1]], [[0, 0.7], [0.7, 1]]], {}),
    "schedule.hysteresis": ([0, 0.2], {}),
    "schedule.band": ([0, 0.2], {"controller.lambda_g": [0.1, 3]}),
    "schedule.blend_time": ([0, 0.4], {}),
    "schedule.reverse_dwell": ([0, 0.2], {"schedule.blend_time": 1}),
    "schedule.trend_output": (["a", "b"], TREND),
    "schedule.trend_threshold": ([0.3, 0.6], TREND),
    "schedule.trend_hysteresis": ([0, 0.9], TREND),
    "scenario.duration": ([2, 2.5], {}),
    "scenario.operating_point": ([6, 6.3], REACTOR),
    "scenario.initial_state": ([[0, 0], [5, 5]], {}),
    "scenario.initial_input": ([0, 0.5], {}),
    "scenario.reference": ([{"a": 1}, {"b": 1}], {}),
    "scenario.disturbance": ([{"f": 0.1}, {"d": 0.1}], {}),
    "scenario.signals": ([{"load": 0.1}, {"load": 0.9}], {}),
    "scenario.preview": ([0, 1], {}),
    "scenario.forecast": ([False, True], MEASURED),
    "monte_carlo.seed": ([1, 2], {"monte_carlo.data_noise": 0.05}),
    "monte_carlo.sensor_noise": ([0.01, 0.1], {}),
    "monte_carlo.process_noise": ([0, 0.1], {}),
    "monte_carlo.data_noise": ([0.01, 0.1], {}),
    "monte_carlo.plant": ([{"A_1_1_at_1": law} for law in SPREAD], {}),
    "monte_carlo.initial_state": ([{"p": law} for law in SPREAD], {}),
    "monte_carlo.disturbance_scale": ([{"d": law} for law in SPREAD], {}),
    "monte_carlo.disturbance_offset": ([{"d": law} for law in SPREAD], {}),
    "monte_carlo.sensors": ([{"a": {"bias": law}} for law in SPREAD], {}),
    "monte_carlo.actuators": ([{"f": {"gain": law}} for law in SPREAD], {}),
    "monte_carlo.sampling": (["sobol", "lhs"], DRAWN),
    "monte_carlo.correlations": (
        [[["initial_state.p", "initial_state.q", value]] for value in (0, 0.9)],
        DRAWN,
    ),
    "monte_carlo.draws": (["draws.csv", "more.csv"], {"monte_carlo.draws": "draws.csv"}),
    "sensors.a": ([{"lag": 0.2}, {"delay": 0.15}], {}),
    "actuators.f": ([{"lag": 0.2}, {"delay": 0.15}], {}),
}
# These keys change only the amount of work, the rounding or the checks, so their two values may
# give the same runs.
QUIET_KEYS = {
    "data.allow_weak_excitation": ([True, False], {}),
    "data.decimal": ([".", "."], LOGGED),
    "data.date_order": (["day-first", "month-first"], LOGGED),
    "data.sheet": (["one", "two"], LOGGED),
    "controller.verbose": ([False, True], {}),
    "controller.time_limit": ([np.inf, 1e3], {}),
    "controller.kkt_form": (["rows", "columns"], {"controller.active_set": False}),
    "controller.warm_start": ([True, False], {}),
    "controller.screening": ([True, False], {"controller.norm": "l1"}),
    "controller.active_set": ([True, False], {}),
    "controller.single_factors": ([False, True], {"controller.norm": "l1"}),
}
# A study whose sweep changes one of these is refused.
FIXED_KEYS = {"plant.inputs", "monte_carlo.runs", "scenario.keep_trajectories", "data.save"}
# test_saved_studies.py sweeps this key, because a saved controller replaces the tables used here.
SAVED_KEYS = {"controller.file"}
# test_laws.py sweeps this key.
LAW_KEYS = {"controller.law"}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("other.csv", "log.csv")):
        u = np.random.default_rng(seed).uniform(-1, 1, (200, 2))
        u[50, 0] = 0.25
        y = 0.5 * u + 0.3 * np.roll(u, 1, axis=0) @ [[1, 0.2], [0.5, 1]]
        load, clock = np.arange(200) // 100, 0.1 * np.arange(200) + (np.arange(200) > 30)
        table = np.c_[clock, u, y, load, 1 - load]
        np.savetxt(name, table, delimiter=",", header="clock,f,d,a,b,load,unload", comments="")
    with open("tags.csv", "w") as file:
        file.write("time,tag,value,twice,quality\n")
        for k, row in enumerate(table):
            for tag, value in zip(("f", "d", "a", "b", "load"), row[1:], strict=False):
                file.write(f"{row[0] - 0.7 * (k > 30)},{tag},{value},{2 * value},{'AB'[k == 70]}\n")
    for value, name in enumerate(("draws.csv", "more.csv")):
        (tmp_path / name).write_text(f"initial_state.p\n{value}\n3\n")
    folders = (f"out{k}" for k in itertools.count())

    def scores(overrides):
        summary = deepcgs.run_study(
            STUDY, next(folders), overrides=overrides, plants=PLANTS, threads=1
        ).summary
        return np.c_[summary["rmse"], summary["input_energy"]]

    return scores


def test_every_key_is_listed(tmp_path):
    known = set()
    for table in STUDY:
        with pytest.raises(deepcgs.InputError, match="is not a known key") as refusal:
            deepcgs.run_study(STUDY, tmp_path / "out", overrides={f"{table}.{'z' * 40}": 1})
        names = re.findall(r"\w+", str(refusal.value).rpartition("choose from")[2])
        known |= {f"{table}.{name}" for name in names}
    assert len(known) > 100
    assert known <= {*KEYS, *QUIET_KEYS, *FIXED_KEYS, *SAVED_KEYS, *LAW_KEYS}


@pytest.mark.parametrize("key", [*KEYS, *QUIET_KEYS])
def test_a_swept_point_is_that_point_run_alone(run, key):
    values, settings = (KEYS | QUIET_KEYS)[key]
    seed = {"monte_carlo.seed": sum(map(ord, key))}
    alone = [run(seed | settings | {key: value}) for value in values]
    swept = run(seed | settings | {"sweep": {key: values}})
    np.testing.assert_array_equal(swept, np.vstack(alone))
    assert key in QUIET_KEYS or not np.array_equal(*alone)


WRITTEN = {
    "plant.A_1_2_at_2": lambda v: {"plant.A.1.0.1": v},
    "plant.B_2_1_at_1": lambda v: {"plant.B": [[[0.1, 0.2], [v, 0.1]], [[0.1, 0.2], [0.5, 0.1]]]},
    "plant.C_1_1_at_1": lambda v: {"plant.C": [[[v, 0], [0.3, 1]], [[1, 0], [0.3, 1]]]},
    "plant.point_1": lambda v: {"plant.points.0": v},
    "initial_state.q": lambda v: {"scenario.initial_state.q": v},
    "disturbance_scale.d": lambda v: {"scenario.disturbance.d": f"{v!r} * (0.3 * step(t - 1))"},
    "disturbance_offset.d": lambda v: {"scenario.disturbance.d": f"0.3 * step(t - 1) + {v!r}"},
    "disturbance_offset.f": lambda v: {"scenario.disturbance.f": v},
}


@pytest.mark.parametrize("name", WRITTEN)
def test_a_drawn_value_is_that_value_written_in_the_file(run, name):
    """Checks this under many settings of other keys. The data are a log, so they stay the same."""
    dice = np.random.default_rng(sum(map(ord, name)))
    forecast = MEASURED | {"scenario.forecast": True}
    others = [
        own | {key: values[1]}
        for key, (values, own) in KEYS.items()
        if key.startswith(("controller.", "schedule.", "scenario.pre", "monte_carlo.pro"))
        and "trend" not in key
        and key != "schedule.signals"
    ]
    for settings in [forecast, forecast | ONLINE, forecast | CAUSAL, *others]:
        value = round(dice.uniform(0.2, 0.6), 3)
        common = LOGGED | settings | {"monte_carlo.runs": 1}
        drawn = run(common | {f"monte_carlo.{name}": {"min": value, "max": value}})
        np.testing.assert_allclose(
            drawn, run(common | WRITTEN[name](value)), 1e-9, 0, True, str(settings)
        )
