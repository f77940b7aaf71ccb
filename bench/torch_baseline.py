"""Times the batched interior-point method that a user would write in PyTorch, on the ship.

It reads the folder of a `deepcgs bench --out`, solves the same cold steps, checks its answers
against the library's, and adds torch.json to the folder. It needs only NumPy and PyTorch.
"""

import argparse
import json
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from deepc_problem import Problem, Query

Tensor = Any

MOST_ITERATIONS = 60
# The duality gap at which an instance stops, as a fraction of its objective.
GAP = 1e-8
STEP_FRACTION = 0.99
# A solve takes 6 MB of device memory and 1 GFLOP an iteration, so larger batches are left out.
LARGEST_BATCH = {"cuda": 256, "cpu": 4}


class InteriorPoint:
    """Mehrotra's method for min ½ gᵀH g + cᵀg + Σ μ|C g − b|, with lower ≤ F g ≤ upper.

    Each |·| is a variable t with −t ≤ C g − b ≤ t, so every row of [C; F] has two slacks and two
    multipliers. Eliminating them and t leaves one system in g, of order n_g, for each instance.
    """

    def __init__(self, problem: Problem, device: str) -> None:
        self.problem, self.device = problem, device
        self.future, self.w = self.tensor(problem.future), self.tensor(problem.w)
        self.h = self.future.T @ self.w @ self.future
        self.columns = problem.past.shape[1]
        # C is the identity above the past rows. The identity is never stored.
        self.rows = self.tensor(np.vstack([problem.past, problem.future[: problem.planned]]))
        self.mu = self.tensor(np.append(np.full(self.columns, problem.lambda_g), problem.mu))
        self.soft = len(self.mu)

    def tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(np.asarray(values), dtype=torch.float64, device=self.device)

    def image(self, g: Tensor) -> Tensor:
        return torch.cat([g, g @ self.rows.T], dim=1)

    def pull_back(self, y: Tensor) -> Tensor:
        return y[:, : self.columns] + y[:, self.columns :] @ self.rows

    def padded(self, t: Tensor) -> Tensor:
        return torch.nn.functional.pad(t, (0, self.problem.planned))

    def solve(self, b: Tensor, q: Tensor, constant: Tensor) -> tuple[Tensor, int]:
        """Returns g and the iterations. Index 0 of s and z is the upper side of a row."""
        count = len(b)
        centre = torch.cat([b.new_zeros(count, self.columns), b], dim=1)
        ends = torch.stack(
            [
                torch.cat([centre, self.tensor(end).expand(count, -1)], dim=1)
                for end in (self.problem.upper, self.problem.lower)
            ]
        )
        sign = self.tensor([1, -1])[:, None, None]
        g, t = b.new_zeros(count, self.columns), centre.abs() + 1
        s = (sign * ends + self.padded(t)).clamp(min=1)
        z = (
            torch.cat([self.mu / 2, self.mu.max().expand(self.problem.planned)])
            .expand_as(s)
            .clone()
        )
        for iteration in range(MOST_ITERATIONS):
            planned = g @ self.future.T
            cost = ((planned @ self.w / 2 + q) * planned).sum(1) + t @ self.mu + constant
            gap = (s * z).sum((0, 2))
            primal = sign * (self.image(g) - ends) - self.padded(t) + s
            running = (gap > GAP * cost.abs()) | (primal.abs().amax((0, 2)) > GAP)
            if not running.any():
                return g, iteration
            dual = (planned @ self.w + q) @ self.future + self.pull_back(z[0] - z[1])
            newton = self.newton_solver(s, z, sign, primal, dual)
            _, _, ds, dz = newton(-s * z)
            step = longest_step(s, z, ds, dz)[:, None]
            centring = (((s + step * ds) * (z + step * dz)).sum((0, 2)) / gap) ** 3
            dg, dt, ds, dz = newton((centring * gap / s[:, 0].numel())[:, None] - s * z - ds * dz)
            step = (STEP_FRACTION * longest_step(s, z, ds, dz) * running)[:, None]
            g, t, s, z = g + step * dg, t + step * dt, s + step * ds, z + step * dz
        return g, MOST_ITERATIONS

    def newton_solver(
        self, s: Tensor, z: Tensor, sign: Tensor, primal: Tensor, dual: Tensor
    ) -> Any:
        """Factorises once, and returns the solver for a wanted change of s z."""
        soft, d = self.soft, z / s
        total, tilt = d[0] + d[1], (d[0] - d[1])[:, :soft]
        stiffness = torch.cat([(4 * d[0] * d[1] / total)[:, :soft], total[:, soft:]], dim=1)
        kkt = self.h + (self.rows.T * stiffness[:, None, self.columns :]) @ self.rows
        diagonal = kkt.diagonal(dim1=1, dim2=2)
        diagonal += stiffness[:, : self.columns]
        # The weights span ten orders of magnitude, and without this shift Cholesky breaks down.
        diagonal *= 1 + 1e-14
        factor = torch.linalg.cholesky_ex(kkt).L

        def solve(change: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
            free = (change + z * primal) / s
            by_t = ((z + free).sum(0)[:, :soft] - self.mu) / total[:, :soft]
            right = -dual - self.pull_back(free[0] - free[1] - self.padded(tilt * by_t))
            dg = torch.cholesky_solve(right[..., None], factor)[..., 0]
            moved = self.image(dg)
            dt = by_t + tilt / total[:, :soft] * moved[:, :soft]
            ds = self.padded(dt) - sign * moved - primal
            return dg, dt, ds, (change - z * ds) / s

        return solve


def longest_step(s: Tensor, z: Tensor, ds: Tensor, dz: Tensor) -> Tensor:
    """The longest, up to 1, that keeps each instance's slacks and multipliers positive."""
    return 1 / torch.maximum(-ds / s, -dz / z).amax((0, 2)).clamp(min=1)


def measure(given: Any, batch: int, device: str, repeats: int) -> dict[str, Any]:
    problem = Problem(np.array(given["u"]), np.array(given["y"]), **given["options"])
    steps = [given["steps"][k % len(given["steps"])] for k in range(batch)]
    queries = [Query(*(np.array(s[key]) for key in ("u_ini", "y_ini", "reference"))) for s in steps]
    solver = InteriorPoint(problem, device)
    terms = [solver.tensor(part) for part in zip(*map(problem.terms, queries), strict=True)]
    rates = []
    # The first run is the warm-up. Copying g to the host waits for the device.
    for _ in range(repeats + 1):
        start = time.perf_counter()
        g, iterations = solver.solve(*terms)
        g = g.cpu().numpy()
        rates.append(batch / (time.perf_counter() - start))
    ranges = np.subtract(given["options"]["u_max"], given["options"]["u_min"])
    objective_error = np.max(
        [
            abs(problem.objective(query, own) / step["objective"] - 1)
            for query, own, step in zip(queries, g, steps, strict=True)
        ]
    )
    input_error = np.max(
        [
            abs(problem.inputs_of(problem.future @ own) - step["u"])[0] / ranges
            for own, step in zip(g, steps, strict=True)
        ]
    )
    samples, median = rates[1:], statistics.median(rates[1:])
    return {
        "n_g": solver.columns,
        "batch": batch,
        "solves_per_second": median,
        "spread": (max(samples) - min(samples)) / median,
        "samples": samples,
        "iterations": iterations,
        "objective_error": float(objective_error),
        "input_error": float(input_error),
        "agrees": bool(objective_error <= 1e-6 and input_error <= 1e-3),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of a `deepcgs bench --out`")
    parser.add_argument("--device", choices=["cuda", "cpu"], help="default: that of the benchmark")
    parser.add_argument("--repeats", type=int, default=5, choices=range(1, 101), metavar="N")
    arguments = parser.parse_args()
    try:
        given, ours = (
            json.loads((arguments.folder / name).read_text("utf-8"))
            for name in ("problem.json", "bench.json")
        )
    except (OSError, ValueError) as error:
        parser.error(f"{arguments.folder} is not the folder of a benchmark of the ship: {error}")
    device = arguments.device or ours["backend"]
    columns = max(row["n_g"] for row in ours["results"])
    best: dict[int, float] = {}
    for row in ours["results"]:
        if row["n_g"] == columns:
            best[row["batch"]] = max(best.get(row["batch"], 0), row["solves_per_second"])
    record: dict[str, Any] = {"format_version": 1, "torch": torch.__version__, "device": device}
    print(f"\nA plain interior-point method in PyTorch {torch.__version__}, on {device}\n")
    print("  batch  solves/s  spread  iters  deepcgs (batch)   ratio  answers")
    for own_batch, rate in best.items():
        row = measure(given, min(own_batch, LARGEST_BATCH[device]), device, arguments.repeats)
        row |= {"deepcgs_solves_per_second": rate, "deepcgs_batch": own_batch}
        record.setdefault("results", []).append(row)
        (arguments.folder / "torch.json").write_text(json.dumps(record, indent=2) + "\n")
        verdict = f"FAILED: they differ by {row['objective_error']:.1e} in the objective"
        print(
            f"{row['batch']:7} {row['solves_per_second']:9.2f} {row['spread']:7.0%}"
            f" {row['iterations']:6} {rate:8.1f} {f'({own_batch})':>7}"
            f" {rate / row['solves_per_second']:7.1f}  {'ok' if row['agrees'] else verdict}"
        )
    return 0 if all(row["agrees"] for row in record["results"]) else 1


if __name__ == "__main__":
    sys.exit(main())
