"""Named axes, the statistics of settings, costs, and studies that grow."""

import shutil
import warnings

import numpy as np
import pytest
from scipy import stats

import deepcgs

STUDY = {
    "plant": {"model": "state-space", "sample_time": 1, "A": [[0.8]], "C": [[1]]}
    | {"B": [[[0.2]], [[0.9]]], "schedule_on": "load", "points": [0, 1]},
    "data": {"samples": "240 / M", "operating_points": "centres", "noise": 0.02, "amplitude": 1},
    "controller": {"t_ini": 2, "horizon": 4, "norm": "l2", "lambda_g": 0.01}
    | {"u_min": -2, "u_max": 2},
    "schedule": {"signals": ["load"], "regions": {"from": 0, "to": 1, "count": "M"}},
    "scenario": {"duration": 20, "reference": {"y1": "sin(t / 3)"}, "signals": {"load": "t / 20"}},
    "monte_carlo": {"runs": 3, "sensor_noise": 0.02, "plant": {"A_1_1_at_1": {"std": 0.02}}},
    "metrics": {"late": {"max": "abs(y1 - ref_y1)", "from": 5}},
    "requirements": {"close": "late < 0.15"},
    "sweep": {"let.M": [1, 2, 7], "data.seed": [1, 2, 3], "controller.R": [0.001, 0.1]},
}


@pytest.fixture
def run(tmp_path):
    def run(name, overrides=None, study=STUDY, **options):
        return deepcgs.run_study(
            study, tmp_path / name, overrides=overrides, backend="cpu", **options
        )

    return run


def assert_same(one, other, but=("solve_seconds",)):
    assert list(one) == list(other)
    for name in set(one) - set(but):
        np.testing.assert_array_equal(one[name], other[name], name)


def test_a_named_axis_is_its_values_written_out(run):
    changes = {"scenario.reference.y1": "sin(t * M / 9)", "metrics.late.max": "M * y1"}
    swept = run("swept", changes)
    edges = np.linspace(0, 1, 8).round(14)
    written = {"data.samples": 34, "schedule.regions": np.c_[edges[:-1], edges[1:]], "sweep": {}}
    written |= {"data.operating_points": (edges[:-1] + edges[1:]) / 2, "controller.R": 0.001}
    written |= {"scenario.reference.y1": "sin(t * 7 / 9)", "metrics.late.max": "7 * y1"}
    alone = run("alone", written)
    for name in ("rmse", "late"):
        np.testing.assert_allclose(swept.summary[name][36:39], alone.summary[name], rtol=1e-9)
    again = run("again", study=swept.folder / "study.toml")
    assert_same(again.summary, swept.summary)
    assert 'samples = "240 / M"' in (swept.folder / "study.toml").read_text()
    run("swept", changes, resume=True)


def test_a_range_of_counts_is_rounded(run):
    axis = {"controller.horizon": {"from": 2, "to": 6, "count": 7, "scale": "log"}}
    results = run("out", {"sweep": axis, "let.M": 1})
    assert list(results.settings["controller.horizon"]) == [2, 3, 4, 5, 6]
    run("out", {"sweep": axis, "let.M": 1}, resume=True)


@pytest.mark.parametrize(
    "axis, message",
    [
        ({"let.M": [1, 60]}, r"too little data.*at the point let.M = 60\)"),
        ({"let.M": [1, 0]}, r"schedule.regions.count must be .*let.M = 0\)"),
        ({"let.N": [1, 2]}, "count is not a formula in N"),
        ({"let.t": [1]}, "other than t"),
    ],
)
def test_a_point_that_is_refused_is_named(run, axis, message):
    with pytest.raises(deepcgs.InputError, match=message):
        run("out", {"sweep": axis})


@pytest.mark.parametrize("key", ["let.N", "controller.du_max"])
def test_an_axis_that_changes_nothing_gets_one_warning(run, key):
    with pytest.warns(deepcgs.DeepcWarning) as caught:
        run("out", {"sweep": {"let.M": [1, 2], key: [50, 60]}})
    assert [str(own.message).partition(",")[0] for own in caught] == [
        f"the axis {key} has no effect"
    ]


