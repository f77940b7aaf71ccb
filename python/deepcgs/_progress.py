"""Shows the progress of a long call on standard error."""

import os
import sys
import threading
import time
from collections.abc import Callable
from typing import ClassVar, Literal

from . import _core

ProgressOption = Callable[[float, float], object] | Literal[False] | None
QUIET_SECONDS, REDRAW_SECONDS, LOG_SECONDS = 2.0, 0.2, 15.0


class Progress:
    """The progress display of one call, which stays silent if the call is short.

    It redraws one line on a terminal or in a notebook, and adds an occasional line to a log. If
    `given` is a function, that function receives the progress instead.
    """

    _ticking: ClassVar[list[Callable[[], None]]] = []

    def __init__(self, label: str, given: ProgressOption = None) -> None:
        if not (given is None or isinstance(given, bool) or callable(given)):
            raise _core.InputError("progress must be a function, False or None")
        self._label, self._callback = label, given if callable(given) else None
        self._shows = given in (None, True) and os.environ.get("DEEPCGS_PROGRESS") != "0"
        self._start = time.monotonic()
        self._next = self._start + QUIET_SECONDS
        self._width = 0
        self._knows_share = False
        self._ticks = self._shows and threading.current_thread() is threading.main_thread()

    def __enter__(self) -> "Progress":
        if self._ticks:
            self._ticking.append(self._tick)
            _core.set_ticker(self._ticking[-1])
        return self

    def __exit__(self, *failure: object) -> None:
        if self._ticks:
            _core.set_ticker(self._ticking[-2] if len(self._ticking) > 1 else None)
            self._ticking.pop()
        self._erase()

    def update(self, share: float, seconds_left: float | None = None) -> None:
        elapsed = time.monotonic() - self._start
        if seconds_left is None:
            seconds_left = elapsed * (1 - share) / share if share > 0 else -1.0
        self._knows_share = True
        if self._callback is not None:
            self._callback(share, seconds_left)
        left = "" if seconds_left < 0 else f", {seconds_left:.0f} s remaining"
        self._show(f"[{'#' * int(30 * share):.<30}] {int(100 * share)}%{left}")

    def silence(self) -> None:
        self._shows = False

    def say(self, message: str) -> None:
        self._erase()
        print(f"deepcgs: {message}", file=sys.stderr)

    def _tick(self) -> None:
        if not self._knows_share:
            self._show(f"{time.monotonic() - self._start:.0f} s so far")

    def _show(self, text: str) -> None:
        if not self._shows or time.monotonic() < self._next or sys.stderr is None:
            return
        redraws = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._next = time.monotonic() + (REDRAW_SECONDS if redraws else LOG_SECONDS)
        line = f"deepcgs {self._label}: {text}"
        if redraws:
            self._width = max(self._width, len(line))
            line = f"\r{line:<{self._width}}"
        print(line, end="" if redraws else "\n", file=sys.stderr, flush=True)

    def _erase(self) -> None:
        if self._width > 0:
            print(f"\r{'':<{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0
