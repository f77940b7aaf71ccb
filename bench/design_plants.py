"""Plants for judging `design`, each with an experiment that records its log and with a test.

A test has three phases. It holds a first set point, then a second one, and then the second one
under a load on the inputs.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import expm, solve_discrete_are

Array = NDArray[np.float64]
Advance = Callable[[Array, Array], Array]
Operator = Callable[[np.random.Generator, int, Array, Array], Any]


@dataclass
class Rig:
    advance: Advance
    sensed: list[int]  # The indices of the states that are measured as outputs.
    noise: ArrayLike
    # Chooses the logged input from the sample's number, the state and the last input.
    operator: Operator
    state: ArrayLike
    rest_input: ArrayLike
    bounds: tuple[ArrayLike, ArrayLike]
    set_points: tuple[ArrayLike, ArrayLike]
    load: ArrayLike
    phase: int
    samples: int = 800
    tracked: list[int] = field(default_factory=lambda: [0])

    def measure(self, dice: np.random.Generator, x: Array) -> Array:
        noise: Array = np.asarray(self.noise) * dice.standard_normal(len(self.sensed))
        return x.take(self.sensed) + noise

    def record(self, seed: int) -> tuple[Array, Array]:
        dice = np.random.default_rng(seed)
        x, u = np.array(self.state, float), np.atleast_1d(self.rest_input).astype(float)
        inputs, outputs = [], []
        for k in range(self.samples):
            u = np.clip(np.atleast_1d(self.operator(dice, k, x, u)), *self.bounds)
            x = self.advance(x, u)
            inputs.append(u)
            outputs.append(self.measure(dice, x))
        return np.array(inputs), np.array(outputs)


def sampled(a: list[list[float]], b: list[list[float]], seconds: float) -> tuple[Array, Array]:
    n, m = np.shape(b)
    both = expm(seconds * np.block([[np.array(a), np.array(b)], [np.zeros((m, n + m))]]))
    return both[:n, :n], both[:n, n:]


def integrated(rate: Callable[[Array, Array], Any], seconds: float, parts: int = 8) -> Advance:
    def advance(x: Array, u: Array) -> Array:
        for _ in range(parts):
            middle = x + seconds / parts / 2 * np.array(rate(x, u))
            x = x + seconds / parts * np.array(rate(middle, u))
        return x

    return advance


def steps(low: ArrayLike, high: ArrayLike, hold: int) -> Operator:
    return lambda dice, k, x, u: u if k % hold else dice.uniform(np.array(low), np.array(high))


def sweep(low: float, high: float, dither: float, hold: int, period: int) -> Operator:
    def operator(dice: np.random.Generator, k: int, _: Array, u: Array) -> Any:
        level = (low + high) / 2 - (high - low) / 2 * np.cos(2 * np.pi * k / period)
        return u if k % hold else level + dice.uniform(-dither, dither)

    return operator


def regulator(a: Array, b: Array, weights: ArrayLike, dither: float, wander: float) -> Operator:
    """Returns dithered state feedback that makes the first state follow a square wave."""
    cost = solve_discrete_are(a, b, np.diag(np.array(weights, float)), np.eye(1))
    gain = np.linalg.solve(1 + b.T @ cost @ b, b.T @ cost @ a)

    def operator(dice: np.random.Generator, k: int, x: Array, _: Array) -> Any:
        wanted = wander * (-1) ** (k // 100) * np.eye(len(x))[0]
        return gain @ (wanted - x) + dice.uniform(-dither, dither)

    return operator


def pendulum() -> Rig:
    """An inverted pendulum on a cart, which is logged under feedback. The angle is not tracked."""
    a, b = sampled(
        [[0, 1, 0, 0], [0, -0.1, -1.96, 0], [0, 0, 0, 1], [0, 0.2, 23.5, 0]],
        [[0], [1], [0], [-2]],
        0.05,
    )
    operator = regulator(a, b, [10, 1, 10, 1], 2, 0.2)
    return Rig(lambda x, u: a @ x + b @ u, [0, 2], 5e-4, operator, [0] * 4, 0, (-10, 10),
               ([0.3, 0], [-0.2, 0]), 0.3, 120)  # fmt: skip


def magnet() -> Rig:
    """A levitated ball, which is unstable and logged under feedback."""
    a, b = sampled([[0, 1], [900, 0]], [[0], [-20]], 0.005)
    operator = regulator(a, b, [1e4, 1], 0.1, 0.001)
    return Rig(lambda x, u: a @ x + b @ u, [0], 5e-6, operator, [0, 0], 0, (-1, 1),
               (0.002, -0.001), 0.02, 80)  # fmt: skip


def conveyor() -> Rig:
    """A first-order lag with twelve samples of dead time."""

    def advance(x: Array, u: Array) -> Array:
        return np.hstack([0.9 * x[0] + 0.2 * x[1], x[2:], u])

    return Rig(advance, [0], 0.02, steps(-1, 1, 5), [0] * 13, 0, (-2, 2), (1.2, -0.5), 0.15, 150)


def servo() -> Rig:
    """A motor whose output is its angle, so that the plant has an integrator."""
    a, b = sampled([[0, 1], [0, -4]], [[0], [8]], 0.05)
    return Rig(lambda x, u: a @ x + b @ u, [0], 0.002, steps(-2, 2, 3), [0, 0], 0, (-3, 3),
               (1, -0.5), 0.2, 80)  # fmt: skip


def masses() -> Rig:
    """Two masses on lightly damped springs. The mass that the force acts on is not tracked."""
    a, b = sampled(
        [[0, 1, 0, 0], [-2, -0.05, 1, 0], [0, 0, 0, 1], [1, 0, -1, -0.05]],
        [[0], [1], [0], [0]],
        0.4,
    )
    return Rig(lambda x, u: a @ x + b @ u, [2, 0], 0.01, steps(-1, 1, 2), [0] * 4, 0, (-3, 3),
               ([1, 0], [-0.5, 0]), 0.2, 80)  # fmt: skip


def boiler() -> Rig:
    """The level of a boiler's drum, which has an inverse response."""
    a, b = sampled([[-0.2, -0.8], [0, -0.6]], [[-0.5], [-0.6]], 0.5)
    return Rig(lambda x, u: a @ x + b @ u, [0], 0.01, steps(-1, 1, 6), [0, 0], 0, (-2, 2),
               (1, -0.5), 0.15, 100)  # fmt: skip


