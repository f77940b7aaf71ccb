"""The result of a general QP, or of a batch of them."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from . import _core
from ._arrays import Array
from ._gradients import Differentiable, QpGradient, seed
from ._tables import briefly, tally


@dataclass(frozen=True, repr=False)
class QpResult(Differentiable):
    """The result of `solve_qp` or `QpSolver.solve`.

    - `x` is the solution. For the status `"dual_infeasible"`, it is the certificate of
      unboundedness.
    - `y` holds the Lagrange multipliers, which satisfy `P x + q + Aᵀy = 0` at a solution. For the
      status `"primal_infeasible"`, it is the certificate of infeasibility.
    - `objective` is the value of the cost.
    - `status` says how the solve ended, such as `"solved"`. Check it before you use `x`.
    - `iterations` is the number of iterations that the solver took.
    - `primal_residual`, `dual_residual` and `gap` are the largest violation of a bound, the largest
      absolute entry of `P x + q + Aᵀy`, and the duality gap.
    - `path` names the algorithm that produced the result, such as `"interior_point"` or
      `"condensed"`.

    For a batch, each field is an array with a leading batch axis.
    """

    x: Array
    y: Array
    objective: Any
    status: Any
    iterations: Any
    primal_residual: Any
    dual_residual: Any
    gap: Any
    path: Any = "none"

    def __repr__(self) -> str:
        if self.x.ndim == 2:
            return f"<QpResult: a batch of {len(self.x)}, {tally(self.status)}>"
        return f"<QpResult: {self.status}, x {briefly(self.x)}, objective {self.objective:.6g}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in FIELDS} | super().__getstate__()

    def gradient(self, dx: Any) -> QpGradient:
        """Returns the gradient of `Σ dx·x` with respect to the QP's data, as a `QpGradient`.

        `dx` has the shape of `x`. Computing the gradient takes one more linear solve.
        """
        return QpGradient(*self._gradient(seed(dx, self.x.shape, "dx")))


FIELDS = [field.name for field in fields(QpResult)]


class _FetchedField:
    """A field that is fetched from the native result when it is first read, and then cached.

    Making all the arrays at once would take longer than solving a small QP.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, result: QpResult | None, owner: type) -> Any:
        if result is None:
            return self
        state = result.__dict__
        if "_differentiate" not in state:
            return "none"  # Only `path` can be missing, from a pickle that is older than it.
        solved = state["_differentiate"].__self__
        return state.setdefault(self._name, solved.field(self._name))


for _name in FIELDS:
    setattr(QpResult, _name, _FetchedField(_name))


def result_of(solved: _core.SolvedQps, whole: bool) -> QpResult:
    """Wraps a native result. With `whole`, every field is fetched at once, so `vars` shows it."""
    result = object.__new__(QpResult)
    state = result.__dict__
    state["x"] = solved.field("x")
    if whole:
        state.update({name: solved.field(name) for name in FIELDS[1:]})
    state["_differentiate"] = solved.gradient
    return result
