"""Constraints, weights by stage, channel and column, and the selection of columns."""

import collections
import copy
import os
import pickle
import warnings

import numpy as np
import pytest
from variants import (
    DEPTH,
    HORIZON,
    T_INI,
    Rig,
    nearest,
    random_reference,
    random_tuning,
    stages_of,
    stated_optimum,
    sum_of,
    two_regions,
)

import deepcgs
from deepcgs import Constraint, Controller, InputError

CASES = int(os.environ.get("DEEPCGS_TEST_CASES", "40"))
SIZES = {"t_ini": T_INI, "horizon": HORIZON}
COUPLED = Constraint(u=[1, 1], high=0.3)
TERMINAL = Constraint(error=[1, 0], low=0, high=0, stages=[-1])
FORMS = [
    {"norm": "l1"},
    {"norm": "l2"},
    {"norm": "l2", "standardise": True, "offset_free": True, "offset_gain": 0},
    {"norm": "l2", "relative_outputs": [1], "terminal_window": 1, "terminal_weight": 1},
    {"regulariser": "projection", "norm": "l2", "standardise": True},
    {"method": "arx"},
    {"method": "arx", "standardise": True, "offset_free": True, "offset_gain": 0},
    {"method": "arx", "measured_inputs": [1], "relative_outputs": [0]},
    {"method": "koopman", "koopman_degree": 2, "koopman_delays": 1},
]

pytestmark = pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")


def case(seed, samples=80, **options):
    rng = np.random.default_rng(seed)
    rig = Rig(rng)
    record = rig.run(samples)
    controller = Controller(*record, **SIZES, **random_tuning(rng) | options)
    return rng, rig, record, controller, (*rig.run(T_INI, 0.3), random_reference(rng))


