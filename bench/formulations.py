"""The ways of handing a DeePC problem to a general QP solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from deepc_problem import Array, Problem, Query


@dataclass(frozen=True)
class Vectors:
    """Minimise ½ xᵀP x + cᵀx + constant, with lower ≤ G x ≤ upper and x_lower ≤ x ≤ x_upper."""

    c: Array
    lower: Array
    upper: Array
    x_lower: Array
    x_upper: Array
    constant: float


class Formulation(ABC):
    """A DeePC problem as a QP. The matrices P and G stay the same from step to step."""

    p: Array
    g: Array

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def vectors(self, query: Query) -> Vectors: ...

    @abstractmethod
    def answer(self, query: Query, x: Array) -> tuple[Array, float]:
        """Returns the planned inputs and the DeePC objective that the QP's solution x gives."""

    def value(self, query: Query, x: Array) -> float:
        vectors = self.vectors(query)
        return float(x @ self.p @ x / 2 + vectors.c @ x + vectors.constant)


class Split(Formulation):
    """The primal QP in x = (z, g₊, g₋, s₊, s₋), where s holds the slacks of the past rows.

    Each absolute value is written as the sum of two non-negative parts.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        rows = np.vstack([problem.future, problem.past])
        identity = np.eye(len(rows))
        slacks = identity[:, len(problem.future) :]
        self.g = np.hstack([-identity[:, : len(problem.future)], rows, -rows, -slacks, slacks])
        self.p = np.pad(problem.w, (0, self.g.shape[1] - len(problem.w)))

    def vectors(self, query: Query) -> Vectors:
        problem = self.problem
        b, q, constant = problem.terms(query)
        mu = np.where(np.isinf(problem.mu), 0, problem.mu)
        c = np.concatenate([q, np.full(2 * problem.past.shape[1], problem.lambda_g), mu, mu])
        x_lower, x_upper = np.zeros(len(c)), np.full(len(c), np.inf)
        x_lower[: len(q)] = -np.inf
        x_lower[: problem.planned], x_upper[: problem.planned] = problem.lower, problem.upper
        x_upper[-2 * len(b) :][np.tile(np.isinf(problem.mu), 2)] = 0
        sides = np.append(np.zeros(len(q)), b)
        return Vectors(c, sides, sides, x_lower, x_upper, constant)

    def answer(self, query: Query, x: Array) -> tuple[Array, float]:
        return self.problem.inputs_of(x), self.value(query, x)


class Dual(Formulation):
    """The dual QP in x = (y for the future rows, y for the past rows, ν₊, ν₋).

    The variables satisfy W z + q + ν₊ − ν₋ = y. Their number does not grow with n_g, because a
    further column only adds a row to the constraints |Aᵀy| ≤ λ.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        future, bounds = np.eye(len(problem.w)), np.eye(len(problem.w), problem.planned)
        self.gradient = np.hstack(
            [future, np.zeros((len(future), len(problem.past))), -bounds, bounds]
        )
        self.inverse = np.linalg.inv(problem.w)
        self.p = self.gradient.T @ self.inverse @ self.gradient
        self.p = (self.p + self.p.T) / 2
        self.g = np.hstack(
            [
                problem.future.T,
                problem.past.T,
                np.zeros((problem.past.shape[1], 2 * problem.planned)),
            ]
        )

    def vectors(self, query: Query) -> Vectors:
        problem = self.problem
        b, q, constant = problem.terms(query)
        c = np.concatenate([0 * q, b, problem.upper, -problem.lower]) - self.gradient.T @ (
            self.inverse @ q
        )
        x_upper = np.concatenate(
            [np.full(len(q), np.inf), problem.mu, np.full(2 * problem.planned, np.inf)]
        )
        x_lower = np.append(-x_upper[: len(q) + len(b)], np.zeros(2 * problem.planned))
        limit = np.full(len(self.g), float(problem.lambda_g))
        return Vectors(
            c, -limit, limit, x_lower, x_upper, float(q @ self.inverse @ q) / 2 - constant
        )

    def answer(self, query: Query, x: Array) -> tuple[Array, float]:
        z = self.inverse @ (self.gradient @ x - self.problem.terms(query)[1])
        return self.problem.inputs_of(z), -self.value(query, x)


class Condensed(Formulation):
    """The QP for squared penalties, in which g is eliminated and x holds the planned inputs."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        hessian = (
            problem.future.T @ problem.w @ problem.future
            + 2 * (problem.past.T * problem.mu) @ problem.past
        )
        self.factor = scipy.linalg.cho_factor(hessian + 2 * problem.lambda_g * np.eye(len(hessian)))
        self.rows = problem.future[: problem.planned]
        self.p = np.linalg.inv(self.rows @ scipy.linalg.cho_solve(self.factor, self.rows.T))
        self.p = (self.p + self.p.T) / 2
        self.g = np.zeros((0, problem.planned))

    def vectors(self, query: Query) -> Vectors:
        problem = self.problem
        b, q, _ = problem.terms(query)
        free = scipy.linalg.cho_solve(
            self.factor, 2 * problem.past.T @ (problem.mu * b) - problem.future.T @ q
        )
        centre = self.rows @ free
        constant = problem.objective(query, free) + centre @ self.p @ centre / 2
        return Vectors(
            -self.p @ centre, np.zeros(0), np.zeros(0), problem.lower, problem.upper, constant
        )

    def answer(self, query: Query, x: Array) -> tuple[Array, float]:
        return self.problem.inputs_of(x), self.value(query, x)
