"""The systems of python-control, as plants."""

import contextlib
import itertools
import threading
from numbers import Real
from typing import Any

import numpy as np

from ._arrays import Array
from ._core import InputError
from ._equations import linear
from ._optional import needed
from ._simulator import Batch, Simulator

# A system stores the parameters of the call in progress, and several plants may share one system.
_calling = threading.RLock()
# A loop counts as stiff once the explicit method needs more evaluations than this in one sample.
MOST_EXPLICIT_CALLS = 3000
# The equations of a linear system with more coefficients would exceed the length limit.
MOST_NATIVE_COEFFICIENTS = 20_000


class StiffError(Exception):
    pass


def _answers_at_once(system: Any) -> bool:
    """Whether the system is discrete and has direct feedthrough.

    Such a system reports its output at the start of the sample, because C x[k+1] + D u[k] would
    describe a different system.
    """
    if not system.isdtime(strict=True):
        return False
    if hasattr(system, "D"):
        return bool(np.any(system.D))
    # A nonlinear output is tried at a few points, of which some may be outside its domain.
    draws = np.random.default_rng(0)
    for low, size in itertools.product((-1, 0), (1e-2, 1, 1e2)):
        x = size * draws.uniform(low, 1, system.nstates)
        inputs = size * draws.uniform(low, 1, (2, system.ninputs))
        with _calling, np.errstate(all="ignore"), contextlib.suppress(Exception):
            if (np.abs(np.subtract(*(system.output(0, x, u) for u in inputs))) > 0).any():
                return True
    return False


class LinearSystem(Simulator):
    def __init__(self, system: Any, sample_time: float | None) -> None:
        super().__init__({}, sample_time)
        self._system, self._at_once = system, _answers_at_once(system)
        self._sampled: dict[float, Any] = {}

    def advance(
        self, x: Array, u: Array, values: Array, sample: int, seconds: float, batch: Batch
    ) -> tuple[Array, Array]:
        if seconds not in self._sampled:
            self._sampled[seconds] = _sampled(self._system, seconds)
        system = self._sampled[seconds]
        states = x @ system.A.T + u @ system.B.T
        return states, (x if self._at_once else states) @ system.C.T + u @ system.D.T


class NonlinearSystem(Simulator):
    def __init__(self, system: Any, sample_time: float | None) -> None:
        numbers = {
            name: float(value)
            for name, value in system.params.items()
            if isinstance(value, Real) and not isinstance(value, bool)
        }
        super().__init__(numbers, sample_time)
        self.system, self.at_once = system, _answers_at_once(system)
        self._integrate = needed("scipy.integrate", "a continuous system", "control").solve_ivp

    def advance(
        self, x: Array, u: Array, values: Array, sample: int, seconds: float, batch: Batch
    ) -> tuple[Array, Array]:
        states, outputs = np.full(x.shape, np.nan), np.full((len(u), self.system.noutputs), np.nan)
        start = sample * seconds
        with _calling:
            for k in np.flatnonzero(np.isfinite(x).all(axis=1) & np.isfinite(u).all(axis=1)):
                # Only changed parameters are passed, so that the others keep their types.
                given = zip(self.parameters.items(), values[k], strict=True)
                changes = {name: value for (name, usual), value in given if value != usual}
                stiff = batch.setdefault("stiff", set())
                try:
                    states[k] = self._next_state(x[k], u[k], changes, start, seconds, k in stiff)
                except StiffError:
                    stiff.add(k)
                    states[k] = self._next_state(x[k], u[k], changes, start, seconds, True)
                if np.isfinite(states[k]).all():
                    t, state = (start, x[k]) if self.at_once else (start + seconds, states[k])
                    outputs[k] = self.system.output(max(t, 0.0), state, u[k], changes)
        return states, outputs

    def _next_state(
        self,
        x: Array,
        u: Array,
        changes: dict[str, float],
        start: float,
        seconds: float,
        stiff: bool,
    ) -> Any:
        calls = itertools.count()

        def dynamics(t: float, state: Array) -> Any:
            if not stiff and next(calls) > MOST_EXPLICIT_CALLS:
                raise StiffError
            return self.system.dynamics(max(t, 0.0), state, u, changes)

        if x.size == 0:
            return x
        if self.system.isdtime(strict=True):
            return dynamics(start, x)
        # The integrator would shorten its step for ever on a rate that is not finite.
        if not np.isfinite(dynamics(start, x)).all():
            return np.nan
        span, method = (start, start + seconds), "Radau" if stiff else "RK45"
        path = self._integrate(dynamics, span, x, method, rtol=1e-8, atol=1e-11)
        return path.y[:, -1] if path.success else np.nan


def _realise(control: Any, system: Any) -> Any:
    """Returns a state-space realisation. Without Slycot, each matrix entry gets its own states."""
    with contextlib.suppress(control.ControlMIMONotImplemented):
        return control.ss(system)
    m, p = system.ninputs, system.noutputs
    entries = control.append(*(control.ss(system[i, j]) for i in range(p) for j in range(m)))
    spread, gather = np.tile(np.eye(m), (p, 1)), np.repeat(np.eye(p), m, axis=1)
    return control.ss(
        entries.A,
        entries.B @ spread,
        gather @ entries.C,
        gather @ entries.D @ spread,
        system.dt,
        inputs=system.input_labels,
        outputs=system.output_labels,
    )


def _sampled(system: Any, seconds: float) -> Any:
    held = system.nstates > 0 and not system.isdtime(strict=True)
    return system.sample(seconds) if held else system


def wrap(system: Any, sample_time: float | None) -> tuple[Any, Simulator]:
    """Returns the system in a form that has states, and the simulator that steps it."""
    control = needed("control", "Plant.from_control", "control")
    if isinstance(system, control.TransferFunction):
        try:
            system = _realise(control, system)
        except ValueError as error:
            raise InputError(f"the transfer function has no state-space form: {error}") from None
    if not isinstance(system, control.NonlinearIOSystem):
        raise InputError(f"system must be one of python-control's, not {type(system).__name__}")
    if None in (system.nstates, system.ninputs, system.noutputs):
        raise InputError("the system must say how many states, inputs and outputs it has")
    if system.isdtime(strict=True) and system.dt is not True:
        if sample_time is not None and not np.isclose(sample_time, system.dt, rtol=1e-9, atol=0):
            raise InputError(f"sample_time is {sample_time}, but the system's dt is {system.dt}")
        sample_time = float(system.dt)
    if not isinstance(system, control.StateSpace):
        return system, NonlinearSystem(system, sample_time)
    coefficients = (system.nstates + system.noutputs) * (system.nstates + system.ninputs)
    if sample_time is None or coefficients > MOST_NATIVE_COEFFICIENTS:
        return system, LinearSystem(system, sample_time)
    return system, linear(_sampled(system, sample_time), sample_time, _answers_at_once(system))
