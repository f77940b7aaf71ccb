"""The results that a controller returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _plots
from ._arrays import Array
from ._core import InputError
from ._gradients import Differentiable, PlanGradient, seed
from ._inspect import Multipliers
from ._tables import briefly, frame, numbered, tally


def _by_channel(u: Array, y: Array) -> dict[str, Array]:
    """Returns each channel's values by name, with a row for each plan."""
    names = numbered((), "y", y.shape[-1]) + numbered((), "u", u.shape[-1])
    both = np.moveaxis(np.concatenate([y, u], axis=-1), -1, 0)
    return {name: np.atleast_2d(rows) for name, rows in zip(names, both, strict=True)}


def _plot(u: Array, y: Array) -> Any:
    inputs = numbered((), "u", u.shape[-1])
    return _plots.loops(
        np.arange(float(u.shape[-2])), _by_channel(u, y), {}, inputs, "samples ahead"
    )


@dataclass(frozen=True, repr=False)
class Plan(Differentiable):
    """The solution of one step, from `Controller.solve`.

    - `u` holds the planned inputs, with shape (horizon, m). The first row is the input to apply.
    - `y` holds the predicted outputs, with shape (horizon, p).
    - `g` holds the coefficient of each Hankel column. It is empty for a method that has no g.
    - `objective` is the total cost, including the penalties and the constant terms.
    - `status` says how the solve ended, such as `"solved"`. Check it before you use the plan.
    - `iterations` is the number of iterations that the solver took.
    - `primal_residual`, `dual_residual` and `gap` are the largest violation of a constraint, the
      largest error in the optimality conditions, and the duality gap.
    - `region` and `trend` say which data were used.
    - `path` names the algorithm that produced the plan, such as `"interior_point"`.

    For a batch, each field is an array with a leading batch axis, and `g` is padded with zeros to
    the width of the widest Hankel matrix.
    """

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
    path: Any = "none"

    def __repr__(self) -> str:
        if self.u.ndim == 3:
            return f"<Plan: a batch of {len(self.u)}, {tally(self.status)}>"
        first = f"first input {briefly(self.u[0])}"
        return (
            f"<Plan: {self.status}, {len(self.u)} samples, {first}, objective {self.objective:.6g}>"
        )

    def to_pandas(self) -> Any:
        """Returns a DataFrame with a row for each planned sample of each instance."""
        channels = _by_channel(self.u, self.y)
        instance, sample = np.indices(channels["u1"].shape)
        columns = {"instance": instance, "sample": sample} | channels
        return frame({name: values.ravel() for name, values in columns.items()})

    def plot(self) -> Any:
        """Returns a matplotlib figure of the planned outputs and inputs."""
        return _plot(self.u, self.y)

    @property
    def multipliers(self) -> Multipliers:
        """The Lagrange `Multipliers` of the plan's bounds, constraints and past window.

        They are meaningful only if the plan is solved. A copy or a pickle of a plan has none.
        """
        if "_multipliers" not in vars(self):
            raise InputError("only the plan that a solve returned has multipliers, not its copy")
        found: Multipliers = vars(self)["_multipliers"]()
        return found

    def gradient(self, du: ArrayLike | None, dy: ArrayLike | None = None) -> PlanGradient:
        """Returns the gradient of `Σ du·u + Σ dy·y`, as a `PlanGradient`.

        `du` and `dy` have the shapes of the plan's `u` and `y`, and `None` stands for zeros. The
        gradient is with respect to the weights, the bounds, the past window, the reference and the
        forecast. Computing it takes one more linear solve.
        """
        seeds = {
            name: seed(0.0 if given is None else given, like.shape, name).reshape(
                -1, *like.shape[-2:]
            )
            for name, given, like in (("du", du, self.u), ("dy", dy, self.y))
        }
        return PlanGradient(**self._gradient(seeds))


