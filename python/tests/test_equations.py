"""Plants given as equations, against SciPy and against known answers."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import deepcgs
from deepcgs import InputError, Plant


def respond(plant, inputs):
    x, outputs = np.array([plant.initial_state], float), []
    for u in inputs:
        x, y = plant.step(x, u)
        outputs.append(y[0])
    return np.array(outputs)


def plant_of(text, seconds=1.0, outputs=("y",), **more):
    return Plant.from_equations(text, ["u"], outputs, sample_time=seconds, **more)


def value_of(formula, u=0.0):
    return respond(plant_of(f"y = {formula}"), [u]).item()


def four_tanks(t, h, u):
    q = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981 * np.maximum(h, 0))
    flows = [q[2] + 2.331 * u[0], q[3] + 2.01 * u[1], 1.34 * u[1], 0.999 * u[0]]
    return (flows - q) / [28, 32, 28, 32]


def reactor(t, x, u):
    rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - rate, 350 - x[1] + 209.2 * rate + 2.092 * (u[0] - x[1])]


def cart(t, x, u):
    sine, cosine = np.sin(x[2]), np.cos(x[2])
    push = (u[0] + 0.2 * sine * (0.5 * x[3] ** 2 + 9.81 * cosine)) / (1 + 0.2 * sine**2)
    return [x[1], push - x[1], x[3], -(push * cosine + 9.81 * sine) / 0.5 - 0.3 * x[3]]


def robertson(t, x, u):
    first, second, third = 0.04 * u[0] * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return [second - first, first - second - third, third]


def bioreactor(t, x, u):
    growth = 0.53 * x[1] / (0.12 + x[1] + 0.4545 * x[1] ** 2)
    return [(growth - u[0]) * x[0], u[0] * (4 - x[1]) - growth * x[0] / 0.4]


# Each entry gives the equations, the same model in Python, the initial state, the range of the
# inputs and the sample time.
TEXTBOOK = {
    "Johansson's four tanks": (
        """der(a) = (qc - qa + 2.331 * u0) / 28; der(b) = (qd - qb + 2.01 * u1) / 32
        der(c) = (1.34 * u1 - qc) / 28; der(d) = (0.999 * u0 - qd) / 32
        qa = 0.071 * sqrt(g * max(a, 0)); qb = 0.057 * sqrt(g * max(b, 0))
        qc = 0.071 * sqrt(g * max(c, 0)); qd = 0.057 * sqrt(g * max(d, 0)); g = 2 * 981""",
        four_tanks,
        [12.4, 12.7, 1.8, 1.4],
        ([1, 1], [5, 5]),
        5,
    ),
    "an exothermic stirred tank": (
        """rate = 7.2e10 * exp(-8750 / b) * a
        der(a) = 1 - a - rate; der(b) = 350 - b + 209.2 * rate + 2.092 * (u0 - b)""",
        reactor,
        [0.88, 324],
        ([290], [312]),
        0.25,
    ),
    "a pendulum on a cart": (
        """push = (u0 + 0.2 * sin(c) * (0.5 * d^2 + 9.81 * cos(c))) / (1 + 0.2 * sin(c)^2)
        der(a) = b; der(b) = push - b
        der(c) = d; der(d) = -(push * cos(c) + 9.81 * sin(c)) / 0.5 - 0.3 * d""",
        cart,
        [0, 0, 1, 0],
        ([-3], [3]),
        0.2,
    ),
    "Robertson's stiff kinetics": (
        """der(a) = 1e4 * b * c - 0.04 * u0 * a
        der(b) = 0.04 * u0 * a - 1e4 * b * c - 3e7 * b**2; der(c) = 3e7 * b**2""",
        robertson,
        [1, 0, 0],
        ([0.5], [2]),
        4,
    ),
    "a stiff Van der Pol oscillator": (
        "der(a) = b; der(b) = 1000 * ((1 - a^2) * b - a + u0 + 0.1 * sin(3 * t))",
        lambda t, x, u: [x[1], 1000 * ((1 - x[0] ** 2) * x[1] - x[0] + u[0] + 0.1 * np.sin(3 * t))],
        [2, 0],
        ([-0.2], [0.2]),
        0.13,
    ),
    "a bioreactor with Haldane's kinetics": (
        """growth = 0.53 * b / (0.12 + b + 0.4545 * b^2)
        der(a) = (growth - u0) * a; der(b) = u0 * (4 - b) - growth * a / 0.4""",
        bioreactor,
        [1.5, 0.2],
        ([0.1], [0.4]),
        1,
    ),
    "Duffing's forced oscillator": (
        "der(a) = b; der(b) = u0 + 0.3 * cos(1.2 * t) - 0.3 * b + a - a^3",
        lambda t, x, u: [x[1], u[0] + 0.3 * np.cos(1.2 * t) - 0.3 * x[1] + x[0] - x[0] ** 3],
        [1, 0],
        ([-0.3], [0.3]),
        0.5,
    ),
}


def integrate(rates, x, start, end, u):
    return solve_ivp(rates, (start, end), x, "LSODA", args=(u,), rtol=1e-12, atol=1e-15).y[:, -1]


@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_plants_agree_with_scipy(name):
    text, rates, x, (low, high), seconds = TEXTBOOK[name]
    states = list("abcd"[: len(x)])
    inputs = np.random.default_rng(len(name)).uniform(low, high, (20, len(low)))
    plant = Plant.from_equations(
        text,
        [f"u{k}" for k in range(len(low))],
        states,
        sample_time=seconds,
        initial_state=dict(zip(states, x, strict=True)),
    )
    expected = np.array(
        [x := integrate(rates, x, k * seconds, (k + 1) * seconds, u) for k, u in enumerate(inputs)]
    )
    error = abs(respond(plant, inputs) - expected) / abs(expected).max(axis=0)
    assert error.max() < 1e-6


def test_wood_and_berrys_column_with_its_delays_agrees_with_scipy():
    gains, lags, delays = [12.8, -18.9, 6.6, -19.4], [16.7, 21, 10.9, 14.4], [1, 3, 7, 3]
    lines = [
        f"der(x{k}) = ({gain} * delay(u{k % 2}, {delay}) - x{k}) / {lag}"
        for k, (gain, lag, delay) in enumerate(zip(gains, lags, delays, strict=True))
    ]
    text = "\n".join([*lines, "top = x0 + x1", "bottom = x2 + x3"])
    plant = Plant.from_equations(text, ["u0", "u1"], ["top", "bottom"], sample_time=0.75)
    inputs = np.random.default_rng(0).uniform(-1, 1, (30, 2))
    x, expected = np.zeros(4), []
    for quarter in range(90):
        held = [inputs[max(quarter - 4 * delay, 0) // 3, k % 2] for k, delay in enumerate(delays)]
        x = integrate(lambda t, x, u: (np.multiply(gains, u) - x) / lags, x, 0, 0.25, held)
        expected.append([x[0] + x[1], x[2] + x[3]])
    np.testing.assert_allclose(respond(plant, inputs), expected[2::3], atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-X^2", -4),
        ("X^3^2", 512),
        ("X^-1*4", 2),
        ("(1 - X)^0", 1),
        ("X**2 + pow(X, 3) + sin (0)", 12),
        ("log(50 * X)", math.log(100)),
        ("mod(1 - X, 3)", 2),
        ("asinh(-5e8 * X)", -21.416413017506358),
        ("X / 4 && 1", 1),
        ("not X > 3 and 1 < X < 3 or 0", 1),
        ("!X || !(X > 3) && !!X", 1),
        ("1 < 3 < X", 0),
        ("X != 2 ? 5 : X == 2 ? 6 : 7", 6),
        ("-X > 0 ? sqrt(-X) : 0", 0),
        ("-X > 0 && log(-X) > 0", 0),
        ("_pi - pi + avg(X, 4) + sum(X, 1, 1) + min(X, 3, 1) + max(X, 3)", 11),
        ("floor(0.1 * X + 0.7 + 0.1) + rint(X + 0.5) + sign(-X) + step(X - 2)", 4),
        ("smoothstep(X / 4)", 0.5),
    ],
)
def test_a_formula_has_its_value_whether_it_is_folded_or_run(formula, expected):
    for two in ("2", "u"):
        assert value_of(formula.replace("X", two), 2) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "name",
    "exp log log2 log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh".split(),  # noqa: SIM905
)
def test_functions_are_accurate_over_their_whole_range(name):
    dice = np.random.default_rng(1)
    sizes = np.r_[10 ** dice.uniform(-320, 308, 500), 10 ** dice.uniform(-3, 5, 2000), 0, 1, np.inf]
    u = np.r_[sizes, -sizes][:, None]
    with np.errstate(all="ignore"):
        expected = getattr(np, name.replace("a", "arc", 1) if name[0] == "a" else name)(u)
    found = plant_of(f"y = {name}(u)").step(np.zeros((len(u), 0)), u)[1]
    near_a_root = 1e-15 if name in ("sin", "cos") else 1e-300
    np.testing.assert_allclose(found, expected, rtol=1e-14, atol=near_a_root)


@pytest.mark.parametrize(
    "formula", ["max(0, sqrt(u))", "max(sqrt(u), 0)", "0 * sqrt(u)", "sqrt(u) > 0 ? 1 : 2"]
)
def test_a_nan_is_never_hidden(formula):
    assert math.isnan(value_of(formula, -1))


@pytest.mark.parametrize(
    ("text", "seconds", "expected"),
    [
        ("der(y) = 100 * (step(t - 0.52) - step(t - 0.53))", 1, [1, 1]),
        ("der(y) = mod(t, 0.3) < 0.001", 1, [0.004, 0.007]),
        ("der(y) = 1 - y", 4, 1 - np.exp([-4, -8])),
        ("der(y) = (1 - y) / 1e-9", 4, [1, 1]),
        ("y = t >= 0.3", 0.1, [0, 0, 1, 1]),
        ("y = t > 0.3", 0.1, [0, 0, 0, 1]),
        ("next(y) = t", 2, [0, 2, 4]),
        ("next(y) = z; next(z) = y + 1", 1, [0, 1, 1, 2]),
        ("der(y) = z; next(z) = z + 1", 1, [0, 1, 3]),
        ("y = delay(u, 0.3)", 0.1, [0, 0, 0, 0, 1, 1]),
        ("y = delay(u, 0.07)", 0.01, [0] * 8 + [1]),
        ("y = delay(u, 0)", 1, [0, 1]),
        ("next(z) = z + 1; y = delay(z, 2)", 1, [0, 0, 1, 2]),
        ("next(z) = z + 1; y = delay(z, 0.5)", 1, [0, 1, 2]),
        ("der(y) = delay(u, 0.25) - y", 0.1, [0, 0, 0, 1 - np.exp(-0.05), 1 - np.exp(-0.15)]),
    ],
)
def test_edges_lags_and_delays_fall_where_they_should(text, seconds, expected):
    unit_step = np.minimum(np.arange(len(expected)), 1)
    np.testing.assert_allclose(
        respond(plant_of(text, seconds), unit_step).ravel(), expected, atol=1e-8
    )


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("max(0, 1 - abs(t - c) / w)", 1),
        ("(abs(t - c) < w) * (1 - abs(t - c) / w)", 1),
        ("max(0, 1 - ((t - c) / w)^2)", 4 / 3),
        ("(t - c)^2 < w^2", 2),
    ],
)
def test_no_brief_pulse_in_time_is_missed(pulse, area):
    dice = np.random.default_rng(0)
    drawn = {"c": dice.uniform(1, 3, 200), "w": 10 ** dice.uniform(-3, -0.5, 200)}
    plant = plant_of(f"der(y) = {pulse}", parameters={"c": 1, "w": 1})
    loops = deepcgs.simulate(plant, hold, None, 0, 4, parameters=drawn)
    np.testing.assert_allclose(loops.y[:, -1, 0], area * drawn["w"], rtol=1e-6)


def test_the_users_names_win_and_may_hold_any_characters():
    plant = Plant.from_equations(
        "flow in = valve-1 + 10 * u[0] + 100 * pi + 1000 * step * step(t) + valve - 1 + τ",
        ["valve-1", "u[0]", "valve"],
        ["flow in"],
        {"pi": 3, "step": 4, "τ": 0.5},
        sample_time=1,
    )
    assert respond(plant, [[1, 2, 1]]).item() == 4321.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y = 1\nder(x) = levl + 1\nlevel = 2", 'line 2, column 10: levl .* did you mean "level"'),
        ("y = a\na = b + 1\nb = 2 * a", "line 3, column 9: a is defined in a circle"),
        ("y = 1,5", "line 1, column 6: .*with a point"),
        ("y = max(t, 0,5)", "column 13: write a decimal with a point"),
        ("y = 2 u", "column 7: .*a product needs a \\*"),
        ("y = (1 +\n 2", "line 1, column 5: this bracket is never closed"),
        ("y = 1 +", "the end of the line"),
        ("y = u +\n 1", "line 1, column 8: .*only inside brackets"),
        ("y = !u * 2", "column 8: put brackets"),
        ("y = u = 1", "write == to compare"),
        ("y = u % 2", "write mod"),
        ("y = sine(u)", "sine is not a function"),
        ("y = atan2(u)", "takes 2 arguments"),
        ("y = 1e999", "not a number within range"),
        ("y = 1\ny = 2", "line 2, column 1: y is already defined"),
        ("der(u) = 1", "u is already an input"),
        ("x + 1 = y", "a line must begin"),
        ("x = 1", "no line defines the output y"),
        ("der(y) = delay(y, 1)", "for an input, a signal or a discrete state"),
        ("y = delay(u, t)", "only on parameters"),
        ("y = delay(u, -1)", "at least 0"),
        ("y = " + "(" * 200 + "1" + ")" * 200, "nest only 100 deep"),
        ("y = " + "-" * 200 + "1", "nest only 100 deep"),
        ("y = 1" + " " * 2**20, "longer than the limit"),
        ("y = 1;" + ";".join(f"der(x{k}) = 1" for k in range(101)), "100 are continuous"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_place(text, message):
    with pytest.raises(InputError, match=message):
        plant_of(text)


def hold(u, y, reference):
    return u


def test_a_loop_that_cannot_go_on_ends_alone_with_its_cause():
    text = "der(y) = a * y^2 + sqrt(b - t) * 0 - c * sign(y) + delay(u, d)"
    plant = plant_of(text, parameters={"a": 0, "b": 9, "c": 0, "d": 0}, initial_state={"y": 1})
    drawn = {"a": [0, 0.4, 0, 0, 0], "b": [9, 9, 1.5, 9, 9], "c": [0, 0, 0, 0.4, 0]}
    drawn["d"] = [0, 0, 0, 0, -1]
    loops = deepcgs.simulate(plant, hold, None, 0, 4, parameters=drawn)
    assert list(loops.status) == ["ok", "diverged", "plant_nan", "integration_failed", "bad_delay"]
    np.testing.assert_array_equal(loops.y[0], 1)
    assert repr(loops).endswith("median rmse 1>")
    with pytest.raises(InputError, match="plant_nan after 9 samples"):
        deepcgs.record(plant, None, 0, 0, 20)


def test_it_survives_pickling_and_refuses_other_sizes():
    plant = plant_of("der(y) = k * u", parameters={"k": 2})
    assert respond(pickle.loads(pickle.dumps(plant)), [3]).item() == pytest.approx(6)
    with pytest.raises(InputError, match="no longer those of its equations"):
        plant.step(np.zeros((1, 2)), 1)


STUDY = {
    "plant": {
        "model": "equations",
        "sample_time": 0.5,
        "inputs": ["f"],
        "outputs": ["a"],
        "parameters": {"lag": 0.05, "wait": 0.3},
        "initial_state": {"a": 0.2},
        "equations": "der(v) = (delay(f, wait) - v) / lag\nder(a) = tanh(v) + load - a",
    },
    "data": {"samples": 80, "signals": 0},
    "controller": {"t_ini": 3, "horizon": 5, "norm": "l2", "S": 0.1, "u_min": -1, "u_max": 1},
    "scenario": {"duration": 10, "reference": {"a": 0.5}, "signals": {"load": "0.1 * sin(t)"}},
    "monte_carlo": {
        "runs": 70,
        "sensor_noise": 0.01,
        "plant": {"lag": {"min": 1e-4, "max": 0.01}, "wait": {"min": 0, "max": 1.2}},
    },
}


@pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")
def test_a_run_of_a_study_depends_on_neither_its_neighbours_nor_the_threads(tmp_path):
    def rmse(name, **more):
        return deepcgs.run_study(STUDY, tmp_path / name, backend="cpu", **more).summary["rmse"]

    whole = rmse("whole", threads=1)
    assert len(set(whole)) == 70
    assert whole.max() < 0.3
    np.testing.assert_array_equal(rmse("threads", threads=2), whole)
    np.testing.assert_array_equal(rmse("few", overrides={"monte_carlo.runs": 3}), whole[:3])
    again = deepcgs.run_study(tmp_path / "whole/study.toml", tmp_path / "again", replay=41)
    assert again.summary["rmse"].item() == whole[41]


@pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")
def test_a_study_sets_a_parameter_in_either_place_and_names_a_fault(tmp_path):
    nominal = STUDY | {"monte_carlo": {}}
    swept = [
        deepcgs.run_study(nominal | {"sweep": {key: [0.1, 1]}}, tmp_path / key).summary["rmse"]
        for key in ("plant.lag", "plant.parameters.lag")
    ]
    np.testing.assert_array_equal(*swept)
    assert swept[0][0] != swept[0][1]
    with pytest.raises(
        InputError, match=r"plant\.equations cannot be used: line 1, column 10: lod"
    ):
        deepcgs.run_study(nominal, tmp_path / "bad", overrides={"plant.equations": "der(a) = lod"})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sweep.plant.parameters.lga": [1, 2]}, "parameters.lga .* no equation reads it"),
        ({"sweep.plant.parameters.lag": [1, 2], "plant.lag": 1}, "plant.lag replaces its value"),
        (
            {"sweep.sensors.a.lag": [1, 2], "monte_carlo.sensors.a.lag": {"min": 0, "max": 1}},
            "axis sensors.a.lag .* draws it between",
        ),
        ({"sweep.controller.lambda_g": [1, 2], "controller.method": "arx"}, "lambda_g .* ARX"),
    ],
)
@pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")
def test_a_sweep_that_changes_nothing_is_warned_of(tmp_path, overrides, message):
    with pytest.warns(deepcgs.DeepcWarning, match=message):
        flat = deepcgs.run_study(STUDY, tmp_path, overrides=overrides | {"monte_carlo.runs": 1})
    assert flat.summary["rmse"][0] == flat.summary["rmse"][1]
