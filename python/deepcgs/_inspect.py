"""The types through which a controller shows its data and its optimisation problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, gather


@dataclass(frozen=True, repr=False)
class HankelBlocks:
    """The Hankel matrix of one region and trend, from `Controller.hankel`.

    - `U_P` and `Y_P` are the past inputs and outputs, which are the first `t_ini` samples of each
      window.
    - `U_F` and `Y_F` are the future inputs and outputs, which are the last `horizon` samples.
    - `record` and `row` say where each column comes from. Column j begins at row `row[j]` of record
      `record[j]`.

    The values are in the units of the log. The rows run through the channels of one sample and then
    through those of the next, so `U_P @ g` can be compared with `u_ini.ravel()`.
    """

    U_P: Array
    Y_P: Array
    U_F: Array
    Y_F: Array
    record: NDArray[np.int64]
    row: NDArray[np.int64]

    def __repr__(self) -> str:
        rows = ", ".join(f"{k} {len(getattr(self, k))}" for k in ("U_P", "Y_P", "U_F", "Y_F"))
        return f"<HankelBlocks: {len(self.row)} columns, with the rows {rows}>"


@dataclass(frozen=True, repr=False)
class StandardQp:
    """The QP of one step in standard form, from `Controller.program`.

    The fields `P`, `q`, `A`, `l`, `u` and `constant` define the problem

        minimise ½ xᵀP x + qᵀx + constant   subject to l ≤ A x ≤ u.

    The vector x begins with g, or with the planned inputs for a method that has no g. The other
    variables hold the products of the data with g, and the violations of soft bounds.
    """

    P: Array
    q: Array
    A: Array
    l: Array
    u: Array
    constant: float

    def __repr__(self) -> str:
        return f"<StandardQp: {len(self.q)} variables, {len(self.l)} rows>"


@dataclass(frozen=True)
class Multipliers:
    """The Lagrange multipliers of a plan, from `Plan.multipliers`.

    A multiplier is positive where an upper bound is active, and negative where a lower bound is
    active. Raising that bound by δ lowers the objective by about δ times the multiplier.

    - `u`, `du` and `y` belong to the bounds on the inputs, their changes and the outputs. Each has
      a column for each channel.
    - `constraints` has a column for each linear constraint.
    - `u_ini` and `y_ini` belong to the conditions `U_P g = u_ini` and `Y_P g = y_ini`.

    Each field has a row for each sample. For a batch, each field also has a leading batch axis.
    """

    u: Array
    du: Array
    y: Array
    constraints: Array
    u_ini: Array
    y_ini: Array


def multipliers_of(rows: Sequence[Sequence[Any]], batched: bool) -> Multipliers:
    """Gathers the multipliers, with zeros for the constraints that an instance lacks."""
    most = max(row[3].shape[1] for row in rows)
    padded = [
        (*row[:3], np.pad(row[3], ((0, 0), (0, most - row[3].shape[1]))), *row[4:]) for row in rows
    ]
    return Multipliers(*gather(padded, batched))
