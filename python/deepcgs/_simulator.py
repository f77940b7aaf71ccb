"""What the plants of other libraries have in common."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arrays import Array
from ._core import InputError


class Simulator(ABC):
    """A plant's step that also needs the time. A thread steps one batch from its start to its end,
    so each has a clock of its own. Native threads keep no thread-local data, hence the keys."""

    def __init__(self, parameters: Mapping[str, float], sample_time: float | None) -> None:
        self.parameters, self.sample_time = dict(parameters), sample_time
        self._samples: dict[int, int] = {}

    @abstractmethod
    def advance(
        self, x: Array, u: Array, values: Array, start: float, seconds: float
    ) -> tuple[Array, Array]:
        """The next states and outputs. `values` has a row of parameters for each plant."""

    def step(
        self, x: Array, u: Array, values: Array, seconds: float, starting: bool
    ) -> tuple[Array, Array]:
        done = 0 if starting else self._samples.get(threading.get_ident(), 0)
        self._samples[threading.get_ident()] = done + 1
        return self.advance(x, u, values, done * seconds, seconds)

    def __call__(self, x: Any, u: Any, p: Mapping[str, Any] | None = None) -> tuple[Array, Array]:
        if self.sample_time is None:
            raise InputError("this plant has no sample time of its own; give it one to call step")
        x, u = np.atleast_2d(x).astype(float), np.atleast_2d(u).astype(float)
        values = np.empty((len(u), len(self.parameters)))
        for column, (name, usual) in zip(values.T, self.parameters.items(), strict=True):
            column[:] = np.ravel((p or {}).get(name, usual))
        return self.step(x, u, values, self.sample_time, False)
