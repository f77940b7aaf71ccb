"""General dense QPs."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from . import _core
from ._arrays import Array, batch_size, gather, real
from ._core import InputError
from ._gradients import Differentiable, QpGradient, finished, seed
from ._options import picked, suggests_keywords
from ._progress import Progress
from ._tables import briefly, tally

AXES = {"P": 2, "q": 1, "A": 2, "l": 1, "u": 1}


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

    def gradient(self, dx: Any) -> QpGradient:
        """The gradient of Σ dx·x with respect to P, q, A, l and u, by one more linear solve."""
        return QpGradient(**self._gradient(seed(dx, self.x.shape, "dx")))


def _without_column_axis(array: Array, length: int) -> Array:
    """A column of that length, or a batch of them, as vectors. Ones of length 1 stay a batch."""
    column = array.shape[-2:] == (length, 1) and (length > 1 or array.ndim == 3)
    return np.ascontiguousarray(array[..., 0]) if column else array


def _as_stack(array: Array, axes: int) -> Array:
    """Of matrices or columns, for the native code."""
    stack = array if array.ndim > axes else array[None]
    return np.ascontiguousarray(stack if axes == 2 else stack[..., None])


@suggests_keywords
def solve_qp(
    P: Any,
    q: Any,
    A: Any = None,
    l: Any = None,
    u: Any = None,
    *,
    # generated keywords: solver
    # the absolute tolerance of each residual
    eps_abs: float = 1e-08,
    # the relative tolerance of each residual
    eps_rel: float = 1e-08,
    # the most interior-point iterations of a solve
    max_iterations: int = 200,
    # the most seconds of a solve
    time_limit: float = math.inf,
    # which reduction of the Newton system is factorised
    kkt_form: Literal["auto", "columns", "rows"] = "auto",
    # start each step from the last optimum
    warm_start: bool = True,
    # from a warm start, leave out columns that are far from entering
    screening: bool = True,
    # try the condensed and active-set paths first
    active_set: bool = True,
    # print the first instance's path and iterations
    verbose: bool = False,
    # fast solves the steps of a closed loop approximately
    accuracy: Literal["exact", "fast"] = "exact",
    # where to compute
    backend: Literal["auto", "cpu", "cuda"] = "cpu",
    # CPU threads; 0 takes one for each core
    threads: int = 0,
    # end of generated
) -> QpResult:
    """Minimises ½ xᵀP x + qᵀx subject to l ≤ A x ≤ u.

    P is symmetric and positive semidefinite, and bounds may be infinite or left out. Without A
    they bound x itself. A vector may be a column, and any argument may carry a leading batch axis.
    Each solve starts cold, so the settings for warm starts do nothing here.
    """
    settings = picked(locals(), "solver")
    curvature = np.atleast_2d(real(P, "P"))
    linear = _without_column_axis(np.atleast_1d(real(q, "q")), curvature.shape[-1])
    lower = real(-np.inf if l is None else l, "l")
    upper = real(np.inf if u is None else u, "u")
    if A is not None:
        rows = np.atleast_2d(real(A, "A"))
    elif (lower == -np.inf).all() and (upper == np.inf).all():
        rows, lower, upper = np.zeros((0, linear.shape[-1])), np.array(-np.inf), np.array(np.inf)
    else:
        rows = np.eye(linear.shape[-1])

    def bound(array: Array) -> Array:
        count = rows.shape[-2]
        return np.full(count, array) if array.ndim == 0 else _without_column_axis(array, count)

    arguments = {"P": curvature, "q": linear, "A": rows, "l": bound(lower), "u": bound(upper)}
    lengths = {}
    for name, array in arguments.items():
        axes = AXES[name]
        if array.ndim > axes + 1:
            raise InputError(f"{name} has {array.ndim} axes, but must have at most {axes + 1}")
        if array.ndim > axes:
            lengths[name] = len(array)
    count = batch_size(lengths)
    problem = {name: _as_stack(array, AXES[name]) for name, array in arguments.items()}
    with Progress("solve_qp"):
        solved = _core.solve_qp(problem, settings)

    def differentiate(dx: Array) -> dict[str, Any]:
        *stacks, statuses = solved.gradient({"dx": _as_stack(dx, 1)})
        fields = {
            name: stack if axes == 2 else stack[..., 0]
            for (name, axes), stack in zip(AXES.items(), stacks, strict=True)
        }
        return finished(fields, statuses, count is not None)

    result = QpResult(*gather(solved.rows(), count is not None))
    result._keep(differentiate)
    return result
