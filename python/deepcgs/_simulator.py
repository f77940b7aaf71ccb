"""What the plants of other libraries have in common."""

import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arrays import Array
from ._core import InputError

# What a simulator keeps for one batch of plants. It is empty when the batch starts.
Batch = dict[str, Any]


class _DirectCalls(threading.local):
    """The calls that one thread makes to a plant's `step` are a batch of their own."""

    def __init__(self) -> None:
        self.batches: weakref.WeakKeyDictionary[Simulator, Batch] = weakref.WeakKeyDictionary()


_direct = _DirectCalls()


class Simulator(ABC):
    """A plant's step that also needs the time, or keeps something for each batch."""

    # The number of runs that a study steps together.
    study_batch = 1024

    def __init__(self, parameters: Mapping[str, float], sample_time: float | None) -> None:
        self.parameters, self.sample_time = dict(parameters), sample_time

    @abstractmethod
    def advance(
        self, x: Array, u: Array, values: Array, sample: int, seconds: float, batch: Batch
    ) -> tuple[Array, Array]:
        """Returns the next states and outputs.

        `values` has a row of parameters for each plant. `sample` is negative while a closed loop
        fills its past window.
        """

    def __call__(self, x: Any, u: Any, p: Mapping[str, Any] | None = None) -> tuple[Array, Array]:
        if self.sample_time is None:
            raise InputError("this plant has no sample time of its own; give it one to call step")
        x, u = np.atleast_2d(x).astype(float), np.atleast_2d(u).astype(float)
        values = np.empty((len(u), len(self.parameters)))
        for column, (name, usual) in zip(values.T, self.parameters.items(), strict=True):
            column[:] = np.ravel((p or {}).get(name, usual))
        if _direct.batches.get(self, {}).get("size") != len(u):
            _direct.batches[self] = {"size": len(u), "calls": 0}
        batch = _direct.batches[self]
        answer = self.advance(x, u, values, batch["calls"], self.sample_time, batch)
        batch["calls"] += 1
        return answer
