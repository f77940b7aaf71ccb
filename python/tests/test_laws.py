"""A user's own control law as a method of a study."""

import itertools

import numpy as np
import pytest

import deepcgs

STUDY = {
    "plant": {"model": "state-space", "sample_time": 0.5, "inputs": ["u", "d"]}
    | {"A": [[0.8]], "B": [[0.5, 0.2]], "C": [[1]]},
    "data": {"samples": 60, "amplitude": 1},
    "controller": {"method": "own", "t_ini": 2, "horizon": 3, "u_min": -9, "u_max": 9},
    "scenario": {"duration": 10, "reference": {"y1": "sin(t)"}},
    "monte_carlo": {"runs": 300, "seed": 4, "sensor_noise": 0.05},
}


def run(folder, law, overrides=None):
    return deepcgs.run_study(
        STUDY, folder / "out", overrides=overrides, laws={"own": law}, threads=2
    )


def pi_law():
    total = 0

    def law(u, y, reference):
        nonlocal total
        total = total + reference - y
        return np.c_[reference - y + 0.3 * total, 0 * y]

    return law


def test_a_law_written_for_simulate_starts_afresh_in_each_batch(tmp_path):
    plant = deepcgs.Plant(lambda x, u: 0.8 * x + u @ [[0.5], [0.2]], ["x"], ["u", "d"], ["y1"])
    reference = np.sin(0.5 * np.arange(1, 21))[:, None]
    expected = deepcgs.simulate(
        plant, pi_law(), [0], reference, 20, loops=300, sensor_noise=0.05, seed=4, warm_up=2
    )
    results = run(tmp_path, pi_law(), {"sweep.controller.method": ["arx", "own"]})
    np.testing.assert_allclose(results.summary["rmse"][300:], expected.rmse, rtol=1e-12)
    assert list(results.settings["controller.method"]) == ["arx", "own"]
    assert "laws={&#34;own&#34;: law}" in results.report.read_text()


def test_a_class_gets_the_data_the_preview_the_signals_and_the_forecast(tmp_path):
    class Deadbeat:
        def __init__(self, setup, share):
            u, y, _ = setup.records[0]
            self.a, self.b, self.e = np.linalg.lstsq(np.c_[y[:-1], u[1:]], y[1:, 0], rcond=None)[0]
            self.share = share

        def __call__(self, u, y, reference, t, preview, signals, forecast, y_past):
            assert preview[:, 0] == pytest.approx(np.sin(t + np.array([0.5, 1, 1])))
            assert signals == [2 * t] and (y_past[:, -1] == y).all() and y_past.shape[1] == 2
            wanted = self.share * preview[0] - self.a * y - self.e * forecast[:, 0, 1:]
            return np.c_[wanted / self.b, 0 * y]

    changes = {"scenario.preview": 2, "scenario.forecast": True, "scenario.signals.s": "2 * t"}
    changes |= {"controller.measured_inputs": ["d"], "scenario.disturbance.d": "cos(3 * t)"}
    changes |= {"monte_carlo": {"runs": 5, "disturbance_scale": {"d": {"std": 0.5}}}}
    changes |= {"sweep": {"controller.law.share": [1, 0.5], "controller.u_max": [9, 0.1]}}
    results = run(tmp_path, Deadbeat, changes)
    assert (results.summary["max_error"][:5] < 1e-12).all()
    assert results.trajectory(5)["u"].max() == 0.1
    halved = results.trajectory(10)
    np.testing.assert_allclose(halved["y1"], halved["ref_y1"] / 2, atol=1e-12)


def test_a_law_keeps_to_the_rate_limits(tmp_path):
    results = run(tmp_path, pi_law(), {"controller.du_min": -0.01, "controller.du_max": 0.02})
    changes = np.diff(results.trajectory(0)["u"])
    assert [changes.min(), changes.max()] == pytest.approx([-0.01, 0.02])


def test_a_number_that_no_law_takes_is_refused(tmp_path):
    with pytest.raises(deepcgs.InputError, match="controller.law.gian is not an argument"):
        run(tmp_path, lambda u, y, reference, gain=1: gain * u, {"controller.law.gian": 2})


CALLS = itertools.count()


@pytest.mark.parametrize(
    "law, message",
    [
        (lambda u, y, reference: 0 * u + next(CALLS), "gave two answers"),
        (lambda u, y, reference: np.zeros((2, 7)), "must return"),
        (3, "must be a class or a function"),
    ],
)
def test_a_law_that_cannot_work_is_refused(tmp_path, law, message):
    with pytest.raises(deepcgs.InputError, match=message):
        run(tmp_path, law)


def test_a_law_is_tuned_and_verified(tmp_path):
    laws = {"own": lambda u, y, reference, gain: np.c_[gain * (reference - y), 0 * y]}
    study = STUDY | {"monte_carlo": {}, "requirements": {"stable": "max_error < 3"}}
    study["tune"] = {"budget": 8, "ranges": {"controller.law.gain": {"from": 0.1, "to": 3}}}
    study["verify"] = {"analyses": ["margins"]}
    own = {"controller.law.gain": 0.2, "scenario.duration": 200}
    found = deepcgs.tune(study, tmp_path / "tuned", overrides=own, laws=laws)
    assert found.score < found.start_score / 2
    verdict = deepcgs.verify(study, tmp_path / "verified", overrides=own, laws=laws)
    assert verdict.margins["u"]["gain"][1] == pytest.approx(1.8 / (0.5 * 0.2), rel=0.01)
