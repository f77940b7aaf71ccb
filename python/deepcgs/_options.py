"""The keyword arguments of a controller, and its schedule."""

import difflib
import functools
import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import indices, matrix, real
from ._constraints import constraints_of, native_constraints
from ._core import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Option(NamedTuple):
    """A row of the library's option table. A required option's default is None."""

    name: str
    group: str
    annotation: str
    default: Any
    meaning: str


OPTIONS = [Option(*row) for row in _core.options()]
TUNING = {option.name: option for option in OPTIONS if option.group == "tuning"}

SIGNAL_KINDS = ("outputs", "signals", "inputs")


class DeepcWarning(UserWarning):
    """A doubt about a log or a set point, or why the GPU was not taken."""


def require_known(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            nearest = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(known)}"
            raise TypeError(f"unexpected argument {name}; {hint}") from None


def suggests_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Answers a misspelt keyword with the nearest one, which Python before 3.13 does not."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*args, **keywords)
        except TypeError:
            require_known(keywords, known)
            raise

    return checked


def picked(arguments: Mapping[str, Any], *groups: str) -> dict[str, Any]:
    """Those of a function's arguments that are options of these groups, unless left as `...`."""
    given = {o.name: arguments.get(o.name, ...) for o in OPTIONS if o.group in groups}
    for option in OPTIONS:
        value = given.get(option.name, ...)
        if option.annotation == "ArrayLike" and option.group != "tuning" and value is not ...:
            given[option.name] = matrix(option.default if value is None else value, option.name)
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in given.items()
        if value is not ...
    }


def tuned(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a tuning with some changes, in which None stands for the default."""
    require_known(changes, TUNING)
    result = dict(base)
    for name, given in changes.items():
        value = TUNING[name].default if given is None else given
        if name == "constraints":
            result[name] = native_constraints(value)
        elif TUNING[name].annotation == "ArrayLike":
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

    The scheduling signals are the columns `outputs` of y, then the columns `signals` of the
    external signals, and then the columns `inputs` of the last u. A region is a Region, or a pair
    (lower, upper).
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
    inputs: Sequence[int] = ()


def native_schedule(schedule: Schedule, tuning: Mapping[str, Any]) -> dict[str, Any]:
    regions = [r if isinstance(r, Region) else Region(*r) for r in schedule.regions]
    return vars(schedule) | {
        "signals": [
            {"index": index, "external": kind == "signals", "input": kind == "inputs"}
            for kind in SIGNAL_KINDS
            for index in indices(getattr(schedule, kind), kind)
        ],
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


def plain(options: Mapping[str, Any]) -> dict[str, Any]:
    """Native options as a user would write them, with numbers and lists for columns."""

    def shaped(value: Any) -> Any:
        if not isinstance(value, np.ndarray) or value.shape[1] > 1:
            return value
        return value.item() if value.size == 1 else value.ravel()

    return {
        name: constraints_of(value) if name == "constraints" else shaped(value)
        for name, value in options.items()
    }


def signal_order(native: Mapping[str, Any]) -> tuple[list[int], Any]:
    """The kind of each native signal, and the native index of each signal in Schedule's order."""
    kinds = [external + 2 * is_input for _, external, is_input in native["signals"]]
    return kinds, np.argsort(kinds, kind="stable")


def schedule_of(native: Mapping[str, Any], tuning: Mapping[str, Any]) -> Schedule:
    """Its regions hold what differs from `tuning`, and its signals are in Schedule's order."""
    kinds, order = signal_order(native)
    usual = plain({name: tuning[name] for name in TUNING})

    def by_signal(column: Any) -> Any:
        return column.item() if column.size == 1 else column.ravel()[order]

    regions = [
        Region(
            by_signal(lower),
            by_signal(upper),
            {k: v for k, v in plain(own).items() if not np.array_equal(v, usual[k])},
            threshold,
        )
        for lower, upper, own, threshold in native["regions"]
    ]
    signals = {
        name: [
            signal[0] for signal, own in zip(native["signals"], kinds, strict=True) if own == kind
        ]
        for kind, name in enumerate(SIGNAL_KINDS)
    }
    rules = {name: by_signal(native[name]) for name in ("hysteresis", "band")}
    fields: dict[str, Any] = {**native, **signals, **rules, "regions": regions}
    return Schedule(**fields)


def labels_in(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The names and the sample time among those keywords, as the native module takes them."""
    labels: dict[str, Any] = {"sample_time": keywords.get("sample_time") or 0.0}
    for key in ("input_names", "output_names", "signal_names"):
        names = keywords.get(key)
        labels[key] = [] if names is None else np.ravel(names).tolist()
    return labels
