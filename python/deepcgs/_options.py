"""The keyword arguments of a controller, and its schedule."""

from __future__ import annotations

import difflib
import functools
import inspect
import math
import textwrap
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
Documented = TypeVar("Documented")


class Option(NamedTuple):
    """A row of the library's option table. A required option's default is None."""

    name: str
    group: str
    annotation: str
    default: Any
    meaning: str


OPTIONS = [Option(*row) for row in _core.options()]
TUNING = {option.name: option for option in OPTIONS if option.group == "tuning"}

GROUP_HEADINGS = {
    "structure": "These keywords choose the method and the sizes:",
    "tuning": "These keywords set the weights and bounds:",
    "deepc": "These keywords adapt DeePC and ARX MPC to a real plant:",
    "solver": "These keywords control the solver:",
    "baseline": "These keywords are for RoKDeePC and Koopman MPC alone:",
}

SIGNAL_KINDS = ("outputs", "signals", "inputs")


class DeepcWarning(UserWarning):
    """The category of this package's warnings.

    Such a warning reports a problem that does not stop the call, such as a doubtful log, a set
    point outside the data, or the reason why the GPU was not used.
    """


def require_known(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            nearest = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(known)}"
            raise TypeError(f"unexpected argument {name}; {hint}") from None


def suggests_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Suggests the nearest keyword for a misspelt one, as Python itself does only from 3.13."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*args, **keywords)
        except TypeError:
            require_known(keywords, known)
            raise

    return checked


def lists_keywords(*groups: str) -> Callable[[Documented], Documented]:
    """Appends the meaning of each option in these groups to a docstring, where help() shows it."""

    def item(option: Option) -> str:
        return textwrap.fill(f"- `{option.name}`: {option.meaning}.", 92, subsequent_indent="  ")

    def append(documented: Documented) -> Documented:
        parts = [inspect.cleandoc(documented.__doc__ or "")]
        for group in groups:
            items = [item(option) for option in OPTIONS if option.group == group]
            parts += [GROUP_HEADINGS[group], "\n".join(items)]
        documented.__doc__ = "\n\n".join(parts)
        return documented

    return append


def picked(arguments: Mapping[str, Any], *groups: str) -> dict[str, Any]:
    """Returns the arguments that are options of these groups, except those left as `...`."""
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
    """Returns a copy of a tuning with some changes, in which None stands for the default."""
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
    """One region of a `Schedule`, which is a box in the space of the scheduling signals.

    - `lower` and `upper` are the limits of each scheduling signal. The boundary between two
      overlapping regions is the middle of the overlap.
    - `tuning` holds the weights and bounds in which the region differs from the controller, such as
      `{"lambda_g": 3}`.
    - `trend_threshold` is the slope, per second, beyond which the schedule's `trend_output` counts
      as rising or falling in this region.
    """

    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf
    tuning: Mapping[str, Any] = field(default_factory=dict)
    trend_threshold: float = 0.0


@dataclass(frozen=True)
class Schedule:
    """The regions of a gain-scheduled controller, and the rules for switching between them.

    - `regions` lists the regions. Each is a `Region`, or a pair `(lower, upper)`.
    - `outputs`, `signals` and `inputs` choose the scheduling signals, in that order. They list
      columns of `y`, of the external signals, and of the input that was applied last.
    - `hysteresis` is the distance by which each signal must pass a boundary to cause a switch.
    - `band` is the half-width, for each signal, of a band around each boundary. Within the band,
      the regions' weights are blended.
    - `sample_time` is the time between steps, in seconds.
    - `blend_time` is the time over which the input passes from the old region's plan to the new
      region's, in seconds.
    - `reverse_dwell` is the time for which the signals must be back in the old region to reverse a
      switch in progress, in seconds.
    - `trend_output` is an output whose slope divides each region's data into three slices, in which
      it is rising, steady or falling.
    - `trend_hysteresis` is the hysteresis of the trend, as a fraction of `Region.trend_threshold`.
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
    """Returns native options as a user would write them, with numbers and vectors for columns."""

    def shaped(value: Any) -> Any:
        if not isinstance(value, np.ndarray) or value.shape[1] > 1:
            return value
        return value.item() if value.size == 1 else value.ravel()

    return {
        name: constraints_of(value) if name == "constraints" else shaped(value)
        for name, value in options.items()
    }


def signal_order(native: Mapping[str, Any]) -> tuple[list[int], Any]:
    """Returns each native signal's kind, and the native indices in Schedule's order."""
    kinds = [external + 2 * is_input for _, external, is_input in native["signals"]]
    return kinds, np.argsort(kinds, kind="stable")


def schedule_of(native: Mapping[str, Any], tuning: Mapping[str, Any]) -> Schedule:
    """Converts a native schedule. Each Region holds only what differs from `tuning`."""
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
    """Returns the names and the sample time from the keywords, in the native module's form."""
    labels: dict[str, Any] = {"sample_time": keywords.get("sample_time") or 0.0}
    for key in ("input_names", "output_names", "signal_names"):
        names = keywords.get(key)
        labels[key] = [] if names is None else np.ravel(names).tolist()
    return labels
