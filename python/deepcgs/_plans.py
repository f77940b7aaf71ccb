"""What a controller returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array
from ._gradients import Differentiable, PlanGradient, seed


@dataclass(frozen=True)
class Plan(Differentiable):
    """The optimum of one step. From a batch, each field is an array with a leading batch axis,
    and `g` is padded with zeros to the widest Hankel matrix."""

    u: Array
    y: Array
    g: Array
    objective: Any
    status: Any
    iterations: Any
    primal_residual: Any
    dual_residual: Any
    gap: Any
    region: Any
    trend: Any
    path: Any = "none"

    def gradient(self, du: ArrayLike | None, dy: ArrayLike | None = None) -> PlanGradient:
        """The gradient of Σ du·u + Σ dy·y with respect to each weight, bound and argument of
        `solve`, by one more linear solve. None stands for zeros."""
        seeds = {
            name: seed(0.0 if given is None else given, like.shape, name).reshape(
                -1, *like.shape[-2:]
            )
            for name, given, like in (("du", du, self.u), ("dy", dy, self.y))
        }
        return PlanGradient(**self._gradient(seeds))


@dataclass(frozen=True)
class Step:
    """One sample's decision. `u` is finite and within bounds; if `fallback` is set, a solve failed
    and `u` comes from the last good plan. `blend` runs from 0 to 1 during a switch. `path` is
    the dearest of the solver's paths that the step took.

    `plan` is (horizon, m) and `prediction` is (horizon, p). `mismatch` is set while recent
    predictions miss by far more than they did on the log, and `extrapolating` while a set point
    lies outside the log's range."""

    u: Array
    status: str
    fallback: bool
    iterations: int
    region: int
    from_region: int
    blend: float
    trend: str
    path: str = "none"
    plan: Array = field(default_factory=lambda: np.zeros((0, 0)))
    prediction: Array = field(default_factory=lambda: np.zeros((0, 0)))
    mismatch: bool = False
    extrapolating: bool = False
