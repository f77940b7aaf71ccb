"""Linear constraints on a plan."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import indices, matrix, real
from ._core import InputError

NUMBERS = {"u": 0.0, "du": 0.0, "y": 0.0, "error": 0.0, "low": -math.inf, "high": math.inf}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


@dataclass(frozen=True, kw_only=True, repr=False)
class Constraint:
    """A linear constraint on the plan, for the `constraints` option of a `Controller`.

    At each of its stages j, the constraint requires

        low ≤ u·uⱼ + du·Δuⱼ + y·yⱼ + error·(yⱼ − rⱼ) ≤ high,

    where r is the reference. Everything is in the units of your data. Coefficients that are left
    out are zero, and at least one of `low` and `high` must be given.

    - `u` has a coefficient for each input, and `du` has one for each input's change.
    - `y` has a coefficient for each output, and `error` has one for each output's tracking error.
    - `low` and `high` are the bounds. Each is one number, or has a number for each stage.
    - `stages` lists the samples of the plan at which the constraint applies, by default all. They
      are numbered from 0, and a negative number counts from the end.
    - `penalty` is the cost of a violation, per unit and stage. A finite penalty gives a soft
      constraint, and the default gives a hard one.
    """

    u: ArrayLike | None = None
    du: ArrayLike | None = None
    y: ArrayLike | None = None
    error: ArrayLike | None = None
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    stages: Sequence[int] | int | None = None
    penalty: float = math.inf

    def __post_init__(self) -> None:
        if self.low is None and self.high is None:
            raise InputError("a constraint needs a bound; give low or high")
        # Tuples make constraints comparable, and protect them from changes to the caller's arrays.
        for name, default in NUMBERS.items():
            if (given := getattr(self, name)) is not None:
                array = real(given, f"a constraint's {name}")
                value = array.item() if array.size == 1 else _frozen(array.tolist())
                object.__setattr__(self, name, None if value == default else value)
        penalty = real(self.penalty, "a constraint's penalty")
        if penalty.size != 1:
            raise InputError("a constraint's penalty must be one number")
        object.__setattr__(self, "penalty", penalty.item())
        if self.stages is None:
            return
        stages = indices(self.stages, "a constraint's stages")
        if not stages or not all(isinstance(stage, int | np.integer) for stage in stages):
            raise InputError("a constraint's stages must list whole numbers, or be None for all")
        object.__setattr__(self, "stages", tuple(map(int, stages)))

    def _given(self) -> dict[str, Any]:
        """Returns the fields that differ from their defaults."""
        values = {field: getattr(self, field.name) for field in fields(self)}
        return {field.name: value for field, value in values.items() if value != field.default}

    def __repr__(self) -> str:
        return f"Constraint({', '.join(f'{k}={v}' for k, v in self._given().items())})"


def native_constraints(given: Any) -> list[dict[str, Any]]:
    """Converts a Constraint or a list of them. A mapping of fields may stand for each."""
    single = isinstance(given, Constraint | Mapping) or not np.iterable(given)
    listed = []
    for item in [given] if single else given:
        own = Constraint(**item) if isinstance(item, Mapping) else item
        if not isinstance(own, Constraint):
            raise InputError(
                f"constraints takes deepcgs.Constraint objects, not {type(own).__name__}"
            )
        values = NUMBERS | {"stages": ()} | own._given()
        listed.append(
            {name: matrix(values[name], f"a constraint's {name}") for name in NUMBERS}
            | {"stages": values["stages"], "penalty": own.penalty}
        )
    return listed


def constraints_of(native: Sequence[Mapping[str, Any]]) -> list[Constraint]:
    return [
        Constraint(
            **{name: own[name].ravel() for name in NUMBERS},
            stages=own["stages"] or None,
            penalty=own["penalty"],
        )
        for own in native
    ]
