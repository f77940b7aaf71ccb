"""Plants written in Python, and batches of closed loops."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Array, matrix, real, samples, stack
from ._controller import Controller

StepFunction = Callable[[Array, Array], Any]


@dataclass(frozen=True)
class Plant:
    """A step function with names for its channels, which a study needs.

    `step(x, u)` advances a whole batch by one sample. It takes (B, n) and (B, m), with any external
    signals as further columns of `u`. It returns the next states and the outputs that follow, as a
    tuple, or the states alone if they are the outputs.
    """

    step: StepFunction
    states: Sequence[str]
    inputs: Sequence[str]
    outputs: Sequence[str]
    signals: Sequence[str] = ()


@dataclass(frozen=True)
class Trajectories:
    """Closed loops along the first axis. `u[:, k]` is commanded at the start of step k, and
    `y[:, k]` is the true output at its end. After a loop's early end they are NaN.
    `audit_error` is NaN for a loop with no audited step; docs/fast.md explains it."""

    status: NDArray[np.str_]
    u: Array
    y: Array
    region: NDArray[np.int32]
    rmse: Array
    input_energy: Array
    unsolved_steps: NDArray[np.int64]
    exact_steps: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    audit_error: Array = field(default_factory=lambda: np.zeros(0))


def _advance(step: StepFunction, x: Array, u: Array) -> dict[str, Array]:
    result = step(x, u)
    states, outputs = result if isinstance(result, tuple) else (result, result)
    return {"x": matrix(states, "the plant's states"), "y": matrix(outputs, "the plant's outputs")}


def native_plant(plant: Plant) -> dict[str, Any]:
    names = {key: list(value) for key, value in vars(plant).items() if key != "step"}
    return names | {"step": lambda x, u: _advance(plant.step, x, u)}


def _described(plant: Plant | StepFunction | str, *sizes: int) -> dict[str, Any] | str:
    if isinstance(plant, str):
        return plant
    return native_plant(
        plant if isinstance(plant, Plant) else Plant(plant, *([""] * size for size in sizes))
    )


def simulate(
    plant: Plant | StepFunction | str,
    controller: Controller,
    initial_state: ArrayLike,
    reference: ArrayLike,
    steps: int,
    *,
    initial_input: ArrayLike = 0.0,
    disturbance: ArrayLike = 0.0,
    signals: ArrayLike | None = None,
    sensor_noise: ArrayLike = 0.0,
    process_noise: ArrayLike = 0.0,
    seed: int = 0,
    sample_time: float = 1.0,
    preview: int = 0,
    forecast: bool = False,
) -> Trajectories:
    """Runs one closed loop for each row of `initial_state`, as a batch.

    `plant` is a step function (see Plant), or the name of a built-in plant. Each loop first holds
    `initial_input` for t_ini samples, to fill the windows. `reference`, `disturbance` and `signals`
    have a row for each step, and their last row is held. The noises are standard deviations.
    The controller sees `preview` rows of the reference, or with 0 a whole horizon. A measured input
    is its column of `disturbance`, which the controller sees coming if `forecast` is set.
    """
    states = np.atleast_2d(real(initial_state, "initial_state"))
    external = np.zeros((0, 0)) if signals is None else matrix(signals, "signals")
    scenario = {
        "plant": _described(
            plant, states.shape[-1], controller.inputs, controller.outputs, external.shape[1]
        ),
        "steps": steps,
        "sample_time": sample_time,
        "initial_state": states,
        "initial_input": samples(initial_input, controller.inputs, "initial_input"),
        "reference": samples(reference, controller.outputs, "reference"),
        "disturbance": samples(disturbance, controller.inputs, "disturbance"),
        "signals": external,
        "sensor_noise": matrix(sensor_noise, "sensor_noise"),
        "process_noise": matrix(process_noise, "process_noise"),
        "seed": seed,
        "preview": preview,
        "forecast": forecast,
    }
    status, u, y, region, *scores = zip(*_core.simulate(scenario, controller._native), strict=True)
    return Trajectories(stack(status), stack(u), stack(y), stack(region, -1), *map(stack, scores))


def record(
    plant: Plant | StepFunction | str,
    initial_state: ArrayLike,
    u_min: ArrayLike,
    u_max: ArrayLike,
    samples: int,
    *,
    signals: ArrayLike = (),
    hold: int = 1,
    seed: int = 0,
    sample_time: float = 1.0,
) -> tuple[Array, Array]:
    """Records u and y in open loop, with each input uniform between its limits.

    Row k pairs u(k) with y(k + 1), as `simulate` does. Each random input lasts `hold` samples, and
    any external `signals` are constant.
    """
    arrays = {"initial_state": initial_state, "u_min": u_min, "u_max": u_max, "signals": signals}
    fields: dict[str, Any] = {name: matrix(value, name) for name, value in arrays.items()}
    inputs = max(fields["u_min"].size, fields["u_max"].size)
    outputs = 0
    if callable(plant):
        first = np.append(np.resize(fields["u_min"], inputs), fields["signals"])
        outputs = _advance(plant, fields["initial_state"].reshape(1, -1).copy(), first[None])[
            "y"
        ].shape[1]
    described = _described(
        plant, fields["initial_state"].size, inputs, outputs, fields["signals"].size
    )
    u, y, _ = _core.record(
        fields
        | {
            "plant": described,
            "samples": samples,
            "sample_time": sample_time,
            "hold": hold,
            "seed": seed,
        }
    )
    return u, y
