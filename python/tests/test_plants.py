import html
import re

import numpy as np
import pytest

import deepcgs

control = pytest.importorskip("control")

LAG = deepcgs.Plant(
    lambda x, u, p: 0.8 * x + p["gain"] * u,
    ["x"],
    ["u"],
    ["y"],
    parameters={"gain": 0.2},
    initial_state=1,
)


def study(**more):
    return {
        "plant": {"model": "own"},
        "data": {"samples": 60},
        "controller": {"t_ini": 2, "horizon": 5, "lambda_g": 1e-3, "u_min": -2, "u_max": 2},
        "scenario": {"duration": 3, "reference": {"y": 0.5}},
    } | more


def tank(dt=0):
    def update(t, x, u, params):
        rate = u - params["outflow"] * np.sqrt(np.abs(x))
        return x + dt * rate if dt else rate

    return control.nlsys(
        update, None, states=1, inputs="u", outputs="y", params={"outflow": 0.5}, dt=dt
    )


@pytest.mark.parametrize(
    "system",
    [
        control.tf([1], [2, 3, 1]),
        control.tf([0.2], [1, -0.8], 0.5),
        control.ss(-1, 1, 2, 0),
        tank(),
        tank(0.5),
    ],
)
def test_a_loop_closes_on_a_system_of_python_control(system):
    plant = deepcgs.Plant.from_control(system, 0.5)
    u, y = deepcgs.record(plant, None, 0, 1, 300, hold=3, sensor_noise=0.002)
    loop = deepcgs.simulate(plant, deepcgs.design(u, y, u_min=0, u_max=1), None, 0.6, 60)
    assert loop.y[0, -1, 0] == pytest.approx(0.6, abs=0.01)
    assert loop.sample_time == 0.5


def test_a_continuous_system_follows_its_step_response():
    linear = control.ss(control.tf([1, 1], [2, 3, 2]))
    general = control.nlsys(
        lambda t, x, u, p: linear.dynamics(t, x, u),
        lambda t, x, u, p: linear.C @ x,
        states=2,
        inputs=1,
        outputs=1,
    )
    expected = control.step_response(linear, 0.3 * np.arange(21)).outputs[1:]
    for system in (linear, general):
        _, y = deepcgs.record(deepcgs.Plant.from_control(system), None, 1, 1, 20, sample_time=0.3)
        np.testing.assert_allclose(y[:, 0], expected, atol=1e-7)


def test_a_study_from_a_dictionary_draws_parameters_and_its_report_replays(tmp_path, monkeypatch):
    draws = {"runs": 6, "plant": {"gain": {"relative_std": 0.2}}}
    results = deepcgs.run_study(study(monte_carlo=draws), tmp_path, plants={"own": LAG})
    for run, gain in enumerate(results.summary["drawn.plant.gain"]):
        path = results.trajectory(run)
        assert path["y"][0] == pytest.approx(0.8**3 + gain * path["u"][0])
    monkeypatch.chdir(tmp_path)
    call = html.unescape(re.search(r"deepcgs.run_study[^<]*", results.report.read_text())[0])
    replayed = eval(call, {"deepcgs": deepcgs, "plant": LAG}).summary
    assert replayed["rmse"][0] == results.summary["rmse"].max()


def test_a_study_takes_a_systems_own_sample_time_and_parameters(tmp_path):
    plants = {"own": deepcgs.Plant.from_control(tank(0.5))}
    sweep = {"plant": {"outflow": [0.2, 0.8]}}
    runs = deepcgs.run_study(study(sweep=sweep), tmp_path / "a", plants=plants).summary
    assert list(runs["steps"]) == [6, 6] and runs["input_energy"][0] != runs["input_energy"][1]
    with pytest.raises(
        deepcgs.InputError, match="plant.sample_time is 1 s, but the plant steps by 0.5"
    ):
        deepcgs.run_study(
            study(), tmp_path / "b", plants=plants, overrides={"plant.sample_time": 1}
        )


def test_a_function_as_the_controller_meets_the_same_noise():
    controller = deepcgs.Controller(*deepcgs.record(LAG, None, -1, 1, 80), t_ini=3, horizon=5)
    noise = {"reference": 0.5, "steps": 30, "loops": 4, "process_noise": 0.05, "seed": 3}
    ours = deepcgs.simulate(LAG, controller, **noise)
    inputs = iter(ours.u.swapaxes(0, 1))
    again = deepcgs.simulate(LAG, lambda u, y, r: next(inputs), warm_up=3, **noise)
    np.testing.assert_array_equal(again.y, ours.y)
    np.testing.assert_array_equal(again.rmse, ours.rmse)
    integral = deepcgs.simulate(LAG, lambda u, y, r: u + 0.2 * (r - y), None, 0.5, 200)
    assert integral.y[0, -1, 0] == pytest.approx(0.5)


def test_the_initial_input_is_within_the_bounds_and_a_record_can_be_noisy():
    u, y = deepcgs.record(LAG, None, 3, 5, 2000)
    noisy = deepcgs.record(LAG, None, 3, 5, 2000, sensor_noise=0.1)
    assert np.array_equal(noisy[0], u) and np.std(noisy[1] - y) == pytest.approx(0.1, rel=0.1)
    controller = deepcgs.Controller(u[:60], y[:60], t_ini=4, horizon=5, u_min=3, u_max=5)
    loop = deepcgs.simulate(LAG, controller, 3, 4, 1)
    assert loop.y[0, 0, 0] == pytest.approx(0.8 * 3 + 0.2 * loop.u[0, 0, 0])


