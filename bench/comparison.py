"""Tunes every method in the same way, and scores each on data that its tuning has not seen.

The arguments name the cases and the methods to run. By default, all of them run.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import deepcgs
import design
from design_plants import Array
from studies import ROOT

Changes = dict[str, Any]
TUNING_SEED, SCORING_SEEDS = 2, (11, 12, 13)


def about(default: float) -> Changes:
    return {"from": default / 1e3, "to": default * 1e3, "scale": "log"}


# The search tunes S and two keys of each method, and starts from the library's defaults.
DEEPC = {"lambda_g": about(1), "lambda_y": about(1000)}
KERNEL = {"kernel_width": about(30), "kernel_lambda_g": about(0.005)}
KOOPMAN = {"koopman_ridge": about(1e-5), "koopman_delays": {"from": 0, "to": 3}}
METHODS: dict[str, tuple[Changes, Changes]] = {
    "DeePC-GS": ({"method": "deepc-gs"}, DEEPC),
    "Regularised DeePC": ({"method": "deepc", "max_columns": 2500}, DEEPC),
    "Select-DPC": ({"method": "deepc", "max_columns": 2500}, DEEPC),
    **{
        f"RoKDeePC, {kernel}": (
            {"method": "rokdeepc", "kernel": kernel, "kernel_rank": 400},
            KERNEL,
        )
        for kernel in ("gaussian", "exponential", "polynomial")
    },
    "Koopman MPC": ({"method": "koopman"}, KOOPMAN),
}


@dataclass
class Case:
    example: str
    output: str
    steered: str
    move_weight: tuple[str, float]
    noise: float
    budget: int
    while_tuning: Changes
    noisy_seconds: float
    noisy_accuracy: str
    designed: Callable[[int, Array, float], design.Learned]
    selected: tuple[int, int]  # The range in which Select-DPC's number of columns is tuned.

    def changes(self, method: str) -> Changes:
        fixed = METHODS[method][0]
        start = {"lambda_g": 1, "lambda_y": 1000, self.move_weight[0]: self.move_weight[1]}
        if method == "Select-DPC":
            start["select_columns"] = round(np.sqrt(np.prod(self.selected)))
        noisy: Changes = {"label": "noisy", "monte_carlo.sensor_noise": {self.output: self.noise}}
        noisy["scenario.duration"] = self.noisy_seconds
        if fixed["method"].startswith("deepc"):
            noisy["controller.accuracy"] = self.noisy_accuracy
        variants = [{"label": "clean", "monte_carlo.sensor_noise": 0}, noisy]
        own = {f"controller.{key}": value for key, value in (start | fixed).items()}
        return own | {"sweep.variants": variants}


# Under noise, a step with poor settings can take a second, so the ship is tuned without noise. With
# a ninth of its mass, the ship coasts through all its speeds in 100 s.
SHORT_COAST = {
    "plant.mass": 17e6 / 9,
    "scenario.duration": 100,
    "scenario.reference.psi": "0.1 * exp(-(t / 33)^2) * sin(2 * pi * t / 50)",
    "sweep.variants": [{"label": "clean"}],
    "tune.limits.mean_change_delta": 0.02,
}
CASES = {
    "ph": Case(
        "ph", "pH", "base_flow", ("S", 1), 0.01, 24, {}, 1400, "exact", design.reactor, (25, 400)
    ),
    "ship": Case(
        "coast",
        "psi",
        "delta",
        ("S.delta", 0.48),
        1e-3,
        16,
        SHORT_COAST,
        300,
        "fast",
        design.ship,
        (240, 600),
    ),
}


def tuned(case: Case, method: str, out: Path) -> Changes:
    ranges = METHODS[method][1] | {case.move_weight[0]: about(case.move_weight[1])}
    if method == "Select-DPC":
        ranges["select_columns"] = {
            "from": case.selected[0],
            "to": case.selected[1],
            "scale": "log",
        }
    search = {"budget": case.budget, "objective": "log10(rmse)", "ranges": {"controller": ranges}}
    changes = case.changes(method) | {"data.seed": TUNING_SEED, "tune": search} | case.while_tuning
    return deepcgs.tune(ROOT / f"examples/{case.example}.toml", out, overrides=changes).best


def report(name: str, errors: Array, moves: Array, seconds: Array) -> None:
    """Prints a method's scores. Each array has a clean row, a noisy row and a column per seed."""
    cells = [
        f"{np.median(e):.2g} ({e.min():.2g} to {e.max():.2g}), moves {np.median(m):.2g}, "
        f"{1e3 * np.median(s):.2g} ms"
        for e, m, s in zip(errors, moves, seconds, strict=True)
    ]
    print(f"{name:<22} clean: {cells[0]}; noisy: {cells[1]}", flush=True)


def compare(case: Case, folder: Path, methods: list[str]) -> None:
    """Tunes and scores the methods. If all of them are chosen, `design` is scored as well."""
    for index, method in enumerate(methods):
        best = tuned(case, method, folder / f"search{index}")
        print(f"{method}: {best}", flush=True)
        changes = (
            case.changes(method)
            | best
            | {"sweep.data.seed": list(SCORING_SEEDS), "monte_carlo.seed": 11}
        )
        results = deepcgs.run_study(
            ROOT / f"examples/{case.example}.toml", folder / f"runs{index}", overrides=changes
        )
        runs = results.summary
        errors = np.where(runs["status"] == "ok", runs["rmse"], np.inf)
        columns = errors, runs[f"mean_change_{case.steered}"], runs["solve_seconds"] / runs["steps"]
        report(method, *(column.reshape(2, -1) for column in columns))
        print(f"{'':<22} input energy up to {runs['input_energy'].max():.4g}", flush=True)
        if index == 0:
            clean, noisy = (
                results.trajectory(run)[f"ref_{case.output}"] for run in (0, len(SCORING_SEEDS))
            )
    if len(methods) < len(METHODS):
        return
    scores = []
    for noise, reference in ((0.0, clean), (case.noise, noisy)):
        for seed in SCORING_SEEDS:
            _, run, error = case.designed(seed, reference, noise)
            scores.append([error, np.abs(np.diff(run.u[0, :, 0])).mean(), np.nan])
    report("design", *np.array(scores).T.reshape(3, 2, -1))


if __name__ == "__main__":
    warnings.simplefilter("ignore", deepcgs.DeepcWarning)
    if unknown := set(sys.argv[1:]) - {*CASES, *METHODS}:
        sys.exit(f"{unknown.pop()} is not one of: {', '.join([*CASES, *METHODS])}")
    chosen = [method for method in METHODS if method in sys.argv] or list(METHODS)
    for name in [name for name in CASES if name in sys.argv] or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            compare(CASES[name], Path(scratch), chosen)
