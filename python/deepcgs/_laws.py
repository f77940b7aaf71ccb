"""Control laws of the user's own, in the forms that `simulate` and a study call."""

from __future__ import annotations

import contextlib
import copy
import functools
import inspect
import types
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, matrix, real
from ._core import InputError

ControlLaw = Callable[[Array, Array, Array], ArrayLike]
Law = Callable[..., Any]
# After u, y and reference, a law receives each of these arguments that its signature names.
EXTRAS = ("t", "preview", "signals", "forecast", "u_past", "y_past")
# At these steps a law is also called on a copy, to detect state that it keeps outside itself.
CHECKED_STEPS = (1, 4, 16, 64, 256)


@dataclass(frozen=True)
class LawSetup:
    """The information from which a study builds your control law, for each batch of loops.

    A class in the `laws` of `run_study` receives this as the first argument of its constructor.

    - `loops` is the number of loops in the batch.
    - `sample_time` is the time between two steps, in seconds.
    - `t_ini` and `horizon` are the study's `controller.t_ini` and `controller.horizon`.
    - `u_min` and `u_max` are the bounds of the inputs, and `du_min` and `du_max` are the bounds of
      their changes. The study clips the law's inputs to all four.
    - `records` holds the data from which the built-in methods learn, as tuples `(u, y, signals)`.
    """

    loops: int
    sample_time: float
    t_ini: int
    horizon: int
    u_min: Array
    u_max: Array
    du_min: Array
    du_max: Array
    records: list[tuple[Array, Array, Array]]


def inputs_of(answer: ArrayLike, u: Array) -> Array:
    inputs = real(answer, "what the controller returns")
    if inputs.ndim < 2 and inputs.size in (1, u.size) and (1 in u.shape or inputs.size == 1):
        return np.resize(inputs, u.shape)
    return matrix(inputs, "what the controller returns")


def _copy_of(law: Law) -> Law:
    """Returns a copy of a law with its own state, which is its attributes or its closure."""
    if not isinstance(law, types.FunctionType):
        return copy.deepcopy(law)

    def own(value: Any) -> Any:
        with contextlib.suppress(TypeError, copy.Error):  # A module or a lock stays shared.
            return copy.deepcopy(value)
        return value

    cells = tuple(types.CellType(own(cell.cell_contents)) for cell in law.__closure__ or ())
    twin = types.FunctionType(law.__code__, law.__globals__, None, own(law.__defaults__), cells)
    twin.__kwdefaults__ = own(law.__kwdefaults__)
    return twin


def _named(function: Law, offered: Mapping[str, Any], after: int) -> dict[str, Any]:
    """Returns the offered values that the function names after its first `after` arguments."""
    parameters = list(inspect.signature(function).parameters.values())
    if any(own.kind is own.VAR_KEYWORD for own in parameters):
        return dict(offered)
    return {own.name: offered[own.name] for own in parameters[after:] if own.name in offered}


def _numbers_of(law: Law, numbers: Mapping[str, float]) -> dict[str, float]:
    return _named(law, numbers, 1 if inspect.isclass(law) else 3)


class _Batch:
    """One batch of loops under a law, from its initial state."""

    def __init__(self, name: str, laws: Mapping[str, Law], fields: dict[str, Any]) -> None:
        self.name, self.steps, law = name, 0, laws[name]
        self.is_class = inspect.isclass(law)
        numbers = fields.pop("parameters")
        self.setup = LawSetup(**fields)
        if unknown := set(numbers).difference(
            *(_numbers_of(own, numbers) for own in laws.values())
        ):
            raise InputError(f"controller.law.{min(unknown)} is not an argument of any of the laws")
        self.numbers = _numbers_of(law, numbers)
        self.law = law(self.setup, **self.numbers) if self.is_class else _copy_of(law)
        self.extras = list(_named(self.law, dict.fromkeys(EXTRAS), 3))

    def __call__(self, now: dict[str, Any]) -> Array:
        u, y, reference = now["u"], now["y"], now["preview"][0]
        for key, like in (("u_past", u), ("y_past", y), ("forecast", u)):
            now[key] = now[key].reshape(len(u), -1, like.shape[1]) if now[key].size else None
        named = {key: now[key] for key in self.extras} | ({} if self.is_class else self.numbers)
        expected = None
        if not self.is_class and self.steps in CHECKED_STEPS:
            twin = _copy_of(self.law)(u.copy(), y.copy(), reference.copy(), **copy.deepcopy(named))
            expected = inputs_of(twin, u).copy()
        self.steps += 1
        inputs = inputs_of(self.law(u, y, reference, **named), u)
        if expected is not None and not np.allclose(inputs, expected, 1e-12, 0, equal_nan=True):
            raise InputError(
                f"the law {self.name} gave two answers to the same step, so its runs would depend "
                "on each other; write it as a class that keeps its state in its attributes"
            )
        return inputs


def law_makers(laws: Mapping[str, Law]) -> dict[str, Callable[[dict[str, Any]], _Batch]]:
    named = {str(name): law for name, law in laws.items()}
    for name, law in named.items():
        if not callable(law):
            raise InputError(f"the law {name} must be a class or a function, not {law!r}")
    return {name: functools.partial(_Batch, name, named) for name in named}
