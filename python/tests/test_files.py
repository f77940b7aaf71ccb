import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import deepcgs

LOGS = [
    ("cascaded_tanks_dataBenchmark.csv", [1], [3]),
    ("daisy_dryer.dat", [1], [2]),
    ("daisy_glassfurnace.dat", [2, 3, 4], [5, 6, 7, 8, 9, 10]),
    ("tclab_mimo_1s.txt", [2, 3], [4, 5]),
]
FORMS = [
    {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
    {"sep": "\t", "decimal": ",", "encoding": "utf-16"},
    {"sep": " ", "encoding": "utf-8-sig", "lineterminator": "\r"},
    {"quoting": 1, "decimal": ","},
]


@pytest.mark.parametrize(("name", "inputs", "outputs"), LOGS)
def test_published_logs_read_the_same_however_they_are_saved(
    outside_data, tmp_path, name, inputs, outputs
):
    log = deepcgs.read_log(outside_data / "logs" / name, inputs, outputs)
    values = np.hstack([log.u[0], log.y[0]])
    frame = pd.DataFrame(values, columns=[f"Größe {k}" for k in range(values.shape[1])])
    for form in FORMS:
        frame.to_csv(tmp_path / "log.txt", index=False, **form)
        again = deepcgs.read_log(tmp_path / "log.txt", "größe0", list(frame.columns[1:]))
        np.testing.assert_array_equal(np.hstack([again.u[0], again.y[0]]), values)
    for compress in (False, True):
        scipy.io.savemat(
            tmp_path / "log.mat",
            {"note": "rig", "first": values[:, 0], "rig": {"y": log.y[0]}},
            do_compression=compress,
        )
        again = deepcgs.read_log(tmp_path / "log.mat", "first", "y")
        np.testing.assert_array_equal(again.u[0][:, 0], values[:, 0])
        np.testing.assert_array_equal(again.y[0], log.y[0])


def test_a_missing_value_warns_and_splits(tmp_path):
    (tmp_path / "log.csv").write_text("u,y\n1,2\n3,\n5,6\n")
    with pytest.warns(deepcgs.DeepcWarning, match="line 3"):
        assert len(deepcgs.read_log(tmp_path / "log.csv", "u", "y").u) == 2


def test_the_command_is_installed_and_agrees_with_check_data(root):
    path = root / "examples/tutorial/rig.csv"
    script = Path(sys.executable).with_name("deepcgs")
    # The package in the build folder is not installed, so it has no script.
    installed = Path(deepcgs.__file__).is_relative_to(sys.prefix)
    command = [
        *([script] if installed else [sys.executable, "-m", "deepcgs"]),
        "check",
        path,
        "--inputs",
        "2",
        "--outputs",
        "3",
    ]
    printed = subprocess.check_output([*command, "--t-ini", "4", "--horizon", "15", "--json"])
    log = deepcgs.read_log(path, 2, 3)
    found = deepcgs.check_data(log.u, log.y, t_ini=4, horizon=15)
    assert json.loads(printed)["fit_percent"] == found.fit_percent.tolist()
    assert found.persistently_exciting and found.fit_percent[0] > 95


def test_a_study_gives_tables_for_pandas(root, tmp_path):
    overrides = {
        "scenario.duration": 40,
        "sweep.controller.S": np.array([0.1, 1]),
        "monte_carlo.runs": 2,
    }
    results = deepcgs.run_study(root / "examples/ph.toml", tmp_path / "out", overrides=overrides)
    summary = pd.DataFrame(results.summary)
    assert summary["controller.S"].tolist() == [0.1, 0.1, 1, 1]
    assert (summary.status == "ok").all()
    assert len(pd.DataFrame(results.trajectory(3))) == 20
    with pytest.raises(deepcgs.InputError, match="already holds results"):
        deepcgs.run_study(root / "examples/ph.toml", tmp_path / "out")


def test_a_study_takes_a_python_plant(tmp_path):
    (tmp_path / "study.toml").write_text(
        'plant.model = "lag"\ndata.samples = 50\nscenario = {duration = 2, reference = {y = 1}}\n'
        "controller = {t_ini = 2, horizon = 4, lambda_g = 1e-3, u_min = -1, u_max = 1}\n"
    )
    plant = deepcgs.Plant(lambda x, u: 0.5 * x + u, ["x"], ["u"], ["y"])
    results = deepcgs.run_study(tmp_path / "study.toml", tmp_path / "out", plants={"lag": plant})
    assert results.trajectory()["y"][-1] == pytest.approx(1, abs=1e-2)


def test_the_tutorial_runs_and_the_docs_show_its_code(root):
    folder = root / "examples/tutorial"
    assert (
        subprocess.check_output([sys.executable, "control.py"], cwd=folder, text=True)
        == "45 degrees at 50% power\n"
    )
    for name in ("control.py", "control.cpp", "CMakeLists.txt"):
        assert (folder / name).read_text() in (root / "docs/guides/plant.md").read_text()


def test_tune_finds_a_setting_that_serves_as_overrides(root, tmp_path):
    study = root / "examples/tune.toml"
    result = deepcgs.tune(study, tmp_path / "search")
    assert result.within_limits and result.score < result.start_score
    assert pd.DataFrame(result.tries).score.min() <= result.score
    again = deepcgs.run_study(study, tmp_path / "runs", overrides=result.best)
    assert again.summary["rmse"].mean() == pytest.approx(result.score)
