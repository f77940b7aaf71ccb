"""Checks `deepcgs verify` against known answers, and compares it with SALib and python-control."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import control
import numpy as np
from numpy.typing import NDArray
from SALib.analyze import sobol as analyse
from SALib.sample import sobol as design
from scipy import stats

import deepcgs
from studies import verdict

Array = NDArray[np.float64]
Study = dict[str, Any]
INDEX_BUDGET = 50_000


def study_of(formula: str, laws: Study, steps: int = 1) -> Study:
    """Returns a study whose metric f is the formula, with parameters drawn from `laws`.

    The state `white` is white noise if the study puts process noise on `kick`, and otherwise 0.
    """
    equations = f"next(x) = x / 2 + u; next(kick) = 0; next(white) = kick; next(g) = {formula}"
    return {
        "plant": {"model": "equations", "sample_time": 1, "inputs": ["u"], "outputs": ["x"]}
        | {"parameters": dict.fromkeys(laws, 0.0)}
        | {"equations": equations},
        "data": {"samples": 40},
        "controller": {"method": "arx", "t_ini": 1, "horizon": 2, "u_min": -1, "u_max": 1},
        "scenario": {"duration": steps, "reference": {"x": 0}, "keep_trajectories": 0},
        "monte_carlo": {"plant": laws},
        "metrics": {"f": {"final": "g"}},
    }


def verified(study: Study, seed: int, **table: Any) -> deepcgs.Verdict:
    with tempfile.TemporaryDirectory() as out:
        overrides = {"monte_carlo.seed": seed, "verify": table}
        return deepcgs.verify(study, out, overrides=overrides, backend="cpu", progress=False)


@dataclass
class Function:
    name: str
    formula: str
    values: Callable[[Array], Array]
    ends: tuple[float, float]
    # The exact Sobol indices: a row of first-order indices, and a row of total ones.
    indices: Array


def ishigami() -> Function:
    first, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 0.01 * np.pi**8 * 8 / 225
    parts = np.array([[first, 49 / 8, 0], [first + joint, 49 / 8, joint]])
    return Function(
        "Ishigami",
        "sin(p0) * (1 + 0.1 * p2^4) + 7 * sin(p1)^2",
        lambda x: np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2,
        (-np.pi, np.pi),
        parts / (first + joint + 49 / 8),
    )


def g_function(name: str, a: Array) -> Function:
    own = 1 / (3 * (1 + a) ** 2)
    whole = np.prod(1 + own)
    return Function(
        name,
        " * ".join(f"(abs(4 * p{k} - 2) + {value}) / {1 + value}" for k, value in enumerate(a)),
        lambda x: np.prod((np.abs(4 * x - 2) + a) / (1 + a), axis=1),
        (0, 1),
        np.array([own, own * whole / (1 + own)]) / (whole - 1),
    )


def indices_are_right(function: Function, seeds: range) -> bool:
    names = [f"p{k}" for k in range(function.indices.shape[1])]
    law = dict(zip(("min", "max"), function.ends, strict=True))
    study = study_of(function.formula, dict.fromkeys(names, law))
    problem = {"num_vars": len(names), "names": names, "bounds": [function.ends] * len(names)}
    points = 2 ** int(np.log2(INDEX_BUDGET / (len(names) + 2)))
    errors = []
    for seed in seeds:
        found = verified(study, seed, budget=INDEX_BUDGET, analyses=["sensitivity"]).sensitivity
        ours = [[own[key] for own in found["f"].values()] for key in ("first", "total")]
        x = design.sample(problem, points, calc_second_order=False, seed=seed)
        peer = analyse.analyze(problem, function.values(x), False, num_resamples=2)
        both = np.array([ours, [peer["S1"], peer["ST"]]])
        errors.append(np.abs(both - function.indices).max(axis=(1, 2)))
    mean, worst = np.mean(errors, axis=0), np.max(errors, axis=0)
    print(f"{function.name}: the largest error of an index has a mean of {mean[0]:.4f}, and for")
    print(f"SALib {mean[1]:.4f}, whose worst is {worst[1]:.4f}")
    return verdict(f"{function.name}: worst error, at most 0.02", worst[0], worst[0] <= 0.02)


def probability_is_right(
    name: str, study: Study, limit: float, truth: float, factor: float, seeds: range
) -> bool:
    study = study | {"requirements": {"r": f"f <= {limit}"}}
    found = [verified(study, seed, analyses=["probability"]).requirements["r"] for seed in seeds]
    errors = np.abs(np.log([own["probability"] / truth for own in found]))
    held = float(np.mean([own["interval"][0] <= truth <= own["interval"][1] for own in found]))
    print(f"{name}: the median factor of error is {np.exp(np.median(errors)):.3f}")
    worst = float(np.exp(errors.max()))
    met = verdict(f"{name}: worst factor, at most {factor}", worst, worst <= factor)
    return verdict(f"{name}: intervals that hold, at least 0.9", held, held >= 0.9) and met


def margins_are_right() -> bool:
    """Compares the margins that `verify` finds with those of python-control.

    Every state is measured, so the controller is a constant state feedback, and one solve for each
    state gives its gain.
    """
    plant = control.c2d(control.ss([[0.1, 1], [0, -1]], [[0], [1]], np.eye(2), 0), 0.2)
    u = np.random.default_rng(0).uniform(-1, 1, (40, 1))
    y = control.forced_response(plant, U=np.append(u, 0)).outputs.T[1:]
    controller = deepcgs.Controller(u, y, method="arx", t_ini=1, horizon=30, Q=[1, 0], R=0.1)
    gain = -np.array([controller.solve([[0]], [x], [0, 0]).u[0] for x in np.eye(2)]).T
    loop = control.ss(plant.A, plant.B, gain, 0, 0.2)
    response = control.frd(loop, np.append(0, np.geomspace(1e-3, np.pi / 0.2 * (1 - 1e-9), 3000)))
    _, phase, _, _, crossover, _ = control.stability_margins(response)
    expected = [-1 / loop(1).real, -1 / loop(-1).real, np.radians(phase) / crossover]
    study: Study = {
        "plant": {
            "model": "state-space",
            "sample_time": 0.2,
            "A": plant.A,
            "B": plant.B,
            "C": plant.C,
        },
        "scenario": {"duration": 400, "reference": {"y1": 0}, "initial_state": [1, 0]},
        "metrics": {"start": {"max": "abs(y1)", "to": 20}, "end": {"max": "abs(y1)", "from": 380}},
        "requirements": {"decays": "end < 0.5 * start"},
        "verify": {"analyses": ["margins"]},
    }
    with tempfile.TemporaryDirectory() as out:
        own = deepcgs.verify(study, out, controller=controller, progress=False).margins["u1"]
    found = np.array([*own["gain"], own["delay"]])
    print(f"gains and delay: {found.round(4)}, and by python-control {np.round(expected, 4)}")
    error = float(np.abs(found / expected - 1).max())
    return verdict("margins: largest relative error, at most 0.05", error, error <= 0.05)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the first seed")
    parser.add_argument(
        "--seeds",
        type=int,
        default=100,
        help="the number of seeds for the first probability; the other cases take a fifth of them",
    )
    arguments = parser.parse_args()
    many = range(arguments.seed, arguments.seed + arguments.seeds)
    few = many[: len(many) // 5 + (len(many) < 5)]
    met = [margins_are_right()]
    for function in (
        ishigami(),
        g_function("g-function", np.array([0, 1, 4.5, 9, 99, 99, 99, 99])),
        g_function("even g-function", np.array([0, 0, 0.5, 0.5, 1, 1])),
    ):
        met.append(indices_are_right(function, few))
    normals = study_of("(a + b + c + d) / 2", dict.fromkeys("abcd", {"std": 1}))
    met.append(probability_is_right("1e-6, normal", normals, stats.norm.isf(1e-6), 1e-6, 1.5, many))
    corner = study_of("a + b + c", dict.fromkeys("abc", {"min": 0, "max": 1}))
    met.append(probability_is_right("1e-6, corner", corner, 3 - 6e-6 ** (1 / 3), 1e-6, 1.5, few))
    noisy = study_of("0", {}, 100) | {"monte_carlo": {"process_noise": {"kick": 1}}}
    noisy["metrics"] = {"f": {"max": "white"}}
    met.append(probability_is_right("1e-4, noise", noisy, stats.norm.isf(1e-6), 1e-4, 2, few))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