def test_random_combinations_agree_with_the_stated_program():
    seen = collections.Counter()
    for seed in range(2 * CASES):
        rng = np.random.default_rng(seed)
        rig = Rig(rng)
        records = [rig.run(60 + 9 * k) for k in range(2)]
        tunings = [random_tuning(rng) for _ in records]
        norm, region = ("l1", "l2")[seed % 2], int(rng.integers(2))
        relative = [0] if rng.random() < 0.3 else []
        standardise, selected = rng.random() < 0.4, 30 * (rng.random() < 0.3)
        sizes = [len(u) - DEPTH + 1 for u, _ in records]
        factors = [np.where(rng.random(n) < 0.2, np.inf, rng.uniform(0.2, 4, n)) for n in sizes]
        given = rng.choice(["nowhere", "controller", "solve"])
        controller = Controller(
            *map(list, zip(*records, strict=True)),
            **SIZES,
            norm=norm,
            relative_outputs=relative,
            standardise=standardise,
            select_columns=selected,
            column_weights=np.concatenate(factors) if given == "controller" else 1,
            schedule=two_regions(tunings),
            record_regions=[0, 1],
            kkt_form=rng.choice(["rows", "columns"]),
        )
        u_ini, y_ini = rig.run(T_INI, 0.3)
        reference = random_reference(rng)
        own = factors[region] if given == "solve" else None
        plan = controller.solve(u_ini, y_ini, reference, region=region, column_weights=own)

        weights = np.ones(sizes[region]) if given == "nowhere" else factors[region]
        deviations = np.vstack([np.hstack(record) for record in records]).std(axis=0)
        if selected:
            resting = np.pad(np.hstack([u_ini, y_ini]), ((0, HORIZON), (0, 0)), "edge")
            allowed = np.isfinite(weights)
            kept = nearest(
                records[region], resting, deviations, selected, tunings, relative, allowed
            )
            weights = np.where(kept, weights, np.inf)
        status, objective, u, y = stated_optimum(
            *(records[region], tunings[region], u_ini, y_ini, reference, weights, norm, relative),
            deviations if standardise else None,
        )
        assert plan.status == status, seed
        seen[status] += 1
        if status == "solved":
            assert plan.objective == pytest.approx(objective, rel=1e-6), seed
            np.testing.assert_allclose(plan.u, u, atol=2e-3, err_msg=str(seed))
            np.testing.assert_allclose(plan.g[np.isinf(weights)], 0, atol=1e-8)
            seen["binding"] += abs(plan.multipliers.constraints).sum() > 1e-3
            if norm == "l2":
                np.testing.assert_allclose(plan.y, y, atol=2e-3, err_msg=str(seed))
    assert seen["solved"] > 1.5 * CASES and seen["binding"] > CASES / 2


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_plans_keep_their_constraints_and_solve_the_shown_qp(form):
    solved = 0
    for seed in range(CASES // 4):
        _, _, _, controller, query = case(seed, **form)
        plan, qp = controller.solve(*query), controller.program(*query)
        result = deepcgs.solve_qp(qp.P, qp.q, qp.A, qp.l, qp.u)
        assert result.status == plan.status, seed
        if plan.status != "solved":
            continue
        solved += 1
        assert result.objective + qp.constant == pytest.approx(plan.objective, rel=1e-5, abs=1e-5)
        first = plan.g if plan.g.size else plan.u.ravel()
        np.testing.assert_allclose(result.x[: first.size], first, atol=2e-3)
        du = np.diff(plan.u, axis=0, prepend=query[0][-1:])
        for index, own in enumerate(controller.settings["constraints"]):
            for t, low, high in stages_of(own):
                value = sum_of(own, plan.u[t], du[t], plan.y[t], plan.y[t] - query[2][t])
                force = plan.multipliers.constraints[t, index]
                if not low - 1e-6 <= value <= high + 1e-6:
                    assert force == pytest.approx(own.penalty * np.sign(value - high), rel=1e-2)
                elif low + 1e-3 < value < high - 1e-3:
                    assert abs(force) < 1e-3
    assert solved > CASES // 8


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_steps_equal_cold_solves_and_squared_ones_are_condensed(form):
    paths = collections.Counter()
    for seed in range(CASES // 4):
        rng, rig, _, controller, (u, y, _) = case(seed, **form)
        controller.reset(u, y)
        applied = u[-1]
        for sample in range(12):
            if sample == 6:
                controller.update(constraints=random_tuning(rng)["constraints"])
            u, y = np.vstack([u[1:], applied]), np.vstack([y[1:], rig.step(applied)])
            reference = random_reference(rng)
            step, plan = controller.step(u[-1], y[-1], reference), controller.solve(u, y, reference)
            assert step.status == plan.status, (seed, sample)
            applied = step.u
            if not step.fallback:
                paths[step.path] += 1
                np.testing.assert_allclose(step.plan, plan.u, atol=1e-3)
                np.testing.assert_allclose(step.prediction, plan.y, atol=1e-2)
    assert paths.total() > CASES
    if form.get("norm") == "l2" or form.get("method") == "arx":
        assert paths["condensed"] > 0.97 * paths.total()


@pytest.mark.parametrize("norm", ["l1", "l2"])
@pytest.mark.parametrize("relative", [[], [1]])
def test_a_loop_selects_the_columns_nearest_to_its_last_plan(norm, relative):
    options = {"norm": norm, "relative_outputs": relative, "constraints": [COUPLED]}
    rng, rig, record, controller, (u, y, reference) = case(1, 300, select_columns=40, **options)
    whole = Controller(*record, **controller.settings | {"select_columns": 0})
    by_hand = copy.copy(whole)
    controller.reset(u, y)
    by_hand.reset(u, y)
    applied, step, choices = u[-1], None, set()
    for sample in range(25):
        u, y = np.vstack([u[1:], applied]), np.vstack([y[1:], rig.step(applied)])
        past = np.hstack([u, y])
        coming = past[-1:] if step is None else np.hstack([step.plan, step.prediction])[1:]
        trajectory = np.vstack([past, coming, *[coming[-1]] * (HORIZON - len(coming))])
        deviations = np.hstack(record).std(axis=0)
        kept = nearest(record, trajectory, deviations, 40, [whole.settings], relative)
        choices.add(kept.tobytes())
        weights = np.where(kept, 1, np.inf)
        if sample == 12:
            controller, reference = pickle.loads(pickle.dumps(controller)), random_reference(rng)
        step = controller.step(u[-1], y[-1], reference)
        assert step.status == "solved"
        for plan in (
            whole.solve(u, y, reference, column_weights=weights).u,
            by_hand.step(u[-1], y[-1], reference, column_weights=weights).plan,
        ):
            np.testing.assert_allclose(step.plan, plan, atol=1e-3)
        applied = step.u
    assert len(choices) > 10


def test_columns_that_tie_are_taken_in_order():
    _, _, (u, y), _, query = case(2)
    plan = Controller([u] * 3, [y] * 3, **SIZES, norm="l2", select_columns=70).solve(*query)
    used = (plan.g != 0).reshape(3, -1).sum(axis=1)
    assert plan.status == "solved" and used.tolist() == [24, 23, 23]


@pytest.mark.parametrize(
    "options",
    [{"accuracy": "fast"}, {"accuracy": "fast", "time_limit": 1e-9}, {"norm": "l2"}, {}],
    ids=str,
)
def test_the_applied_input_keeps_hard_constraints_on_every_path(options):
    rng = np.random.default_rng(3)
    rig = Rig(rng)
    records = [rig.run(120) for _ in range(2)]
    rates = Constraint(du=[1, -2], low=-0.2, high=0.2)
    controller = Controller(
        *map(list, zip(*records, strict=True)),
        **SIZES | options,
        S=0.01,
        u_min=-1,
        u_max=1,
        du_min=-0.3,
        du_max=0.3,
        constraints=[COUPLED, rates, Constraint(u=[-1, 0.9], high=0.1)],
        schedule=two_regions([{}, {"Q": 3}], blend_time=4),
        record_regions=[0, 1],
    )
    # The input starts so far outside the constraints that the limits on its changes must give way.
    # The loop also starts with no region.
    u, binding, fallbacks = np.array([1.0, 1.0]), 0, 0
    for sample in range(150):
        if sample % 10 == 0:
            reference = [1, -2] + rng.uniform(-3, 3, 2)
        y = rig.step(u) * (np.nan if sample % 37 == 20 else 1)
        step = controller.step(u, y, reference, np.sin(sample / 9) if sample > 1 else np.nan)
        assert step.u.sum() <= 0.3 + 1e-11 and step.u @ [-1, 0.9] <= 0.1 + 1e-11
        assert abs(step.u).max() <= 1
        assert sample == 0 or abs((step.u - u) @ [1, -2]) <= 0.2 + 1e-11
        assert sample == 0 or abs(step.u - u).max() <= 0.3 + 1e-12
        u, binding, fallbacks = step.u, binding + (step.u.sum() > 0.299), fallbacks + step.fallback
    assert binding > 10 and 5 < fallbacks < 30


def test_a_contradicting_input_constraint_gives_way_to_those_before_it():
    beyond, against = Constraint(u=[1, 0], low=5), Constraint(u=[1, 1], low=0.5)
    limits = [beyond, COUPLED, against, Constraint(u=[1, -1], high=-0.4)]
    _, _, _, controller, (_, y, reference) = case(8, constraints=limits, du_max=np.inf)
    step = controller.step([0.9, 0.9], y[-1], reference)
    assert step.fallback and step.status == "primal_infeasible"
    assert step.u.sum() <= 0.3 + 1e-11 and step.u @ [1, -1] <= -0.4 + 1e-11


@pytest.mark.parametrize("seed", range(8))
def test_a_bounded_target_is_the_best_steady_state_within_the_constraints(seed):
    rng = np.random.default_rng(seed)
    gain = np.eye(2, 3) + rng.uniform(-0.4, 0.4, (2, 3))
    u, y = rng.uniform(-1, 1, (300, 3)) + [1, 0, 0], np.zeros((300, 2))
    for k in range(1, 300):
        y[k] = 0.6 * y[k - 1] + 0.4 * gain @ u[k]
    rows, load, reference = rng.uniform(0.2, 1, (2, 3)), rng.normal(0, 0.1, 2), rng.random(2) + 0.5
    rows[1] = [1, 1] @ gain
    ceiling = (9, 0.8)[seed % 2]
    controller = Controller(
        *(u, y),
        **SIZES,
        method="arx",
        offset_free=True,
        bounded_target=True,
        standardise=seed >= 4,
        Q=y.var(axis=0) if seed >= 4 else 1,
        S=0.01,
        u_min=-4,
        u_max=4,
        constraints=[
            Constraint(u=rows[0], high=0.2),
            Constraint(y=[1, 1], high=ceiling, penalty=100),
            Constraint(du=[1, 1, 0], high=0.5),
        ],
    )
    applied, level = np.zeros(3), np.zeros(2)
    for _ in range(400):
        applied = controller.step(applied, level, reference).u
        level = 0.6 * level + 0.4 * (gain @ applied + load)
    best = deepcgs.solve_qp(
        *(gain.T @ gain, gain.T @ (load - reference), np.vstack([rows, np.eye(3)])),
        *([-np.inf] * 2 + [-4] * 3, [0.2, ceiling - load.sum()] + [4] * 3),
    )
    np.testing.assert_allclose(level, gain @ best.x + load, atol=5e-3)


def test_a_selection_from_long_steps_is_doubted():
    rng = np.random.default_rng(9)
    for hold, noise, doubted in ((1, 0, False), (40, 0, True), (40, 1e-3, True)):
        rig, u = Rig(rng), np.repeat(rng.uniform(-1, 1, (1200 // hold, 2)), hold, axis=0)
        u += noise * rng.normal(size=u.shape)
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            Controller(u, np.array([rig.step(row) for row in u]), **SIZES, select_columns=30)
        assert any("select more columns" in str(each.message) for each in given) == doubted


@pytest.mark.parametrize("form", [*FORMS, {"norm": "l2", "select_columns": 40}], ids=str)
def test_gradients_match_differences(form):
    compared = 0
    for seed in range(CASES // 8):
        rng, _, _, controller, query = case(seed, eps_abs=1e-11, eps_rel=1e-11, **form)
        given = dict(zip(("u_ini", "y_ini", "reference"), query, strict=True))
        names = ("Q", "lambda_g", "lambda_y", "stage_weights", "u_past_weights", "y_past_weights")
        tuning = {name: controller.settings[name] + 0.0 for name in names}
        tuning |= {name: tuning[name] + 0.1 for name in names[3:]}
        tuning["Q"] = np.diag(tuning["Q"]) + 0.1
        if controller.method == "deepc-gs" and "regulariser" not in form and seed % 2:
            given["column_weights"] = np.where(np.arange(72) % 5, rng.uniform(0.5, 2, 72), np.inf)
        du, dy = rng.normal(size=(2, HORIZON, 2))
        plan = controller.solve(**given, tuning=tuning)
        if plan.status != "solved":
            continue
        gradient = plan.gradient(du, dy)
        for name in ("u_ini", "y_ini", "reference", *names):
            place = tuning if name in tuning else given
            start, direction = place[name], rng.normal(size=np.shape(place[name]))
            values = []
            for step in (-2e-5, 0, 2e-5):
                place[name] = start + step * direction
                moved = controller.solve(**given, tuning=tuning)
                values.append((du * moved.u).sum() + (dy * moved.y).sum())
            place[name] = start
            left, right = np.diff(values) / 2e-5
            if left == pytest.approx(right, rel=1e-3, abs=1e-4):
                claimed = (getattr(gradient, name) * direction).sum()
                assert claimed == pytest.approx(left, rel=3e-3, abs=1e-3), (seed, name)
                compared += 1
    assert compared > CASES // 2
    with pytest.raises(AttributeError, match="no derivative by constraints"):
        _ = gradient.constraints


def test_a_batch_may_differ_in_its_constraints():
    _, _, _, controller, query = case(4, norm="l2", constraints=[COUPLED])
    impossible = [COUPLED, Constraint(u=[1, 1], low=0.4)]
    lists = [[], [COUPLED, TERMINAL], impossible, [Constraint(u=[1, -1], high=0)], [COUPLED]]
    plans = controller.solve(*query, tuning=[{"constraints": own} for own in lists])
    assert plans.status.tolist() == ["solved", "solved", "primal_infeasible", "solved", "solved"]
    assert plans.multipliers.constraints.shape == (5, HORIZON, 2)
    for k in (0, 1, 3, 4):
        controller.update(constraints=lists[k])
        np.testing.assert_allclose(plans.u[k], controller.solve(*query).u, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"norm": "l2"}, {"accuracy": "fast"}, {"method": "arx"}])
def test_a_step_with_contradicting_constraints_falls_back(options):
    conflict = [Constraint(y=[1, 1], high=0, stages=[3]), Constraint(y=[2, 2], low=1)]
    _, _, _, controller, (u, y, reference) = case(5, constraints=conflict, **options)
    step = controller.step(u[-1], y[-1], reference)
    assert step.fallback and step.status == "primal_infeasible"


def test_saved_copied_and_restated_controllers_keep_the_options(tmp_path):
    rng = np.random.default_rng(6)
    rig = Rig(rng)
    u, y = map(list, zip(*(rig.run(70) for _ in range(2)), strict=True))
    tunings = [
        random_tuning(rng) | {"constraints": own} for own in ([COUPLED], [TERMINAL, COUPLED])
    ]
    controller = Controller(
        *(u, y),
        **SIZES,
        select_columns=45,
        column_weights=np.where(np.arange(124) % 7, rng.uniform(1, 2, 124), np.inf),
        schedule=two_regions(tunings),
        record_regions=[0, 1],
    )
    controller.save(tmp_path / "saved")
    query = (*rig.run(T_INI, 0.3), random_reference(rng))
    for other in (
        deepcgs.load(tmp_path / "saved"),
        pickle.loads(pickle.dumps(controller)),
        Controller(u, y, record_regions=[0, 1], **controller.settings),
    ):
        assert other.weights_in_force(0.5)["constraints"] == [TERMINAL, COUPLED]
        plans = other.solve_all_regions(*query)
        np.testing.assert_array_equal(plans.u, controller.solve_all_regions(*query).u)


def test_a_study_sweeps_a_bound_and_agrees_with_simulate(tmp_path):
    matrices = {"A": [[0.8, 0.1], [0, 0.7]], "B": [[0.2, 0.1], [0, 0.3]], "C": np.eye(2)}

    def plant(x, u):
        x = x @ np.transpose(matrices["A"]) + u @ np.transpose(matrices["B"])
        return x, x

    u, y = deepcgs.record(plant, [0, 0], [-1, -1], [1, 1], 90)
    np.savetxt(tmp_path / "log.csv", np.hstack([u, y]), delimiter=",", header="u1,u2,y1,y2")
    options = SIZES | {"norm": "l2", "S": 0.1, "stage_weights": [1, 1, 1, 1, 2, 5]}
    options |= {"y_past_weights": [1, 2], "select_columns": 60}
    study = {
        "plant": {"model": "state-space", "sample_time": 1, **matrices},
        "data": {"files": str(tmp_path / "log.csv")},
        "controller": options | {"constraints": [{"u": {"u1": 1, "u2": 1}, "high": 9}]},
        "scenario": {"duration": 30, "reference": {"y1": 1, "y2": 0.5}, "keep_trajectories": 2},
        "sweep": {"controller": {"constraints": {"0": {"high": [0.3, 0.5]}}}},
    }
    deepcgs.run_study(study, tmp_path / "out")
    deepcgs.run_study(tmp_path / "out/study.toml", tmp_path / "again")
    for run, high in enumerate((0.3, 0.5)):
        controller = Controller(u, y, **options, constraints=Constraint(u=[1, 1], high=high))
        loop = deepcgs.simulate(plant, controller, [0, 0], [1, 0.5], 30)
        rows = deepcgs.read_results(tmp_path / "again").trajectory(run)
        np.testing.assert_allclose(np.column_stack([rows["u1"], rows["u2"]]), loop.u[0], atol=1e-4)
        assert loop.u[0].sum(axis=1).max() == pytest.approx(high, abs=1e-8)
    for changes, message in [
        ({"controller.constraints": [Constraint(u=1, high=1)]}, "controller.constraints entry 0"),
        ({"controller.constraints.0.hihg": 1}, "did you mean.*high"),
        ({"controller": options}, "has no entry 0 to change"),
        ({"controller.select_columns": 5}, "controller.select_columns is 5"),
        (
            {"controller.Q": [0, 1], "scenario.reference": {"y2": 1}}
            | {"controller.constraints": [TERMINAL], "sweep": {}},
            "gives it no reference",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            deepcgs.run_study(study, tmp_path / "bad", overrides=changes)


def test_a_design_keeps_constraints():
    _, rig, record, _, _ = case(7, 600)
    controller = deepcgs.design(
        *record, u_min=-1, u_max=1, constraints=Constraint(u=[1, 1], high=0)
    )
    u, sums = np.zeros(2), []
    for reference in np.repeat([[3, 0], [-1, -4], [3, -4], [-1, 0]], 15, axis=0):
        u = controller.step(u, rig.step(u), reference).u
        sums.append(u.sum())
    assert max(sums) == pytest.approx(0, abs=1e-9)
    with pytest.raises(InputError, match="horizon must be given"):
        deepcgs.design(*record, stage_weights=[1, 2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": [COUPLED, Constraint(u=1, high=1)]}, "entry 1 .* each of the 2 inputs"),
        ({"constraints": Constraint(y=np.eye(2), high=1)}, "one constraint for each of its rows"),
        ({"constraints": Constraint(high=1)}, "no coefficient"),
        ({"constraints": {"u": [1, 1]}}, "needs a bound"),
        ({"constraints": Constraint(u=[1, np.nan], high=1)}, "not finite"),
        ({"constraints": Constraint(u=[1, 1], low=2, high=1)}, "leaves no value"),
        ({"constraints": Constraint(u=[1, 1], high=[1, 2])}, "each of its 6 stages"),
        ({"constraints": Constraint(u=[1, 1], high=1, stages=6)}, "names the stage 6"),
        ({"constraints": Constraint(u=[1, 1], high=1, stages=[5, -1])}, "twice"),
        ({"constraints": Constraint(u=[1, 1], high=1, penalty=0)}, "penalty"),
        ({"constraints": [3]}, "Constraint objects"),
        ({"constraints": COUPLED, "method": "rokdeepc"}, "rokdeepc"),
        ({"stage_weights": [1, 2]}, "stage_weights has 2 values"),
        ({"stage_weights": np.arange(6), "method": "rokdeepc"}, "rokdeepc"),
        ({"u_past_weights": [1, -1]}, "u_past_weights must be at least 0"),
        ({"select_columns": 20}, "select_columns is 20, but .* 21 columns"),
        ({"select_columns": 40, "method": "arx"}, "select_columns is for DeePC"),
        ({"select_columns": 40, "regulariser": "projection"}, "plain regulariser"),
        ({"column_weights": np.ones(71)}, "each of the 72 columns"),
        ({"column_weights": np.full(72, np.inf)}, "column_weights leaves 0"),
        ({"column_weights": np.ones(72), "online_columns": 72}, "online_columns"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Controller(*Rig(np.random.default_rng(0)).run(80), **SIZES, **options)


def test_bad_column_weights_of_a_call_are_named():
    _, _, _, controller, (u, y, reference) = case(0)
    few = np.where(np.arange(72) < 10, 1, np.inf)
    for weights, message in [(few, "leaves 10"), (few[1:], "71 values"), (-few, "at least 0")]:
        with pytest.raises(InputError, match=message):
            controller.solve(u, y, reference, column_weights=weights)
        with pytest.raises(InputError, match=message):
            controller.step(u[-1], y[-1], reference, column_weights=weights)
