"""A study's results must describe what ran, and a setting with no effect must be reported."""

import re
import shutil
import warnings

import numpy as np
import pytest

import deepcgs

STUDY = {
    "plant": {
        "model": "state-space",
        "inputs": "f",
        "outputs": "a",
        "A": [[0.8]],
        "B": [[0.5]],
        "C": [[1]],
    },
    "data": {"samples": 60},
    "controller": {"t_ini": 2, "horizon": 4, "norm": "l2", "S": 0.1, "u_min": -2, "u_max": 2},
    "scenario": {"duration": 3, "reference": {"a": 1}},
}
TUNED = {"tune": {"budget": 4, "ranges": {"controller.S": {"from": 0.01, "to": 9}}}}
NOISY = {"monte_carlo": {"runs": 10, "sensor_noise": 0.05}}


@pytest.fixture
def run(tmp_path):
    def results(changes, call=deepcgs.run_study):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        return call(STUDY, tmp_path / "out", overrides=changes, threads=1)

    return results


def words_of(results):
    page = re.sub(r"(?s)<(script|style|svg|pre).*?</\1>", "", results.report.read_text())
    return re.sub(r"<[^>]+>", " ", page)


@pytest.mark.parametrize(
    ("waveform", "holds"),
    [
        ("0.9 < t <= 2.1", lambda k: 3 < k <= 7),
        ("(2.1 > t >= 3 * 0.3) * (1 < 2 < 3)", lambda k: 3 <= k < 7),
        ("t < 0.6 || 1.2 <= t < 1.8 ? 1 : 0", lambda k: k < 2 or 4 <= k < 6),
        ("t > 0.9 == 0", lambda k: k <= 3),
        ("t == 2.7", lambda k: k == 9),
        ("step(t - 0.1 - 0.8) - step(t - 1.2)", lambda k: k == 3),
        ("mod(t, 0.9) < 0.3", lambda k: k % 3 == 0),
        ("floor(t / 0.1)", lambda k: 3 * k),
        ([[0.9, 0], [0.9, 1], [1.8, 1], [1.8, 0]], lambda k: 3 <= k < 6),
    ],
)
def test_an_edge_on_a_sample_is_exact(run, waveform, holds):
    changes = {"plant.sample_time": 0.3, "scenario.duration": 30, "scenario.reference.a": waveform}
    found = run(changes).trajectory(0)["ref_a"]
    assert found.tolist() == [holds(k) for k in range(1, 101)]


def test_a_range_through_zero_holds_zero(run):
    sweep = {"scenario.disturbance.f": {"from": -0.07, "to": 0.14, "count": 22}}
    found = run({"sweep": sweep}).summary["scenario.disturbance.f"]
    assert found.tolist() == [k / 100 for k in range(-7, 15)]


def test_a_value_that_another_replaces_is_told_and_not_shown(run):
    with pytest.warns(deepcgs.DeepcWarning, match="axis controller.S.f sets .* controller.S repl"):
        sweep = {"controller.S.f": [5, 6], "controller.S": [{"f": 1}, {"f": 2}]}
        shown = run({"controller.S": {}, "sweep": sweep}).summary["controller.S.f"]
    assert shown.tolist() == [1, 2, 1, 2]
    variants = [{"label": "calm", "controller": {"R": 1}}]
    with pytest.warns(deepcgs.DeepcWarning, match="override of controller.R .* a variant"):
        run({"sweep.variants": variants, "controller.R": 2})
    with pytest.warns(deepcgs.DeepcWarning, match="override of controller.R .* the axis"):
        run({"sweep.controller.R": [0, 1], "controller.R": 2})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run({"sweep.variants": variants, "sweep.controller.S": [1, 2], "controller.Q": 2})


def test_a_variant_may_not_undo_what_tune_finds(run):
    variants = [{"label": "calm", "controller": {"S": {"f": 5}}}]
    with pytest.raises(deepcgs.InputError, match="controller.S is both tuned and set by a variant"):
        run(TUNED | {"sweep.variants": variants}, deepcgs.tune)


@pytest.mark.parametrize("seed", [{"monte_carlo": {"seed": 7}}, {"monte_carlo.seed": 7}])
def test_fresh_draws_are_fresh_in_a_variant(run, seed):
    found = run(TUNED | NOISY | {"sweep.variants": [{"label": "own"} | seed]}, deepcgs.tune)
    fresh = run(NOISY | {"monte_carlo.seed": 7 + 1_000_003}).summary["rmse"].mean()
    assert found.fresh_start_score == pytest.approx(fresh)


