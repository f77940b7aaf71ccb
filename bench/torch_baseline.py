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
from torch.nn.functional import pad

from deepc_problem import Problem, Query

Tensor = Any

MOST_ITERATIONS = 60
# The duality gap at which an instance stops, as a fraction of its objective. It is the library's
# default tolerance, and about the least that this plain method reaches before rounding takes over.
GAP = 1e-8
STEP_FRACTION = 0.99
# The approximate size of each product of a slack and its multiplier at the start.
START = 1e3
# The diagonal is raised by the fraction SHIFT so that the Cholesky factorisation succeeds. Rounds
# of iterative refinement then remove the error that this causes.
SHIFT, REFINEMENTS = 1e-14, 2
# An instance takes about 8 MB, and a CPU is no faster on a larger batch.
LARGEST_BATCH = {"cuda": 1024, "cpu": 4}


class InteriorPoint:
    """Mehrotra's method for min ½ zᵀW z + qᵀz + λ‖g‖₁ + Σ μ|P g − b|, with z = F g within bounds.

    Each |x| becomes a variable t with −t ≤ x ≤ t. So the entries of g, the past rows and the
    planned inputs each have an upper and a lower slack, which lie along axis 0 of s and z.
    """

    def __init__(self, problem: Problem, device: str) -> None:
        self.problem, self.device = problem, device
        self.a, self.w = (
            self.tensor(np.vstack([problem.past, problem.future])),
            self.tensor(problem.w),
        )
        self.past, self.columns = problem.past.shape
        self.mu = self.tensor(np.append(np.full(self.columns, problem.lambda_g), problem.mu))
        self.bounded_rows = self.past + problem.planned
        self.sign = self.tensor([1, -1])[:, None, None]

    def tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(np.asarray(values), dtype=torch.float64, device=self.device)

    def bounded(self, g: Tensor) -> Tensor:
        return torch.cat([g, g @ self.a[: self.bounded_rows].T], dim=1)

    def solve(self, b: Tensor, q: Tensor, constant: Tensor) -> tuple[Tensor, int]:
        """Returns g and the number of iterations."""
        count, planned, sign = len(b), self.problem.planned, self.sign
        g = b.new_zeros(count, self.columns)
        centre = torch.cat([g, b], dim=1)
        ends = torch.stack(
            [
                torch.cat([centre, self.tensor(end).expand(count, -1)], dim=1)
                for end in (self.problem.upper, self.problem.lower)
            ]
        )
        # At the start, all the products s z have a similar size, whatever the penalties are.
        t = centre.abs() + START / self.mu
        s = torch.cat([sign * centre + t, b.new_ones(2, count, planned)], dim=2)
        z = torch.cat([self.mu, b.new_full((planned,), START)]).expand_as(s) / 2
        for iteration in range(MOST_ITERATIONS):
            future = g @ self.a[self.past :].T
            cost = ((future @ self.w / 2 + q) * future).sum(1) + t @ self.mu + constant
            gap = (s * z).sum((0, 2))
            primal = sign * (self.bounded(g) - ends) - pad(t, (0, planned)) + s
            running = (gap > GAP * cost.abs()) | (primal.abs().amax((0, 2)) > GAP)
            if not running.any():
                return g, iteration
            newton = self.newton_solver(s, z, primal, pad(future @ self.w + q, (self.past, 0)))
            _, _, ds, dz = newton(-s * z)
            step = longest_step(s, z, ds, dz)[:, None]
            centring = (((s + step * ds) * (z + step * dz)).sum((0, 2)) / gap) ** 3
            dg, dt, ds, dz = newton((centring * gap / s[:, 0].numel())[:, None] - s * z - ds * dz)
            step = (STEP_FRACTION * longest_step(s, z, ds, dz) * running)[:, None]
            g, t, s, z = g + step * dg, t + step * dt, s + step * ds, z + step * dz
        return g, MOST_ITERATIONS

    def newton_solver(self, s: Tensor, z: Tensor, primal: Tensor, gradient: Tensor) -> Any:
        """Factorises once, and returns the solver for a wanted change of s z.

        Eliminating s, z and t leaves (D + AᵀM A) dg = r, with D diagonal. That matrix is too badly
        conditioned for Cholesky, so Woodbury's identity turns it into A D⁻¹Aᵀ + M⁻¹.
        """
        a, n, soft, planned = self.a, self.columns, len(self.mu), self.problem.planned
        unbounded = (0, len(a) - self.bounded_rows)
        d = z / s
        total, tilt = d[0] + d[1], (d[0] - d[1])[:, :soft]
        stiffness = torch.cat([(4 * d[0] * d[1] / total)[:, :soft], total[:, soft:]], dim=1)
        m = (
            pad(self.w, (self.past, 0, self.past, 0))
            + pad(stiffness[:, n:], unbounded).diag_embed()
        )
        m_inverse = torch.cholesky_inverse(torch.linalg.cholesky(m))
        kkt = (a / stiffness[:, None, :n]) @ a.T + m_inverse
        kkt.diagonal(dim1=1, dim2=2).mul_(1 + SHIFT)
        factor = torch.linalg.cholesky_ex(kkt).L

        def solve(change: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
            forces = z + (change + z * primal) / s
            by_t = (forces.sum(0)[:, :soft] - self.mu) / total[:, :soft]
            right = pad(tilt * by_t, (0, planned)) - forces[0] + forces[1]
            by_rows = pad(right[:, n:], unbounded) - gradient
            dg, y = right[:, :n] / stiffness[:, :n], torch.zeros_like(by_rows)
            for _ in range(1 + REFINEMENTS):
                miss = (dg @ a.T)[..., None] - m_inverse @ (y + by_rows)[..., None]
                dy = torch.cholesky_solve(miss, factor)[..., 0]
                dg, y = dg - dy @ a / stiffness[:, :n], y + dy
            moved = self.bounded(dg)
            dt = by_t + tilt / total[:, :soft] * moved[:, :soft]
            ds = pad(dt, (0, planned)) - self.sign * moved - primal
            return dg, dt, ds, (change - z * ds) / s

        return solve


def longest_step(s: Tensor, z: Tensor, ds: Tensor, dz: Tensor) -> Tensor:
    """Returns each instance's longest step, up to 1, that keeps s and z non-negative."""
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
