"""The values that can differ between the loops of one call of simulate."""

import pickle

import numpy as np
import pytest

import deepcgs
from deepcgs import InputError, Plant

LAG = Plant.from_equations(
    "der(x) = gain * u - x; y = 2 * x", ["u"], ["y"], {"gain": 1, "unused": 0}, sample_time=0.5
)
IN_PYTHON = Plant(
    lambda x, u, p: (z := 0.6 * x + 0.4 * p["gain"] * u, 2 * z),
    ["x"],
    ["u"],
    ["y"],
    parameters={"gain": 1},
    sample_time=0.5,
)


def controller_for(plant, **options):
    u, y = deepcgs.record(plant, None, -1, 1, 120, sensor_noise=0.01)
    usual = {"t_ini": 2, "horizon": 5, "norm": "l2", "S": 0.1, "u_min": -0.6, "u_max": 0.6}
    return deepcgs.Controller(u, y, **usual | options)


@pytest.mark.parametrize("plant", [LAG, IN_PYTHON])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"norm": "l1"},
        {"norm": "l1", "accuracy": "fast"},
        {"method": "arx", "offset_free": True},
        {"method": "rokdeepc", "kernel_rank": 20},
        {"online_columns": 60},
    ],
)
@pytest.mark.filterwarnings("ignore:a fast step")
def test_a_loop_with_its_own_parameters_and_reference_is_that_loop_alone(plant, options):
    dice = np.random.default_rng(0)
    gains, references = dice.uniform(0.7, 1.3, 37), dice.uniform(-1, 1, (37, 9, 1))
    controller = controller_for(plant, threads=2, **options)
    batch = {"reference": references, "steps": 12, "parameters": {"gain": gains}}
    loops = deepcgs.simulate(plant, controller, **batch, keep_states=True)
    np.testing.assert_array_equal(loops.y, 2 * loops.x)
    for k in (0, 20, 36):
        changed = plant.with_parameters({"gain": gains[k]})
        alone = deepcgs.simulate(changed, controller, None, references[k], 12)
        np.testing.assert_array_equal(alone.u[0], loops.u[k])
        assert alone.rmse[0] == loops.rmse[k]
        np.testing.assert_array_equal(alone.reference, loops.reference[k])

    noisy = deepcgs.simulate(plant, controller, **batch, sensor_noise=0.05, process_noise=0.01)
    again = noisy.replay(33)
    np.testing.assert_array_equal(again.u[0], noisy.u[33])
    np.testing.assert_array_equal(again.replay(0).y, 2 * again.x)
    assert noisy.x is None


def test_a_replay_warns_if_the_controller_has_changed_and_a_copy_refuses():
    controller = controller_for(LAG)
    loops = deepcgs.simulate(LAG, controller, None, 1, 5, loops=2)
    controller.update(u_max=0.1)
    with pytest.warns(deepcgs.DeepcWarning, match="differs from its first run"):
        loops.replay(1)
    with pytest.raises(InputError, match="there are 2 loops"):
        loops.replay(2)
    with pytest.raises(InputError, match="not a copy"):
        pickle.loads(pickle.dumps(loops)).replay(0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"gian": 1}}, "no parameter 'gian'"),
        ({"parameters": {"gain": [1, 2], "unused": [1, 2, 3]}}, "gain has 2, unused has 3"),
        ({"parameters": {"gain": [1, 2]}, "loops": 3}, "parameters has values for 2 loops"),
        ({"parameters": {"gain": [1, np.nan]}}, "parameters must be finite"),
        ({"reference": np.ones((2, 4, 1)), "loops": 3}, "2 loops, but there are 3"),
        ({"reference": np.ones((2, 4, 3))}, "must have 1 columns"),
    ],
)
def test_what_does_not_fit_the_loops_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        deepcgs.simulate(LAG, controller_for(LAG), **{"reference": 1, "steps": 3} | arguments)


def test_a_built_in_plant_takes_only_parameters_that_it_can_have():
    def run(volumes):
        arguments = {"parameters": {"volume": volumes}, "initial_input": 2}
        return deepcgs.simulate("ph-reactor", lambda u, y, r: u, [0, 7], 7, 3, **arguments)

    assert np.diff(run([30, 60]).y[:, -1, 0]) < 0
    with pytest.raises(InputError, match="volume of loop 1 must be above 0"):
        run([30, -1])


def test_the_clock_stands_at_zero_while_the_windows_fill():
    clock = Plant.from_equations("der(x) = t; y = t + 100 * x", ["u"], ["y"], sample_time=1)
    for t_ini in (2, 5):
        loops = deepcgs.simulate(clock, controller_for(LAG, t_ini=t_ini), None, 0, 2)
        np.testing.assert_allclose(loops.y.ravel(), [51, 202])


@pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")
def test_a_study_calls_a_python_plant_with_whole_batches(tmp_path):
    sizes = []
    plant = Plant(lambda x, u: (sizes.append(len(x)), 0.5 * x + u)[1], ["x"], ["u"], ["x"])
    study = {
        "plant": {"model": "own"},
        "data": {"samples": 40, "amplitude": 1},
        "controller": {"t_ini": 2, "horizon": 3, "norm": "l2"},
        "scenario": {"duration": 1, "reference": {"x": 1}},
        "monte_carlo": {"runs": 100, "sensor_noise": 0.01},
    }
    deepcgs.run_study(study, tmp_path / "out", plants={"own": plant}, backend="cpu", threads=1)
    assert sizes.count(100) == 12
