"""Differentiable PyTorch versions of `solve_qp` and `Controller.solve`.

This module needs `pip install deepcgs[torch]`. Both functions compute in double precision in host
memory. Their results have the type and the device of the first floating-point tensor that they
receive. An instance that is not solved gives NaN, and adds nothing to any gradient.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from . import _qp
from ._arrays import Array
from ._controller import Controller
from ._core import InputError

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "deepcgs.torch needs PyTorch: pip install torch, or install deepcgs[torch]"
    ) from error

__all__ = ["solve", "solve_qp"]

# A solver takes the arguments by name, and returns a result and its differentiated fields.
Solve = Callable[[dict[str, Any]], tuple[Any, Sequence[Array]]]


class _Optimum(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, solver: Solve, names: list[str], *tensors: torch.Tensor) -> Any:
        arrays = [tensor.detach().cpu().double().numpy() for tensor in tensors]
        ctx.result, outputs = solver(dict(zip(names, arrays, strict=True)))
        ctx.arguments = [
            (name, t.shape, t.dtype, t.device) for name, t in zip(names, tensors, strict=True)
        ]
        failed = ~np.isin(ctx.result.status, ["solved", "inaccurate"])
        like = next((t for t in tensors if t.is_floating_point()), torch.zeros(0).double())
        masked = [np.where(failed.T, np.nan, output.T).T for output in outputs]
        return tuple(torch.from_numpy(np.ascontiguousarray(output)).to(like) for output in masked)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *seeds: torch.Tensor) -> Any:
        gradient = ctx.result.gradient(*(seed.cpu().double().numpy() for seed in seeds))
        answers: list[torch.Tensor | None] = [None, None]
        for (name, shape, dtype, device), wanted in zip(
            ctx.arguments, ctx.needs_input_grad[2:], strict=True
        ):
            full = np.asarray(getattr(gradient, name))
            answers.append(_summed(full, shape).to(device, dtype) if wanted else None)
        return tuple(answers)


def _summed(full: Array, shape: torch.Size) -> torch.Tensor:
    """Sums a gradient over the axes along which its argument was shared."""
    tensor = torch.from_numpy(full)
    return tensor.reshape(shape) if full.size == shape.numel() else tensor.sum_to_size(shape)


def _symmetric(value: Any) -> Any:
    square = (
        isinstance(value, torch.Tensor) and value.ndim > 1 and value.shape[-1] == value.shape[-2]
    )
    return (value + value.transpose(-1, -2)) / 2 if square else value


def _apply(solver: Solve, arguments: Mapping[str, Any]) -> Any:
    tensors = {name: value for name, value in arguments.items() if isinstance(value, torch.Tensor)}
    return _Optimum.apply(
        lambda arrays: solver({**arguments, **arrays}), list(tensors), *tensors.values()
    )


def solve_qp(
    P: Any, q: Any, A: Any = None, l: Any = None, u: Any = None, **settings: Any
) -> torch.Tensor:
    """Solves a QP or a batch of QPs, and returns the solution x as a differentiable tensor.

    `P`, `q`, `A`, `l`, `u` and the keywords in `settings` are as in `deepcgs.solve_qp`, and each of
    the five arrays may be a tensor. If `P` is a tensor, only its symmetric part is used.
    """

    def solver(given: dict[str, Any]) -> tuple[Any, Sequence[Array]]:
        result = _qp.solve_qp(**given, **settings)
        return result, [result.x]

    x: torch.Tensor = _apply(solver, {"P": _symmetric(P), "q": q, "A": A, "l": l, "u": u})[0]
    return x


def solve(
    controller: Controller,
    u_ini: Any,
    y_ini: Any,
    reference: Any,
    *,
    forecast: Any = None,
    signals: Any = None,
    region: int | Sequence[int] | None = None,
    column_weights: Any = None,
    **tuning: Any,
) -> tuple[torch.Tensor, torch.Tensor]:
    """Solves one step of `controller`, and returns its plan as differentiable tensors `(u, y)`.

    `u_ini`, `y_ini`, `reference`, `forecast`, `signals`, `region` and `column_weights` are as in
    `Controller.solve`, and the first four may be tensors. The keywords in `tuning` replace the
    controller's weights and bounds for this call. They may be tensors too, and a whole batch shares
    them. Linear constraints and `column_weights` count as constants.
    """
    if isinstance(column_weights, torch.Tensor) and column_weights.requires_grad:
        raise InputError("a plan has no derivative by column_weights; detach them")

    def solver(given: dict[str, Any]) -> tuple[Any, Sequence[Array]]:
        changes = {name: given.pop(name) for name in tuning}
        plan = controller.solve(
            **given,
            signals=signals,
            region=region,
            tuning=changes or None,
            column_weights=column_weights,
        )
        return plan, [plan.u, plan.y]

    weights = {name: _symmetric(value) for name, value in tuning.items()}
    windows = {"u_ini": u_ini, "y_ini": y_ini, "reference": reference, "forecast": forecast}
    u, y = _apply(solver, windows | weights)
    return u, y
