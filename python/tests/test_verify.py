"""The four analyses of `verify`, on problems with known answers."""

import json
import shlex
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from verifying import PI, study_of, verify

import deepcgs

UNIT = {"min": 0, "max": 1}
NORMAL = {"std": 1}


def indices(verdict, metric="f"):
    return {k: (own["first"], own["total"]) for k, own in verdict.sensitivity[metric].items()}


def assert_indices(verdict, expected, tolerance=0.02):
    assert list(indices(verdict)) == list(expected)
    np.testing.assert_allclose(
        list(indices(verdict).values()), list(expected.values()), atol=tolerance
    )


def test_indices_of_ishigami(tmp_path):
    laws = {name: {"min": -PI, "max": PI} for name in "abc"}
    formula = "1e6 + sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)"
    study = study_of(formula, laws, budget=25000, analyses=["sensitivity"])
    study["metrics"]["flat"] = {"mean": "0.1"}
    verdict = verify(study, tmp_path)
    exact = {"plant.a": (0.3139, 0.5576), "plant.b": (0.4424, 0.4424), "plant.c": (0, 0.2437)}
    assert_indices(verdict, exact)
    low, high = verdict.sensitivity["f"]["plant.a"]["total_interval"]
    assert low < 0.5576 < high < low + 0.1
    assert verdict.passed and verdict.sensitivity["flat"] == {}
    assert "does not vary" in verdict.report.read_text()


def test_indices_of_correlated_values_and_of_noise(tmp_path):
    study = study_of("a + b + z2", {"a": NORMAL, "b": NORMAL}, budget=30000)
    study["plant"]["equations"] += "\nnext(z2) = z2"
    study["monte_carlo"] |= {"correlations": [["plant.a", "plant.b", 0.5]]}
    study["monte_carlo"] |= {"process_noise": {"z2": 1}}
    verdict = verify(study, tmp_path, overrides={"verify.analyses": ["sensitivity"]})
    # The variance of f is 4, and E[f | a] = 1.5 a. Given b, the variance of a is 0.75.
    own = (2.25 / 4, 0.75 / 4)
    assert_indices(verdict, {"plant.a": own, "plant.b": own, "noise": (0.25, 0.25)}, 0.04)


def test_runs_that_end_early_count_as_failures_and_leave_the_indices_paired(tmp_path):
    study = study_of("a + 2 * b", {"a": UNIT, "b": UNIT}, requirement="f < 2.5", budget=30000)
    study["plant"]["equations"] += "\nnext(w) = sqrt(0.9 - a)"
    verdict = verify(study, tmp_path)
    low, high = verdict.requirements["r"]["interval"]
    assert low - 0.002 < 0.14 < high + 0.002 < 0.15 and not verdict
    share = 0.81 / 4.81
    assert_indices(verdict, {"plant.a": (share,) * 2, "plant.b": (1 - share,) * 2}, 0.04)
    text = (verdict.folder / "verdict.json").read_text()
    assert "loops failed" in json.loads(text)["sensitivity_notes"]["f"] and "null" not in text


def test_a_probability_of_one_in_a_million(tmp_path):
    limit = stats.norm.isf(1e-6)
    laws = {"a": NORMAL, "b": NORMAL, "c": NORMAL}
    study = study_of("(a + 2 * b - 2 * c) / 3", laws, requirement=f"f <= {limit}")
    verdict = verify(study, tmp_path, overrides={"verify.analyses": ["probability"]})
    own = verdict.requirements["r"]
    assert 1 / 1.5 < own["probability"] / 1e-6 < 1.5 and own["interval"][1] < 2e-6
    assert verdict.passed and verdict.runs <= 100000


@pytest.mark.parametrize(
    "requirement, truth",
    [
        ("drawn.plant.a / 1000 < 0.006 and 100 * f < 400", stats.norm.sf(4)),
        ("f < 4 and 1000 * f < 4050 and -4 < drawn.plant.a", 2 * stats.norm.sf(4)),
        ("(drawn.plant.a < 3 and drawn.plant.a > -3) or f < 2", 2 * stats.norm.sf([3, 2]).prod()),
    ],
)
def test_the_parts_of_a_requirement_may_overlap_and_differ_in_units(tmp_path, requirement, truth):
    study = study_of("b + 0 * a", {"a": NORMAL, "b": NORMAL}, requirement=requirement, budget=50000)
    own = verify(study, tmp_path, overrides={"verify.analyses": ["probability"]}).requirements["r"]
    assert 1 / 1.6 < own["probability"] / truth < 1.6


@pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")
@pytest.mark.parametrize("seed", range(8))
def test_a_wide_estimate_does_not_undo_what_the_plain_draws_show(tmp_path, seed):
    # Steps in the margin make the interval of subset simulation wide.
    formula, laws = "floor(2 * a) / 2 + 0.01 * b", {"a": NORMAL, "b": NORMAL}
    study = study_of(formula, laws, requirement="f < 3.9", budget=3000)
    study["verify"] |= {"allowed_probability": 0.003, "analyses": ["probability"]}
    study["monte_carlo"]["seed"] = seed
    verdict = verify(study, tmp_path)
    own = verdict.requirements["r"]
    plain = stats.binomtest(own["failures"], own["draws"]).proportion_ci().high
    assert verdict.passed or plain > 0.003


def test_margins_of_a_loop_at_rest_get_a_warning(tmp_path):
    study = study_of("0", {}, requirement="max_error < 0.1", analyses=["margins"])
    with pytest.warns(deepcgs.DeepcWarning, match="rests on its reference"):
        verify(study, tmp_path)


def test_a_sorted_file_is_sampled_at_random_and_a_verification_gives_only_its_draws(tmp_path):
    np.savetxt(tmp_path / "draws.csv", np.linspace(0, 1, 4000), header="plant.a", comments="")
    study = study_of("a", {}, requirement="f < 0.9", nominal={"a": 0}, budget=1500)
    study["monte_carlo"]["draws"] = tmp_path / "draws.csv"
    study["verify"] |= {"allowed_probability": 0.05, "analyses": ["probability", "worst_case"]}
    with pytest.warns(deepcgs.DeepcWarning, match="of the 4000 rows"):
        own = verify(study, tmp_path).requirements["r"]
    assert own["probability"] == pytest.approx(0.1, abs=0.03)
    study["monte_carlo"] = {"draws": tmp_path / "out/summary.csv"}
    again = deepcgs.run_study(study, tmp_path / "again", backend="cpu").summary["passed"]
    assert (len(again), (again == 0).sum()) == (own["draws"], own["failures"])


@pytest.mark.parametrize("kind, spread", [("max", 1), ("mean", 40**-0.5)])
def test_a_rare_failure_from_noise_alone_is_found_and_replays(tmp_path, kind, spread):
    limit = spread * stats.norm.isf(1e-4 / 40 if kind == "max" else 1e-4)
    study = study_of("0", {}, requirement=f"f <= {limit}", budget=40000, analyses=["probability"])
    study["plant"]["equations"] += "\nnext(kick) = 0\nnext(seen) = kick"
    study["scenario"]["duration"] = 40
    study["metrics"] = {"f": {kind: "seen"}}
    study["monte_carlo"]["process_noise"] = {"kick": 1}
    verdict = verify(study, tmp_path)
    own = verdict.requirements["r"]
    assert own["method"] == "subset simulation" and 0.5 < own["probability"] / 1e-4 < 2
    command = [sys.executable, "-m", *shlex.split(own["worst"]["replay"])]
    done = subprocess.run(command, cwd=verdict.folder, capture_output=True, text=True, check=True)
    replayed = deepcgs.read_results(verdict.folder / command[-1]).summary
    assert replayed["margin.r"][0] == own["worst"]["margin"] < 0
    assert replayed["noise_moves"][0] and "reproduce" not in done.stderr


@pytest.mark.parametrize("requirement, interval", [("f < 9", (0, 0.00383)), ("f > 9", (0.996, 1))])
def test_probabilities_at_the_ends(tmp_path, requirement, interval):
    study = study_of("floor(a)", {"a": UNIT}, requirement=requirement, budget=1002)
    with pytest.warns(deepcgs.DeepcWarning, match="takes 3838 draws"):
        verdict = verify(study, tmp_path, overrides={"verify.analyses": ["probability"]})
    own = verdict.requirements["r"]
    assert own["interval"] == pytest.approx(interval, rel=2e-3) and own["probability"] > 0
    assert not verdict.passed


