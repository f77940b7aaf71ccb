"""What the gradients of a QP and of a plan return, and how they get their shapes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Array, real
from ._core import InputError

Shape = tuple[int, ...]
# What a result keeps of the native solve, and its copies do not.
KEPT = ("_differentiate", "_multipliers")


@dataclass(frozen=True)
class QpGradient:
    """The derivatives of Σ dx·x. From a batch, each field has a leading batch axis, also for data
    that the instances share. Unless `status` is "solved" or "inaccurate", the rest is zero."""

    P: Array
    q: Array
    A: Array
    l: Array
    u: Array
    status: Any


@dataclass(frozen=True)
class PlanGradient:
    """The derivatives of Σ du·u + Σ dy·y, each in the shape in which its argument was given. The
    batch axis and `status` are as in a QpGradient."""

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
    """A result that keeps, beside its fields, what its gradient needs. Its copies do not."""

    def _keep(self, differentiate: Callable[..., Any]) -> None:
        vars(self)["_differentiate"] = differentiate

    def _gradient(self, *seeds: Any) -> Any:
        if "_differentiate" not in vars(self):
            raise InputError("only the result that a solve returned has a gradient, not its copy")
        return vars(self)["_differentiate"](*seeds)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in KEPT}


def seed(value: Any, shape: Shape, name: str) -> Array:
    """For a field of that shape. It may leave out the batch axis, or an only channel's."""
    array = real(value, name)
    if shape[-1] == 1 and array.shape in (shape[:-1], shape[-2:-1]):
        array = array[..., None]
    if array.ndim > 0 and array.shape not in (shape, shape[1:]):
        raise InputError(f"{name} has the shape {np.shape(value)}, but the result's is {shape}")
    return np.array(np.broadcast_to(array, shape), order="C")


def shapes_of(tuning: Mapping[str, Any]) -> dict[str, Shape]:
    return {name: np.shape(value) for name, value in tuning.items() if name != "constraints"}


def in_shape(full: Array, given: Shape, weight: bool) -> Array:
    """Reverses the spreading of a value over the channels, for a stack of derivatives."""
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
