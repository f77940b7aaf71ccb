"""The controller."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import EMPTY, TRENDS, Array, batch_size, gather, real, records, samples
from ._core import InputError
from ._options import (
    BASELINES,
    SOLVER,
    TUNING,
    DeepcWarning,
    Schedule,
    native,
    native_schedule,
    require_known,
    tuned,
)

Changes = Mapping[str, Any]


@dataclass(frozen=True)
class Plan:
    """The optimum of one step. From a batch, each field is an array with a leading batch axis,
    and `g` is padded with zeros to the widest Hankel matrix."""

    u: Array
    y: Array
    g: Array
    objective: Any
    status: Any
    iterations: Any
    primal_residual: Any
    dual_residual: Any
    gap: Any
    region: Any
    trend: Any


@dataclass(frozen=True)
class Step:
    """One sample's decision. `u` is finite and within bounds; if `fallback` is set, a solve failed
    and `u` comes from the last good plan. `blend` runs from 0 to 1 during a switch."""

    u: Array
    status: str
    fallback: bool
    iterations: int
    region: int
    from_region: int
    blend: float
    trend: str


class Controller:
    """A predictive controller made straight from data, gain-scheduled if it has a `schedule`.

    `u` and `y` are (T, m) and (T, p), or lists of such records, with time along the rows. It
    minimises, with ‖·‖ the ℓ1 norm or, for norm="l2", the squared ℓ2 norm,

        Σⱼ (yⱼ−rⱼ)ᵀQ(yⱼ−rⱼ) + uⱼᵀR uⱼ + ΔuⱼᵀS Δuⱼ
            + lambda_g‖g‖ + lambda_y‖Y_P g − y_ini‖ + lambda_u‖U_P g − u_ini‖.

    Further keywords:
        Tuning: Q, R and S (each a scalar, a diagonal or a matrix), lambda_g, lambda_y, lambda_u,
            u_setpoint, u_min, u_max, du_min, du_max, y_min, y_max, and y_penalty for soft bounds.
        Solver: eps_abs, eps_rel, max_iterations, time_limit, kkt_form, warm_start, screening,
            active_set, verbose, backend and threads.
        method="rokdeepc": kernel, kernel_width, kernel_rank, kernel_gamma, lambda_k,
            kernel_lambda_g and kernel_iterations.
        method="koopman": koopman_degree, koopman_delays and koopman_ridge.

    `signals` holds the records' external scheduling signals. `record_regions` and `record_trends`
    label whole records; otherwise each window is sorted by itself.
    """

    def __init__(
        self,
        u: Any,
        y: Any,
        *,
        t_ini: int,
        horizon: int,
        norm: str = "l1",
        method: str = "deepc-gs",
        relative_outputs: Sequence[int] = (),
        max_columns: int = 0,
        schedule: Schedule | None = None,
        signals: Any = None,
        record_regions: Sequence[int | None] | None = None,
        record_trends: Sequence[str | None] | None = None,
        **options: Any,
    ) -> None:
        require_known(options, TUNING | SOLVER | BASELINES)
        data = records(u, y, signals, record_regions, record_trends)
        tuning = tuned({}, {name: options.get(name) for name in TUNING})
        rules = native_schedule(schedule or Schedule(), tuning)
        shape = {
            "t_ini": t_ini,
            "horizon": horizon,
            "norm": norm,
            "method": method,
            "relative_outputs": list(relative_outputs),
            "max_columns": max_columns,
        }
        self._native = _core.Controller(
            data, native(SOLVER | BASELINES | options | shape) | tuning, rules
        )
        self.t_ini = t_ini
        self.horizon = horizon
        self.inputs: int = data[0]["u"].shape[1]
        self.outputs: int = data[0]["y"].shape[1]
        self.regions = self._native.regions()
        first = dict(zip(TUNING, self._native.tuning(), strict=True))
        self._tunings: list[dict[str, Any]] = rules["regions"] if self.regions > 1 else [first]
        for warning in self._native.warnings():
            warnings.warn(warning, DeepcWarning, stacklevel=2)

    def solve(
        self,
        u_ini: ArrayLike,
        y_ini: ArrayLike,
        reference: ArrayLike,
        *,
        signals: ArrayLike | None = None,
        region: int | Sequence[int] | None = None,
        tuning: Changes | Sequence[Changes] | None = None,
    ) -> Plan:
        """Solves one step from a cold start, and keeps no state.

        The shapes are (t_ini, m), (t_ini, p) and (horizon, p); a constant reference may be (p,).
        `region` is by default the one that holds the scheduling signals. `tuning` changes weights
        or bounds for this solve alone. Any argument may carry a leading batch axis.
        """
        arrays = {
            "u_ini": (samples(u_ini, self.inputs, "u_ini"), 2),
            "y_ini": (samples(y_ini, self.outputs, "y_ini"), 2),
            "reference": (samples(reference, self.outputs, "reference"), 2),
            "signals": (EMPTY if signals is None else np.atleast_1d(real(signals, "signals")), 1),
        }
        shared: dict[str, Any] = {}
        batched: dict[str, Any] = {}
        for name, (array, axes) in arrays.items():
            if array.ndim > axes + 1:
                raise InputError(f"{name} has {array.ndim} axes, but must have at most {axes + 1}")
            (batched if array.ndim > axes else shared)[name] = array
        (shared if region is None or np.ndim(region) == 0 else batched)["region"] = region
        (shared if tuning is None or isinstance(tuning, Mapping) else batched)["tuning"] = tuning
        count = batch_size({name: len(values) for name, values in batched.items()})
        instances = [
            shared | {name: values[k % len(values)] for name, values in batched.items()}
            for k in range(count or 1)
        ]
        for instance in instances:
            if instance["tuning"] is not None:
                instance["tuning"] = tuned(self._tuning_of(instance["region"]), instance["tuning"])
        rows = [(*row[:-1], TRENDS[row[-1]]) for row in self._native.solve(instances)]
        return Plan(*gather(rows, count is not None, fill=0.0))

    def solve_all_regions(self, u_ini: ArrayLike, y_ini: ArrayLike, reference: ArrayLike) -> Plan:
        """The plans of all the regions, from one batch, along a leading axis."""
        return self.solve(u_ini, y_ini, reference, region=range(self.regions))

    def step(
        self, u: ArrayLike, y: ArrayLike, reference: ArrayLike, signals: ArrayLike | None = None
    ) -> Step:
        """One sample of a closed loop.

        `u` and `y` are the newest row of data, paired as in the records. Without a `reset` before
        it, the first call takes the plant to have rested at that row.
        """
        target = samples(reference, self.outputs, "reference")
        if target.ndim > 2:
            raise InputError("reference has a batch axis, but step serves one loop; see simulate")
        external = EMPTY if signals is None else real(signals, "signals").ravel()
        row = self._native.step(real(u, "u").ravel(), real(y, "y").ravel(), target, external)
        return Step(*row[:-1], TRENDS[row[-1]])

    def reset(self, u_ini: ArrayLike | None = None, y_ini: ArrayLike | None = None) -> None:
        """Begins a new closed loop, optionally with the t_ini rows before the next step's."""
        if u_ini is None and y_ini is None:
            self._native.reset()
        else:
            self._native.reset_to(
                samples(u_ini, self.inputs, "u_ini"), samples(y_ini, self.outputs, "y_ini")
            )

    def update(self, *, region: int | None = None, **tuning: Any) -> None:
        """Changes weights or bounds, for one region or all. A closed loop carries on with them."""
        if region is not None:
            self._tuning_of(region)
        tunings = [
            tuned(old, tuning) if region in (None, index) else old
            for index, old in enumerate(self._tunings)
        ]
        self._native.set_tunings(tunings)
        self._tunings = tunings

    def _tuning_of(self, region: int | None) -> dict[str, Any]:
        if region is None and self.regions > 1:
            raise InputError("tuning changes one region's weights, so region must be given too")
        if not 0 <= (region or 0) < self.regions:
            raise InputError(f"region is {region}, but they count from 0 to {self.regions - 1}")
        return self._tunings[region or 0]
