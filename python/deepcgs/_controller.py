"""The controller."""

from __future__ import annotations

import math
import os
import threading
import warnings
from collections.abc import Mapping, Sequence
from types import EllipsisType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import (
    EMPTY,
    TRENDS,
    Array,
    batch_size,
    choice,
    gather,
    indices,
    path_of,
    real,
    records,
    samples,
)
from ._constraints import Constraint
from ._core import InputError
from ._gradients import Shape, finished, in_shape, shapes_of
from ._inspect import HankelBlocks, StandardQp, multipliers_of
from ._options import (
    TUNING,
    DeepcWarning,
    Region,
    Schedule,
    labels_in,
    lists_keywords,
    native_schedule,
    picked,
    plain,
    schedule_of,
    signal_order,
    suggests_keywords,
    tuned,
)
from ._pickles import PICKLE_VERSION, migrated
from ._plans import Margins, Plan, Step
from ._progress import Progress

Changes = Mapping[str, Any]
# A pickle leaves these attributes out. Any other attribute belongs to the user, and is kept.
OWN_ATTRIBUTES = (
    *("method", "t_ini", "horizon", "inputs", "outputs", "regions"),
    *("_native", "_updating", "_measured", "_watches_range", "_tunings", "_shapes"),
)
OUTSIDE_THE_LOG = (
    "a set point lies outside the range of its output in the log, so the predictions there are a "
    "guess. Unless the plant is linear, record it around that set point too"
)


def _by_column(weights: ArrayLike) -> Array:
    array = np.atleast_1d(real(weights, "column_weights"))
    if array.size == 0:
        raise InputError("column_weights is empty, but needs a value for each column")
    return array


