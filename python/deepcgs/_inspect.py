"""What a controller shows of its program."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, gather


@dataclass(frozen=True, repr=False)
class HankelBlocks:
    """The data of one region and trend, as they were logged.

    The rows run through the channels of one sample and then those of the next, so `U_P @ g` is
    comparable with `u_ini.ravel()`. Column j begins at the row `row[j]` of the record `record[j]`.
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
    """One step as the problem: minimise ½ xᵀP x + qᵀx + constant, subject to l ≤ A x ≤ u.

    x begins with g, or with the planned inputs for a method that has no g. The other variables
    carry the products of the data with g, and the amounts by which soft bounds are exceeded.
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
    """The Lagrange multipliers of a plan, with a row for each sample.

    One is positive where an upper bound binds, and negative where a lower one does. To raise that
    bound by δ lowers the objective by about δ times the multiplier. `u`, `du` and `y` have a column
    for each channel, and `constraints` one for each constraint. `u_ini` and `y_ini` belong to the
    matches of the past. From a batch, each field has a leading batch axis.
    """

    u: Array
    du: Array
    y: Array
    constraints: Array
    u_ini: Array
    y_ini: Array


def multipliers_of(rows: Sequence[Sequence[Any]], batched: bool) -> Multipliers:
    """An instance that has fewer constraints than the others is padded with zeros."""
    most = max(row[3].shape[1] for row in rows)
    padded = [
        (*row[:3], np.pad(row[3], ((0, 0), (0, most - row[3].shape[1]))), *row[4:]) for row in rows
    ]
    return Multipliers(*gather(padded, batched))
