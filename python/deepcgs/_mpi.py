"""Joins an MPI job through mpi4py. The native code defines the messages between the ranks."""

import importlib.util
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any

from . import _core
from ._optional import needed

AGREEMENT_TAG = 31427

_ranks_work_apart = False
# The pending sends to rank 0. Each owns its bytes, so it is kept until rank 0 has received them.
_questions: list[Any] = []


def _library() -> Any:
    """Returns mpi4py's MPI module, or None if it is missing or there is only one rank."""
    if not _core.is_one_of_several_ranks() or importlib.util.find_spec("mpi4py") is None:
        return None
    from mpi4py import MPI

    return MPI if MPI.COMM_WORLD.size > 1 else None


def _explain() -> None:
    traceback.print_exc()
    sys.stderr.flush()


class Job:
    def __init__(self, mpi: Any) -> None:
        if mpi.Query_thread() < mpi.THREAD_SERIALIZED:
            raise _core.InputError("this MPI library cannot be used from threads")
        self._world = mpi.COMM_WORLD.Dup()
        machine = self._world.Split_type(mpi.COMM_TYPE_SHARED)
        self.cluster = _core.Cluster(self._world, machine.rank, machine.size)
        machine.Free()
        self.leads: bool = self._world.rank == 0

    def share(self, work: Callable[[], Any]) -> Any:
        """Runs `work` on every rank, and returns rank 0's result on all of them."""
        try:
            value = work()
        except BaseException:
            self.cluster.leave(1, _explain)
            raise
        self.cluster.leave(0, _explain)
        value = self._world.bcast(value)
        self._world.Free()
        return value


def job_of_command(arguments: list[str]) -> Job | None:
    mpi = _library() if _core.is_shared_command(arguments) else None
    return None if mpi is None else Job(mpi)


def _all_ask_for(world: Any, out: str) -> bool:
    def waiting(rank: int, seconds: float) -> bool:
        until = time.monotonic() + seconds
        while not (arrived := world.iprobe(rank, AGREEMENT_TAG)) and time.monotonic() < until:
            time.sleep(1e-3)
        return bool(arrived)

    patience = _core.rank_patience()
    _questions[:] = [request for request in _questions if not request.Test()]
    if world.rank > 0:
        _questions.append(world.isend(out, 0, AGREEMENT_TAG))
        return waiting(0, 2 * patience) and bool(world.recv(source=0, tag=AGREEMENT_TAG))
    deadline, others = time.monotonic() + patience, range(1, world.size)
    present = [rank for rank in others if waiting(rank, deadline - time.monotonic())]
    asked = [world.recv(source=rank, tag=AGREEMENT_TAG) for rank in present]
    agreed = asked == [out] * len(others)
    for rank in present:
        world.send(agreed, rank, AGREEMENT_TAG)
    return agreed


def job_of_call(out: str, wanted: bool | None) -> Job | None:
    """Returns the job that shares a study, if all the ranks ask for the same folder.

    A script may instead give each rank its own study, or run a study on a single rank. Once that
    has happened, later calls do not compare the folders.
    """
    global _ranks_work_apart
    if wanted and _core.is_one_of_several_ranks():
        needed("mpi4py", "sharing a study among ranks", "mpi")
    mpi = None if wanted is False or (wanted is None and _ranks_work_apart) else _library()
    if mpi is None:
        return None
    if wanted or _all_ask_for(mpi.COMM_WORLD, out):
        return Job(mpi)
    _ranks_work_apart = True
    return None