@pytest.mark.parametrize("seeds", [3, 1])
def test_the_statistics_are_those_of_scipy(run, seeds):
    axes = STUDY["sweep"] | {"data.seed": list(range(seeds))}
    results = run("out", {"sweep": axes, "ranking.by": "late"})
    table = results.settings
    assert list(table)[:4] == ["let.M", "controller.R", "runs", "failed"]

    def by_setting(name):
        values = results.summary[name].reshape(3, seeds, 2, 3).swapaxes(1, 2).reshape(6, seeds, 3)
        return values, values.mean(axis=2) if seeds > 1 else values[:, 0]

    for name, worst in {"rmse": np.max, "late": np.max, "margin.close": np.min}.items():
        values, replicates = by_setting(name)
        low, high = stats.ttest_1samp(replicates, 0, axis=1).confidence_interval()
        found = [table[f"{name}.{part}"] for part in ("mean", "low", "high", "worst")]
        np.testing.assert_allclose(found, [replicates.mean(1), low, high, worst(values, (1, 2))])
    late = by_setting("late")[1]
    np.testing.assert_array_equal(table["rank"], stats.rankdata(late.mean(1)))
    for own, row in zip(late[table["rank"] > 1], np.flatnonzero(table["rank"] > 1), strict=True):
        paired = stats.ttest_rel(own, late[late.mean(1).argmin()]).confidence_interval()
        assert (table["late.behind_low"][row], table["late.behind_high"][row]) == pytest.approx(
            paired
        )
    means = np.c_[table["rmse.mean"], table["input_energy.mean"]]
    beaten = [((means <= own).all(1) & (means < own).any(1)).any() for own in means]
    np.testing.assert_array_equal(table["pareto"] == 0, beaten)
    logs = np.log(late.mean(1)).reshape(3, 2)
    effects = dict(zip(*results.effects.values(), strict=True))
    assert [effects["let.M"], effects["controller.R"]] == pytest.approx(
        [logs.var(axis).mean() / logs.var() for axis in (0, 1)]
    )


def interval_of(values):
    return np.array(stats.ttest_1samp(values, 0).confidence_interval())


def test_a_seed_that_changes_nothing_does_not_narrow_an_interval(run):
    own = {
        "let.M": 1,
        "controller.method": "p",
        "requirements.close": "late < 9",
    }
    laws = {"p": lambda u, y, reference, gain: gain * (reference - y)}
    axis = {"controller.law.gain": [1.4, 1.41]}
    plain = run("plain", own | {"sweep": axis}, laws=laws).settings
    with pytest.warns(deepcgs.DeepcWarning, match="data.seed has no effect"):
        seeded = run("seeded", own | {"sweep": {"data.seed": [1, 2]} | axis}, laws=laws).settings
    assert_same(seeded, plain, ("runs",))
    assert (plain["rmse.low"] < plain["rmse.high"]).all()
    wilson = stats.binomtest(3, 3).proportion_ci(method="wilson")
    assert (plain["passed.low"][0], plain["passed.high"][0]) == pytest.approx(wilson)


def test_crossed_seeds_give_the_wider_of_their_two_intervals(run):
    axes = {"data.seed": [1, 2, 3], "let.M": [1, 7], "monte_carlo.seed": [1, 2, 3, 4]}
    results = run("out", {"sweep": axes})
    table, means = results.settings, results.summary["rmse"].reshape(3, 2, 4, 3).mean(3)
    worse = table["rank"].argmax()
    for cells, low, high in [
        (means[:, worse], "low", "high"),
        (means[:, worse] - means[:, 1 - worse], "behind_low", "behind_high"),
    ]:
        wider = max(interval_of(cells.mean(0)), interval_of(cells.mean(1)), key=np.ptp)
        assert [table[f"rmse.{end}"][worse] for end in (low, high)] == pytest.approx(wider)


