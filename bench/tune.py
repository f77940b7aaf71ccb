"""Compares 40 tries of `tune` with a grid of 216 points, on noisy studies with three weights."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import deepcgs
from studies import ROOT, verdict

SEEDS = range(1, 9)
DECADES = {"lambda_g": (-4, 3), "lambda_y": (-2, 5), "S": (-5, 2)}
STUDIES: dict[str, tuple[str, dict[str, Any]]] = {
    "spring, l2": ("tune", {}),
    "spring, l1": ("tune", {"controller.norm": "l1", "monte_carlo.runs": 2, "data.samples": 70}),
    "scheduled spring": (
        "state-space",
        {"monte_carlo.runs": 8, "monte_carlo.sensor_noise": 0.02, "data.noise": 0.01},
    ),
    "pH reactor, l2": (
        "ph",
        {"controller.norm": "l2", "monte_carlo.runs": 2, "monte_carlo.sensor_noise": 0.01},
    ),
}


def ratio(example: str, changes: dict[str, Any], seed: int) -> float:
    study = ROOT / f"examples/{example}.toml"
    changes = changes | {
        "data.seed": seed,
        "monte_carlo.seed": seed,
        "scenario.keep_trajectories": 0,
    }
    ranges = {
        key: {"from": 10.0**low, "to": 10.0**high, "scale": "log"}
        for key, (low, high) in DECADES.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        sweep = {"controller": {key: ends | {"count": 6} for key, ends in ranges.items()}}
        grid = deepcgs.run_study(
            study, Path(folder) / "grid", overrides=changes | {"sweep": sweep}
        ).summary
        search = {"budget": 40, "seed": seed, "ranges": {"controller": ranges}}
        found = deepcgs.tune(study, Path(folder) / "search", overrides=changes | {"tune": search})
    errors = np.where(grid["status"] == "ok", grid["rmse"], np.inf)
    return found.score / float(errors.reshape(216, -1).mean(axis=1).min())


if __name__ == "__main__":
    met = []
    for name, (example, changes) in STUDIES.items():
        ratios = [ratio(example, changes, seed) for seed in SEEDS]
        print(f"{name}: best score over the grid's, by seed:", *(f"{r:.3f}" for r in ratios))
        met.append(verdict(f"the worst, {name}", max(ratios), max(ratios) <= 1.1))
    raise SystemExit(not all(met))
