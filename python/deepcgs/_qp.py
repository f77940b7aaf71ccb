"""General dense QPs."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from . import _core
from ._arrays import Array, batch_size, gather, real
from ._core import InputError
from ._options import picked, suggests_keywords


@dataclass(frozen=True)
class QpResult:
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

    P is symmetric and positive semidefinite, and bounds may be infinite or left out. Any argument
    may carry a leading batch axis. Each solve starts cold, so the settings for warm starts do
    nothing here.
    """
    settings = picked(locals(), "solver")
    linear = np.atleast_1d(real(q, "q"))
    rows = np.zeros((0, linear.shape[-1])) if A is None else np.atleast_2d(real(A, "A"))

    def bound(value: Any, name: str, default: float) -> Array:
        array = real(default if value is None else value, name)
        return np.full(rows.shape[-2], array) if array.ndim == 0 else array

    arguments = {
        "P": (np.atleast_2d(real(P, "P")), 2),
        "q": (linear, 1),
        "A": (rows, 2),
        "l": (bound(l, "l", -np.inf), 1),
        "u": (bound(u, "u", np.inf), 1),
    }
    lengths = {}
    for name, (array, axes) in arguments.items():
        if array.ndim > axes + 1:
            raise InputError(f"{name} has {array.ndim} axes, but must have at most {axes + 1}")
        if array.ndim > axes:
            lengths[name] = len(array)
    count = batch_size(lengths)
    problem = {
        name: list(array) if name in lengths else [array] for name, (array, _) in arguments.items()
    }
    return QpResult(*gather(_core.solve_qp(problem, settings), count is not None))
