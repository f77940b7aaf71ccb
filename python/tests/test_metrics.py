"""A study's own metrics and requirements, against formulas on the trajectories."""

import numpy as np
import pytest
from verifying import study_of, summary_of

import deepcgs


def tank(**tables):
    return {
        "plant": {
            "model": "equations",
            "sample_time": 0.1,
            "inputs": ["pump-1"],
            "outputs": ["level"],
            "parameters": {"k": 1.0},
            "equations": """flow = k * delay(pump-1, 0.2)
                            twice = 2 * level
                            der(level) = flow - level
                            next(count) = count + 1""",
        },
        "data": {"samples": 80},
        "controller": {"t_ini": 4, "horizon": 8, "method": "arx", "S": 0.1}
        | {"u_min": -3, "u_max": 3},
        "scenario": {"duration": 6, "reference": {"level": "step(t - 1)"}, "preview": 1}
        | {"signals": {"wind": "t"}, "disturbance": {"pump-1": 0.25}},
        "monte_carlo": {"runs": 40, "sensor_noise": 0.01, "plant": {"k": {"std": 0.2}}},
    } | tables


@pytest.mark.parametrize("change", [{}, {"actuators.pump-1.lag": 0.05, "sensors.level.bias": 0.1}])
@pytest.mark.parametrize("controller", [{}, {"method": "deepc", "accuracy": "fast"}])
def test_each_kind_is_its_formula_on_the_trajectory(tmp_path, change, controller):
    study = tank(
        metrics={
            "highest": {"max": "twice"},
            "lowest": {"min": "level * k", "from": 2.3, "to": 2.9},
            "mean": {"mean": "pump-1 + wind", "from": 0.3},
            "late": {"rms": "level - ref_level", "from": 0.7, "to": 5.8},
            "area": {"integral": "t > 3 ? abs(level) : 0"},
            "samples": {"final": "count", "to": 0.3},
            "flow": {"final": "flow"},
            "load": {"mean": "applied_pump-1 - pump-1"},
        }
    )
    study["controller"] |= controller
    results = deepcgs.run_study(study, tmp_path / "out", overrides=change, backend="cpu")
    for run in (0, 17, 39):
        row = {name: column[run] for name, column in results.summary.items()}
        steps = results.trajectory(run)
        y, u, k = steps["level"], steps["pump-1"], row["drawn.plant.k"]
        expected = {
            "highest": 2 * y.max(),
            "lowest": k * y[22:29].min(),
            "mean": (u + steps["wind"])[3:].mean(),
            "late": np.sqrt(np.mean((y - steps["ref_level"])[7:58] ** 2)),
            "area": 0.1 * np.abs(y[30:]).sum(),
            "samples": 4 + 3,
        } | ({} if change else {"flow": k * (u[-3] + 0.25), "load": 0.25})
        assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-12)


def test_overshoot_and_settling_of_a_falling_second_order_step(tmp_path):
    study = study_of("0", {}, requirement="never >= 0")
    study["plant"] |= {"sample_time": 0.02, "initial_state": {"y": 10}}
    study["plant"]["equations"] += "\nder(y) = v\nder(v) = 10 - 2 * (t > 5) - y - 0.6 * v"
    study["scenario"]["duration"] = 60
    study["metrics"] = {
        "over": {"overshoot": "y", "from": 5},
        "settling": {"settling_time": "y - 8", "band": 0.1, "from": 5},
        "never": {"settling_time": "y - 7", "band": 0.1},
        "always": {"settling_time": "y", "band": 11},
        "undefined": {"settling_time": "sqrt(abs(t - 9) - 1)", "band": 99},
    }
    row = {name: column[0] for name, column in summary_of(study, tmp_path).items()}
    assert (row["over"], row["settling"]) == pytest.approx((37.23, 10.14), abs=0.01)
    assert (row["never"], row["always"], row["margin.r"]) == (np.inf, 0, -np.inf)
    assert np.isnan(row["undefined"])


