"""Batches of closed loops, and open-loop experiments."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core, _plots
from ._arrays import Array, indices, matrix, real, samples, stack
from ._controller import Controller
from ._core import InputError
from ._instruments import Instruments, setting_rows
from ._laws import ControlLaw, inputs_of
from ._options import DeepcWarning
from ._plant import Plant, StepFunction, answer_of, native_plant, own_start
from ._progress import Progress, ProgressOption
from ._tables import beside, frame, numbered, outcome

AnyPlant = Plant | StepFunction | str
MOST_STEPS = 100_000_000
# These parts of a scenario may have an entry for each loop.
BY_LOOP = ("initial_state", "initial_input", "parameters", "references", "sensors", "actuators")


@dataclass(frozen=True, repr=False)
class Trajectories:
    """The results of a batch of closed loops, from `simulate`.

    These fields have a first axis that runs over the loops:

    - `status` says how each loop ended, and is `"ok"` if it ran to its last step.
    - `u` holds the inputs. `u[:, k]` is commanded at the start of step k.
    - `y` holds the true outputs. `y[:, k]` is the output at the end of step k, without sensor
      noise.
    - `x` holds the states at the end of each step, or is `None` without `keep_states`.
    - `region` holds the region in force at each step.
    - `rmse` is the root mean square error of the tracked outputs.
    - `input_energy` is `Σ ‖u‖² · sample_time`.
    - `unsolved_steps` counts the steps that fell back on an earlier plan.
    - `exact_steps` counts the steps that were solved exactly.
    - `audit_error` is the largest input error that the audit of `accuracy="fast"` found, or NaN if
      no step was audited. docs/fast.md explains the audit.
    - `mismatch_steps` counts the steps at which `Step.mismatch` would have been set.

    If a loop ends early, its later values are NaN, and its later regions are -1. The other fields
    describe the whole batch:

    - `reference` holds the targets by step, or by loop and step. It is NaN for an output that is
      not tracked.
    - `sample_time` is the time between two steps, in seconds.
    - `input_names` and `output_names` are the names of the plant's channels.
    """

    status: NDArray[np.str_]
    u: Array
    y: Array
    region: NDArray[np.int32]
    rmse: Array
    input_energy: Array
    unsolved_steps: NDArray[np.int64]
    exact_steps: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    audit_error: Array = field(default_factory=lambda: np.zeros(0))
    reference: Array = field(default_factory=lambda: np.zeros((0, 0)))
    sample_time: float = 1.0
    input_names: Sequence[str] = ()
    output_names: Sequence[str] = ()
    mismatch_steps: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    x: Array | None = None
    _run_alone: Callable[[int], Trajectories] | None = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        # The plant and the controller are left out, because a function may not be picklable.
        return vars(self) | {"_run_alone": None}

    def replay(self, loop: int) -> Trajectories:
        """Runs the loop with the number `loop` again, and returns it as new `Trajectories`.

        The replay meets the same noise, and keeps the plant's states. A `DeepcWarning` reports any
        difference from the first run.
        """
        if self._run_alone is None:
            raise InputError("only what simulate returned can be replayed, and not a copy of it")
        if not -len(self.u) <= _whole(loop, "loop") < len(self.u):
            raise InputError(f"loop is {loop}, but there are {len(self.u)} loops")
        again = self._run_alone(int(loop) % len(self.u))
        first, second = self.y[loop, : again.y.shape[1]], again.y[0, : self.y.shape[1]]
        if again.status[0] != self.status[loop] or not np.allclose(first, second, equal_nan=True):
            warnings.warn(
                f"the replay of loop {loop} differs from its first run. The controller may have "
                "been updated since, a function may keep a state or rely on its batch, or a time "
                "limit or a GPU's rounding may have changed a step",
                DeepcWarning,
                stacklevel=2,
            )
        return again

    def __repr__(self) -> str:
        loops, steps = self.u.shape[:2]
        return f"<Trajectories: {loops} x {steps} steps, {outcome(self.status, self.rmse)}>"

    def to_pandas(self) -> Any:
        """Returns a DataFrame with a row for each step of each loop.

        The columns have the same names as in a study's trajectories.
        """
        loops, steps = self.u.shape[:2]
        channels = {name: values.ravel() for name, values in self._channels().items()}
        first = {"loop": np.arange(loops).repeat(steps), "t": np.tile(self._times(), loops)}
        last: dict[str, Any] = {
            f"ref_{name}": np.resize(own, loops * steps) for name, own in self._references().items()
        }
        last["region"] = self.region.ravel()
        return frame(beside(first, channels, "loop") | channels | beside(last, channels, "loop"))

    def plot(self) -> Any:
        """Returns a matplotlib figure of each output and input against time."""
        inputs = numbered(self.input_names, "u", self.u.shape[2])
        shared = self._references() if self.reference.ndim == 2 else {}
        return _plots.loops(self._times(), self._channels(), shared, inputs)

    def _times(self) -> Array:
        return np.arange(self.u.shape[1], dtype=float) * self.sample_time

    def _channels(self) -> dict[str, Array]:
        inputs = numbered(self.input_names, "u", self.u.shape[2])
        outputs = numbered(self.output_names, "y", self.y.shape[2])
        u = dict(zip(inputs, np.moveaxis(self.u, 2, 0), strict=True))
        y = dict(zip(outputs, np.moveaxis(self.y, 2, 0), strict=True))
        return y | beside(u, y, "input")

    def _references(self) -> dict[str, Array]:
        names = numbered(self.output_names, "y", self.y.shape[2])
        return {
            n: own
            for n, own in zip(names, np.moveaxis(self.reference, -1, 0), strict=False)
            if np.isfinite(own).all()
        }


def _as_plant(
    plant: AnyPlant, state: Array | None, u: Array, signals: int, outputs: int | None
) -> Plant:
    """Returns a Plant that describes the argument.

    For a built-in plant, only the names and parameters are meaningful. A bare function takes its
    sizes from the other arguments.
    """
    if isinstance(plant, Plant):
        native_plant(plant)
        return plant
    if isinstance(plant, str):
        states, inputs, own_outputs, names, values = _core.builtin_names(plant)
        return Plant(print, states, inputs, own_outputs, (), dict(zip(names, values, strict=True)))
    if hasattr(plant, "ninputs"):
        raise InputError("pass a system of python-control as Plant.from_control(system)")
    if not callable(plant):
        raise InputError(
            f"plant must be a Plant, a step function or a name, not {type(plant).__name__}"
        )
    if state is None:
        raise InputError("initial_state is needed, since a bare function has none of its own")
    if outputs is None:
        first = np.append(u, np.zeros(signals))[None]
        outputs = answer_of(plant(state.reshape(1, -1).copy(), first))["y"].shape[1]
    return Plant(plant, [""] * state.size, [""] * u.size, [""] * outputs, [""] * signals)


def _whole(value: Any, name: str) -> int:
    if not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(value)


def _parameter_rows(plant: Plant, given: Mapping[str, ArrayLike] | None) -> Array:
    if given is not None and not isinstance(given, Mapping):
        raise InputError("parameters must be a dictionary by name")
    if not given:
        return np.zeros((0, 0))
    columns = {
        name: real(values, f"the parameter {name}").ravel()
        for name, values in plant.with_parameters(given).parameters.items()  # type: ignore[arg-type]
    }
    lengths = {len(column) for column in columns.values()}
    if 0 in lengths or len(lengths - {1}) > 1:
        counts = ", ".join(f"{name} has {len(columns[name])}" for name in given)
        raise InputError(f"each parameter must have one value, or one for each loop, but {counts}")
    return np.column_stack(np.broadcast_arrays(*columns.values()))


def _starts(plant: Plant, given: Array | None, loops: int | None, implied: int) -> Array:
    """Returns the initial states. `implied` is the number of loops that other arguments imply."""
    states = own_start(plant)[None] if given is None else given
    if states.shape == (1, 1):
        states = np.full((1, len(plant.states)), states.item())
    if loops is None:
        return np.repeat(states, implied, axis=0) if len(states) == 1 else states
    if _whole(loops, "loops") < 1 or len(states) not in (1, loops):
        raise InputError(f"loops is {loops}, but must be above 0 and fit the rows of initial_state")
    return np.repeat(states, loops // len(states), axis=0)


def simulate(
    plant: AnyPlant,
    controller: Controller | ControlLaw,
    initial_state: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    steps: int | None = None,
    *,
    initial_input: ArrayLike | None = None,
    disturbance: ArrayLike = 0.0,
    signals: ArrayLike | None = None,
    sensor_noise: ArrayLike = 0.0,
    process_noise: ArrayLike = 0.0,
    seed: int = 0,
    sample_time: float | None = None,
    preview: int = 0,
    forecast: bool = False,
    loops: int | None = None,
    tracked: Sequence[int] | None = None,
    warm_up: int | None = None,
    progress: ProgressOption = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    keep_states: bool = False,
    sensors: Instruments | None = None,
    actuators: Instruments | None = None,
) -> Trajectories:
    """Runs a batch of closed loops, and returns their `Trajectories`.

    - `plant` is a `Plant`, a step function like that of a `Plant`, or the name of a built-in plant.
    - `controller` is a `Controller`, or a function of your own as described below.
    - `initial_state` has a row for each loop. The default is the plant's own initial state.
    - `reference` holds the targets of the outputs, with a row for each step. With the shape (loops,
      steps, outputs), it gives each loop its own reference.
    - `steps` is the number of steps.
    - `initial_input` is held for `t_ini` samples before the first step, to fill the past window.
      The default is the input nearest to zero within the bounds of the loop's first region.
    - `disturbance` is added to the inputs, and `signals` holds the external signals. Each has a row
      for each step. In these two and in `reference`, the last row is held.
    - `sensor_noise` and `process_noise` are the standard deviations of the Gaussian noise on the
      measured outputs and on the states. `seed` is the seed of that noise.
    - `sample_time` is the time between two steps, in seconds. The default is the plant's, or else
      the controller's, or else 1.
    - `preview` is the number of coming rows of the reference that the controller sees. With 0 it
      sees a whole horizon.
    - `forecast` says whether the controller sees the coming values of its measured inputs. The
      values of a measured input are its column of `disturbance`.
    - `loops` is the number of loops. By default it follows from `initial_state`, `parameters`,
      `reference`, `sensors` or `actuators`, if one of them has a value for each loop.
    - `parameters` maps names of the plant's parameters to one value, or to a value for each loop.
    - `sensors` and `actuators` map a channel's name or number to its imperfections, as in
      `sensors={"level": {"lag": 2}}`. Each setting may have a value for each loop.
      docs/instruments.md lists the settings.
    - `keep_states` says whether the result holds the plant's states.
    - `progress` is a function that receives the fraction done and the seconds remaining, or `False`
      for silence. By default a long call shows its progress on standard error.

    A function that serves as the controller is called as `controller(u, y, reference)`. For B
    loops, it receives the last inputs (B, m), the outputs measured since (B, p) and the targets
    (p,), and it returns the next inputs. It meets the same noise as a `Controller` would. Two
    arguments apply only to such a function:

    - `warm_up` is the number of samples for which `initial_input` is held, by default 1.
    - `tracked` lists the outputs that count towards `rmse`, by default all.
    """
    ours = controller if isinstance(controller, Controller) else None
    if ours is None and not callable(controller):
        raise InputError(
            f"controller must be a Controller or a function, not {type(controller).__name__}"
        )
    if ours is not None and (tracked is not None or warm_up is not None):
        raise InputError("tracked and warm_up are for a function; a Controller has Q and t_ini")
    given = (
        None
        if initial_state is None
        else matrix(np.atleast_2d(real(initial_state, "initial_state")), "initial_state")
    )
    external = np.zeros((0, 0)) if signals is None else matrix(signals, "signals")
    rest = np.atleast_2d(real(0 if initial_input is None else initial_input, "initial_input"))
    described = _as_plant(
        plant,
        None if given is None else given[:1],
        np.zeros(ours.inputs) if ours else rest[0],
        external.shape[1],
        ours.outputs if ours else None,
    )
    m, p = (ours.inputs, ours.outputs) if ours else (len(described.inputs), len(described.outputs))
    targets = samples(reference, p, "reference")
    by_loop = targets.ndim == 3
    targets = targets.copy() if by_loop else matrix(targets, "reference").copy()
    drawn = _parameter_rows(described, parameters)
    instruments = {
        "sensors": setting_rows(sensors, "sensors", described.outputs, _core.sensor_defaults()),
        "actuators": setting_rows(
            actuators, "actuators", described.inputs, _core.actuator_defaults()
        ),
    }
    usual = 1.0
    if ours:
        usual = ours._native.labels()["sample_time"] or ours._native.settings()[1]["sample_time"]
    seconds = (described.sample_time or usual) if sample_time is None else sample_time
    counts = {"parameters": len(drawn), "reference": len(targets) if by_loop else 1}
    counts |= {table: len(rows) for table, rows in instruments.items()}
    starts = _starts(described, given, loops, max(counts.values()))
    for name, count in counts.items():
        if count not in (0, 1, len(starts)):
            raise InputError(f"{name} has values for {count} loops, but there are {len(starts)}")
    scenario: dict[str, Any] = {
        "plant": plant if isinstance(plant, str) else native_plant(described),
        "steps": _whole(steps, "steps"),
        "sample_time": seconds,
        "initial_state": starts,
        "initial_input": np.zeros((0, 0))
        if initial_input is None
        else samples(initial_input, m, "initial_input"),
        "reference": np.zeros((0, 0)) if by_loop else targets,
        "references": targets if by_loop else [],
        "disturbance": samples(disturbance, m, "disturbance"),
        "signals": external,
        "sensor_noise": matrix(sensor_noise, "sensor_noise"),
        "process_noise": matrix(process_noise, "process_noise"),
        "seed": seed,
        "preview": preview,
        "forecast": forecast,
        "parameters": drawn,
        "keep_states": keep_states,
        "first_loop": 0,
        **instruments,
    }
    if ours:
        scenario["tracked"] = np.flatnonzero(ours._native.tracked()).tolist()
    else:
        chosen = range(p) if tracked is None else np.ravel(tracked).tolist()
        scenario["tracked"] = indices(chosen, "tracked")
        scenario["warm_up"] = 1 if warm_up is None else warm_up
    return _run(scenario, controller, described, progress)


def _empty_results(scenario: dict[str, Any], plant: Plant) -> dict[str, NDArray[Any]]:
    """Allocates the arrays into which the native module writes, so that no copy is needed."""
    loops, steps = len(scenario["initial_state"]), scenario["steps"]
    if not 1 <= steps <= MOST_STEPS:
        raise InputError("steps must be from 1 to 1e8")
    states = len(plant.states) if scenario["keep_states"] else 0
    widths = {"u": len(plant.inputs), "y": len(plant.outputs), "x": states}
    arrays: dict[str, Any] = {k: np.empty((loops, steps, width)) for k, width in widths.items()}
    arrays["region"] = np.empty((loops, steps), np.int32)
    return arrays | {"steps": np.zeros(loops, np.int32)}


def _filled(arrays: dict[str, NDArray[Any]], name: str) -> NDArray[Any]:
    """Cuts an array at the end of the longest loop, and pads the loops that ended earlier."""
    steps, longest = arrays["steps"], arrays["steps"].max()
    values = np.ascontiguousarray(arrays[name][:, :longest])
    for loop in np.flatnonzero(steps < longest):
        values[loop, steps[loop] :] = -1 if name == "region" else np.nan
    return values


def _run(
    scenario: dict[str, Any],
    controller: Controller | ControlLaw,
    plant: Plant,
    progress: ProgressOption,
) -> Trajectories:
    doubts: list[str] = []
    arrays = _empty_results(scenario, plant)
    with Progress("simulate", progress) as shown:
        fields = scenario | {"on_progress": shown.update, "on_warning": doubts.append}
        fields["arrays"] = arrays
        fields["references"] = list(scenario["references"])
        if isinstance(controller, Controller):
            rows = _core.simulate(fields, controller._native)
        else:

            def law(u: Array, y: Array, reference: Array) -> Array:
                return inputs_of(controller(u, y, reference), u)

            rows = _core.simulate_law(fields | {"law": law})
    for doubt in doubts:
        warnings.warn(doubt, DeepcWarning, stacklevel=3)
    status, rmse, energy, unsolved, exact, audit, missed = zip(*rows, strict=True)
    inputs, outputs, region, x = (_filled(arrays, name) for name in ("u", "y", "region", "x"))
    targets = scenario["references"] if len(scenario["references"]) else scenario["reference"]
    targets = targets[..., np.minimum(np.arange(inputs.shape[1]), targets.shape[-2] - 1), :]
    targets[..., np.setdiff1d(np.arange(targets.shape[-1]), scenario["tracked"])] = np.nan

    def run_alone(loop: int) -> Trajectories:
        alone = {"keep_states": True, "first_loop": scenario["first_loop"] + loop}
        for key in BY_LOOP:
            alone[key] = scenario[key][loop : loop + 1] if len(scenario[key]) > 1 else scenario[key]
        return _run(scenario | alone, controller, plant, False)

    return Trajectories(
        stack(status),
        inputs,
        outputs,
        region,
        stack(rmse),
        stack(energy),
        stack(unsolved),
        stack(exact),
        stack(audit),
        targets,
        scenario["sample_time"],
        plant.inputs,
        plant.outputs,
        stack(missed),
        x if x.shape[2] > 0 else None,
        run_alone,
    )


def record(
    plant: AnyPlant,
    initial_state: ArrayLike | None = None,
    u_min: ArrayLike | None = None,
    u_max: ArrayLike | None = None,
    samples: int | None = None,
    *,
    signals: ArrayLike = (),
    hold: int = 1,
    seed: int = 0,
    sample_time: float | None = None,
    sensor_noise: ArrayLike = 0.0,
) -> tuple[Array, Array]:
    """Runs an open-loop experiment with random inputs, and returns the arrays `(u, y)`.

    Row k pairs u(k) with y(k + 1), as `Controller` expects.

    - `plant`, `initial_state` and `sensor_noise` are as in `simulate`.
    - `u_min` and `u_max` are the bounds between which each input is drawn uniformly.
    - `samples` is the number of samples to record.
    - `signals` holds the values of any external signals, which stay constant.
    - `hold` is the number of samples for which each random input is held.
    - `seed` is the seed of the inputs and the noise.
    - `sample_time` is the time between two samples, in seconds. The default is the plant's, or else
      1.
    """
    arrays = {"u_min": u_min, "u_max": u_max, "signals": signals, "sensor_noise": sensor_noise}
    fields: dict[str, Any] = {name: matrix(value, name) for name, value in arrays.items()}
    state = None if initial_state is None else matrix(initial_state, "initial_state")
    first = np.resize(fields["u_min"], max(fields["u_min"].size, fields["u_max"].size))
    described = _as_plant(plant, state, first, fields["signals"].size, None)
    fields |= {
        "plant": plant if isinstance(plant, str) else native_plant(described),
        "initial_state": own_start(described)[:, None] if state is None else state,
        "samples": _whole(samples, "samples"),
        "sample_time": (described.sample_time or 1.0) if sample_time is None else sample_time,
        "hold": hold,
        "seed": seed,
    }
    with Progress("record"):
        u, y, _ = _core.record(fields)
    return u, y
