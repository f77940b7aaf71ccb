"""Runs the deepcgs command, for the benchmarks of whole studies."""

import csv
import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
COMMAND = os.environ.get("DEEPCGS", str(ROOT / "build/deepcgs"))


def command(study: Path, out: Path, overrides: Sequence[str]) -> list[str]:
    settings = [word for override in overrides for word in ("--set", override)]
    return [COMMAND, "run", str(study), "--out", str(out), "--backend", "cpu", *settings]


def run(
    study: Path, out: Path, overrides: Sequence[str] = (), flags: Sequence[str] = ()
) -> tuple[float, float]:
    """Returns the seconds taken, and the peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen([*command(study, out, overrides), *flags], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 1):
        raise SystemExit(f"deepcgs ended with status {process.returncode}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def rows(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def verdict(name: str, value: float, met: bool) -> bool:
    print(f"{name:<52} {value:10.4g}  {'met' if met else 'MISSED'}", flush=True)
    return met