def test_a_seed_cannot_follow_a_named_axis(run):
    with pytest.raises(deepcgs.InputError, match="data.seed must be"):
        run("out", {"sweep": {"let.M": [1, 2]}, "data.seed": "M"})


def test_a_setting_with_failed_runs_comes_last(run):
    study = {key: STUDY[key] for key in ("controller", "data")} | {"let": {"M": 2}}
    study["plant"] = {"model": "equations", "inputs": ["u"], "outputs": ["y"]}
    study["plant"] |= {"parameters": {"a": 0}, "equations": "next(y) = y / 2 + u + 0 * sqrt(1 - a)"}
    study["scenario"] = {"duration": 1, "reference": {"y": 1}}
    study["monte_carlo"] = {"runs": 20, "plant": {"a": {"min": 0, "max": "top"}}}
    variants = [(1.2, 1e-3), (1, 1), (2, 1e-3), (1, 0.1)]
    study["let"]["top"] = 1
    study["sweep"] = {
        "variants": [{"label": f"{a} {r}", "let.top": a, "controller.R": r} for a, r in variants]
    }
    table = run("out", {"data.operating_points": []}, study).settings
    assert list(table["rank"]) == [3, 2, 4, 1] and list(table["pareto"]) == [0, 1, 0, 1]
    assert table["rmse.mean"][0] == table["rmse.behind"][0] == np.inf
    assert table["rmse.mean_ok"][0] < table["rmse.mean"][3] and table["failed"][0] > 0


def test_costs_count_the_steps_and_the_columns(run):
    results = run(
        "out", {"sweep.variants": [{"label": n, "controller.norm": n} for n in ("l1", "l2")]}
    )
    costs, summary = results.costs, results.summary
    np.testing.assert_array_equal(costs["run"], summary["run"])
    np.testing.assert_array_equal(costs["columns"], np.round(240 / summary["let.M"]) - 5)
    np.testing.assert_array_equal(sum(costs[k] for k in costs if k.startswith("steps.")), 20)
    np.testing.assert_array_equal(costs["steps.condensed"] > 0, summary["variant"] == "l2")
    assert (costs["iterations"][summary["variant"] == "l1"] > 0).all()
    assert (costs["cpu_seconds"] / 20.001 <= costs["worst_step_seconds"]).all()
    assert (costs["worst_step_seconds"] <= costs["cpu_seconds"]).all() and costs[
        "cpu_seconds"
    ].all()


SMALL = {"sweep": {"controller.R": [0.1], "let.M": [7.0, 3, 1], "data.seed": [2, 1]}}


def test_a_grown_study_is_the_same_study_run_afresh(run):
    earlier = run("earlier", SMALL | {"monte_carlo.runs": 2, "requirements.close": "late < 9"})
    more = {"scenario.keep_trajectories": 8}
    grown, afresh = run("grown", more, reuse=earlier.folder), run("afresh", more)
    assert_same(grown.summary, afresh.summary)
    assert_same(grown.settings, afresh.settings)
    assert_same(grown.costs, afresh.costs, ("cpu_seconds", "worst_step_seconds"))
    taken = np.isin(grown.summary["solve_seconds"], earlier.summary["solve_seconds"])
    assert taken.sum() == 2 * 2 * 2
    assert np.isin(grown.costs["cpu_seconds"][taken], earlier.costs["cpu_seconds"]).all()
    number = np.flatnonzero(taken)[0]
    assert_same(grown.trajectory(number), run("one", replay=number).trajectory(number))

    # A killed process leaves both files cut short, and at different runs.
    for name, share in (("summary.csv", 0.3), ("costs.csv", 0.5)):
        text = (grown.folder / name).read_text()
        (grown.folder / name).write_text(text[: int(share * len(text))])
    resumed = run("grown", more, reuse=earlier.folder, resume=True)
    assert_same(resumed.settings, afresh.settings)
    assert_same(resumed.costs, afresh.costs, ("cpu_seconds", "worst_step_seconds"))