def hold(u, y, reference):
    return u


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: deepcgs.simulate(LAG, "pid", None, 1, 5), "controller must be"),
        (lambda: deepcgs.simulate(control.ss(-1, 1, 1, 0), hold, 0, 1, 5), "from_control"),
        (lambda: deepcgs.simulate(lambda x, u: x, hold, None, 1, 5), "initial_state"),
        (lambda: deepcgs.simulate(lambda x, u: None, hold, 0, 1, 5), "the plant's states"),
        (lambda: deepcgs.simulate(lambda x, u: (x, x, x), hold, 0, 1, 5), "returned 3 values"),
        (lambda: deepcgs.simulate(LAG, lambda u, y, r: None, None, 1, 5), "controller returns"),
        (lambda: deepcgs.simulate(LAG, lambda u, y, r: [1, 2], None, 1, 5), "controller returned"),
        (lambda: deepcgs.simulate(LAG, hold, None, 1, 5.5), "steps"),
        (lambda: deepcgs.simulate(LAG, hold, None, steps=5), "reference"),
        (lambda: deepcgs.simulate(LAG, hold, [[1], [2]], 1, 5, loops=3), "loops"),
        (lambda: deepcgs.simulate(LAG, hold, None, 1, 5, tracked=[4]), "tracked"),
        (lambda: deepcgs.simulate("tanker", hold, None, 1, 5), "tanker"),
        (lambda: deepcgs.record(LAG, None, samples=9), "u_min"),
        (lambda: deepcgs.record(deepcgs.Plant(hold, 2, 1, 1), None, 0, 1, 9), "list of names"),
        (lambda: deepcgs.Plant.from_control(np.eye(2)), "python-control"),
        (lambda: deepcgs.Plant.from_control(tank(0.5), 2), "dt is 0.5"),
        (lambda: deepcgs.Plant.from_control(control.tf([1, 0], [1])), "state-space"),
        (lambda: LAG.with_parameters({"gian": 1}), "it has gain"),
        (lambda: deepcgs.run_study(study(), "out", plants={"own": hold}), "deepcgs.Plant"),
        (lambda: deepcgs.run_study(study(), "out", plants=LAG), "plants must be"),
        (lambda: deepcgs.run_study(study(data={"seed": None}), "out"), "study.data.seed"),
        (lambda: deepcgs.run_study(study(date={}), "out"), "date"),
        (lambda: deepcgs.run_study(3, "out"), "path or a dictionary"),
    ],
)
def test_a_misuse_is_named(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(deepcgs.InputError, match=message):
        call()


@pytest.mark.parametrize("linear", [True, False])
def test_a_discrete_system_with_feedthrough_is_that_system(linear):
    system = control.ss([[0.5, 0.2], [0, 0.3]], [[1], [0.5]], [[1, 0], [1, 1]], [[2], [0]], 0.1)
    written = control.nlsys(
        lambda t, x, u, p: system.A @ x + system.B @ u,
        lambda t, x, u, p: system.C @ x + system.D @ u,
        states=2,
        inputs=1,
        outputs=2,
        dt=0.1,
    )
    u, y = deepcgs.record(deepcgs.Plant.from_control(system if linear else written), 0, -1, 1, 20)
    np.testing.assert_allclose(y, control.forced_response(system, U=u.T).outputs.T, atol=1e-12)


def test_each_batch_of_a_simulator_has_its_own_clock():
    clock = control.nlsys(lambda t, x, u, p: [t], states=1, inputs=1, outputs=1, dt=1)
    plant = deepcgs.Plant.from_control(clock)

    def law(u, y, reference):
        assert deepcgs.record(plant, 0, 0, 1, 2)[1].ravel().tolist() == [0, 1]
        return u

    assert deepcgs.simulate(plant, law, 0, 0, 4).y.ravel().tolist() == [0, 1, 2, 3]
    assert [plant.step(0, 0)[1].item() for _ in range(2)] == [0, 1]


def test_a_matrix_of_transfer_functions_needs_no_slycot():
    control = pytest.importorskip("control")
    gains, lags = np.array([[2, -1, 1], [0.5, 3, 0]]), np.array([[10, 20, 4], [8, 15, 1]])
    system = control.tf(gains[..., None].tolist(), [[[lag, 1] for lag in row] for row in lags])
    steps = [1, 2, 3]
    _, y = deepcgs.record(deepcgs.Plant.from_control(system, 1.0), None, steps, steps, 10)
    np.testing.assert_allclose(y[-1], gains * (1 - np.exp(-10 / lags)) @ steps)


def test_a_stiff_system_takes_an_implicit_method_and_its_clock_starts_with_the_scenario():
    control = pytest.importorskip("control")
    times = []

    def rates(t, x, u, params):
        times.append(t)
        return [(u[0] - x[0]) / 1e-5]

    system = control.nlsys(rates, lambda t, x, u, params: x + t, inputs=1, outputs=1, states=1)
    plant = deepcgs.Plant.from_control(system, 1.0)
    loops = deepcgs.simulate(plant, lambda u, y, r: 0.5, None, 0, 3, warm_up=4)
    np.testing.assert_allclose(loops.y.ravel(), [1.5, 2.5, 3.5])
    assert len(times) < 10_000


@pytest.mark.parametrize("lag", [0.3, 1e-3])
def test_a_built_in_plant_takes_the_steps_that_a_short_lag_needs(lag):
    arguments = {"initial_input": 1, "sample_time": 2, "parameters": {"probe_lag": lag}}
    loops = deepcgs.simulate("ph-reactor", lambda u, y, r: u, [0, 6], 7, 1, **arguments)
    assert loops.y.item() == pytest.approx(7 - np.exp(-4 / lag), abs=1e-5)
