"""General dense QPs."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from . import _core
from ._arrays import Array, batch_size, choice, real
from ._core import InputError
from ._options import OPTIONS, lists_keywords, picked, suggests_keywords
from ._progress import Progress
from ._qp_result import QpResult, result_of

Method = Literal["auto", "interior_point"]
AXES = {"P": 2, "q": 1, "A": 2, "l": 1, "u": 1}
KEYWORDS = ["method", *(option.name for option in OPTIONS if option.group == "solver")]


@functools.lru_cache(typed=True)
def _cached_settings(*values: Any) -> _core.QpSettings:
    given = dict(zip(KEYWORDS, values, strict=True))
    automatic = choice(given["method"], ("auto", "interior_point"), "method") == 0
    return _core.QpSettings(picked(given, "solver"), automatic)


def _settings(values: tuple[Any, ...]) -> _core.QpSettings:
    """Returns cached settings for the values of KEYWORDS, as parsing is slower than a small QP."""
    try:
        return _cached_settings(*values)
    except TypeError:  # A value cannot be hashed.
        return _cached_settings.__wrapped__(*values)


def _vectors(value: Any, length: int, name: str) -> Array:
    """Converts an argument to a vector or a batch of vectors.

    Columns of the given length become vectors, but an array of shape (B, 1) stays a batch if the
    length is 1. A bound may be one number for all the rows.
    """
    array = real(value, name)
    if array.ndim == 0:
        return np.full(1 if name == "q" else length, array)
    column = array.shape[-2:] == (length, 1) and (length > 1 or array.ndim == 3)
    return np.ascontiguousarray(array[..., 0]) if column else array


def _regular_vectors(q: Any, l: Any, u: Any, variables: int, rows: int) -> dict[str, Array]:
    return {
        "q": _vectors(q, variables, "q"),
        "l": _vectors(-np.inf if l is None else l, rows, "l"),
        "u": _vectors(np.inf if u is None else u, rows, "u"),
    }


def _regular_matrices(**given: Any) -> dict[str, Array]:
    """Converts the arguments that are not None to matrices."""
    return {name: np.atleast_2d(real(v, name)) for name, v in given.items() if v is not None}


def _checked(arrays: Mapping[str, Array]) -> Mapping[str, Array]:
    """Checks the batch axes, and returns contiguous arrays. The native code checks the rest."""
    lengths = {}
    for name, axes in AXES.items():
        extra = arrays[name].ndim - axes if name in arrays else 0
        if extra > 1:
            raise InputError(f"{name} has {axes + extra} axes, but must have at most {axes + 1}")
        if extra > 0:
            lengths[name] = len(arrays[name])
    batch_size(lengths)
    return {name: np.require(array, requirements=["C", "A"]) for name, array in arrays.items()}


@lists_keywords("solver")
@suggests_keywords
def solve_qp(
    P: Any,
    q: Any,
    A: Any = None,
    l: Any = None,
    u: Any = None,
    *,
    method: Method = "interior_point",
    # generated keywords: solver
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
    # end of generated
) -> QpResult:
    """Solves a dense convex quadratic program (QP), or a batch of them, and returns a `QpResult`.

    The problem is

        minimise ½ xᵀP x + qᵀx   subject to l ≤ A x ≤ u.

    - `P` must be symmetric and positive semidefinite, and `q` is the vector of the linear cost.
    - `A` is the constraint matrix. Without it, the bounds apply to x itself.
    - `l` and `u` are the bounds, which may be infinite or left out.
    - `method` chooses the algorithm. `"auto"` uses an active-set method for small strictly convex
      problems, which is much faster, and the interior-point method for the others.

    A vector may be given as a column, and each of the five arrays may have a leading batch axis.
    Each solve starts cold, so `warm_start` has no effect here. Use a `QpSolver` for warm starts.
    """
    # The values are listed because even locals() is slow compared with a small solve.
    values = (
        method,
        # generated values: solver
        eps_abs,
        eps_rel,
        max_iterations,
        time_limit,
        kkt_form,
        warm_start,
        screening,
        active_set,
        verbose,
        accuracy,
        single_factors,
        backend,
        threads,
        # end of generated
    )
    settings = _settings(values)
    solved = _core.solve_qp(P, q, A, l, u, settings, False)
    if solved is None:
        arrays = _regular_matrices(P=real(P, "P"), A=A)
        variables = arrays["P"].shape[-1]
        arrays |= _regular_vectors(q, l, u, variables, arrays.get("A", arrays["P"]).shape[-2])
        if A is None and (arrays["l"] == -np.inf).all() and (arrays["u"] == np.inf).all():
            arrays |= {"A": np.zeros((0, variables)), "l": np.zeros(0), "u": np.zeros(0)}
        P, q, A, l, u = map(_checked(arrays).get, AXES)
        with Progress("solve_qp"):
            solved = _core.solve_qp(P, q, A, l, u, settings, True)
        assert solved is not None
    return result_of(solved, method != "auto")


@lists_keywords("solver")
class QpSolver:
    """A solver for repeated QPs with the same `P` and `A`.

    `P`, `A` and `method` are as in `solve_qp`. The solver keeps the factors of the matrices, and
    the last active set of each instance for a warm start. It copies the matrices, so later changes
    to yours have no effect until you pass them to `update`.
    """

    @suggests_keywords
    def __init__(
        self,
        P: Any,
        A: Any = None,
        *,
        method: Method = "auto",
        # generated keywords: solver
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
        # end of generated
    ) -> None:
        """Prepares a solver for `P` and `A`. The class's description explains the arguments."""
        settings = _settings(tuple(map(locals().get, KEYWORDS)))
        arrays = _checked(_regular_matrices(P=real(P, "P"), A=A))
        self._native = _core.QpSolver(arrays["P"], arrays.get("A"), settings)
        self._variables = arrays["P"].shape[-1]
        self._rows = arrays.get("A", arrays["P"]).shape[-2]

    def __repr__(self) -> str:
        return f"<QpSolver: {self._variables} variables, {self._rows} rows>"

    def __reduce__(self) -> Any:
        raise TypeError("a QpSolver cannot be pickled or copied; make another from P and A")

    def solve(self, q: Any, l: Any = None, u: Any = None, *, warm_start: bool = True) -> QpResult:
        """Solves the QP with the linear cost `q` and the bounds `l` and `u`.

        Each of the three may have a leading batch axis, and the result is a `QpResult`. If
        `warm_start` is true and the batch has the same size as the last one, each instance starts
        from its last active set.
        """
        if warm_start not in (True, False):
            raise InputError(f"warm_start is {warm_start!r}, but must be True or False")
        solved = self._native.solve(q, l, u, bool(warm_start), False)
        if solved is None:
            q, l, u = _checked(_regular_vectors(q, l, u, self._variables, self._rows)).values()
            with Progress("QpSolver.solve"):
                solved = self._native.solve(q, l, u, bool(warm_start), True)
            assert solved is not None
        return result_of(solved, False)

    def update(self, P: Any = None, A: Any = None) -> None:
        """Replaces `P`, `A` or both with matrices of the same size.

        Earlier results are not affected.
        """
        arrays = _checked(_regular_matrices(P=P, A=A))
        self._native.update(arrays.get("P"), arrays.get("A"))