@dataclass(frozen=True, repr=False)
class Step:
    """The result of one sample of a closed loop, from `Controller.step`.

    - `u` is the input to apply. It is finite and within its bounds, whatever the status.
    - `status` says how the solve ended, such as `"solved"`.
    - `fallback` says whether a solve failed, so that `u` comes from the last good plan.
    - `iterations` is the number of solver iterations, summed over the regions that were solved.
    - `region` is the region in force. During a switch it is the region that the loop is entering,
      and `from_region` is the one that the loop is leaving.
    - `blend` is the fraction of the input that comes from `region`. It rises from 0 to 1 during a
      switch.
    - `trend` is the trend whose data were used, which is `"up"`, `"hold"` or `"down"`.
    - `path` names the most expensive algorithm that the step needed, such as `"condensed"`.
    - `plan` holds the planned inputs, with shape (horizon, m).
    - `prediction` holds the predicted outputs, with shape (horizon, p).
    - `mismatch` says whether recent predictions have missed by far more than they do on the log.
    - `extrapolating` says whether a set point lies outside its output's range in the log.
    - `limited` names the bounds that limit the steady state of `bounded_target`, such as
      `"y_max[0]"`.
    """

    u: Array
    status: str
    fallback: bool
    iterations: int
    region: int
    from_region: int
    blend: float
    trend: str
    path: str = "none"
    plan: Array = field(default_factory=lambda: np.zeros((0, 0)))
    prediction: Array = field(default_factory=lambda: np.zeros((0, 0)))
    mismatch: bool = False
    extrapolating: bool = False
    limited: list[str] = field(default_factory=list)
    _report: Array = field(default_factory=lambda: np.zeros(0))

    def _by_output(self, place: int) -> Array:
        outputs = self.prediction.shape[1]
        return self._report[place * outputs : (place + 1) * outputs]

    def _by_input(self, place: int) -> Array:
        first = 5 * self.prediction.shape[1] + place * len(self.u)
        return self._report[first : first + len(self.u)]

    @property
    def rejected(self) -> NDArray[np.bool_]:
        """For each output, whether the estimator replaced its reading with a prediction."""
        return self._by_output(0).astype(bool)

    @property
    def frozen(self) -> NDArray[np.bool_]:
        """For each output, whether the estimator finds that its sensor seems stuck."""
        return self._by_output(1).astype(bool)

    @property
    def load(self) -> Array:
        """For each output, the estimated disturbance that is added to each predicted sample."""
        return self._by_output(2)

    @property
    def error(self) -> Array:
        """For each output, the reading minus the last step's prediction, or NaN without either."""
        return self._by_output(3)

    @property
    def target_y(self) -> Array:
        """The outputs of the steady state that the loop aims for, or NaN without `offset_free`."""
        return self._by_output(4)

    @property
    def target_u(self) -> Array:
        """The inputs of the steady state that the loop aims for, or NaN without `offset_free`."""
        return self._by_input(0)

    @property
    def rejected_inputs(self) -> NDArray[np.bool_]:
        """For each input, whether the estimator replaced its reported value with the command."""
        return self._by_input(1).astype(bool)

    def __repr__(self) -> str:
        names = ("fallback", "mismatch", "extrapolating", "rejected", "frozen", "rejected_inputs")
        raised = [name for name in names if np.any(getattr(self, name))]
        flags = "".join(f", {flag}" for flag in (*raised, *(f"on {b}" for b in self.limited)))
        return f"<Step: u {briefly(self.u)}, {self.status}, region {self.region}{flags}>"

    def plot(self) -> Any:
        """Returns a matplotlib figure of the predicted outputs and the planned inputs."""
        return _plot(self.plan, self.prediction)


@dataclass(frozen=True)
class Margins:
    """The gain and delay margins of a loop, from `Controller.margins`.

    - `gain` holds the smallest and the largest factor on the plant's gain at which the loop still
      settles, from 1/8 to 8. Both are NaN if the loop does not settle even on its own model.
    - `delay` is the largest extra delay at which the loop still settles, in samples, up to 32.
    """

    gain: tuple[float, float]
    delay: int