def test_a_flat_margin_ends_the_chains_and_spends_the_rest_on_plain_draws(tmp_path):
    study = study_of("floor(3 * a^9)", {"a": UNIT}, requirement="f < 9", budget=9000)
    own = verify(study, tmp_path, overrides={"verify.analyses": ["probability"]}).requirements["r"]
    assert own["passed"] and own["is_upper_bound"] and own["draws"] > 6000


def test_the_worst_case_lies_inside_the_ranges_and_at_four_deviations(tmp_path):
    laws = {"a": UNIT, "b": {"log_std": 0.5}, "c": NORMAL, "m": {"choice": [1, 5, 2]}}
    peak = "exp(-40 * (a - 0.31)^2 - (b - 1.7)^2) + 0.01 * c + 0.1 * (m == 2)"
    study = study_of(peak, laws, requirement="f < 1.1", nominal={"b": 1}, budget=4000)
    verdict = verify(study, tmp_path, overrides={"verify.analyses": ["worst_case"]})
    worst = verdict.requirements["r"]["worst"]
    assert list(worst["draw"].values()) == pytest.approx([0.31, 1.7, 4, 2], abs=5e-3)
    assert worst["margin"] == pytest.approx(-0.04, abs=1e-4) and not verdict.passed


def test_margins_are_those_of_the_linear_loop(tmp_path):
    a, b = 0.9, 0.5
    study = {
        "plant": {"model": "state-space", "sample_time": 1, "A": [[a]], "B": [[b]], "C": [[1]]},
        "data": {"samples": 60, "amplitude": 1},
        "controller": {"method": "arx", "t_ini": 1, "horizon": 10, "R": 1},
        "scenario": {"duration": 2000, "reference": {"y1": 0}, "initial_state": 1},
        "monte_carlo": {"sensor_noise": 0.1},
        "metrics": {"end": {"max": "abs(y1)", "from": 1900}},
        "requirements": {"decays": "end <= 0.01"},
        "verify": {"analyses": ["margins"]},
    }
    verdict = verify(study, tmp_path)
    steps = deepcgs.read_results(verdict.folder).trajectory(0)
    loop_gain = -b * steps["u1"][1] / steps["y1"][0]

    def is_stable(delay):
        whole, rest = int(delay), delay % 1
        poles = np.zeros(whole + 3)
        poles[:2] = 1, -a
        poles[whole + 1 :] += loop_gain * (1 - rest), loop_gain * rest
        return np.abs(np.roots(poles)).max() < 1

    delay = next(value for value in np.arange(0, 30, 0.01) if not is_stable(value))
    own = verdict.margins["u1"]
    assert [*own["gain"], own["delay"]] == pytest.approx(
        [0.01, (1 + a) / loop_gain, delay], rel=0.03
    )
    assert verdict.passed and own["gain_fails_beyond"] == [False, True]


def test_a_file_of_draws_is_used_once(tmp_path):
    (tmp_path / "draws.csv").write_text("plant.a\n" + "\n".join(str(k / 500) for k in range(500)))
    study = study_of("a + b", {"b": {"std": 1e-4}}, requirement="f < 0.899", nominal={"a": 0})
    study["monte_carlo"]["draws"] = tmp_path / "draws.csv"
    verdict = verify(
        study, tmp_path, overrides={"verify": {"budget": 5000, "allowed_probability": 0.2}}
    )
    own = verdict.requirements["r"]
    assert (own["draws"], own["failures"], own["worst"]["draw"]["plant.a"]) == (500, 50, 0.998)
    assert_indices(verdict, {"plant.b": (0, 0), "draws": (1, 1)})


@pytest.mark.parametrize(
    "overrides, message",
    [
        ({"verify.budget": 50}, "verify.budget is 50, but these analyses need at least"),
        ({"verify.analyses": ["margin"]}, 'did you mean "margins"'),
        ({"verify.allowed_probability": 0}, "above 0"),
        ({"sweep.controller.R": [1, 2]}, "takes no sweep"),
        ({"requirements": {}}, r"need a \[requirements\] table"),
        ({"requirements.r": "ff < 1"}, 'did you mean "f"'),
        ({"monte_carlo": {}, "verify.analyses": ["probability"]}, "something random"),
    ],
)
def test_faults_are_refused_before_anything_is_written(tmp_path, overrides, message):
    with pytest.raises(deepcgs.InputError, match=message):
        verify(study_of("a", {"a": UNIT}, requirement="f < 1"), tmp_path, overrides=overrides)
    assert not (tmp_path / "out").exists()
