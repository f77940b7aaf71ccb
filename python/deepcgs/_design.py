"""From a log to a controller."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import indices, records
from ._controller import Controller, wrapped
from ._options import (
    OPTIONS,
    Region,
    Schedule,
    labels_in,
    native_schedule,
    picked,
    require_known,
    tuned,
)
from ._progress import Progress

GROUPS = ("structure", "deepc", "tuning", "solver")
OWN_KEYWORDS = ("tracked", "calm", "regions", "schedule", "signals", "output_shift", "screen")


def design(
    u: Any,
    y: Any,
    *,
    u_min: ArrayLike | None = -math.inf,
    u_max: ArrayLike | None = math.inf,
    tracked: Sequence[int] | int | None = None,
    calm: float = 1.0,
    regions: int | None = None,
    schedule: Schedule | None = None,
    signals: Any = None,
    output_shift: int = 0,
    input_names: Sequence[str] = (),
    output_names: Sequence[str] = (),
    signal_names: Sequence[str] = (),
    sample_time: float | None = None,
    screen: bool = True,
    **given: Any,
) -> Controller:
    """Chooses the windows, the weights and the schedule from a log.

    The result is MPC on a fitted ARX model, unless `regulariser` names one of DeePC's.

    `u` and `y` are as for Controller. `tracked` lists the outputs that follow the set point, by
    default all. With an empty list, the outputs are only kept within `y_min` and `y_max`. A `calm`
    above 1 gives a slower loop with quieter inputs. `regions` fixes their number, and 1 forbids a
    schedule. A `schedule` with regions is kept, and one with signals alone says which to try. Any
    other keyword of Controller is kept too; its weights have no units.

    Rows with a NaN, a filler value, a spike or a frozen reading are left out and named in a
    warning, unless `screen` is False.

    It raises InputError if the log cannot support a controller, and warns of lesser doubts.
    """
    labels = labels_in(locals())
    require_known(given, [*OWN_KEYWORDS, *labels, *(o.name for o in OPTIONS if o.group in GROUPS)])
    given = {name: value for name, value in given.items() if value is not None}
    options = picked(given | {"u_min": u_min, "u_max": u_max}, *GROUPS)
    for name in ("relative_outputs", "measured_inputs"):
        if name in options:
            options[name] = indices(options[name], name)
    tuning = tuned({}, {o.name: options.get(o.name) for o in OPTIONS if o.group == "tuning"})
    schedule = schedule or Schedule()
    regional = [
        f"regions.{k}.{name}"
        for k, region in enumerate(schedule.regions)
        if isinstance(region, Region)
        for name in region.tuning
    ]
    wishes = {
        "keep": [*given, *regional],
        "tracked": [] if tracked is None else indices(np.ravel(tracked).tolist(), "tracked"),
        "calm": calm,
        "screen": screen,
        "zones_only": tracked is not None and np.size(tracked) == 0,
        "regions": regions or 0,
        "schedule": native_schedule(schedule, tuning),
    }
    data = records(u, y, signals, output_shift=output_shift)
    with Progress("design"):
        native = _core.design(data, options | tuning, wishes)
    native.set_labels(labels)
    return wrapped(native, warn_at=2)