@lists_keywords("structure", "tuning", "deepc", "solver", "baseline")
class Controller:
    """A predictive controller that is built directly from logged data.

    By default the controller is DeePC, and it is gain-scheduled if it has a `schedule`. It splits
    the Hankel matrices of the data into a past of `t_ini` samples (`U_P`, `Y_P`) and a future of
    `horizon` samples (`U_F`, `Y_F`). With `u = U_F g` and `y = Y_F g`, each step minimises

        Σⱼ (yⱼ − rⱼ)ᵀQ (yⱼ − rⱼ) + (uⱼ − u_setpoint)ᵀR (uⱼ − u_setpoint) + ΔuⱼᵀS Δuⱼ
            + lambda_g ‖g‖ + lambda_y ‖Y_P g − y_ini‖ + lambda_u ‖U_P g − u_ini‖

    over g, within the bounds. The norm is the ℓ1 norm or, with `norm="l2"`, the squared ℓ2 norm.
    `Q`, `R` and `S` are each a number, a diagonal or a matrix.

    With `method="arx"` the controller is MPC on an ARX model that is fitted to the data, and has no
    g. `design` usually returns that kind, and chooses all the weights for you.

    These arguments describe the data, for m inputs and p outputs:

    - `u` and `y` are the inputs and outputs, with shapes (T, m) and (T, p) and time along the rows.
      For several records, give a list of such arrays.
    - `output_shift` says how the rows are paired. With 0, a row holds an input and the output that
      was measured after it had acted, u(k) with y(k + 1). Give 1 for u(k) with y(k).
    - `schedule` is a `Schedule`, which divides the data into regions.
    - `signals` holds the external scheduling signals of the records.
    - `record_regions` and `record_trends` assign each whole record to a region, or to the trend
      `"up"`, `"hold"` or `"down"`. Otherwise each window of the data is assigned separately.
    - `input_names`, `output_names`, `signal_names` and `sample_time` are optional labels, which do
      not affect the steps. They are saved with the controller, and a study refuses a plant that
      contradicts them.

    A controller has these attributes:

    - `method` is the name of the method in force.
    - `t_ini` and `horizon` are the lengths of the past window and of the plan, in samples.
    - `inputs`, `outputs` and `regions` are the numbers of inputs, outputs and regions.

    Bad arguments raise `InputError`, and doubtful data give a `DeepcWarning`. docs/controller.md
    explains the options at length.
    """

    @suggests_keywords
    def __init__(
        self,
        u: Any,
        y: Any,
        *,
        schedule: Schedule | None = None,
        signals: Any = None,
        record_regions: Sequence[int | None] | None = None,
        record_trends: Sequence[str | None] | None = None,
        output_shift: int = 0,
        input_names: Sequence[str] = (),
        output_names: Sequence[str] = (),
        signal_names: Sequence[str] = (),
        sample_time: float | None = None,
        # generated keywords: structure deepc tuning solver baseline
        # the control method
        method: Literal["deepc-gs", "deepc", "rokdeepc", "koopman", "arx"] = "deepc-gs",
        # the length of the past window in samples
        t_ini: int,
        # the length of the plan in samples
        horizon: int,
        # the norm in the penalties lambda_g, lambda_y and lambda_u; l2 is the squared norm
        norm: Literal["l1", "l2"] = "l1",
        # the outputs that are taken relative to their latest value
        relative_outputs: Sequence[int] = (),
        # the largest number of windows in a Hankel matrix; 0 keeps them all
        max_columns: int = 0,
        # whether to centre and scale the channels, so that weights have no units
        standardise: bool = False,
        # the form of the penalty on g; causal gives MPC on an ARX model
        regulariser: Literal["plain", "projection", "causal"] = "plain",
        # the ridge penalty of the one-step ARX predictor
        predictor_ridge: float = 1e-09,
        # whether to estimate a constant disturbance (the load) and cancel it
        offset_free: bool = False,
        # the number of samples at the end of the plan that should be at rest
        terminal_window: int = 0,
        # the inputs that are measured disturbances, which the controller does not set
        measured_inputs: Sequence[int] = (),
        # the largest Hankel matrix of a loop that learns online, in columns; 0 turns learning off
        online_columns: int = 0,
        # the number of samples between two rebuilds from online data
        online_interval: int = 10,
        # the input variation that a window needs to be learned, as a fraction of that in the log
        online_threshold: float = 0.25,
        # the number of samples before each input acts, which the predictor skips
        dead_time: ArrayLike = 0.0,
        # whether to replace missing, stuck and outlying readings with predictions
        estimator: bool = False,
        # the number of samples over which each output is filtered; 0 turns the filter off
        filter_time: ArrayLike = 0.0,
        # whether offset_free takes over a plant at rest without moving it
        bumpless: bool = False,
        # whether offset_free aims for a steady state within the bounds
        bounded_target: bool = False,
        # the number of nearest columns that each step uses (Select-DPC); 0 uses them all
        select_columns: int = 0,
        # a factor on lambda_g for each Hankel column; infinity removes the column
        column_weights: ArrayLike = 1.0,
        # the weight on y − reference
        Q: ArrayLike | None = 1.0,
        # the weight on u − u_setpoint
        R: ArrayLike | None = 0.0,
        # the weight on the change of u
        S: ArrayLike | None = 0.0,
        # the penalty on g
        lambda_g: float | None = 1.0,
        # the penalty on a mismatch of the past outputs
        lambda_y: float | None = 1000.0,
        # the penalty on a mismatch of the past inputs
        lambda_u: float | None = 1000.0,
        # the input that R pulls towards
        u_setpoint: ArrayLike | None = 0.0,
        # the lower bound on the inputs
        u_min: ArrayLike | None = -math.inf,
        # the upper bound on the inputs
        u_max: ArrayLike | None = math.inf,
        # the lower bound on the change of u in one sample
        du_min: ArrayLike | None = -math.inf,
        # the upper bound on the change of u in one sample
        du_max: ArrayLike | None = math.inf,
        # the lower bound on the predicted outputs
        y_min: ArrayLike | None = -math.inf,
        # the upper bound on the predicted outputs
        y_max: ArrayLike | None = math.inf,
        # the cost per unit by which an output violates its bounds; infinity makes them hard
        y_penalty: ArrayLike | None = math.inf,
        # the fraction of each prediction error that offset_free adds to its load estimate
        offset_gain: float | None = 0.1,
        # the weight on ending the plan at rest; infinity makes this a hard constraint
        terminal_weight: float | None = math.inf,
        # the price of each input in the steady state that bounded_target chooses
        u_cost: ArrayLike | None = 0.0,
        # the number of samples at the start of the plan in which an output's bounds do not apply
        limit_delay: ArrayLike | None = 0.0,
        # a factor on Q for each sample of the plan
        stage_weights: ArrayLike | None = 1.0,
        # a factor on lambda_u for each input
        u_past_weights: ArrayLike | None = 1.0,
        # a factor on lambda_y for each output
        y_past_weights: ArrayLike | None = 1.0,
        # further linear constraints on the plan
        constraints: Sequence[Constraint] | None = (),
        # the absolute tolerance of each residual
        eps_abs: float = 1e-08,
        # the relative tolerance of each residual
        eps_rel: float = 1e-08,
        # the largest number of interior-point iterations in a solve
        max_iterations: int = 200,
        # the time limit of a solve, in seconds
        time_limit: float = math.inf,
        # the reduced form of the Newton system that is factorised
        kkt_form: Literal["auto", "columns", "rows"] = "auto",
        # whether to start each step from the last optimum
        warm_start: bool = True,
        # whether a warm start leaves out columns that are far from entering the optimum
        screening: bool = True,
        # whether to try the condensed and active-set paths first
        active_set: bool = True,
        # whether to print the solver path and the iterations of the first instance
        verbose: bool = False,
        # the accuracy of the steps of a closed loop; fast solves them approximately
        accuracy: Literal["exact", "fast"] = "exact",
        # whether a GPU factorises in single precision and refines in double precision
        single_factors: bool = False,
        # the processor to use; auto times both and takes the faster
        backend: Literal["auto", "cpu", "cuda"] = "cpu",
        # the number of CPU threads; 0 takes one for each core
        threads: int = 0,
        # RoKDeePC's kernel function
        kernel: Literal["gaussian", "exponential", "polynomial"] = "gaussian",
        # the width of RoKDeePC's kernel
        kernel_width: float = 30.0,
        # the rank of RoKDeePC's approximate kernel matrix
        kernel_rank: int = 600,
        # the ridge that is added to RoKDeePC's kernel matrix
        kernel_gamma: float = 0.02,
        # RoKDeePC's penalty on the misfit of the kernel vector
        lambda_k: float = 1000.0,
        # RoKDeePC's penalty on g
        kernel_lambda_g: float = 0.005,
        # the number of RoKDeePC's gradient steps in each sample
        kernel_iterations: int = 20,
        # the highest power in Koopman MPC's lifted state
        koopman_degree: int = 3,
        # the number of earlier samples in Koopman MPC's state
        koopman_delays: int = 0,
        # the ridge penalty of Koopman MPC's fit, per sample
        koopman_ridge: float = 0.0,
        # end of generated
    ) -> None:
        """Builds a controller from the data. The class's description explains the arguments."""
        relative_outputs = indices(relative_outputs, "relative_outputs")
        measured_inputs = indices(measured_inputs, "measured_inputs")
        options = picked(locals(), "structure", "deepc", "solver", "baseline")
        given = picked(locals(), "tuning")
        labels = labels_in(locals())
        tuning = tuned({}, given)
        data = records(u, y, signals, record_regions, record_trends, output_shift)
        rules = native_schedule(schedule or Schedule(), tuning)
        self._adopt(_core.Controller(data, options | tuning, rules), warn_at=4)
        self._native.set_labels(labels)
        own = [r.tuning if isinstance(r, Region) else {} for r in (schedule or Schedule()).regions]
        if len(own) <= 1 or self.regions > 1:
            self._shapes = [shapes_of({**given, **changes}) for changes in own or [{}]]

    def _adopt(self, native: _core.Controller, warn_at: int | None = None) -> None:
        """Takes over a native controller. `warn_at` is the stack level for its warnings."""
        self._native = native
        self._updating = threading.Lock()
        options, rules = native.settings()
        self.method = native.method()
        self.t_ini: int = options["t_ini"]
        self.horizon: int = options["horizon"]
        self.inputs, self.outputs = native.channels()
        self.regions = native.regions()
        self._measured = len(options["measured_inputs"])
        self._watches_range: bool = options["standardise"]
        first = {name: options[name] for name in TUNING}
        self._tunings: list[dict[str, Any]] = [own[2] for own in rules["regions"]] or [first]
        # A gradient takes the shape in which each weight and bound was given.
        self._shapes = [shapes_of(plain(tuning)) for tuning in self._tunings]
        for warning in native.warnings() if warn_at else ():
            warnings.warn(warning, DeepcWarning, stacklevel=warn_at or 0)

    def __repr__(self) -> str:
        sizes = ("inputs", "outputs", "t_ini", "horizon", "regions")
        listed = ", ".join(f"{name} {getattr(self, name)}" for name in sizes)
        return f"<Controller: {listed}, method {self.method}>"

    @property
    def settings(self) -> dict[str, Any]:
        """The controller's present keyword arguments, as a dictionary.

        `Controller(u, y, **settings)` builds an equivalent controller. The dictionary is a copy, so
        use `update` to change weights and bounds.
        """
        options, rules = self._native.settings()
        labels = {name: value for name, value in self._native.labels().items() if value}
        return plain(options) | labels | {"schedule": schedule_of(rules, options)}

    @property
    def margins(self) -> Margins:
        """The gain and delay `Margins` of the loop, with the present tuning.

        The margins are found by simulating the loop on ARX models of the controller's data, each
        time that this property is read. Only ARX MPC and DeePC with `norm="l2"` have margins.
        """
        with Progress("margins"):
            return Margins(*self._native.margins())

    def save(self, path: os.PathLike[str] | str) -> None:
        """Writes the controller's data and settings to the file `path`, for `load` to read.

        The state of the closed loop is not saved.
        """
        self._native.save(path_of(path, "path"))

    def solve(
        self,
        u_ini: ArrayLike,
        y_ini: ArrayLike,
        reference: ArrayLike,
        *,
        signals: ArrayLike | None = None,
        region: int | Sequence[int] | None = None,
        tuning: Changes | Sequence[Changes] | None = None,
        forecast: ArrayLike | None = None,
        column_weights: ArrayLike | None = None,
    ) -> Plan:
        """Solves one step from a cold start, and returns its `Plan`.

        The call keeps no state, and does not disturb a closed loop. Any argument may have a leading
        batch axis, and the plan then has one too.

        - `u_ini` and `y_ini` are the last `t_ini` samples, oldest first, with shapes (t_ini, m) and
          (t_ini, p).
        - `reference` holds the targets of the outputs, with shape (horizon, p), or (p,) for a
          constant.
        - `signals` holds the latest external scheduling signals, if the schedule uses any.
        - `region` is the region to use. The default is the one that contains the scheduling
          signals.
        - `tuning` is a dictionary of weights or bounds that change for this solve alone. It needs
          `region` if there are several regions.
        - `forecast` holds the coming values of the measured inputs, with a column for each and any
          number of rows. The last row is held.
        - `column_weights` has a factor on `lambda_g` for each Hankel column. Infinity removes a
          column.
        """
        given = {"u_ini": u_ini, "y_ini": y_ini, "reference": reference, "forecast": forecast}
        stacks, choices, batched = self._queries(given, signals, column_weights, region, tuning)
        count = batch_size({name: len(values) for name, values in batched.items()})
        with Progress("solve"):
            solved = self._native.solve(count or 1, stacks, choices)
        plan = Plan(*gather(solved.rows(), count is not None, fill=0.0))
        shapes = {
            name: (0, 0) if value is None else np.shape(value)[name in batched :]
            for name, value in given.items()
        }
        shapes |= self._tuning_shapes(np.ravel(plan.region).tolist(), tuning)

        def differentiate(seeds: dict[str, Array]) -> dict[str, Any]:
            stacks, statuses = self._native.gradient(solved, seeds)
            for name, stack in stacks.items():
                weight = name in ("Q", "R", "S")
                whole = stack.shape[1:] if weight else stack.shape[1:2]
                stacks[name] = in_shape(stack, shapes.get(name, whole), weight)
            return finished(stacks, statuses, count is not None)

        plan._keep(differentiate)
        vars(plan)["_multipliers"] = lambda: multipliers_of(
            self._native.multipliers(solved), count is not None
        )
        return plan

    def _queries(
        self,
        given: Mapping[str, Any],
        signals: ArrayLike | None,
        column_weights: ArrayLike | None,
        region: int | Sequence[int] | None,
        tuning: Changes | Sequence[Changes] | None,
    ) -> tuple[dict[str, Array], list[dict[str, Any]], dict[str, Any]]:
        """Returns the native module's stacks and choices, and the arguments with a batch axis."""
        forecast = given["forecast"]
        arrays = {
            "u_ini": (samples(given["u_ini"], self.inputs, "u_ini"), 2),
            "y_ini": (samples(given["y_ini"], self.outputs, "y_ini"), 2),
            "reference": (samples(given["reference"], self.outputs, "reference"), 2),
            "signals": (EMPTY if signals is None else np.atleast_1d(real(signals, "signals")), 1),
            "forecast": (np.zeros((0, 0)) if forecast is None else self._forecast(forecast), 2),
            "column_weights": (EMPTY if column_weights is None else _by_column(column_weights), 1),
        }
        for name, (array, axes) in arrays.items():
            if array.ndim > axes + 1:
                raise InputError(f"{name} has {array.ndim} axes, but must have at most {axes + 1}")
        batched: dict[str, Any] = {k: a for k, (a, axes) in arrays.items() if a.ndim > axes}
        indices(region, "region")
        if region is not None and np.ndim(region) > 0:
            batched["region"] = region
        if tuning is not None and not isinstance(tuning, Mapping):
            batched["tuning"] = tuning
        batch_size({name: len(values) for name, values in batched.items()})
        # Each stack or list has an entry for every instance, or one for all.
        stacks = {k: a if k in batched else a[None] for k, (a, _) in arrays.items()}
        stacks = {k: np.ascontiguousarray(np.atleast_3d(a)) for k, a in stacks.items()}
        regions, changes = list(batched.get("region", [region])), batched.get("tuning", [tuning])
        choices = []
        for k in range(max(len(regions), len(changes))):
            own, change = regions[k % len(regions)], changes[k % len(changes)]
            weights = None if change is None else tuned(self._tuning_of(own), change)
            choices.append({"region": own, "tuning": weights})
        return stacks, choices, batched

    def _tuning_shapes(
        self, regions: list[int], changes: Changes | Sequence[Changes] | None
    ) -> dict[str, Shape]:
        """Returns the shapes of the weights and bounds on which all the instances agree."""
        own = [changes or {}] if changes is None or isinstance(changes, Mapping) else changes
        given = [shapes_of(one or {}) for one in own]
        forms = (self._shapes[region] | given[k % len(given)] for k, region in enumerate(regions))
        agreed = next(forms)
        for form in forms:
            agreed = {name: shape for name, shape in agreed.items() if form.get(name) == shape}
        return agreed

    def solve_all_regions(self, u_ini: ArrayLike, y_ini: ArrayLike, reference: ArrayLike) -> Plan:
        """Solves one step in every region, as one batch.

        `u_ini`, `y_ini` and `reference` are as in `solve`. The result is a `Plan` whose leading
        axis runs over the regions.
        """
        return self.solve(u_ini, y_ini, reference, region=range(self.regions))

    def program(
        self,
        u_ini: ArrayLike,
        y_ini: ArrayLike,
        reference: ArrayLike,
        *,
        signals: ArrayLike | None = None,
        region: int | None = None,
        tuning: Changes | None = None,
        forecast: ArrayLike | None = None,
        column_weights: ArrayLike | None = None,
    ) -> StandardQp:
        """Returns the QP that `solve` would solve, as a `StandardQp` for use with other solvers.

        `u_ini`, `y_ini`, `reference`, `signals`, `region`, `tuning`, `forecast` and
        `column_weights` are as in `solve`, but none may have a batch axis.
        """
        given = {"u_ini": u_ini, "y_ini": y_ini, "reference": reference, "forecast": forecast}
        stacks, choices, batched = self._queries(given, signals, column_weights, region, tuning)
        if batched:
            raise InputError(f"{next(iter(batched))} has a batch axis, but program poses one step")
        return StandardQp(*self._native.program(stacks, choices))

    def hankel(
        self, region: int = 0, trend: Literal["up", "hold", "down"] = "hold"
    ) -> HankelBlocks:
        """Returns the Hankel matrix of one `region`, as `HankelBlocks`.

        If the schedule has a trend output, `trend` selects the data of one trend. ARX MPC has no
        Hankel matrix, and raises `InputError`.
        """
        indices(region, "region")
        *blocks, record, row = self._native.hankel(region, choice(trend, TRENDS, "trend"))
        u_past, y_past, u_future, y_future = blocks
        return HankelBlocks(u_past, y_past, u_future, y_future, np.array(record), np.array(row))

    def weights_in_force(self, scheduling_signals: ArrayLike | None = None) -> dict[str, Any]:
        """Returns the weights and bounds that the last step used, as a dictionary.

        Within the schedule's `band` around a boundary, the weights are a blend of the regions'
        weights. If `scheduling_signals` gives a value for each scheduling signal, the result is for
        a loop that begins at that point. `solve` and `program` accept the result as their `tuning`.
        """
        point = (
            EMPTY
            if scheduling_signals is None
            else real(scheduling_signals, "scheduling_signals").ravel()
        )
        _, order = signal_order(self._native.settings()[1])
        return plain(
            self._native.weights_in_force(
                point[np.argsort(order)] if point.size == order.size else point
            )
        )

    def step(
        self,
        u: ArrayLike,
        y: ArrayLike,
        reference: ArrayLike,
        signals: ArrayLike | None = None,
        *,
        forecast: ArrayLike | None = None,
        column_weights: ArrayLike | None = None,
    ) -> Step:
        """Runs one sample of a closed loop, and returns a `Step` with the input to apply.

        - `u` is the input that was applied last, and `y` is the output measured since.
        - `reference` holds the targets of the outputs. It has shape (p,), or a row for each coming
          sample, of which the last is held.
        - `signals` holds the latest external scheduling signals, if the schedule uses any.
        - `forecast` holds the coming values of the measured inputs, with rows as in `reference`.
        - `column_weights` replaces the option of that name for this step.

        Unless `reset` has supplied a past window, the first call assumes that the plant has been at
        rest at `u` and `y`.
        """
        target = samples(reference, self.outputs, "reference")
        if target.ndim > 2:
            raise InputError("reference has a batch axis, but step serves one loop; see simulate")
        external = EMPTY if signals is None else real(signals, "signals").ravel()
        coming = None if forecast is None else self._forecast(forecast)
        u, y = real(u, "u").ravel(), real(y, "y").ravel()
        weights = None if column_weights is None else _by_column(column_weights)
        if weights is not None and weights.ndim > 1:
            raise InputError("column_weights has a batch axis, but step serves one loop")
        step = Step(*self._native.step(u, y, target, external, coming, weights))
        if step.extrapolating and self._watches_range:
            self._watches_range = False
            warnings.warn(OUTSIDE_THE_LOG, DeepcWarning, stacklevel=2)
        return step

    def _forecast(self, forecast: ArrayLike) -> Array:
        return samples(forecast, max(self._measured, 1), "forecast")

    def reset(self, u_ini: ArrayLike | None = None, y_ini: ArrayLike | None = None) -> None:
        """Begins a new closed loop, and forgets the state of the old one.

        To start from a known past, give `u_ini` and `y_ini`. They hold the `t_ini` samples that
        precede the sample given to the next `step`.
        """
        if u_ini is None and y_ini is None:
            self._native.reset()
        else:
            self._native.reset_to(
                samples(u_ini, self.inputs, "u_ini"), samples(y_ini, self.outputs, "y_ini")
            )

    @lists_keywords("tuning")
    @suggests_keywords
    def update(
        self,
        *,
        region: int | None = None,
        # generated changes: tuning
        Q: ArrayLike | None | EllipsisType = ...,
        R: ArrayLike | None | EllipsisType = ...,
        S: ArrayLike | None | EllipsisType = ...,
        lambda_g: float | None | EllipsisType = ...,
        lambda_y: float | None | EllipsisType = ...,
        lambda_u: float | None | EllipsisType = ...,
        u_setpoint: ArrayLike | None | EllipsisType = ...,
        u_min: ArrayLike | None | EllipsisType = ...,
        u_max: ArrayLike | None | EllipsisType = ...,
        du_min: ArrayLike | None | EllipsisType = ...,
        du_max: ArrayLike | None | EllipsisType = ...,
        y_min: ArrayLike | None | EllipsisType = ...,
        y_max: ArrayLike | None | EllipsisType = ...,
        y_penalty: ArrayLike | None | EllipsisType = ...,
        offset_gain: float | None | EllipsisType = ...,
        terminal_weight: float | None | EllipsisType = ...,
        u_cost: ArrayLike | None | EllipsisType = ...,
        limit_delay: ArrayLike | None | EllipsisType = ...,
        stage_weights: ArrayLike | None | EllipsisType = ...,
        u_past_weights: ArrayLike | None | EllipsisType = ...,
        y_past_weights: ArrayLike | None | EllipsisType = ...,
        constraints: Sequence[Constraint] | None | EllipsisType = ...,
        # end of generated
    ) -> None:
        """Changes weights or bounds, without restarting the closed loop.

        `region` is the region to change, and the default is all of them. An option that is left out
        keeps its value, and `None` restores its default.
        """
        tuning = picked(locals(), "tuning")
        if region is not None:
            self._tuning_of(region)
        with self._updating:
            tunings = [
                tuned(old, tuning) if region in (None, index) else old
                for index, old in enumerate(self._tunings)
            ]
            self._native.set_tunings(tunings)
            self._tunings = tunings
            self._shapes = [
                old | shapes_of(tuning) if region in (None, index) else old
                for index, old in enumerate(self._shapes)
            ]

    def __getstate__(self) -> dict[str, Any]:
        """Returns the state to copy or pickle. A copy continues the loop, but starts cold."""
        with self._updating:
            return {
                "version": PICKLE_VERSION,
                "records": self._native.records(),
                "settings": self.settings,
                "shapes": self._shapes,
                "warns_of_range": self._watches_range,
                "extras": {k: v for k, v in vars(self).items() if k not in OWN_ATTRIBUTES},
                "loop": self._native.loop_state(),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migrated(state)
        keys = ("u", "y", "signals", "region", "trend")
        data = [dict(zip(keys, record, strict=True)) for record in state["records"]]
        settings = state["settings"]
        tuning = tuned({}, picked(settings, "tuning"))
        rules = native_schedule(settings["schedule"], tuning)
        options = picked(settings, "structure", "deepc", "solver", "baseline")
        self._adopt(_core.Controller((data, 0), options | tuning, rules))
        self._native.set_labels(labels_in(settings))
        self._shapes, self._watches_range = state["shapes"], state["warns_of_range"]
        vars(self).update(state["extras"])
        self._native.restore_loop(state["loop"])

    def _tuning_of(self, region: int | None) -> dict[str, Any]:
        if region is None and self.regions > 1:
            raise InputError("tuning changes one region's weights, so region must be given too")
        if not 0 <= (region or 0) < self.regions:
            raise InputError(f"region is {region}, but they count from 0 to {self.regions - 1}")
        return self._tunings[region or 0]


def wrapped(native: _core.Controller, warn_at: int) -> Controller:
    controller = Controller.__new__(Controller)
    controller._adopt(native, warn_at + 2)
    return controller


def load(
    path: os.PathLike[str] | str,
    *,
    backend: Literal["auto", "cpu", "cuda"] = "cpu",
    threads: int = 0,
) -> Controller:
    """Reads a controller that `Controller.save` wrote, and returns it ready for a new loop.

    `path` names the file, which holds data and no code. `backend` and `threads` are as in
    `Controller`. A damaged file raises `InputError`.
    """
    return wrapped(
        _core.load(path_of(path, "path"), {"backend": backend, "threads": threads}), warn_at=2
    )
