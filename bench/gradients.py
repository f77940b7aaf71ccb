"""Times a gradient against a cold solve, and batches of 1,000 small QPs against other solvers."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import moreau
import moreau.torch
import numpy as np
import torch
from numpy.typing import NDArray
from qpth.qp import QPFunction

import deepcgs
import deepcgs.torch
from studies import verdict

Array = NDArray[np.float64]
Layer = Callable[[torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor], torch.Tensor]
BATCH, ROUNDS = 1000, 5
SIZES = [(10, 10), (20, 40), (50, 100)]


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def random_qps(n: int, m: int, count: int = BATCH) -> list[Array]:
    """Returns P, q, A and u of feasible QPs, min ½xᵀPx + qᵀx with A x ≤ u, that share no data."""
    dice = np.random.default_rng(n)
    root, rows = dice.standard_normal((count, n, n)), dice.standard_normal((count, m, n))
    curvature = root @ root.transpose(0, 2, 1) / n + 0.1 * np.eye(n)
    return [curvature, dice.standard_normal((count, n)), rows, dice.uniform(0.1, 1, (count, m))]


def cost_share(name: str, solve: Callable[[], Any], seed_field: str) -> bool:
    shares = []
    for _ in range(ROUNDS):
        result, forward = timed(solve)
        seed = np.random.default_rng(0).standard_normal(getattr(result, seed_field).shape)
        gradient, backward = timed(partial(result.gradient, seed))
        assert np.all(gradient.status == "solved"), gradient.status
        shares.append(backward / forward)
    share = float(np.median(shares))
    return verdict(f"gradient over cold solve, {name}", share, share <= 0.25)


def step_shares(t_ini: int, horizon: int, samples: int, count: int) -> list[bool]:
    """Times the gradients of DeePC steps against their solves, on the noisy ship at 7 m/s."""
    bounds: dict[str, Any] = {"u_min": [-1.4, 2e3], "u_max": [1.4, 1.2e6]}
    u, y = deepcgs.record(
        "cargo-ship", [0, 0, 0, 7], samples=samples + count + t_ini, sample_time=0.1, **bounds
    )
    y = y + np.random.default_rng(0).standard_normal(y.shape) * [1e-3, 1e-5, 1e-4, 1e-2]
    rows = samples + np.arange(count)[:, None] + np.arange(t_ini)
    weights: dict[str, Any] = {
        "Q": [0, 0, 8000, 0],
        "R": [0.011, 4.1e-4],
        "S": [10, 1e-5],
        "lambda_y": 3e3,
    }
    met = []
    for norm in ("l1", "l2"):
        shape: dict[str, Any] = {"t_ini": t_ini, "horizon": horizon, "norm": norm, "threads": 1}
        controller = deepcgs.Controller(
            u[:samples], y[:samples], relative_outputs=[2], **shape, **weights, **bounds
        )
        target = y[rows[:, -1]][:, None] + 0.02
        name = f"{norm} step, horizon {horizon}"
        met.append(cost_share(name, partial(controller.solve, u[rows], y[rows], target), "u"))
    return met


def shares() -> list[bool]:
    met = []
    for n, m, count in [*((n, m, BATCH) for n, m in SIZES), (300, 500, 4)]:
        p, q, a, u = random_qps(n, m, count)
        met.append(
            cost_share(f"QP of {n} x {m}", partial(deepcgs.solve_qp, p, q, a, u=u, threads=1), "x")
        )
    return met + step_shares(4, 15, 200, 50) + step_shares(10, 100, 1000, 4)


def moreau_layer(n: int, m: int, method: str) -> Layer:
    def pattern(rows: int) -> tuple[torch.Tensor, torch.Tensor]:
        return n * torch.arange(rows + 1), torch.arange(n).repeat(rows)

    settings = moreau.Settings(device="cpu", batch_size=BATCH, enable_grad=True, solver=method)
    solver = moreau.torch.Solver(
        n, m, *pattern(n), *pattern(m), moreau.Cones(num_nonneg_cones=m), settings
    )
    return lambda p, q, a, u: solver.solve(p.flatten(1), a.flatten(1), q, u).x


def layers(n: int, m: int) -> dict[str, Layer]:
    none = torch.zeros(0, dtype=torch.float64)
    return {
        "deepcgs": lambda p, q, a, u: deepcgs.torch.solve_qp(p, q, a, u=u, method="auto"),
        "Moreau, active set": moreau_layer(n, m, "active_set"),
        "Moreau, interior point": moreau_layer(n, m, "ipm"),
        "qpth": lambda p, q, a, u: QPFunction(verbose=-1)(p, q, a, u, none, none),
    }


def race() -> None:
    print("size      solver                   forward, ms  backward, ms   x off by   dq off by")
    for n, m in SIZES:
        arrays = random_qps(n, m)
        seed = np.random.default_rng(1).standard_normal((BATCH, n))
        exact = deepcgs.solve_qp(
            arrays[0], arrays[1], arrays[2], u=arrays[3], eps_abs=1e-12, eps_rel=1e-12
        )
        times: dict[str, list[tuple[float, float]]] = {}
        errors = {}
        solvers = layers(n, m)
        for _ in range(ROUNDS):
            for name, layer in solvers.items():
                leaves = [torch.tensor(array, requires_grad=True) for array in arrays]
                x, forward = timed(partial(layer, *leaves))
                backward = timed(partial(x.backward, torch.tensor(seed)))[1]
                times.setdefault(name, []).append((forward, backward))
                misses = (
                    x.detach().numpy() - exact.x,
                    leaves[1].grad.numpy() - exact.gradient(seed).q,
                )
                errors[name] = [np.quantile(np.abs(miss).max(axis=1), 0.99) for miss in misses]
        for name, own in times.items():
            forward, backward = 1e3 * np.median(own, axis=0)
            print(
                f"{n:>3} x {m:<3} {name:<24} {forward:11.0f} {backward:13.0f} "
                f"{errors[name][0]:10.0e} {errors[name][1]:11.0e}",
                flush=True,
            )


if __name__ == "__main__":
    all_met = all(shares())
    race()
    raise SystemExit(not all_met)
