"""Tunes the ship, within the paper's input energy and the example's mean rudder movement."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import deepcgs
from comparison import SCORING_SEEDS
from design import SHIP_BOUNDS, open_loop
from design_plants import Array
from studies import ROOT, verdict

STUDY = ROOT / "examples/coast.toml"
TUNING_SEEDS = [2, 3]
PAPERS_ENERGY = 8.8e9
OWN = {"S.delta": 10, "lambda_y": 3e3, "lambda_g.0": 0.3, "lambda_g.3": 3, "lambda_g.4": 3}


def least_rmse(reference: Array) -> float:
    """Returns a lower bound on the RMSE of any controller.

    The bound counts only the initial heading error, which full rudder removes soonest.
    """
    inputs = np.tile(SHIP_BOUNDS["u_min"], (100, 1))
    inputs[-1] = SHIP_BOUNDS["u_max"]
    errors = reference[:100] - open_loop("cargo-ship", [0, 0, -0.01, 13.5], inputs, 0.1)[:, 2]
    return float(np.sqrt(np.sum(errors[: np.argmax(errors < 0)] ** 2) / len(reference)))


def scored(name: str, changes: dict[str, Any], out: Path) -> deepcgs.Results:
    results = deepcgs.run_study(
        STUDY, out, overrides=changes | {"sweep.data.seed": list(SCORING_SEEDS)}
    )
    runs = results.summary
    print(name, *(f"{key} {runs[key]}" for key in ("rmse", "mean_change_delta", "input_energy")))
    return results


def main(folder: Path) -> bool:
    usual = scored("the example", {}, folder / "usual")
    floor = least_rmse(usual.trajectory()["ref_psi"])
    print(f"no controller gets below {floor:.3g}")
    seeds: dict[str, Any] = {"sweep.data.seed": TUNING_SEEDS}
    work = deepcgs.run_study(STUDY, folder / "start", overrides=seeds).summary["mean_change_delta"]
    search = {
        "budget": 24,
        "ranges": {
            f"controller.{k}": {"from": v / 10, "to": v * 10, "scale": "log"}
            for k, v in OWN.items()
        },
        "limits": {
            "input_energy": PAPERS_ENERGY,
            "mean_change_delta": {"mean": work.mean() * (1 + 1e-9)},
        },
    }
    best = deepcgs.tune(STUDY, folder / "search", overrides=seeds | {"tune": search}).best
    error = float(scored(f"tuned, with {best}", best, folder / "tuned").summary["rmse"].mean())
    return verdict(
        "the tuned ship's mean RMSE, over that floor", error / floor, error <= 1.5 * floor
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(not main(Path(scratch)))
