"""Runs studies over three hosts, and disconnects one of them. `.ci/run hosts` calls it, as root.

The hosts are network namespaces of this machine, each with its own host name. A bridge in a fourth
namespace joins them. The script's argument is the deepcgs command, and the interpreter must have
the deepcgs package and mpi4py.
"""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import deepcgs

STEM = f"deepcgs{os.getpid()}"
ADDRESSES = [f"10.77.0.{k}" for k in (1, 2, 3)]
STUDY = Path(__file__).parents[2] / "examples/state-space.toml"
RUNS, PATIENCE = 40000, 5
# The script that mpirun calls in place of ssh.
AGENT = f"""#!/bin/sh
host="host${{1##*.}}"; shift
exec ip netns exec "{STEM}$host" unshare --uts sh -c "hostname $host; $*"
"""
SCRIPT = f"""
import sys, deepcgs
changes = {{"monte_carlo.runs": {RUNS}}}
deepcgs.run_study({str(STUDY)!r}, sys.argv[1], overrides=changes, threads=1, resume=True)
"""


def ip(namespace: str, words: str) -> None:
    subprocess.run(["ip", "-n", STEM + namespace, *words.split()], check=True)


@contextlib.contextmanager
def network() -> Iterator[None]:
    names = ["switch", "host1", "host2", "host3"]
    try:
        for name in names:
            subprocess.run(["ip", "netns", "add", STEM + name], check=True)
        ip("switch", "link add bridge0 up type bridge")
        for host, address in zip(names[1:], ADDRESSES, strict=True):
            ip("switch", f"link add {host} type veth peer name eth0 netns {STEM}{host}")
            ip("switch", f"link set {host} master bridge0 up")
            for words in (f"addr add {address}/24 dev eth0", "link set eth0 up", "link set lo up"):
                ip(host, words)
        yield
    finally:
        for name in names:
            with contextlib.suppress(subprocess.CalledProcessError, ProcessLookupError):
                for process in processes_on(name):
                    os.kill(int(process), signal.SIGKILL)
            subprocess.run(["ip", "netns", "delete", STEM + name], check=False)


def processes_on(host: str) -> list[str]:
    return subprocess.check_output(["ip", "netns", "pids", STEM + host], text=True).split()


def start(folder: Path, program: list[str]) -> "subprocess.Popen[str]":
    settings = {"plm_rsh_agent": str(folder / "agent"), "pml": "ob1", "btl": "self,tcp"}
    options = [word for key, value in settings.items() for word in ("--mca", key, value)]
    launcher = ["mpirun", "--allow-run-as-root", "--bind-to", "none", "--host", ",".join(ADDRESSES)]
    command = ["ip", "netns", "exec", STEM + "host1", *launcher, *options, *program]
    with (folder / "errors").open("w") as errors:
        return subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | {"DEEPCGS_RANK_TIMEOUT": str(PATIENCE)},
            stdout=subprocess.DEVNULL,
            stderr=errors,
            text=True,
        )


def require_same(folder: Path, name: str) -> deepcgs.Results:
    found, alone = (deepcgs.read_results(folder / own) for own in (name, "alone"))
    for column in set(alone.summary) - {"solve_seconds"}:
        np.testing.assert_array_equal(found.summary[column], alone.summary[column], column)
    return found


def check(folder: Path, name: str, program: list[str]) -> None:
    assert start(folder, [*program, name]).wait(300) == 0, (folder / "errors").read_text()
    require_same(folder, name)

    job, summary = start(folder, [*program, f"{name}-cut"]), folder / f"{name}-cut/summary.csv"
    while job.poll() is None and not (summary.exists() and summary.stat().st_size > 500_000):
        time.sleep(0.01)
    ip("switch", "link set host3 down")
    cut = time.monotonic()
    status = job.wait(8 * PATIENCE)
    print(f"{name}: the job ended {time.monotonic() - cut:.0f} s after the cut", flush=True)
    message = (folder / "errors").read_text()
    assert status != 0 and "rank 2 on host3 has not been heard from" in message, message
    while processes_on("host3") and time.monotonic() - cut < 5 * PATIENCE:
        time.sleep(0.1)
    assert not processes_on("host3"), "a process outlives the job on the host that was cut off"

    kept = deepcgs.read_results(summary.parent).summary
    assert 0 < len(kept["run"]) < RUNS
    ip("switch", "link set host3 up")
    assert start(folder, [*program, f"{name}-cut"]).wait(300) == 0, (folder / "errors").read_text()
    # A run that was computed again would not take the same time.
    times = require_same(folder, f"{name}-cut").summary["solve_seconds"]
    np.testing.assert_array_equal(times[kept["run"]], kept["solve_seconds"])


def main(command: str) -> None:
    with tempfile.TemporaryDirectory() as scratch, network():
        folder = Path(scratch)
        (folder / "agent").write_text(AGENT)
        (folder / "agent").chmod(0o755)
        (folder / "study.py").write_text(SCRIPT)
        deepcgs.run_study(STUDY, folder / "alone", overrides={"monte_carlo.runs": RUNS}, threads=1)
        run = ["run", str(STUDY), "--set", f"monte_carlo.runs={RUNS}", "--threads", "1", "--resume"]
        check(folder, "command", [command, *run, "--out"])
        check(folder, "script", [sys.executable, "study.py"])


if __name__ == "__main__":
    main(os.path.abspath(sys.argv[1]))
