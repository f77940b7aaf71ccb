"""Traces a plant's Python function into equations, and checks them against it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ._arrays import Array
from ._control import NonlinearSystem
from ._core import InputError
from ._equations import Equations, positional
from ._tracing import Symbol, call_with_symbols, formulas, symbols

POINTS = 64
CHECKED_SECONDS = 0.1  # The sample time at which a system without its own is checked.
# The relative tolerances of the check. The trace of a step function agrees up to rounding, and that
# of a continuous system only up to the integrator's tolerance.
STEP_AGREEMENT, INTEGRAL_AGREEMENT = 1e-9, 1e-5
Stepper = Callable[[Array, Array, Array], tuple[Array, Array]]


def trace_step(
    step: Callable[..., Any],
    sizes: tuple[int, int, int],
    parameters: Mapping[str, float],
    sample_time: float | None,
) -> Equations:
    """Traces a step function. `sizes` counts the states, inputs with signals, and outputs."""
    lines: list[str] = []
    x, u = symbols("x", sizes[0], lines)[None], symbols("u", sizes[1], lines)[None]
    p = dict(zip(parameters, symbols("p", len(parameters), lines)[:, None, None], strict=True))
    result = call_with_symbols(step, x, u, p) if p else call_with_symbols(step, x, u)
    states, outputs = result if isinstance(result, tuple) else (result, result)
    lines += [f"next(x{k}) = {f}" for k, f in enumerate(formulas(states, sizes[0], "states"))]
    read = formulas(outputs, sizes[2], "outputs")
    return positional(lines, sizes[1], read, parameters, sample_time, outputs_first=True)


def trace_system(wrapped: NonlinearSystem) -> Equations:
    system, lines = wrapped.system, list[str]()
    if getattr(system, "syslist", None):
        raise InputError("an interconnected system cannot be traced; write it as one nlsys")
    x, u = symbols("x", system.nstates, lines), symbols("u", system.ninputs, lines)
    drawn = zip(wrapped.parameters, symbols("p", len(wrapped.parameters), lines), strict=True)
    p = system.params | dict(drawn)
    t = Symbol("t", lines)
    rates = call_with_symbols(system.updfcn, t, x.copy(), u.copy(), p) if len(x) else []
    outputs = call_with_symbols(system.outfcn, t, x, u, p) if system.outfcn else x
    kind = "next" if system.isdtime(strict=True) else "der"
    lines += [f"{kind}(x{k}) = {f}" for k, f in enumerate(formulas(rates, len(x), "states"))]
    read = formulas(outputs, system.noutputs, "outputs")
    return positional(lines, len(u), read, wrapped.parameters, wrapped.sample_time, wrapped.at_once)


def check(
    original: Stepper, traced: Stepper, start: Array, inputs: int, nominal: Array, agreement: float
) -> None:
    """Compares the trace with the plant at random points of several scales around the start."""
    dice = np.random.default_rng(0)

    def spread(count: int) -> Array:
        sizes = 10 ** dice.uniform(-2, 0.5, (POINTS, 1))
        return sizes * dice.uniform(-(np.arange(POINTS)[:, None] % 2), 1, (POINTS, count))

    x = start + spread(len(start)) * np.where(start == 0, 1, abs(start) / 4)
    u, values = spread(inputs), nominal * dice.uniform(0.95, 1.05, (POINTS, len(nominal)))
    with np.errstate(all="ignore"):
        expected = np.hstack(original(x.copy(), u.copy(), values))
    found = np.hstack(traced(x, u, values))
    defined = np.isfinite(expected).all(axis=1)
    if not defined.any():
        raise InputError(
            "the trace cannot be checked, since the plant gives no finite result near its "
            "initial_state; give it one at which it is defined"
        )
    expected, found = expected[defined], found[defined]
    sizes = abs(expected) + np.median(abs(expected), axis=0)
    wrong = ~(abs(found - expected) <= agreement * sizes + 1e-12)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"the trace differs from the plant: at x = {x[defined][row]} and u = {u[defined][row]} "
            f"it gives {found[row, column]:.9g} for {expected[row, column]:.9g}. A function that "
            "draws random numbers, keeps a state of its own or mixes the rows cannot be traced"
        )
