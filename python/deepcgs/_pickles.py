"""Brings the state in an older pickle of a controller up to the present version."""

from typing import Any

import numpy as np

from ._core import InputError

PICKLE_VERSION = 3
OLD_ATTRIBUTES = (
    *("t_ini", "horizon", "inputs", "outputs", "regions"),
    *("_measured", "_watches_range", "_tunings", "_shapes"),
)
Parts = dict[str, list[float]]


class _Reader:
    """Takes the parts of a flat list in turn."""

    def __init__(self, values: list[float]) -> None:
        self.rest = values

    def take(self, count: float) -> list[float]:
        if not 0 <= count <= len(self.rest):
            raise InputError("the loop's state does not fit this controller")
        taken, self.rest = self.rest[: int(count)], self.rest[int(count) :]
        return taken

    def matrices(self, size: int) -> list[float]:
        """Reads a count, and then that many matrices of `size` entries."""
        return self.take(self.take(1)[0] * size)


def _learned_data(memory: _Reader, slices: int, depth: int, channels: int) -> tuple[Parts, Any]:
    """Reads the windows of a loop that learns, and its latest rows, which end in their slice."""
    parts = {"age": memory.take(1)}
    rows = np.reshape(memory.matrices(depth * (channels + 1)), (channels + 1, -1)).T
    for index in range(slices):
        for name in ("held", "fresh"):
            parts[f"{name}_{index}"] = memory.matrices(depth * channels)
    return parts, rows


def _scheduler_and_plan(memory: _Reader, state: dict[str, Any], regions: int) -> Parts:
    """Reads the memory of a method that solves QPs, and skips its arrays for a single step."""
    sizes, schedule = state["attributes"], state["settings"]["schedule"]
    m, p, horizon = sizes["inputs"], sizes["outputs"], sizes["horizon"]
    signals = len(schedule.outputs) + len(schedule.signals) + len(schedule.inputs)
    names = ("started", "reversing", "from_region", "region", "blend_samples", "dwell_samples")
    scalars = _Reader(memory.rest[-len(names) - 1 :])
    parts = {name: scalars.take(1) for name in (*names, "trend")}
    if state["version"] == 2:
        parts["blend_leads"] = memory.take(regions)
    parts["blend_weights"] = memory.take(regions)
    memory.take(regions)
    parts["signals"] = memory.take(signals)
    memory.take(p * p + 2 * m * m + 3)
    parts["plan"] = memory.take(horizon * m)
    memory.take(horizon * (m + p))
    parts["load"] = memory.take(p)
    return parts


def _named_loop(state: dict[str, Any]) -> Parts:
    """Converts the five flat lists in which versions 1 and 2 hold a loop to named parts."""
    u_window, y_window, batch, prediction, watch = state["loop"]
    if not u_window:
        return {}
    settings, sizes = state["settings"], state["attributes"]
    m, p, t_ini, regions = (sizes[name] for name in ("inputs", "outputs", "t_ini", "regions"))
    memory, depth, learned = _Reader(batch), t_ini + 1, np.zeros((0, 0))
    parts: Parts = {}
    if settings["online_columns"] > 0:
        depth = t_ini + (1 if settings["regulariser"] == "causal" else settings["horizon"])
        trends = settings["schedule"].trend_output is not None
        if batch:
            parts, learned = _learned_data(memory, regions * (3 if trends else 1), depth, m + p)
    if settings["method"] == "rokdeepc" and batch:
        parts |= {"started": [1], "plan": batch}
    elif batch:
        parts |= _scheduler_and_plan(memory, state, regions)
    miss_rate, mismatch, expecting, served = watch[:4]
    rows = np.full((depth, m + p + 1), -1.0)
    if len(learned) > 0:
        rows = np.where(np.isfinite(learned[:, -1:]), learned, rows)
    elif parts.get("started") == [1]:
        rows[-1, -1] = served
    rows[-t_ini:, :m] = np.reshape(u_window, (t_ini, m))
    rows[-t_ini:, m:-1] = np.reshape(y_window, (t_ini, p))
    if prediction:
        parts["prediction"] = prediction
    return parts | {
        "has_window": [1],
        "u": rows[:, :m].ravel().tolist(),
        "y": rows[:, m:-1].ravel().tolist(),
        "served": rows[:, -1].tolist(),
        "miss_rate": [miss_rate],
        "mismatch": [mismatch],
        "expecting": [expecting],
        "expected": watch[-p:],
    }


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    if state["version"] > PICKLE_VERSION:
        raise InputError("this controller was pickled by a later release; upgrade deepcgs")
    if state["version"] == PICKLE_VERSION:
        return state
    return state | {
        "shapes": state["attributes"]["_shapes"],
        "warns_of_range": state["attributes"]["_watches_range"],
        "extras": {k: v for k, v in state["attributes"].items() if k not in OLD_ATTRIBUTES},
        "loop": _named_loop(state),
    }
