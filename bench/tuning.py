"""Tunes each method on six settings, with a data seed that the comparisons do not use."""

import itertools
import json
import sys
import tempfile
from pathlib import Path

from studies import ROOT, rows, run

Grid = dict[str, list[object]]
SHIP: dict[str, Grid] = {
    "deepc-gs": {
        "lambda_g": [[0.1, 0.3, 1, 1, 1], [0.3, 1, 3, 3, 3], [1, 3, 10, 10, 10]],
        "lambda_y": [3e3, 3e4],
    },
    "deepc": {"lambda_g": [0.3, 1, 3], "lambda_y": [3e3, 3e4]},
    "rokdeepc": {"kernel_width": [10, 100, 1000], "kernel_lambda_g": [1e-5, 5e-3]},
    "koopman": {"koopman_ridge": [0, 1e-6, 1e-3], "koopman_delays": [0, 1]},
}
REACTOR: dict[str, Grid] = {
    "deepc-gs": {"lambda_g": [0.003, 0.03, 0.3], "lambda_y": [1, 30]},
    "deepc": {"lambda_g": [0.003, 0.03, 0.3], "lambda_y": [1, 30]},
    "rokdeepc": {"kernel_width": [1, 10, 100], "kernel_lambda_g": [1e-7, 5e-3]},
    "koopman": {"koopman_degree": [1, 3, 5], "koopman_delays": [1, 2]},
}
STUDIES = {
    "ship": (
        "coast",
        SHIP,
        ["scenario.duration=200", "controller.S.delta=0.48", "controller.kernel_rank=400"],
    ),
    "ph": ("ph", REACTOR, ["monte_carlo.seed=2"]),
}


def tune(plant: str, method: str, kernel: str) -> None:
    example, grids, overrides = STUDIES[plant]
    grid = grids[method]
    settings = [
        *overrides,
        "data.seed=2",
        f"controller.method={method}",
        f"controller.kernel={kernel}",
    ]
    settings += [f"sweep.controller.{key}={json.dumps(values)}" for key, values in grid.items()]
    if plant == "ship" and method != "deepc-gs":
        settings.append("data.samples=433")
    with tempfile.TemporaryDirectory() as folder:
        run(ROOT / f"examples/{example}.toml", Path(folder), settings)
        scores = [
            float(row["rmse"]) if row["status"] == "ok" else float("inf")
            for row in rows(Path(folder) / "summary.csv")
        ]
    best = dict(
        zip(grid, list(itertools.product(*grid.values()))[scores.index(min(scores))], strict=True)
    )
    name = f"{method} {kernel}" if method == "rokdeepc" else method
    print(
        f"{plant}, {name}: best {best}; RMSE {' '.join(f'{score:.3g}' for score in scores)}",
        flush=True,
    )


def main() -> None:
    for plant in sys.argv[1:] or STUDIES:
        for method in SHIP:
            for kernel in ("gaussian", "exponential", "polynomial")[
                : 3 if method == "rokdeepc" else 1
            ]:
                tune(plant, method, kernel)


if __name__ == "__main__":
    main()
