"""Running copies of a co-simulation unit, in this process or each in a process of its own.

Run as a program, this file is the server that forks those processes. It imports nothing of the
package, so that they stay small.
"""

import contextlib
import importlib
import os
import resource
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

FATAL = 4  # The status of FMI 2 and 3 after which no instance may be called.
# FMPy changes the current folder while it loads a library.
loading = threading.RLock()

# A variable is its type and its value reference.
Variable = tuple[str, int]
Assignments = Sequence[tuple[Variable, float]]


class Answer(NamedTuple):
    outputs: list[float] | None = None  # None once the instance has failed.
    fatal: bool = False


class Instance:
    """One running copy of a unit. The constructor passes on any exception of FMPy."""

    def __init__(self, folder: str, description: Any, outputs: Sequence[Variable]) -> None:
        self._fmpy: Any = importlib.import_module("fmpy")
        self._version, self._outputs = int(description.fmiVersion[0]), outputs
        with loading, contextlib.ExitStack() as afterwards:
            afterwards.callback(os.chdir, os.getcwd())
            self._unit = self._fmpy.instantiate_fmu(folder, description, "CoSimulation")

    def step(self, changes: Assignments, u: Assignments, start: float, seconds: float) -> Answer:
        """Advances one sample. At time zero it first sets `changes` and initialises the unit."""
        try:
            if start == 0:
                self._initialise(changes, u)
            self._write(u)
            outcome = self._unit.doStep(start, seconds)
            if self._version == 3 and outcome[1]:
                return Answer()
            return Answer([getattr(self._unit, f"get{t}")([at])[0] for t, at in self._outputs])
        except self._fmpy.fmi1.FMICallException as error:
            return Answer(fatal=error.status == FATAL)

    def free(self, sound: bool = True) -> None:
        if sound:
            with loading:
                self._unit.freeInstance()

    def _write(self, assignments: Assignments) -> None:
        for (kind, reference), value in assignments:
            getattr(self._unit, f"set{kind}")([reference], [value])

    def _initialise(self, changes: Assignments, u: Assignments) -> None:
        self._write(changes)
        if self._version == 2:
            self._unit.setupExperiment(startTime=0.0)
        self._unit.enterInitializationMode()
        self._write(u)
        self._unit.exitInitializationMode()


class Server:
    """A helper interpreter that forks a process for each instance.

    Forking the main process is unsafe because it has threads, and starting a new interpreter for
    each instance would be slow.
    """

    def __init__(self) -> None:
        # Each instance takes a file descriptor here.
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        self._requests, theirs = socket.socketpair()
        start = (
            f"import runpy, sys; sys.path[:] = {[str(entry) for entry in sys.path]!r}; "
            f"runpy.run_path({__file__!r}, run_name='__main__')"
        )
        with theirs:
            self._process = subprocess.Popen([sys.executable, "-c", start], stdin=theirs.fileno())

    def fork(self) -> Connection:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            socket.send_fds(self._requests, [b"+"], [theirs.fileno()])
            return Connection(ours.detach())

    def stop(self) -> None:
        self._requests.close()
        self._process.kill()
        self._process.wait()


class RemoteInstance:
    """An Instance in a process of its own, so that a crash affects no other instance."""

    def __init__(
        self, server: Server, folder: str, description: Any, outputs: Sequence[Variable]
    ) -> None:
        self._process = server.fork()
        self._process.send((folder, description, outputs))
        if fault := self._process.recv():
            raise RuntimeError(fault)

    def step(self, changes: Assignments, u: Assignments, start: float, seconds: float) -> Answer:
        try:
            self._process.send((changes, u, start, seconds))
            return Answer(*self._process.recv())
        except (EOFError, OSError):
            return Answer()

    def free(self, sound: bool = True) -> None:
        with self._process, contextlib.suppress(EOFError, OSError):
            if sound:
                self._process.send(None)
                self._process.recv()


def _run_instance(parent: Connection) -> None:
    try:
        instance = Instance(*parent.recv())
    except Exception as error:
        parent.send(str(error) or repr(error))
        return
    parent.send("")
    while request := parent.recv():
        parent.send(tuple(instance.step(*request)))
    instance.free()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    importlib.import_module("fmpy")
    requests = socket.socket(fileno=0)
    while descriptors := socket.recv_fds(requests, 1, 1)[1]:
        if os.fork() == 0:
            try:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                _run_instance(Connection(descriptors[0]))
            finally:
                os._exit(0)
        os.close(descriptors[0])


if __name__ == "__main__":
    _serve()
