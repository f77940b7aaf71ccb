import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import deepcgs

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")


@pytest.fixture
def log(root):
    return deepcgs.read_log(
        root / "examples/tutorial/rig.csv", "heater", "temperature", time="time"
    )


def drawn(figure, panel=0):
    figure.canvas.draw()
    return [line.get_ydata() for line in figure.axes[panel].lines]


def test_logs_checks_and_plans_can_be_looked_at(log):
    check = deepcgs.check_data(log.u, log.y, t_ini=4, horizon=10)
    controller = deepcgs.design(log.u, log.y, u_min=0, u_max=100)
    plan = controller.solve(log.u[0][: controller.t_ini], log.y[0][: controller.t_ini], 45)
    step = controller.step(0, 20, 45)
    np.testing.assert_array_equal(log.to_pandas()[log.output_names], log.y[0])
    np.testing.assert_array_equal(drawn(log.plot(), 1)[0][:-1], log.y[0][:, 0])
    np.testing.assert_array_equal(drawn(plan.plot())[0], plan.to_pandas().y1)
    np.testing.assert_array_equal(drawn(step.plot(), 1)[0], step.plan[:, 0])
    assert check.plot().axes[0].patches[0].get_height() == check.fit_percent[0]
    for shown in (log, check, controller, plan, step, deepcgs.solve_qp(np.eye(50), np.ones(50))):
        assert len(repr(shown)) < 130 and type(shown).__name__ in repr(shown)


def test_loops_and_results_can_be_looked_at(root, tmp_path):
    loops = deepcgs.simulate("ph-reactor", lambda u, y, r: 1, [0, 7], 7.5, 9, loops=2)
    assert list(loops.to_pandas()) == ["loop", "t", "pH", "base_flow", "ref_pH", "region"]
    np.testing.assert_array_equal(drawn(loops.plot()), [*loops.y[..., 0], [7.5] * 9])
    study = root / "examples/tune.toml"
    results = deepcgs.run_study(study, tmp_path / "runs", overrides={"monte_carlo.runs": 9})
    positions = [results.to_pandas(run).position for run in range(9)]
    np.testing.assert_allclose(drawn(results.plot())[0], np.median(positions, axis=0))
    points = results.plot(against="drawn.plant.B_2_1").axes[0].collections[0].get_offsets()
    np.testing.assert_array_equal(points[:, 1], results.to_pandas().rmse)
    search = deepcgs.tune(study, tmp_path / "search", overrides={"tune.budget": 5})
    assert drawn(search.plot())[0][-1] == search.score
    assert "9 ok" in repr(results) and "2 ok" in repr(loops)


@pytest.mark.parametrize(
    "call",
    [
        "deepcgs.simulate('ph-reactor', lambda u, y, r: time.sleep(1e-3) or u, [0, 7], 7, 10**6)",
        "deepcgs.run_study(sys.argv[1], sys.argv[2], overrides={'monte_carlo.runs': 10**7})",
    ],
)
def test_a_long_call_shows_its_progress_and_stops_on_ctrl_c(call, root, tmp_path):
    script = f"import deepcgs, sys, time; {call}"
    command = [sys.executable, "-c", script, root / "examples/tune.toml", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert "%" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.stderr.read()


def test_sigterm_ends_a_study_tidily(root, tmp_path):
    call = "deepcgs.run_study(*sys.argv[1:], overrides={'monte_carlo.runs': 10**7})"
    script = f"import deepcgs, sys; {call}"
    command = [sys.executable, "-c", script, root / "examples/tune.toml", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        summary = tmp_path / "summary.csv"
        while process.poll() is None and not (summary.exists() and os.path.getsize(summary) > 9999):
            time.sleep(0.01)
        process.terminate()
        assert "resume=True" in process.stderr.read()
    assert process.returncode == 128 + signal.SIGTERM
    assert (np.diff(deepcgs.read_results(tmp_path).summary["run"]) > 0).all()


def test_the_notebook_runs_and_shows_its_figures(root):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(root / "examples/tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=root / "examples", timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 6
    assert "200 ok" in str(outputs) and "Warning" not in str([o.get("text") for o in outputs])


def test_dollar_signs_are_drawn_as_text(tmp_path, root):
    variants = [{"label": r"$\nonsense$"}, {"label": "_$a_b_c$"}]
    overrides = {"sweep": {"variants": variants}, "monte_carlo.runs": 1}
    results = deepcgs.run_study(root / "examples/state-space.toml", tmp_path, overrides=overrides)
    assert len(drawn(results.plot())) == 3
    figure = results.plot(against="variant")
    assert drawn(figure) == [] and len(figure.axes[0].get_xticklabels()) == 2


def test_a_frame_keeps_channels_that_share_a_name_with_another_column():
    plant = deepcgs.Plant(lambda x, u: x + u, ["x"], ["t"], ["t"])
    frame = deepcgs.simulate(plant, lambda u, y, reference: 2.0, 0, 0, 3).to_pandas()
    assert frame[["loop.t", "input.t", "t"]].to_numpy().T.tolist() == [
        [0, 1, 2],
        [2] * 3,
        [2, 4, 6],
    ]
