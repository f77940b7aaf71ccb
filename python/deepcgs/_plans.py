"""What a controller returns."""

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
    """With a row for each plan."""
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
    path: Any = "none"

    def __repr__(self) -> str:
        if self.u.ndim == 3:
            return f"<Plan: a batch of {len(self.u)}, {tally(self.status)}>"
        first = f"first input {briefly(self.u[0])}"
        return (
            f"<Plan: {self.status}, {len(self.u)} samples, {first}, objective {self.objective:.6g}>"
        )

    def to_pandas(self) -> Any:
        """A row for each planned sample of each instance."""
        channels = _by_channel(self.u, self.y)
        instance, sample = np.indices(channels["u1"].shape)
        columns = {"instance": instance, "sample": sample} | channels
        return frame({name: values.ravel() for name, values in columns.items()})

    def plot(self) -> Any:
        """The planned outputs and inputs, as a matplotlib figure."""
        return _plot(self.u, self.y)

    @property
    def multipliers(self) -> Multipliers:
        """Those of its bounds, its constraints and its past. Check `status` first."""
        if "_multipliers" not in vars(self):
            raise InputError("only the plan that a solve returned has multipliers, not its copy")
        found: Multipliers = vars(self)["_multipliers"]()
        return found

    def gradient(self, du: ArrayLike | None, dy: ArrayLike | None = None) -> PlanGradient:
        """The gradient of Σ du·u + Σ dy·y with respect to each weight, bound and argument of
        `solve`, by one more linear solve. None stands for zeros."""
        seeds = {
            name: seed(0.0 if given is None else given, like.shape, name).reshape(
                -1, *like.shape[-2:]
            )
            for name, given, like in (("du", du, self.u), ("dy", dy, self.y))
        }
        return PlanGradient(**self._gradient(seeds))


@dataclass(frozen=True, repr=False)
class Step:
    """One sample's decision. `u` is finite and within bounds; if `fallback` is set, a solve failed
    and `u` comes from the last good plan. `blend` runs from 0 to 1 during a switch. `path` is
    the dearest of the solver's paths that the step took.

    `plan` is (horizon, m) and `prediction` is (horizon, p). `mismatch` is set while recent
    predictions miss by far more than they did on the log, and `extrapolating` while a set point
    lies outside the log's range. `limited` names the bounds that hold the steady state back, such
    as "y_max[0]"."""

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
        """By output: a prediction stood in for its reading."""
        return self._by_output(0).astype(bool)

    @property
    def frozen(self) -> NDArray[np.bool_]:
        """By output: its sensor seems stuck."""
        return self._by_output(1).astype(bool)

    @property
    def load(self) -> Array:
        """By output: what the estimated load adds to its prediction in each sample."""
        return self._by_output(2)

    @property
    def error(self) -> Array:
        """By output: its reading less what the last step predicted, or NaN if either is missing."""
        return self._by_output(3)

    @property
    def target_y(self) -> Array:
        """The outputs of the steady state that the loop aims for, or NaN without `offset_free`."""
        return self._by_output(4)

    @property
    def target_u(self) -> Array:
        """The inputs of that steady state."""
        return self._by_input(0)

    @property
    def rejected_inputs(self) -> NDArray[np.bool_]:
        """By input: the commanded value stood in for a report that could not be true."""
        return self._by_input(1).astype(bool)

    def __repr__(self) -> str:
        names = ("fallback", "mismatch", "extrapolating", "rejected", "frozen", "rejected_inputs")
        raised = [name for name in names if np.any(getattr(self, name))]
        flags = "".join(f", {flag}" for flag in (*raised, *(f"on {b}" for b in self.limited)))
        return f"<Step: u {briefly(self.u)}, {self.status}, region {self.region}{flags}>"

    def plot(self) -> Any:
        """Its prediction and its plan, as a matplotlib figure."""
        return _plot(self.plan, self.prediction)


@dataclass(frozen=True)
class Margins:
    """How far a plant may differ from its model before the loop no longer settles.

    `gain` is the least and the greatest factor on the plant's gain, from 1/8 to 8, and `delay` the
    further samples of delay, up to 32. The gains are NaN if the model's own loop does not settle.
    """

    gain: tuple[float, float]
    delay: int
