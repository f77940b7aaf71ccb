"""Batches of small strictly convex QPs: random ones, and ones from control."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Batch:
    """A batch of QPs. P and A have a batch axis unless shared. Without A, the bounds are on x."""

    P: Array
    q: Array
    A: Array | None
    l: Array
    u: Array

    def first(self, count: int) -> "Batch":
        def own(matrix: Array) -> Array:
            return matrix[:count] if matrix.ndim == 3 else matrix

        rows = None if self.A is None else own(self.A)
        return Batch(own(self.P), self.q[:count], rows, self.l[:count], self.u[:count])

    def nudged(self, rng: np.random.Generator) -> "Batch":
        """Returns the batch with q changed at random by about a hundredth of its size."""
        return replace(self, q=self.q + 0.01 * self.q.std() * rng.normal(size=self.q.shape))


def random_batch(rng: np.random.Generator, count: int, n: int, kind: str) -> Batch:
    """Returns random QPs with n variables.

    If `kind` is "own" or "shared", they have 2n one-sided rows, and the instances have their own
    matrices or share them. If it is "bounds", they have only bounds on x.
    """
    axis = () if kind == "shared" else (count,)
    root = rng.normal(size=(*axis, n, n))
    P = root @ root.swapaxes(-1, -2) / n + 0.1 * np.eye(n)
    q = rng.normal(size=(count, n))
    if kind == "bounds":
        return Batch(P, q, None, -rng.uniform(0.1, 1, (count, n)), rng.uniform(0.1, 1, (count, n)))
    u = rng.uniform(0.1, 1, (count, 2 * n))
    return Batch(P, q, rng.normal(size=(*axis, 2 * n, n)), np.full_like(u, -np.inf), u)


def spring_mpc(rng: np.random.Generator, count: int, horizon: int) -> Batch:
    """Condensed MPC of six masses in a row, with three forces and limits on the positions."""
    masses, period = 6, 0.5
    stiffness = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    squares, modes = np.linalg.eigh(stiffness)
    rate = np.sqrt(squares)

    def modal(values: Array) -> Array:
        return np.asarray(modes * values @ modes.T)

    cos, sin = np.cos(rate * period), np.sin(rate * period)
    step = np.block([[modal(cos), modal(sin / rate)], [modal(-sin * rate), modal(cos)]])
    pushes = np.kron(np.eye(3), [[1.0], [-1.0]])
    gain = np.vstack([modal((1 - cos) / squares), modal(sin / rate)]) @ pushes
    powers = [np.linalg.matrix_power(step, k) for k in range(horizon + 1)]
    free = np.vstack(powers[1:])
    forced = np.block(
        [[powers[abs(i - j)] @ gain * (j <= i) for j in range(horizon)] for i in range(horizon)]
    )
    drift = rng.uniform(-1, 1, (count, 2 * masses)) @ free.T
    is_position = np.arange(len(free)) % (2 * masses) < masses
    n = 3 * horizon
    # Every start is feasible, because the masses stay within these limits when no force acts.
    room = np.abs(drift[:, is_position]).max(axis=1, keepdims=True)
    centre = np.hstack([np.zeros((count, n)), -drift[:, is_position]])
    half = np.hstack([np.full((count, n), 0.5), room.repeat(is_position.sum(), axis=1)])
    rows = np.vstack([np.eye(n), forced[is_position]])
    return Batch(forced.T @ forced + np.eye(n), drift @ forced, rows, centre - half, centre + half)


def safety_filter(rng: np.random.Generator, count: int, robots: int) -> Batch:
    """Returns QPs that find the safe velocities of robots that are nearest to the wanted ones.

    Each pair of robots is kept apart by a control barrier function.
    """
    angles = 2 * np.pi * (np.arange(robots) + rng.uniform(-0.2, 0.2, (count, robots))) / robots
    places = np.stack([np.cos(angles), np.sin(angles)], axis=-1) * robots / 4
    pairs = [(i, j) for i in range(robots) for j in range(i)]
    n = 2 * robots
    rows = np.zeros((count, n + len(pairs), n))
    rows[:, :n] = np.eye(n)
    lower, upper = np.full(rows.shape[:2], -1.0), np.full(rows.shape[:2], 1.0)
    for row, (i, j) in enumerate(pairs, n):
        apart = places[:, i] - places[:, j]
        rows[:, row, 2 * i : 2 * i + 2], rows[:, row, 2 * j : 2 * j + 2] = 2 * apart, -2 * apart
        lower[:, row], upper[:, row] = 0.7**2 - (apart**2).sum(axis=1), np.inf
    wanted = -places.reshape(count, n) + 0.3 * rng.normal(size=(count, n))
    return Batch(np.eye(n), -wanted, rows, lower, upper)
