"""Plants that the native code steps, from their equations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import _core
from ._arrays import Array
from ._simulator import Batch, Simulator


class Equations(Simulator):
    """A native plant. `fields` has the members of the C++ struct Equations, and `outputs_first`."""

    def __init__(self, fields: Mapping[str, Any], sample_time: float | None) -> None:
        super().__init__(dict(fields["parameters"]), sample_time)
        self.fields = {"signals": [], "initial_state": [], "outputs_first": False, **fields}
        self.native = _core.EquationPlant(self.fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return Equations, (self.fields, self.sample_time), {"parameters": self.parameters}

    def advance(
        self, x: Array, u: Array, values: Array, sample: int, seconds: float, batch: Batch
    ) -> tuple[Array, Array]:
        state = batch.setdefault("native", _core.PlantState())
        stepped: tuple[Array, Array] = self.native.step(x, u, values, sample, seconds, state)
        return stepped


def positional(
    lines: Sequence[str],
    inputs: int,
    outputs: Sequence[str],
    parameters: Mapping[str, float],
    sample_time: float | None,
    outputs_first: bool,
) -> Equations:
    """Builds a plant from lines that use the names x0, u0, p0 onwards, and output formulas."""
    names = [f"y{k}" for k in range(len(outputs))]
    defined = [f"{name} = {formula}" for name, formula in zip(names, outputs, strict=True)]
    fields = {
        "text": "\n".join([*lines, *defined]),
        "inputs": [f"u{k}" for k in range(inputs)],
        "outputs": names,
        "parameters": [(f"p{k}", float(value)) for k, value in enumerate(parameters.values())],
        "outputs_first": outputs_first,
    }
    equations = Equations(fields, sample_time)
    equations.parameters = dict(parameters)
    return equations


def linear(system: Any, sample_time: float, outputs_first: bool) -> Equations:
    """Returns the equations of a discrete state-space system of python-control."""

    def rows(of_states: Array, of_inputs: Array) -> list[str]:
        names = [f"x{k}" for k in range(system.nstates)] + [f"u{k}" for k in range(system.ninputs)]
        return [
            " + ".join(f"{a!r} * {name}" for a, name in zip(row, names, strict=True) if a) or "0"
            for row in np.hstack([of_states, of_inputs]).tolist()
        ]

    lines = [f"next(x{k}) = {row}" for k, row in enumerate(rows(system.A, system.B))]
    return positional(
        lines, system.ninputs, rows(system.C, system.D), {}, sample_time, outputs_first
    )
