"""The keyword arguments of a controller, and its schedule."""

import difflib
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from ._arrays import choice, matrix, real
from ._core import InputError

TUNING: dict[str, Any] = {
    "Q": 1.0,
    "R": 0.0,
    "S": 0.0,
    "lambda_g": 1.0,
    "lambda_y": 1e3,
    "lambda_u": 1e3,
    "u_setpoint": 0.0,
    "u_min": -math.inf,
    "u_max": math.inf,
    "du_min": -math.inf,
    "du_max": math.inf,
    "y_min": -math.inf,
    "y_max": math.inf,
    "y_penalty": math.inf,
}
SOLVER: dict[str, Any] = {
    "eps_abs": 1e-8,
    "eps_rel": 1e-8,
    "max_iterations": 200,
    "time_limit": math.inf,
    "kkt_form": "auto",
    "warm_start": True,
    "screening": True,
    "active_set": True,
    "verbose": False,
    "backend": "cpu",
    "threads": 0,
}
BASELINES: dict[str, Any] = {
    "kernel": "gaussian",
    "kernel_width": 30.0,
    "kernel_rank": 600,
    "kernel_gamma": 0.02,
    "lambda_k": 1000.0,
    "kernel_lambda_g": 0.005,
    "kernel_iterations": 20,
    "koopman_degree": 3,
    "koopman_delays": 0,
    "koopman_ridge": 0.0,
}
# In the order of the C++ enumerations.
CHOICES = {
    "norm": ("l1", "l2"),
    "method": ("deepc-gs", "deepc", "rokdeepc", "koopman"),
    "kernel": ("gaussian", "exponential", "polynomial"),
    "kkt_form": ("auto", "columns", "rows"),
    "backend": ("auto", "cpu", "cuda"),
}


class DeepcWarning(UserWarning):
    """Weak excitation, a record that was split, or a fall back from the GPU."""


def require_known(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            nearest = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(known)}"
            raise TypeError(f"unexpected argument {name}; {hint}")


def native(options: Mapping[str, Any]) -> dict[str, Any]:
    """With each named choice as its number."""
    return {
        key: choice(value, CHOICES[key], key) if key in CHOICES else value
        for key, value in options.items()
    }


def tuned(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a tuning with some changes, in which None stands for the default."""
    require_known(changes, TUNING)
    result = dict(base)
    for name, given in changes.items():
        value = TUNING[name] if given is None else given
        if not name.startswith("lambda"):
            result[name] = matrix(value, name).copy()
        elif real(value, name).size == 1:
            result[name] = real(value, name).item()
        else:
            raise InputError(f"{name} must be one number; a Region may have its own")
    return result


@dataclass(frozen=True)
class Region:
    """A box in the scheduling signals. Two that overlap meet in the middle of the overlap.

    `tuning` holds the weights and bounds in which it differs from the controller, such as
    {"lambda_g": 3}. Beyond `trend_threshold`, per second, the trend output is rising or falling.
    """

    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf
    tuning: Mapping[str, Any] = field(default_factory=dict)
    trend_threshold: float = 0.0


@dataclass(frozen=True)
class Schedule:
    """When to switch between regions. Times are in seconds.

    The scheduling signals are the columns `outputs` of y, followed by the columns `signals` of
    the external signals. A region is a Region, or a pair (lower, upper).
    """

    regions: Sequence[Region | tuple[ArrayLike, ArrayLike]] = ()
    outputs: Sequence[int] = ()
    signals: Sequence[int] = ()
    hysteresis: ArrayLike = 0.0
    band: ArrayLike = 0.0
    sample_time: float = 1.0
    blend_time: float = 0.0
    reverse_dwell: float = 0.0
    trend_output: int | None = None
    trend_hysteresis: float = 0.2


def native_schedule(schedule: Schedule, tuning: Mapping[str, Any]) -> dict[str, Any]:
    regions = [r if isinstance(r, Region) else Region(*r) for r in schedule.regions]
    return vars(schedule) | {
        "signals": [{"index": index, "external": False} for index in schedule.outputs]
        + [{"index": index, "external": True} for index in schedule.signals],
        "regions": [
            tuned(tuning, region.tuning)
            | {
                "lower": matrix(region.lower, "lower"),
                "upper": matrix(region.upper, "upper"),
                "trend_threshold": region.trend_threshold,
            }
            for region in regions
        ],
        "hysteresis": matrix(schedule.hysteresis, "hysteresis"),
        "band": matrix(schedule.band, "band"),
    }