def test_a_formula_takes_any_name_of_a_column(run):
    named = {"plant.inputs": "pump-2", "tune.objective": "2*max_change_pump-2 - 2"}
    found = run(TUNED | named | {"tune.budget": 1}, deepcgs.tune)
    change = run({"plant.inputs": "pump-2"}).summary["max_change_pump-2"][0]
    assert found.start_score == pytest.approx(2 * change - 2)


def test_a_report_judges_each_point_by_its_own_draws(run):
    sweep = {"sweep.controller.S": [0.1, 0.2, 0.3, 0.4]}
    words = words_of(run(NOISY | sweep))
    assert set(re.findall(r"\S+% to \S+%", words)) == {"0% to 27.8%"}
    assert "10 kept trajectories of 10 runs with S = 0.1" in words
    assert "Wilson" not in words_of(run(sweep | {"monte_carlo.runs": 10}))
    large = {"sweep.controller.S": {"from": 0.1, "to": 1, "count": 64}, "scenario.duration": 0.3}
    assert "10 kept trajectories of 10 runs with S = 0.1" in words_of(run(NOISY | large))


def test_draws_that_cannot_be_are_told(run):
    with pytest.warns(deepcgs.DeepcWarning, match="initial_state.x1 has no effect"):
        run({"monte_carlo.initial_state.x1": {"relative_std": 0.1}})
    with pytest.warns(deepcgs.DeepcWarning, match="disturbance_scale.f has no effect"):
        run({"monte_carlo.disturbance_scale.f": {"std": 0.1}})
    reactor = {
        "plant": {"model": "ph-reactor", "sample_time": 2},
        "data.amplitude": 0.1,
        "scenario": {"duration": 10, "operating_point": 6, "reference": {"pH": 6.1}},
    }
    with pytest.warns(deepcgs.DeepcWarning, match="drawn plant.volume must be above 0"):
        law = {"runs": 12, "plant": {"volume": {"min": -60, "max": 60}}}
        runs = run(reactor | {"monte_carlo": law}).summary
    np.testing.assert_array_equal(runs["status"] == "bad_input", runs["drawn.plant.volume"] < 0)
    with pytest.raises(deepcgs.InputError, match="plant.probe_lag must be above 0"):
        run(reactor | {"plant.probe_lag": -1})


def test_a_channel_keeps_its_name_beside_a_built_in_column(run):
    usual = run({}).trajectory(0)
    results = run({"plant.inputs": "region", "plant.outputs": "t", "scenario.reference": {"t": 1}})
    found = results.trajectory(0)
    for name, own in {"loop.t": "t", "region": "f", "t": "a", "loop.region": "region"}.items():
        np.testing.assert_array_equal(found[name], usual[own])


def test_operating_points_give_each_signal_its_own_value(run):
    scheduled = {
        "plant.schedule_on": "load",
        "plant.points": [0, 1],
        "plant.A": [[[0.8]], [[0.2]]],
        "scenario.signals": {"wind": 7, "load": "t / 3"},
        "schedule.signals": ["wind", "load"],
        "schedule.regions": [[[5, 9], [0, 0.5]], [[5, 9], [0.5, 1]]],
    }
    written = {"by_region": [{"wind": 7, "load": 0}, {"wind": 7, "load": 1}]}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        paired = run(scheduled | {"data.operating_points": [[7, 0], [7, 1]]}).summary["rmse"]
    assert paired == run(scheduled | {"data.signals": written}).summary["rmse"]
    with pytest.warns(deepcgs.DeepcWarning, match="which load and wind then share"):
        run(scheduled | {"data.operating_points": [0, 1]})


@pytest.mark.parametrize("affected", [False, True])
def test_resuming_tells_of_runs_from_before_a_correction(run, affected):
    changes = NOISY | {"scenario.reference.a": "1 < t < 2" if affected else "step(t - 1)"}
    folder = run(changes).folder

    def doubts():
        lines = (folder / "summary.csv").read_text().splitlines(keepends=True)
        (folder / "summary.csv").write_text("".join(lines[:4]))
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            deepcgs.run_study(STUDY, folder, overrides=changes, resume=True)
        return sum("comparisons in a waveform" in str(warning.message) for warning in said)

    assert doubts() == 0
    (folder / "provenance.toml").unlink()
    assert [doubts(), doubts()] == [affected, affected]