def rooms() -> Rig:
    """Two heated rooms that share a wall."""
    a, b = sampled(
        [[-0.05, 0.02, 0.03, 0], [0.02, -0.06, 0, 0.04], [0, 0, -0.3, 0], [0, 0, 0, -0.2]],
        [[0, 0], [0, 0], [0.09, 0], [0, 0.05]],
        2,
    )
    return Rig(lambda x, u: a @ x + b @ u, [0, 1], 0.05, steps([0, 0], [100, 100], 8), [0] * 4,
               [0, 0], (0, 100), ([16, 12], [11, 14]), -6, 120, tracked=[0, 1])  # fmt: skip


def cone() -> Rig:
    """A conical tank, which fills forty times faster at the bottom than at the top."""
    advance = integrated(lambda x, u: (u - 0.5 * np.sqrt(np.abs(x))) / (0.3 + 3 * x**2), 0.5)
    return Rig(advance, [0], 0.003, sweep(0.2, 0.7, 0.1, 4, 1000), [0.64], 0.4, (0.02, 1.2),
               (1.7, 0.25), -0.03, 200, samples=2000)  # fmt: skip


def titration() -> Rig:
    """Two lags, and a sensor whose gain changes tenfold."""

    def advance(x: Array, u: Array) -> Array:
        mixed = 0.8 * x[1] + 0.2 * x[2]
        return np.array([np.arcsinh(8 * mixed), mixed, 0.6 * x[2] + 0.4 * u[0]])

    return Rig(advance, [0], 0.005, sweep(-1.3, 1.3, 0.25, 3, 1000), [0] * 3, 0, (-2, 2),
               (2.7, 0.1), 0.05, 120, samples=2000)  # fmt: skip


RIGS = [pendulum, magnet, conveyor, servo, masses, boiler, rooms, cone, titration]
