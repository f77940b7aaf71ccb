"""Co-simulation units of FMI 2 and 3, as plants. FMPy runs them."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ._arrays import Array
from ._core import InputError
from ._fmu_instances import Instance, RemoteInstance, Server, Variable, loading
from ._optional import needed
from ._simulator import Batch, Simulator


def _is_number(variable: Any) -> bool:
    return variable.type in ("Real", "Float64", "Float32") and not variable.dimensions


def _describe(fmpy: Any, path: Path) -> Any:
    try:
        description = fmpy.read_model_description(str(path), validate=False)
        platforms = fmpy.supported_platforms(str(path))
    except Exception as error:
        raise InputError(f"{path} cannot be read as an FMU: {error}") from None
    if description.fmiVersion.startswith("1") or description.coSimulation is None:
        raise InputError(f"{path} must be exported for co-simulation, with FMI 2 or 3")
    if fmpy.platform not in platforms:
        raise InputError(
            f"{path} has no binary for {fmpy.platform}, only for {', '.join(platforms) or 'none'}; "
            "export it for Linux, or add one from its sources with `fmpy compile`"
        )
    return description


def _channels(
    path: Path, variables: Sequence[Any], role: str, names: Sequence[str] | None
) -> list[Any]:
    """Returns the variables that serve as inputs or outputs. Any variable may be an output."""
    own = [v for v in variables if v.causality == role]
    known = {v.name: v for v in (variables if role == "output" and names is not None else own)}
    for name in names or ():
        if name not in known:
            listed = ", ".join(v.name for v in own)
            raise InputError(f"{path} has no real {role} {name!r}; it has {listed or 'none'}")
    chosen = own if names is None else [known[name] for name in names]
    if not chosen:
        raise InputError(f"{path} has no {role} that is a single real number")
    return chosen


def _variables(variables: Sequence[Any]) -> list[Variable]:
    return [(v.type, v.valueReference) for v in variables]


def _in_process(owner: int, action: Callable[..., object], *arguments: Any) -> None:
    """Calls the action only in the owner's process, so that a forked child frees nothing."""
    if os.getpid() == owner:
        action(*arguments)


class Unit:
    """The unpacked files of an FMU, from which its instances are made."""

    def __init__(self, fmpy: Any, path: Path, description: Any, outputs: list[Variable]) -> None:
        self._path, self._folder = path, tempfile.mkdtemp(prefix="deepcgs-fmu-")
        weakref.finalize(self, _in_process, os.getpid(), shutil.rmtree, self._folder, True)
        fmpy.extract(str(path), self._folder)
        self._parts = (self._folder, description, outputs)
        self._servers: dict[int, Server] = {}
        self._alone = description.coSimulation.canBeInstantiatedOnlyOncePerProcess
        self.corrupt = False

    def instantiate(self) -> Instance | RemoteInstance:
        self.require_sound()
        try:
            if not self._alone:
                return Instance(*self._parts)
            with loading:
                if os.getpid() not in self._servers:
                    server = self._servers[os.getpid()] = Server()
                    weakref.finalize(self, _in_process, os.getpid(), server.stop)
            return RemoteInstance(self._servers[os.getpid()], *self._parts)
        except Exception as error:
            raise InputError(f"{self._path} does not start: {error or 'it crashed'}") from None

    def free(self, instances: list[Instance | RemoteInstance]) -> None:
        while instances:
            instances.pop().free(sound=not self.corrupt)

    def require_sound(self) -> None:
        if self.corrupt:
            raise InputError(
                f"{self._path} returned the status Fatal, which leaves all its instances corrupt; "
                "find the cause in the unit, and open it anew"
            )


class Instances:
    """The instances of one batch, which are freed when the batch is."""

    def __init__(self, unit: Unit, count: int) -> None:
        self.all: list[Instance | RemoteInstance] = []
        self.failed: set[int] = set()
        weakref.finalize(self, _in_process, os.getpid(), unit.free, self.all)
        self.all.extend(unit.instantiate() for _ in range(count))


class Fmu(Simulator):
    """An FMU as a plant. The unit keeps its own state, so each loop starts a new instance."""

    study_batch = 1

    def __init__(
        self,
        path: Path,
        sample_time: float | None,
        inputs: Sequence[str] | None,
        outputs: Sequence[str] | None,
    ) -> None:
        fmpy = needed("fmpy", "an FMU", "fmu")
        description = _describe(fmpy, path)
        numbers = [v for v in description.modelVariables if _is_number(v)]
        self.inputs = _channels(path, numbers, "input", inputs)
        self.outputs = _channels(path, numbers, "output", outputs)
        self._settable = [
            v
            for v in numbers
            if v.start is not None
            and v.variability != "constant"
            and v not in self.inputs
            and (v.causality in ("parameter", "input") or v.initial == "exact")
        ]
        super().__init__({v.name: float(v.start) for v in self._settable}, sample_time)
        self.unit = Unit(fmpy, path, description, _variables(self.outputs))
        self.unit.instantiate().free()

    def advance(
        self, x: Array, u: Array, values: Array, sample: int, seconds: float, batch: Batch
    ) -> tuple[Array, Array]:
        # Many units can start only at time zero, so their clock runs while the windows fill.
        start = (sample - batch.setdefault("first_sample", sample)) * seconds
        if start == 0:
            batch["instances"] = Instances(self.unit, len(u))
        instances: Instances = batch["instances"]
        usual = np.array(list(self.parameters.values()))
        inputs = _variables(self.inputs)
        y = np.full((len(u), len(self.outputs)), np.nan)
        for k, instance in enumerate(instances.all):
            if k in instances.failed:
                continue
            changed = np.flatnonzero((values[k] != usual) & (start == 0))
            settable = _variables([self._settable[j] for j in changed])
            changes = list(zip(settable, values[k, changed].tolist(), strict=True))
            self.unit.require_sound()
            answer = instance.step(
                changes, list(zip(inputs, u[k].tolist(), strict=True)), start, seconds
            )
            if answer.fatal:
                self.unit.corrupt = True
                self.unit.require_sound()
            if answer.outputs is None:
                instances.failed.add(k)
            else:
                y[k] = answer.outputs
        return x, y
