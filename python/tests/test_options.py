import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import deepcgs
from deepcgs._options import OPTIONS

ROOT = Path(__file__).parents[2]


def first_order(**options):
    u = np.random.default_rng(1).uniform(-1, 1, 80)
    y = np.convolve(u, 0.5 * 0.8 ** np.arange(80))[:80]
    return deepcgs.Controller(u, y, t_ini=2, horizon=5, R=0.1, lambda_g=0.01, **options)


def test_the_signatures_are_those_of_the_option_table():
    subprocess.run([sys.executable, ROOT / "scripts/write_signatures.py", "--check"], check=True)
    parameters = inspect.signature(deepcgs.Controller).parameters
    assert all(p.kind != p.VAR_KEYWORD and p.annotation != p.empty for p in parameters.values())
    assert {option.name for option in OPTIONS if option.group != "switching"} <= set(parameters)


def test_a_schedule_has_the_defaults_of_the_option_table():
    defaults = dataclasses.asdict(deepcgs.Schedule())
    for option in OPTIONS:
        assert option.group != "switching" or defaults[option.name] == option.default


def test_update_keeps_what_is_left_out_and_none_restores_the_default():
    controller = first_order(u_max=0.2)
    controller.update(Q=2)
    assert controller.solve([0, 0], [0, 0], 5).u.max() == pytest.approx(0.2)
    controller.update(u_max=None)
    assert controller.solve([0, 0], [0, 0], 5).u.max() > 1
    with pytest.raises(TypeError, match="did you mean u_max"):
        controller.update(umax=1)


def test_results_name_their_path():
    assert deepcgs.solve_qp(np.eye(2), [1, 1]).path == "interior_point"
    assert first_order(norm="l2").step(0, 0, 1).path == "condensed"
    plans = first_order().solve(np.zeros((2, 2, 1)), [0, 0], 1)
    assert list(plans.path) == ["interior_point"] * 2


def test_fast_steps_say_that_they_are_approximate():
    step = first_order(accuracy="fast").step(0, 0, 1)
    assert (step.path, step.status, step.fallback) == ("splitting", "inaccurate", False)
    assert step.u == pytest.approx(first_order().step(0, 0, 1).u, abs=0.01)
    plant = deepcgs.Plant(lambda x, u: 0.8 * x + 0.5 * u, ["x"], ["u"], ["y"])
    loops = deepcgs.simulate(plant, first_order(accuracy="fast"), [[0]], 1, 200)
    assert loops.exact_steps[0] < 10
    assert 0 < loops.audit_error[0] < 0.01


@pytest.mark.filterwarnings("error")
def test_the_hint_at_fast_loops_is_no_warning(tmp_path, capsys):
    overrides = {"controller.warm_start": False, "scenario.duration": 60}
    deepcgs.run_study(ROOT / "examples/ph.toml", tmp_path, overrides=overrides)
    assert capsys.readouterr().err.count('"fast"') == 1


def test_a_bad_choice_or_override_is_named(tmp_path):
    with pytest.raises(deepcgs.InputError, match="norm is 'l3', but must be one of l1, l2"):
        first_order(norm="l3")
    with pytest.raises(deepcgs.InputError, match="controller.Q cannot hold None"):
        deepcgs.run_study(ROOT / "examples/ph.toml", tmp_path, overrides={"controller.Q": None})


def test_an_empty_cell_is_nan(tmp_path):
    (tmp_path / "summary.csv").write_text("run,switches,rmse\n0,,\n1,2,0.5\n")
    summary = deepcgs.read_results(tmp_path).summary
    np.testing.assert_equal(summary["switches"], [np.nan, 2])
    np.testing.assert_equal(summary["rmse"], [np.nan, 0.5])
