"""Plants that are written in Python, or come from other libraries."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _compile, _control, _fmu
from ._arrays import Array, matrix, path_of, real
from ._core import InputError
from ._equations import Equations
from ._fmu_instances import loading
from ._simulator import Batch, Simulator

_opened: dict[tuple[Path, int], tuple[Any, dict[str, Any]]] = {}
# The native code borrows the opened plants, so a corrupt one moves here instead of being freed.
_retired: list[object] = []

StepFunction = Callable[..., Any]
CHANNELS = ("states", "inputs", "outputs", "signals")


@dataclass(frozen=True)
class Plant:
    """A simulated plant, given by a step function and the names of its channels.

    - `step` is a function `step(x, u)` that advances a batch of B plants by one sample. `x` has
      shape (B, n) and `u` has shape (B, m), with any external signals as further columns of `u`. It
      returns a tuple of the next states and the outputs at those states, or only the states if they
      are the outputs.
    - `states`, `inputs`, `outputs` and `signals` are the names of the channels.
    - `parameters` maps names to nominal values, which a study may set, sweep or draw. If there are
      parameters, the call is `step(x, u, p)`, where `p` maps each name to a column of shape (B, 1).
    - `initial_state` is the state in which the plant starts, by default zero.
    - `sample_time`, if given, is the only sample time that the plant accepts, in seconds.

    `from_equations`, `from_control` and `from_fmu` build a plant from other descriptions.
    """

    step: StepFunction = field(repr=False)
    states: Sequence[str]
    inputs: Sequence[str]
    outputs: Sequence[str]
    signals: Sequence[str] = ()
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)
    initial_state: ArrayLike | None = field(default=None, hash=False)
    sample_time: float | None = None

    @classmethod
    def from_equations(
        cls,
        text: str,
        inputs: Sequence[str],
        outputs: Sequence[str],
        parameters: Mapping[str, float] | None = None,
        sample_time: float | None = None,
        *,
        signals: Sequence[str] = (),
        initial_state: Mapping[str, float] | None = None,
    ) -> Plant:
        """Builds a plant from equations, which run natively on the CPU and on a GPU.

        - `text` holds the equations, such as `der(x) = u - x`. docs/equations.md describes the
          language.
        - `inputs` and `signals` name the inputs and the external signals that the text reads.
        - `outputs` names the outputs. Each is a state, or another name that the text defines.
        - `parameters` maps names to nominal values.
        - `sample_time`, if given, is the only sample time that the plant accepts, in seconds.
        - `initial_state` maps states to their initial values. The other states start at zero.
        """
        given = {"inputs": inputs, "outputs": outputs, "signals": signals}
        channels = {
            kind: _names([names] if isinstance(names, str) else names, kind)
            for kind, names in given.items()
        }
        numbers = {
            kind: list(zip(*_numbers(values or {}, kind), strict=True))
            for kind, values in (("parameters", parameters), ("initial_state", initial_state))
        }
        step = Equations({"text": text, **channels, **numbers}, _seconds(sample_time))
        return cls(
            step,
            step.native.states,
            **channels,
            parameters=dict(step.parameters),
            initial_state=step.native.initial_state,
            sample_time=step.sample_time,
        )

    @classmethod
    def from_control(cls, system: Any, sample_time: float | None = None) -> Plant:
        """Builds a plant from a linear or nonlinear `system` of python-control.

        The plant takes over the system's labels and its numeric `params`. A continuous system holds
        each input for `sample_time` seconds, or by default for the sample time of the call that
        runs the plant.

        The outputs are those at the end of the sample, with the input still held. The exception is
        a discrete system with direct feedthrough, which gives its own `y[k]` for `u[k]`.
        """
        system, simulator = _control.wrap(system, _seconds(sample_time))
        labels = system.state_labels, system.input_labels, system.output_labels
        return cls(simulator, *labels, (), simulator.parameters, None, simulator.sample_time)

    @classmethod
    def from_fmu(
        cls,
        path: os.PathLike[str] | str,
        sample_time: float | None = None,
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
    ) -> Plant:
        """Builds a plant from a functional mock-up unit (FMU) for co-simulation, of FMI 2 or 3.

        The plant runs the unit's code, so use only a file that you trust.

        - `path` names the FMU's file.
        - `sample_time`, if given, is the only sample time that the plant accepts, in seconds.
        - `inputs` and `outputs` name the variables to use. The default is all the unit's real
          inputs and outputs.

        The unit's parameters and other start values become the plant's `parameters`. The unit keeps
        its state internally, so the plant's `states` is empty.
        """
        chosen = ([names] if isinstance(names, str) else names for names in (inputs, outputs))
        unit = _fmu.Fmu(Path(path_of(path, "path")).absolute(), _seconds(sample_time), *chosen)
        channels = [v.name for v in unit.inputs], [v.name for v in unit.outputs]
        return cls(unit, [], *channels, (), unit.parameters, None, unit.sample_time)

    def compiled(self) -> Plant:
        """Returns an equivalent plant that runs natively, by tracing this one into equations.

        The plant must have a NumPy step function, or be a nonlinear system of python-control. The
        trace is checked against the function at random points. An operation that cannot be traced
        raises an `InputError` that names it. Any number that the function reads from outside its
        arguments becomes a constant.
        """
        original = native_plant(self)
        inputs = len(self.inputs) + len(self.signals)
        agreement = _compile.STEP_AGREEMENT
        if isinstance(self.step, Equations):
            return self
        if isinstance(self.step, _control.NonlinearSystem):
            traced, agreement = _compile.trace_system(self.step), _compile.INTEGRAL_AGREEMENT
        elif isinstance(self.step, _control.LinearSystem):
            raise InputError("give from_control a sample_time, and a linear system runs natively")
        elif isinstance(self.step, Simulator):
            raise InputError("an FMU cannot be traced")
        else:
            sizes = len(self.states), inputs, len(self.outputs)
            traced = _compile.trace_step(self.step, sizes, self.parameters, self.sample_time)
        seconds = self.sample_time or _compile.CHECKED_SECONDS

        def step(x: Array, u: Array, values: Array) -> tuple[Array, Array]:
            answer = original["step"](x, u, values, 1, seconds, {})
            return answer["x"], answer["y"]

        _compile.check(
            step,
            lambda x, u, values: traced.advance(x, u, values, 1, seconds, {}),
            own_start(self),
            inputs,
            np.array(original["parameters"]),
            agreement,
        )
        return replace(self, step=traced)

    def with_parameters(self, changes: Mapping[str, float]) -> Plant:
        """Returns a copy of the plant with new nominal values for some parameters.

        `changes` maps the names of parameters to their new values.
        """
        for name in changes:
            if name not in self.parameters:
                known = ", ".join(self.parameters) or "none"
                raise InputError(f"the plant has no parameter {name!r}; it has {known}")
        return replace(self, parameters={**self.parameters, **changes})


def _seconds(sample_time: float | None) -> float | None:
    if sample_time is None:
        return None
    value = real(sample_time, "sample_time")
    if value.size != 1 or not 0 < value.item() < math.inf:
        raise InputError(f"sample_time must be a number of seconds above 0, not {sample_time!r}")
    return value.item()


def answer_of(result: Any) -> dict[str, Array]:
    if isinstance(result, tuple) and len(result) != 2:
        raise InputError(f"the plant returned {len(result)} values; return x, or x and y")
    states, outputs = result if isinstance(result, tuple) else (result, result)
    return {"x": matrix(states, "the plant's states"), "y": matrix(outputs, "the plant's outputs")}


def own_start(plant: Plant) -> Array:
    state = real(0 if plant.initial_state is None else plant.initial_state, "initial_state").ravel()
    if state.size not in (1, len(plant.states)) or not np.isfinite(state).all():
        raise InputError(f"the plant's initial_state must be {len(plant.states)} finite numbers")
    return np.resize(state, len(plant.states))


def native_plant(plant: Plant) -> dict[str, Any]:
    if not isinstance(plant, Plant):
        raise InputError(
            "a study's plant must be a deepcgs.Plant, with names for its channels, "
            f"not {type(plant).__name__}"
        )
    if not callable(plant.step):
        raise InputError("the plant's step must be a function")
    channels = {kind: _names(getattr(plant, kind), kind) for kind in CHANNELS}
    if not channels["inputs"] or not channels["outputs"]:
        raise InputError("the plant must have at least one input and one output")
    names, values = _numbers(plant.parameters, "parameters")

    def step(
        x: Array, u: Array, drawn: Array, sample: int, seconds: float, batch: Batch
    ) -> dict[str, Array]:
        if isinstance(plant.step, Simulator):
            return answer_of(plant.step.advance(x, u, drawn, sample, seconds, batch))
        columns = {name: drawn[:, k : k + 1] for k, name in enumerate(names)}
        return answer_of(plant.step(x, u, columns) if names else plant.step(x, u))

    return channels | {
        "step": plant.step.native if isinstance(plant.step, Equations) else step,
        "study_batch": getattr(plant.step, "study_batch", Simulator.study_batch),
        "parameter_names": names,
        "parameters": values,
        "initial_state": own_start(plant).tolist(),
        "sample_time": _seconds(plant.sample_time) or 0.0,
    }


def _numbers(given: Any, kind: str) -> tuple[list[str], list[float]]:
    if not isinstance(given, Mapping):
        raise InputError(f"the plant's {kind} must be a dictionary of numbers by name")
    names, values = _names(given, kind), real(list(given.values()), kind)
    if values.ndim > 1:
        raise InputError(f"each of the plant's {kind} must be one number")
    return names, values.tolist()


def _names(given: Any, kind: str) -> list[str]:
    if not hasattr(given, "__iter__") or not all(isinstance(name, str) for name in given):
        raise InputError(f"the plant's {kind} must be a list of names, not {given!r}")
    return list(given)


def fmu_for_study(path: Path) -> dict[str, Any] | str:
    """Returns the plant of a study's `plant.file`, or a message that says why it cannot be used."""
    try:
        with loading:
            key = (path, path.stat().st_mtime_ns)
            if key in _opened and _opened[key][0].unit.corrupt:
                _retired.append(_opened.pop(key))
            if key not in _opened:
                plant = Plant.from_fmu(path)
                _opened[key] = plant.step, native_plant(plant)
            return _opened[key][1]
    except (InputError, ImportError, OSError) as error:
        return str(error)
