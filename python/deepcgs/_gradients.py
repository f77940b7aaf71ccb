"""What the gradients of a QP and of a plan return, and how they get their shapes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Array, real
from ._core import InputError

Shape = tuple[int, ...]
# The attributes that refer to the native solve. Copies and pickles of a result leave them out.
KEPT = ("_differentiate", "_multipliers")


@dataclass(frozen=True)
class QpGradient:
    """The derivatives of `Σ dx·x` with respect to the data of a QP, from `QpResult.gradient`.

    - `P`, `q`, `A`, `l` and `u` are the derivatives with respect to the arguments with those names.
    - `status` is the status of the gradient. Unless it is `"solved"` or `"inaccurate"`, all the
      derivatives are zero.

    For a batch, each field has a leading batch axis, even for data that the instances share.
    """

    P: Array
    q: Array
    A: Array
    l: Array
    u: Array
    status: Any


@dataclass(frozen=True)
class PlanGradient:
    """The derivatives of `Σ du·u + Σ dy·y` for a plan, from `Plan.gradient`.

    - `u_ini`, `y_ini`, `reference` and `forecast` are the derivatives with respect to those
      arguments of `Controller.solve`.
    - Each weight and bound of the `Controller`, such as `Q`, `lambda_g` or `u_max`, has a field
      with the derivative with respect to it. Linear constraints and column weights count as
      constants.
    - `status` is the status of the gradient. Unless it is `"solved"` or `"inaccurate"`, all the
      derivatives are zero.

    Each derivative has the shape in which its argument was given. For a batch, each field also has
    a leading batch axis.
    """

    u_ini: Any
    y_ini: Any
    reference: Any
    forecast: Any
    # generated fields: tuning
    Q: Any
    R: Any
    S: Any
    lambda_g: Any
    lambda_y: Any
    lambda_u: Any
    u_setpoint: Any
    u_min: Any
    u_max: Any
    du_min: Any
    du_max: Any
    y_min: Any
    y_max: Any
    y_penalty: Any
    offset_gain: Any
    terminal_weight: Any
    u_cost: Any
    limit_delay: Any
    stage_weights: Any
    u_past_weights: Any
    y_past_weights: Any
    # end of generated
    status: Any

    def __getattr__(self, name: str) -> Any:
        if name in ("constraints", "column_weights"):
            raise AttributeError(f"a plan has no derivative by {name}; they count as constants")
        raise AttributeError(f"a PlanGradient has no field {name}")


class Differentiable:
    """A result that keeps what its gradient needs. A copy or a pickle of it has no gradient."""

    def _keep(self, differentiate: Callable[..., Any]) -> None:
        vars(self)["_differentiate"] = differentiate

    def _gradient(self, *seeds: Any) -> Any:
        if "_differentiate" not in vars(self):
            raise InputError("only the result that a solve returned has a gradient, not its copy")
        return vars(self)["_differentiate"](*seeds)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in KEPT}


def seed(value: Any, shape: Shape, name: str) -> Array:
    """Broadcasts a gradient's seed to `shape`. It may lack the batch axis, or a lone channel's."""
    array = real(value, name)
    if shape[-1] == 1 and array.shape in (shape[:-1], shape[-2:-1]):
        array = array[..., None]
    if array.ndim > 0 and array.shape not in (shape, shape[1:]):
        raise InputError(f"{name} has the shape {np.shape(value)}, but the result's is {shape}")
    return np.array(np.broadcast_to(array, shape), order="C")


def shapes_of(tuning: Mapping[str, Any]) -> dict[str, Shape]:
    return {name: np.shape(value) for name, value in tuning.items() if name != "constraints"}


def in_shape(full: Array, given: Shape, weight: bool) -> Array:
    """Sums a stack of derivatives back to the shape in which the value was given."""
    count, size = len(full), math.prod(given)
    if weight and full.size != count * size:
        full = np.diagonal(full, axis1=1, axis2=2).copy()
    if full.size != count * size:
        full = full.reshape(count, -1).sum(axis=1)
    return full.reshape(count, *given)


def finished(fields: dict[str, Array], statuses: list[str], batched: bool) -> dict[str, Any]:
    if batched:
        return {**fields, "status": np.array(statuses)}
    return {**{name: array[0] for name, array in fields.items()}, "status": statuses[0]}
