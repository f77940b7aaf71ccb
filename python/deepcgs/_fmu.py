"""Co-simulation units of FMI 2 and 3, as plants. FMPy runs them."""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ._arrays import Array
from ._core import InputError
from ._optional import needed
from ._simulator import Simulator

# FMPy changes the current folder while it loads a library.
_loading = threading.RLock()
_opened: dict[tuple[Path, int], dict[str, Any]] = {}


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
    """Any variable may serve as an output."""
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


class Instance:
    """One running copy of a unit."""

    def __init__(self, unit: Any, version: int) -> None:
        self._unit, self._version = unit, version
        self.failed = False

    def write(self, variables: Sequence[Any], values: Array) -> None:
        for variable, value in zip(variables, values, strict=True):
            getattr(self._unit, f"set{variable.type}")([variable.valueReference], [float(value)])

    def read(self, variables: Sequence[Any]) -> list[float]:
        return [getattr(self._unit, f"get{v.type}")([v.valueReference])[0] for v in variables]

    def initialise(self, inputs: Sequence[Any], u: Array) -> None:
        if self._version == 2:
            self._unit.setupExperiment(startTime=0.0)
        self._unit.enterInitializationMode()
        self.write(inputs, u)
        self._unit.exitInitializationMode()

    def step(self, start: float, seconds: float) -> None:
        outcome = self._unit.doStep(start, seconds)
        self.failed = self._version == 3 and bool(outcome[1])

    def free(self) -> None:
        with _loading:
            self._unit.freeInstance()


def _release(batches: dict[int, list[Instance]], folder: str, owner: int) -> None:
    if os.getpid() != owner:
        return
    for instances in batches.values():
        while instances:
            instances.pop().free()
    shutil.rmtree(folder, ignore_errors=True)


class Fmu(Simulator):
    """Its state is the unit's own, so each loop has an instance, made anew at its start."""

    def __init__(
        self,
        path: Path,
        sample_time: float | None,
        inputs: Sequence[str] | None,
        outputs: Sequence[str] | None,
    ) -> None:
        self._fmpy: Any = needed("fmpy", "an FMU", "fmu")
        self._path, self._description = path, _describe(self._fmpy, path)
        numbers = [v for v in self._description.modelVariables if _is_number(v)]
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
        self._folder = tempfile.mkdtemp(prefix="deepcgs-fmu-")
        self._batches: dict[int, list[Instance]] = {}
        weakref.finalize(self, _release, self._batches, self._folder, os.getpid())
        self._fmpy.extract(str(path), os.path.join(self._folder, "unit"))
        self._instantiate(0).free()

    def _instantiate(self, row: int) -> Instance:
        folder = os.path.join(self._folder, "unit")
        if self._description.coSimulation.canBeInstantiatedOnlyOncePerProcess:
            # A copy of its library has global variables of its own.
            original, folder = folder, f"{folder}-{threading.get_ident()}-{row}"
            if not os.path.exists(folder):
                shutil.copytree(original, folder)
        with _loading:
            current = os.getcwd()
            try:
                unit = self._fmpy.instantiate_fmu(folder, self._description, "CoSimulation")
            except Exception as error:
                raise InputError(f"{self._path} does not start: {error}") from None
            finally:
                os.chdir(current)
        return Instance(unit, int(self._description.fmiVersion[0]))

    def _restart(self, count: int) -> list[Instance]:
        instances = self._batches.setdefault(threading.get_ident(), [])
        while instances:
            instances.pop().free()
        instances.extend(self._instantiate(row) for row in range(count))
        return instances

    def advance(
        self, x: Array, u: Array, values: Array, start: float, seconds: float
    ) -> tuple[Array, Array]:
        instances = self._restart(len(u)) if start == 0 else self._batches[threading.get_ident()]
        usual = np.array(list(self.parameters.values()))
        y = np.full((len(u), len(self.outputs)), np.nan)
        for k, instance in enumerate(instances):
            if instance.failed:
                continue
            try:
                if start == 0:
                    changed = np.flatnonzero(values[k] != usual)
                    instance.write([self._settable[j] for j in changed], values[k, changed])
                    instance.initialise(self.inputs, u[k])
                instance.write(self.inputs, u[k])
                instance.step(start, seconds)
                y[k] = np.nan if instance.failed else instance.read(self.outputs)
            except self._fmpy.fmi1.FMICallException:
                instance.failed = True
        return x, y


def for_study(path: Path) -> dict[str, Any] | str:
    """The plant of a study's `plant.file`, or else what is wrong with it."""
    from ._plant import Plant, native_plant

    try:
        with _loading:
            key = (path, path.stat().st_mtime_ns)
            if key not in _opened:
                _opened[key] = native_plant(Plant.from_fmu(path))
            return _opened[key]
    except (InputError, ImportError, OSError) as error:
        return str(error)
