"""Random DeePC programs with constraints and weights, and their statement in plain NumPy."""

import numpy as np

import deepcgs
from deepcgs import Constraint

T_INI, HORIZON = 3, 6
DEPTH = T_INI + HORIZON


class Rig:
    """A mildly nonlinear plant with two inputs and two outputs, whose levels are not zero."""

    def __init__(self, rng):
        a = rng.normal(size=(3, 3))
        self.a = 0.7 * a / abs(np.linalg.eigvals(a)).max()
        self.b, self.c = rng.normal(size=(3, 2)), 0.5 * rng.normal(size=(2, 3))
        self.x, self.rng = np.zeros(3), rng

    def step(self, u):
        self.x = self.a @ self.x + self.b @ (u - [0.2, 0] + 0.05 * np.square(u))
        return self.c @ self.x + [1, -2] + 0.01 * self.rng.normal(size=2)

    def run(self, samples, size=1):
        u = size * self.rng.uniform(-1, 1, (samples, 2)) + [0.2, 0]
        return u, np.array([self.step(row) for row in u])


def random_constraint(rng):
    """Returns a random constraint with bounds near its value at rest, so it is often active."""
    kinds = rng.choice(["u", "du", "y", "error"], rng.integers(1, 3), replace=False)
    given = {str(kind): rng.normal(size=2) * (rng.random(2) < 0.8) + [0.1, 0] for kind in kinds}
    rest = np.dot(given.get("y", [0, 0]), [1, -2]) + np.dot(given.get("u", [0, 0]), [0.2, 0])
    soft = rng.random() < (0.7 if {"y", "error"} & set(given) else 0.3)
    stages = None
    if rng.random() < 0.6:
        stages = rng.choice(HORIZON, rng.integers(1, 4), replace=False)
        stages = stages - HORIZON * rng.integers(0, 2, len(stages))
    count = 1 if rng.random() < 0.6 else HORIZON if stages is None else len(stages)
    low, high = rest - rng.uniform(0.05, 0.4, count), rest + rng.uniform(0.05, 0.4, count)
    form = rng.integers(4)
    if form == 3 and (soft or stages is not None):
        low = high
    return Constraint(
        **given,
        low=None if form == 0 else low,
        high=None if form == 1 else high,
        stages=stages,
        penalty=rng.uniform(0.5, 5) if soft else np.inf,
    )


def random_tuning(rng):
    def factors(count):
        return rng.uniform(0.2, 3, count) * (rng.random(count) < 0.9)

    root = rng.normal(size=(2, 2))
    tuning = {
        "Q": root @ root.T + np.eye(2) if rng.random() < 0.7 else np.diag([2.0, 0]),
        "R": np.diag(rng.uniform(0.05, 0.3, 2)),
        "S": np.diag(rng.uniform(0.05, 0.3, 2)),
        "lambda_g": rng.uniform(0.1, 1),
        "lambda_y": rng.uniform(5, 50),
        "lambda_u": rng.uniform(5, 50),
        "u_min": -0.9,
        "u_max": 1.0,
        "du_max": 0.7 if rng.random() < 0.5 else np.inf,
        "constraints": [random_constraint(rng) for _ in range(rng.integers(0, 4))],
        "stage_weights": np.ones(HORIZON),
        "u_past_weights": np.ones(2),
        "y_past_weights": np.ones(2),
    }
    for name in ("stage_weights", "u_past_weights", "y_past_weights"):
        if rng.random() < 0.6:
            tuning[name] = factors(len(tuning[name]))
    return tuning


def random_reference(rng):
    return [1, -2] + rng.uniform(-0.6, 0.6, 2) + 0.1 * rng.normal(size=(HORIZON, 2))


def two_regions(tunings, **rules):
    regions = [deepcgs.Region(k - 1, k, tuning) for k, tuning in enumerate(tunings)]
    return deepcgs.Schedule(regions, signals=[0], **rules)


def windows(signal):
    """Returns the Hankel windows of a signal, indexed by sample, channel and column."""
    return np.lib.stride_tricks.sliding_window_view(signal, DEPTH, axis=0).transpose(2, 1, 0)


def stages_of(constraint):
    """Returns the stage and the two bounds of each row of the constraint."""
    stages = range(HORIZON) if constraint.stages is None else np.mod(constraint.stages, HORIZON)
    low = -np.inf if constraint.low is None else constraint.low
    high = np.inf if constraint.high is None else constraint.high
    return zip(*np.broadcast_arrays(stages, low, high), strict=True)


