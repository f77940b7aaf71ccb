"""The result of a general QP, or of a batch of them."""

from dataclasses import dataclass, fields
from typing import Any

from . import _core
from ._arrays import Array
from ._gradients import Differentiable, QpGradient, seed
from ._tables import briefly, tally


@dataclass(frozen=True, repr=False)
class QpResult(Differentiable):
    """At a solution, P x + q + Aᵀy = 0. For "primal_infeasible" `y` is the certificate, and for
    "dual_infeasible" `x` is. From a batch, each field is an array with a leading batch axis."""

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
        """The gradient of Σ dx·x with respect to P, q, A, l and u, by one more linear solve."""
        return QpGradient(*self._gradient(seed(dx, self.x.shape, "dx")))


FIELDS = [field.name for field in fields(QpResult)]


class _FetchedField:
    """Fetches a field from the native result when it is first read, and then stands aside. Making
    all the arrays would take longer than solving a small QP."""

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
    """A `whole` result has all its fields at once, for programs that read `vars` of it."""
    result = object.__new__(QpResult)
    state = result.__dict__
    state["x"] = solved.field("x")
    if whole:
        state.update({name: solved.field(name) for name in FIELDS[1:]})
    state["_differentiate"] = solved.gradient
    return result
