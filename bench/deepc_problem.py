"""A DeePC problem written out in NumPy, independently of the library."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

# The GPU bundle uses this file without the deepcgs package, so only the functions that need the
# package import it.
if TYPE_CHECKING:
    import deepcgs

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Query:
    u_ini: Array
    y_ini: Array
    reference: Array


class Problem:
    """Minimise ½ zᵀW z + qᵀz + constant + λ‖g‖ + Σ μᵢ‖(past g − b)ᵢ‖, with z = future g in bounds.

    `options` are Controller's arguments, with diagonal weights. Each row is scaled to a largest
    entry of one, as the library does. The first rows of z are the inputs, in time order.
    """

    def __init__(self, u: Array, y: Array, **options: Any) -> None:
        self.u, self.y, self.options = u, y, options
        t_ini, self.horizon, self.inputs = options["t_ini"], options["horizon"], u.shape[1]
        self.squared = options.get("norm") == "l2"
        self.relative = np.isin(range(y.shape[1]), options.get("relative_outputs", []))
        self.weighed = np.flatnonzero(options["Q"])
        inputs, outputs = (
            np.lib.stride_tricks.sliding_window_view(s, t_ini + self.horizon, axis=0).transpose(
                2, 1, 0
            )
            for s in (u, y)
        )
        outputs = outputs - self.relative[:, None] * outputs[t_ini - 1]
        columns = inputs.shape[-1]
        past = np.vstack(
            [inputs[:t_ini].reshape(-1, columns), outputs[:t_ini].reshape(-1, columns)]
        )
        future = np.vstack(
            [
                inputs[t_ini:].reshape(-1, columns),
                outputs[t_ini:, self.weighed].reshape(-1, columns),
            ]
        )
        self.past_scale, self.scale = (
            np.where(rows.any(axis=1), abs(rows).max(axis=1), 1) for rows in (past, future)
        )
        self.past: Array = past / self.past_scale[:, None]
        self.future: Array = future / self.scale[:, None]

        self.planned = planned = self.horizon * self.inputs
        self.lambda_g: float = options["lambda_g"]
        penalties = np.repeat(
            [options["lambda_u"], options["lambda_y"]], [t_ini * self.inputs, t_ini * y.shape[1]]
        )
        self.mu: Array = penalties * self.past_scale ** (2 if self.squared else 1)
        self.tracking = np.tile(np.asarray(options["Q"])[self.weighed], self.horizon)
        change = np.eye(planned) - np.eye(planned, k=-self.inputs)
        w = np.diag(np.append(np.tile(options["R"], self.horizon), self.tracking))
        w[:planned, :planned] += change.T @ np.diag(np.tile(options["S"], self.horizon)) @ change
        self.w: Array = 2 * w * np.outer(self.scale, self.scale)
        self.lower: Array = np.tile(options["u_min"], self.horizon) / self.scale[:planned]
        self.upper: Array = np.tile(options["u_max"], self.horizon) / self.scale[:planned]

    def controller(self, **settings: Any) -> "deepcgs.Controller":
        import deepcgs

        return deepcgs.Controller(self.u, self.y, **self.options, **settings)

    def terms(self, query: Query) -> tuple[Array, Array, float]:
        """Returns the terms of the program that depend on the query: b, q and the constant."""
        origin = self.relative * query.y_ini[-1]
        target = (query.reference - origin)[:, self.weighed].ravel()
        last, rate = query.u_ini[-1], np.asarray(self.options["S"])
        q = np.concatenate(
            [-2 * rate * last, np.zeros(self.planned - self.inputs), -2 * self.tracking * target]
        )
        b = np.append(query.u_ini, query.y_ini - origin) / self.past_scale
        return b, q * self.scale, float(rate @ last**2 + self.tracking @ target**2)

    def inputs_of(self, z: Array) -> Array:
        return np.reshape(
            z[: self.planned] * self.scale[: self.planned], (self.horizon, self.inputs)
        )

    def objective(self, query: Query, g: Array) -> float:
        """Returns the cost of g. It ignores the hard constraints, which violation() measures."""
        b, q, constant = self.terms(query)
        z, power, soft = self.future @ g, 2 if self.squared else 1, np.isfinite(self.mu)
        penalty = (
            self.lambda_g * (abs(g) ** power).sum()
            + self.mu[soft] @ abs(self.past @ g - b)[soft] ** power
        )
        return float(z @ self.w @ z / 2 + q @ z + constant + penalty)

    def violation(self, query: Query, g: Array) -> float:
        """Returns the largest violation of a bound or a hard constraint, in scaled units."""
        z = self.future[: self.planned] @ g
        mismatch = abs(self.past @ g - self.terms(query)[0])[np.isinf(self.mu)]
        return float(np.concatenate([self.lower - z, z - self.upper, mismatch, [0]]).max())

    def agrees(self, u: Array, objective: float, optimum: "deepcgs.Plan") -> bool:
        """Returns whether an answer is close enough to the optimum.

        The objective must agree to a relative 1e-6, and each input to 1e-3 of its range.
        """
        allowed = 1e-3 * np.subtract(self.options["u_max"], self.options["u_min"])
        return bool(
            abs(objective / optimum.objective - 1) <= 1e-6 and (abs(u - optimum.u) <= allowed).all()
        )


def heading(steps: int) -> Array:
    """Returns the reference of the ship's outputs, for that many steps from the first."""
    t = 0.1 * np.arange(1, steps + 1)
    return np.outer(0.4 * np.exp(-((t / 300) ** 2)) * np.sin(2 * np.pi * t / 200), [0, 0, 1, 0])


def ship(seed: int = 1, speed: float = 7, noise: float = 0, **changes: Any) -> Problem:
    """Returns the ship's problem at the paper's size.

    Its data are 1000 samples recorded around `speed`, in m/s, with `noise` on the heading.
    """
    import deepcgs

    thrust = 585.5e3 * speed / 7
    swing = min(thrust - 2e3, 1.5e6 - thrust)
    low, high = [-1.4, thrust - swing], [1.4, thrust + swing]
    u, y = deepcgs.record(
        "cargo-ship", [0, 0, 0, speed], low, high, 1000, sample_time=0.1, seed=seed
    )
    y[:, 2] += np.random.default_rng(seed).normal(0, noise, len(y))
    options = {
        "t_ini": 10,
        "horizon": 100,
        "Q": [0, 0, 8000, 0],
        "R": [0.011, 4.1e-4],
        "S": [0.48, 1e-5],
        "relative_outputs": [2],
        "lambda_g": 3,
        "lambda_y": 3e3,
        "lambda_u": 100,
        "u_min": [-1.4, 2e3],
        "u_max": [1.4, 1.5e6],
    }
    return Problem(u, y, **options | changes)


def linear_plant(rng: np.random.Generator, inputs: int, outputs: int) -> tuple[Array, Array, Array]:
    states = int(rng.integers(2, 6))
    a = rng.normal(size=(states, states))
    a *= rng.uniform(0.6, 0.98) / abs(np.linalg.eigvals(a)).max()
    return a, rng.normal(size=(states, inputs)), rng.normal(size=(outputs, states))


def respond(plant: tuple[Array, Array, Array], u: Array) -> Array:
    a, b, c = plant
    x = np.zeros(len(a))
    return np.array([c @ (x := a @ x + b @ sample) for sample in u])