def sum_of(constraint, u, du, y, error):
    parts = {"u": u, "du": du, "y": y, "error": error}
    return sum(np.dot(getattr(constraint, name) or [0, 0], part) for name, part in parts.items())


def counts_output(tuning, c):
    parts = [part for own in tuning["constraints"] for part in (own.y, own.error) if part]
    return tuning["Q"][c, c] > 0 or any(part[c] for part in parts)


def nearest(record, trajectory, deviations, count, tunings, relative, allowed=True):
    """Returns a mask of the columns that Select-DPC keeps."""
    data = windows(np.hstack(record)).copy()
    trajectory = trajectory.copy()
    for c in relative:
        data[:, 2 + c] -= data[T_INI - 1, 2 + c].copy()
        trajectory[:, 2 + c] -= trajectory[T_INI - 1, 2 + c]
    for c in range(2):
        if not any(counts_output(tuning, c) for tuning in tunings):
            data[T_INI:, 2 + c] = 0
    distances = (abs(data - trajectory[..., None]) / deviations[:, None]).sum(axis=(0, 1))
    order = np.argsort(np.where(allowed, distances, np.inf), kind="stable")
    return np.isin(np.arange(len(distances)), order[:count]) & allowed


def stated_optimum(record, tuning, u_ini, y_ini, reference, weights, norm, relative, units):
    """Writes the program out as a general QP, and solves it.

    Each quantity is a row that holds its coefficients of g and then a constant. `units` are the
    units that `standardise` would use.
    """
    kept = np.flatnonzero(np.isfinite(weights))
    n = len(kept)
    one = np.eye(n + 1)[n]
    u, y = (np.pad(windows(s)[..., kept], ((0, 0), (0, 0), (0, 1))) for s in record)
    for c in relative:
        y[:, c] += y_ini[-1, c] * one - y[T_INI - 1, c].copy()
    unit = np.ones(4) if units is None else units
    per_u, per_y = unit[:2, None], unit[2:, None]
    cost = np.zeros((n + 1, n + 1))
    bounded = [] if units is None else [(1 - one, 1, 1, np.inf)]

    def penalise(row, weight):
        if norm == "l2":
            cost[:] += weight * np.outer(row, row)
        elif weight > 0:
            bounded.append((row, 0, 0, weight))

    for j, column in enumerate(kept):
        penalise(np.eye(n + 1)[j], tuning["lambda_g"] * weights[column])
    for t, c in np.ndindex(T_INI, 2):
        factor_u, factor_y = tuning["u_past_weights"][c], tuning["y_past_weights"][c]
        penalise((u[t, c] - u_ini[t, c] * one) / unit[c], tuning["lambda_u"] * factor_u)
        penalise((y[t, c] - y_ini[t, c] * one) / unit[2 + c], tuning["lambda_y"] * factor_y)
    u, y = u[T_INI:], y[T_INI:]
    du = np.diff(u, axis=0, prepend=[np.outer(u_ini[-1], one)])
    error = y - reference[..., None] * one
    for t in range(HORIZON):
        cost += tuning["stage_weights"][t] * (error[t] / per_y).T @ tuning["Q"] @ (error[t] / per_y)
        cost += (u[t] / per_u).T @ tuning["R"] @ (u[t] / per_u)
        cost += (du[t] / per_u).T @ tuning["S"] @ (du[t] / per_u)
        bounded += [(row, tuning["u_min"], tuning["u_max"], np.inf) for row in u[t]]
        bounded += [(row, -np.inf, tuning["du_max"], np.inf) for row in du[t]]
    for own in tuning["constraints"]:
        for t, low, high in stages_of(own):
            bounded.append((sum_of(own, u[t], du[t], y[t], error[t]), low, high, own.penalty))

    # Each soft row has a variable for its excess above, and one for its shortfall below.
    rows, low, high, penalties = map(np.array, zip(*bounded, strict=True))
    soft = np.eye(len(rows))[:, np.isfinite(penalties)]
    slacks = 2 * soft.shape[1]
    result = deepcgs.solve_qp(
        np.pad(cost[:n, :n] + cost[:n, :n].T, (0, slacks)),
        np.append(2 * cost[n, :n], np.tile(penalties[np.isfinite(penalties)], 2)),
        np.vstack([np.hstack([rows[:, :n], -soft, soft]), np.eye(n + slacks)[n:]]),
        np.append(low - rows[:, n], np.zeros(slacks)),
        np.append(high - rows[:, n], np.full(slacks, np.inf)),
        eps_abs=1e-9,
        eps_rel=1e-9,
    )
    point = np.append(result.x[:n], 1)
    return result.status, result.objective + cost[n, n], u @ point, y @ point
