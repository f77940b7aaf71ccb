"""Designs a controller from a log."""

from __future__ import annotations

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
    """Builds a `Controller` from a log, and chooses its windows, weights and schedule.

    The result is usually MPC on a fitted ARX model, and not DeePC. To get DeePC, give
    `regulariser="plain"` or `regulariser="projection"`.

    - `u`, `y`, `signals` and `output_shift` give the data, as in `Controller`.
    - `u_min` and `u_max` are the bounds of the inputs.
    - `tracked` lists the outputs that follow the set point, by default all. With an empty list, the
      outputs are only kept within `y_min` and `y_max`.
    - `calm` trades speed for smooth inputs. Above 1 the inputs move less and the loop is slower.
    - `regions` fixes the number of regions, from 1 to 8. With 1 there is no gain scheduling.
    - `schedule` is kept if it has regions. If it has only signals, they are the ones to try.
    - `screen` says whether to leave out rows with a NaN, a filler value, a spike or a frozen
      reading. A warning names those rows.
    - `input_names`, `output_names`, `signal_names` and `sample_time` are labels, as in
      `Controller`.
    - `given` stands for further options of `Controller`, except those of RoKDeePC and Koopman MPC.
      Their values are kept. Weights refer to standardised channels, so they have no units.

    A log that cannot support a controller raises `InputError`, and smaller problems give a
    `DeepcWarning`.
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
