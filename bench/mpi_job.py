"""A study under mpirun that can be paused, so that two jobs can take turns on a machine."""

import contextlib
import os
import select
import signal
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from studies import command


class MpiJob:
    """It starts on its first turn. `seconds` runs from launch to exit, less the pauses."""

    def __init__(self, ranks: int, study: Path, out: Path, overrides: Sequence[str]) -> None:
        self.ranks = ranks
        self.out = out
        self.words = ["mpirun", "-n", str(ranks), *command(study, out, overrides), "--threads", "1"]
        self.launcher: subprocess.Popen[bytes] | None = None
        self.seconds = 0.0

    def take_turn(self, core_seconds: float | None) -> bool:
        """True once it has ended. With None, it runs to its end."""
        start = time.perf_counter()
        limit = core_seconds and core_seconds / self.ranks
        # MPI's start and end sleep in places, and a pause there would hide that time.
        if self.launcher is None:
            quiet = subprocess.DEVNULL
            self.launcher = subprocess.Popen(self.words, stdout=quiet, stderr=quiet)
            limit = limit and max(limit, 1)
        signal_children(self.launcher.pid, signal.SIGCONT)
        ended = ends_within(self.launcher.pid, limit) or (self.out / "report.html").exists()
        if ended:
            self.launcher.wait()
        else:
            signal_children(self.launcher.pid, signal.SIGSTOP)
        self.seconds += time.perf_counter() - start
        return ended


def ends_within(process: int, seconds: float | None) -> bool:
    with open(os.pidfd_open(process), "rb") as handle:
        return bool(select.select([handle], [], [], seconds)[0])


def signal_children(process: int, number: int) -> None:
    for children in Path(f"/proc/{process}/task").glob("*/children"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            for child in children.read_text().split():
                os.kill(int(child), number)