@pytest.mark.parametrize(
    "change",
    [{"data.noise": 0.03}, {"metrics.late.from": 6}, {"metrics.new": {"max": "y1"}}]
    + [{"monte_carlo.sampling": "lhs", "monte_carlo.runs": 4}],
)
def test_runs_that_mean_something_else_are_not_reused(run, change):
    earlier = run("earlier", SMALL | {"monte_carlo.sampling": "lhs"})
    with pytest.warns(deepcgs.DeepcWarning, match="no run of .* means the same"):
        grown = run("grown", SMALL | {"monte_carlo.sampling": "lhs"} | change, reuse=earlier.folder)
    assert not np.isin(grown.summary["solve_seconds"], earlier.summary["solve_seconds"]).all()


def test_a_folder_whose_study_was_edited_is_not_reused(run):
    file = run("earlier", SMALL).folder / "study.toml"
    file.write_text("# A comment changes nothing.\n" + file.read_text())
    run("same", SMALL, reuse=file.parent)
    file.write_text(file.read_text().replace("noise = 0.02", "noise = 0.3"))
    with pytest.raises(deepcgs.InputError, match="study.toml was edited"):
        run("grown", study=file, reuse=file.parent)


@pytest.mark.parametrize("accuracy", ["exact", "fast"])
def test_runs_from_before_a_correction_are_reused_only_if_it_spares_them(run, accuracy):
    own = SMALL | {"controller.accuracy": accuracy}
    earlier = run("earlier", own)
    for name in ("provenance.toml", "costs.csv"):
        (earlier.folder / name).unlink()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        grown = run("grown", own, reuse=earlier.folder)
    assert np.isnan(grown.costs["cpu_seconds"]).all() == (accuracy == "exact")
    assert any("corrected for fast loops" in str(w.message) for w in caught) == (accuracy == "fast")


def test_saved_data_keep_a_signal_column_that_the_scenario_lacks(run, tmp_path):
    rows = np.random.default_rng(0).random((80, 4))
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="u1,y1,load,spare", comments="")
    data = {"files": str(tmp_path / "log.csv"), "signal_columns": ["load", "spare"], "save": True}
    results = run("out", {"data": data, "sweep": {}, "let.M": 1})
    assert (results.folder / "data/0.csv").read_text().startswith("u1,y1,load,spare\n")


def test_saved_data_give_the_same_runs_and_a_changed_log_is_not_reused(run, tmp_path):
    results = run("out", {"data.save": True})
    index = np.loadtxt(results.folder / "data/records.csv", str, delimiter=",", skiprows=1)
    assert len(set(index[:, 4])) == (1 + 2 + 7) * 3 and len(index) == 2 * len(set(index[:, 4]))
    files = [
        shutil.copy(results.folder / "data" / name, tmp_path)
        for name in index[index[:, 0] == "18", 4]
    ]
    logged = {"data": {"files": files}, "sweep": {}, "let.M": 2, "controller.R": 0.001}
    first = run("logged", logged)
    np.testing.assert_allclose(first.summary["rmse"], results.summary["rmse"][18:21], rtol=1e-9)
    with open(files[0], "a") as file:
        file.write("0,0,0.25\n")
    with pytest.warns(deepcgs.DeepcWarning, match="no run of"):
        run("changed", logged, reuse=first.folder)


def test_the_report_opens_with_the_answer_and_python_has_its_charts(run):
    results = run("out")
    page = results.report.read_text()
    titles = ["Best settings", "The effect of each axis", "Heat maps", "Pareto front", "the worst"]
    assert sorted(titles, key=page.index) == titles
    best = results.settings["rank"].argmin()
    assert f"<strong>let.M = {results.settings['let.M'][best]:g}, R = " in page
    pytest.importorskip("matplotlib").use("agg")
    assert len(results.to_pandas("settings")) == 6
    for chart in ("best", "effects", "heat_map", "pareto"):
        results.plot(chart).canvas.draw()
