"""Studies of a controller that is loaded from a file, or passed as an object."""

import pickle

import numpy as np
import pytest

import deepcgs
from deepcgs import InputError

pytestmark = pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")

TEXT = "der(a) = tanh(f) - a + 0.2 * g; der(b) = 0.5 * (g - b) + 0.3 * a * a"
PLANT = deepcgs.Plant.from_equations(TEXT, ["f", "g"], ["a", "b"], sample_time=0.5)
LOG = deepcgs.record(PLANT, None, -1, 1, 400, hold=3, sensor_noise=0.01)
LABELS = {"input_names": ["f", "g"], "output_names": ["a", "b"], "sample_time": 0.5}
STUDY = {
    "plant": {
        "model": "equations",
        "sample_time": 0.5,
        "inputs": ["f", "g"],
        "outputs": ["a", "b"],
        "equations": TEXT,
    },
    "scenario": {"duration": 15, "reference": {"a": 0.5, "b": -0.3}},
    "monte_carlo": {"runs": 3, "sensor_noise": 0.02, "seed": 4},
}
USUAL = {"t_ini": 2, "horizon": 6, "norm": "l2", "S": 0.1, "u_min": -1, "u_max": [0.7, 0.9]}
HALVES = deepcgs.Schedule(
    [deepcgs.Region(-9, 0.1, {"S": 0.5}), deepcgs.Region(0.1, 9)], outputs=[0], blend_time=3
)


def simulated(controller, **more):
    noise = {"loops": 3, "sensor_noise": 0.02, "seed": 4}
    return deepcgs.simulate(PLANT, controller, None, [0.5, -0.3], 30, **noise, **more).rmse


@pytest.fixture
def run(tmp_path):
    def summary(controller=None, **overrides):
        out = tmp_path / f"out{len(list(tmp_path.iterdir()))}"
        overrides = {key.replace("__", "."): value for key, value in overrides.items()}
        more = {"controller": controller, "overrides": overrides, "backend": "cpu"}
        return deepcgs.run_study(STUDY, out, **more).summary

    return summary


@pytest.mark.parametrize(
    "make",
    [
        lambda: deepcgs.design(*LOG, u_min=-1, u_max=1, regions=2, **LABELS),
        lambda: deepcgs.Controller(*LOG, **USUAL, schedule=HALVES),
        lambda: deepcgs.Controller(*LOG, **USUAL | {"norm": "l1"}, max_columns=80),
        lambda: deepcgs.Controller(*LOG, **USUAL, method="koopman", koopman_degree=2),
    ],
)
def test_a_study_tests_the_very_controller(make, run, tmp_path):
    controller = make()
    controller.save(tmp_path / "own.deepc")
    expected = simulated(controller)
    np.testing.assert_array_equal(run(controller__file=tmp_path / "own.deepc")["rmse"], expected)
    given = deepcgs.run_study(STUDY, tmp_path / "given", controller=controller).summary
    np.testing.assert_array_equal(given["rmse"], expected)
    assert set(given["method"]) == {controller.method}
    again = deepcgs.run_study(tmp_path / "given/study.toml", tmp_path / "again").summary
    np.testing.assert_array_equal(again["rmse"], expected)


def test_other_keys_override_it_and_the_rest_stays(run):
    controller = deepcgs.Controller(*LOG, **USUAL, schedule=HALVES)
    changed = deepcgs.Controller(*LOG, **USUAL | {"horizon": 4}, schedule=HALVES)
    changed.update(u_max=[0.4, 0.9], lambda_g=3)
    keys = {"controller__u_max__f": 0.4, "controller__lambda_g": 3, "controller__horizon": 4}
    np.testing.assert_array_equal(run(controller, **keys)["rmse"], simulated(changed))
    # A sample lasts one second in the controller's schedule, and half a second in the study.
    np.testing.assert_array_equal(
        run(controller, schedule__blend_time=1.5)["rmse"], simulated(controller)
    )
    assert (run(controller, schedule__blend_time=3)["rmse"] != simulated(controller)).all()


def test_a_sweep_goes_over_files_and_a_search_tunes_one(run, tmp_path):
    controllers = [deepcgs.Controller(*LOG, **USUAL), deepcgs.design(*LOG, u_min=-1, u_max=1)]
    files = [str(tmp_path / f"{k}.deepc") for k in range(2)]
    for controller, file in zip(controllers, files, strict=True):
        controller.save(file)
    swept = run(sweep={"controller.file": files})["rmse"]
    np.testing.assert_array_equal(swept, np.hstack([simulated(own) for own in controllers]))
    search = {"budget": 4, "ranges": {"controller.S": {"from": 0.01, "to": 5}}}
    found = deepcgs.tune(STUDY | {"tune": search}, tmp_path / "search", controller=controllers[0])
    assert found.start_score == pytest.approx(simulated(controllers[0]).mean())
    best = deepcgs.run_study(tmp_path / "search/best.toml", tmp_path / "best").summary
    assert best["rmse"].mean() == pytest.approx(found.score)