def test_margins_of_comparisons(tmp_path):
    margins = {
        "f <= 7": 2,
        "2 < f < 4": -1,
        "f >= 5": 0,
        "f > 1 and (f < 2 or 2 * f < 13)": 3,
        "not f > 6": 1,
        "f == 3": -2,
        "unsolved_steps == 0": 0,
        "drawn.plant.a <= f": 4,
        "sqrt(-f) < 1": -np.inf,
        "f > 1 or sqrt(-f) > 1": -np.inf,
    }
    study = study_of("5 * a", {"a": {"choice": [1]}})
    study["requirements"] = {f"r{k}": text for k, text in enumerate([*margins, "f < 5", "f != 5"])}
    summary = summary_of(study, tmp_path)
    *found, less, unequal = (summary[f"margin.{name}"][0] for name in study["requirements"])
    assert dict(zip(margins, found, strict=True)) == margins
    assert -1e-300 < less == unequal < 0 == summary["passed"][0]


def test_a_run_that_ends_early_fails_everything_and_the_report_shows_the_worst(tmp_path):
    study = study_of("a", {"a": {"min": 0, "max": 1}}, requirement="f < 0.5")
    study["plant"]["equations"] += "\nnext(w) = sqrt(0.9 - a * (t > 1.5))"
    study["scenario"] |= {"duration": 4, "keep_trajectories": 2}
    study["metrics"]["early"] = {"max": "g", "to": 1}
    study["monte_carlo"]["runs"] = 60
    results = deepcgs.run_study(study, tmp_path / "out", backend="cpu")
    summary, a = results.summary, results.summary["drawn.plant.a"]
    assert ((summary["status"] != "ok") == (a > 0.9)).all() and (a > 0.9).any()
    np.testing.assert_array_equal(summary["margin.r"], np.where(a > 0.9, -np.inf, 0.5 - a))
    np.testing.assert_array_equal(summary["f"], np.where(a > 0.9, np.nan, a))
    np.testing.assert_array_equal(summary["early"], a)
    page = results.report.read_text()
    assert f"Run {np.argmax(a > 0.9)}, the worst" in page and "Solver failures: 0." in page
    assert f"Runs that fail a requirement: {(a > 0.5).sum()}." in page and "plant.a = 0.9" in page


def test_tune_takes_a_metric_and_a_requirement(tmp_path):
    study = tank(metrics={"late": {"rms": "level - ref_level"}, "pump": {"max": "pump-1"}})
    study["monte_carlo"]["runs"] = 2
    study["requirements"] = {"gentle": "pump <= 1.6"}
    study["tune"] = {"budget": 16, "objective": "late", "limits": {"margin.gentle": {"min": 0}}}
    study["tune"]["ranges"] = {"controller.S": {"from": 1e-3, "to": 30, "scale": "log"}}
    found = deepcgs.tune(study, tmp_path / "tuned", backend="cpu")
    summary = summary_of(found.study, tmp_path)
    assert found.score == pytest.approx(summary["late"].mean())
    assert 1.4 < summary["pump"].max() <= 1.6


@pytest.mark.parametrize(
    "tables, message",
    [
        ({"metrics": {"a": {"max": "levle"}}}, 'metrics.a.max .*levle.*did you mean "level"'),
        ({"metrics": {"a": {"max": "level", "min": "level"}}}, "exactly one of"),
        ({"metrics": {"a": "level"}}, "must be a table"),
        ({"metrics": {"a": {"settling_time": "level"}}}, "band is missing"),
        ({"metrics": {"a": {"max": "level", "from": 7}}}, "beyond the run"),
        ({"metrics": {"a": {"mean": "level", "from": 2, "to": 2}}}, "no step lies"),
        ({"metrics": {"a": {"max": "delay(pump-1, 1)"}}}, "only in a plant's equations"),
        ({"metrics": {"rmse": {"max": "level"}}}, "no other column's"),
        ({"requirements": {"r": "rmes < 1"}}, 'requirements.r .*did you mean "rmse"'),
        ({"requirements": {"r": "drawn.plant.kk < 1"}}, 'did you mean "drawn.plant.k"'),
        ({"requirements": {"r": "rmse"}}, "must be a comparison"),
        ({"requirements": {"r": "t < 1"}}, "t is not a column"),
        ({"requirements": {"r": "1 < 2"}}, "reads no column"),
        ({"sweep": {"requirements.r": ["rmse < 1"]}}, "cannot set a requirement"),
    ],
)
def test_faults_are_refused_before_anything_is_written(tmp_path, tables, message):
    with pytest.raises(deepcgs.InputError, match=message):
        summary_of(tank(**tables), tmp_path)
    assert not (tmp_path / "out").exists()