def test_only_the_same_controller_resumes(tmp_path):
    controller = deepcgs.Controller(*LOG, **USUAL)
    for _ in range(2):
        deepcgs.run_study(STUDY, tmp_path / "out", controller=controller, resume=True)
    controller.update(S=2)
    with pytest.raises(InputError, match=r"cannot resume.*controller\.deepc"):
        deepcgs.run_study(STUDY, tmp_path / "out", controller=controller, resume=True)
    assert deepcgs.load(tmp_path / "out/controller.deepc").settings["S"] == 0.1


def test_only_the_same_given_equations_resume(tmp_path):
    def resume(text):
        plant = deepcgs.Plant.from_equations(text, ["f", "g"], ["a", "b"], sample_time=0.5)
        given = {"controller": deepcgs.Controller(*LOG, **USUAL), "plants": {"own": plant}}
        deepcgs.run_study(STUDY | {"plant": {"model": "own"}}, tmp_path, **given, resume=True)

    resume(TEXT)
    resume(TEXT)
    with pytest.raises(InputError, match=r"cannot resume.*the given plant own"):
        resume(TEXT.replace("0.2", "0.9"))
    # A folder that holds no checksum of its plant can still be resumed.
    lines = (tmp_path / "study.toml").read_text().splitlines(keepends=True)
    (tmp_path / "study.toml").write_text("".join(k for k in lines if "given plant" not in k))
    resume(TEXT)


def test_an_external_signal_is_found_by_its_name(run):
    signals = np.c_[np.zeros(400), np.arange(400) // 200]
    schedule = deepcgs.Schedule(
        [deepcgs.Region(-1, 0.5), deepcgs.Region(0.5, 2, {"S": 3})], signals=[1]
    )
    controller = deepcgs.Controller(
        *LOG, **USUAL, schedule=schedule, signals=signals, signal_names=["spare", "load"]
    )
    course = np.c_[np.zeros(30), np.arange(30) >= 4]
    summary = run(controller, scenario__signals={"load": "step(t - 2)", "other": 0})
    np.testing.assert_array_equal(summary["rmse"], simulated(controller, signals=course))
    with pytest.raises(InputError, match=r"the signal load, which scenario\.signals lacks"):
        run(controller, scenario__signals={"spare": 0, "other": 0})
    swapped = deepcgs.Plant.from_equations(TEXT, ["f", "g"], ["a", "b"], signals=["load", "spare"])
    with pytest.warns(deepcgs.DeepcWarning, match="calls load, but the plant reads .* as spare"):
        deepcgs.simulate(swapped, controller, None, 0, 3, signals=course)


@pytest.mark.parametrize(
    ("label", "value", "message"),
    [
        ("input_names", ["g", "f"], "inputs are g, f, but the plant's are f, g"),
        ("output_names", ["a", "level"], "outputs are a, level, but"),
        ("sample_time", 0.25, r"sample time is 0\.25 s, but the plant's is 0\.5 s"),
    ],
)
def test_a_plant_that_contradicts_the_labels_is_refused(run, tmp_path, label, value, message):
    deepcgs.Controller(*LOG, **USUAL, **LABELS | {label: value}).save(tmp_path / "own.deepc")
    controller = pickle.loads(pickle.dumps(deepcgs.load(tmp_path / "own.deepc")))
    assert controller.settings[label] == value
    with pytest.raises(InputError, match=f"{message}.*set controller.{label}"):
        run(controller)
    with pytest.warns(deepcgs.DeepcWarning, match=message):
        expected = simulated(controller)
    overridden = run(controller, **{f"controller__{label}": LABELS[label]})
    np.testing.assert_array_equal(overridden["rmse"], expected)


def test_what_cannot_be_used_is_named(run, tmp_path):
    controller = deepcgs.Controller(*LOG, **USUAL)
    (tmp_path / "cut.deepc").write_text("deepcgs controller 1 5\n{")
    for given, keys, message in [
        (None, {"controller__file": tmp_path / "absent"}, r"controller\.file.*cannot be read"),
        (None, {"controller__file": tmp_path / "cut.deepc"}, r"controller\.file.*damaged"),
        (deepcgs.Controller(LOG[0], LOG[1][:, 0], **USUAL), {}, "2 inputs and 1 outputs"),
        (controller, {"data__samples": 100}, "data must be left out"),
        (controller, {"schedule__regions": [[0, 1]]}, "cannot be changed"),
        (controller, {"controller__u_min": 0.8}, "leaves no value"),
        (controller, {"controller__input_names": ["f"]}, "has 1 names"),
        (controller, {"sweep": {"controller.file": ["a", "b"]}}, "cannot be given"),
        ("own.deepc", {}, "must be a Controller"),
    ]:
        with pytest.raises(InputError, match=message):
            run(given, **keys)
