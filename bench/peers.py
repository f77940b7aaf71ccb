"""Times deepcgs beside other QP solvers and CVXPY, on one core, and prints a table."""

import argparse
import itertools
import multiprocessing
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from multiprocessing.connection import Connection
from pathlib import Path

import matplotlib.figure
import numpy as np

import workloads
from formulations import Condensed, Dual, Split
from solvers import PEERS, with_cvxpy
from workloads import Workload

FORMULATIONS = {"dual": Dual, "split": Split, "condensed": Condensed}
TOLERANCES = (1e-4, 1e-6, 1e-9)
NAMES = (*PEERS, "CVXPY")


@dataclass(frozen=True)
class Timing:
    """`ratio` is the peer's time over ours, on the steps that it reached."""

    note: str
    seconds: float = np.inf
    ratio: float = np.inf
    tolerance: float = np.nan
    complete: bool = False

    def __str__(self) -> str:
        return (
            self.note
            if self.seconds == np.inf
            else f"{show(self.seconds)}, {self.ratio:.3g}× ({self.note.lower()})"
        )


def show(seconds: float) -> str:
    unit, name = (1, "s") if seconds >= 1 else (1e-3, "ms") if seconds >= 1e-3 else (1e-6, "µs")
    return f"{seconds / unit:.3g} {name}"


def solve_steps(
    workload: Workload, peer: str, way: str, tolerance: float, pipe: Connection
) -> None:
    """In a child process. Sends None after set-up, and then each step's time and verdict."""
    problem = workload.problem
    if peer == "CVXPY":
        model = with_cvxpy(problem, way, tolerance)
    else:
        form = FORMULATIONS[way](problem)  # type: ignore[abstract]
        prepare = PEERS[peer](form, form.vectors(workload.queries[0]), tolerance)
        solves = [prepare(form.vectors(query)) for query in workload.queries]
    pipe.send(None)
    # Fast steps run back to back, so that checking them does not empty the caches in between.
    pending = []
    for index, query in enumerate(workload.queries):
        start = time.perf_counter()
        result = model(query) if peer == "CVXPY" else solves[index]()
        seconds = time.perf_counter() - start
        pending.append((index, seconds, result if peer == "CVXPY" else np.array(result)))
        if seconds > 0.01 or index + 1 == len(workload.queries):
            for step, taken, x in pending:
                u, objective = x[:2] if peer == "CVXPY" else form.answer(workload.queries[step], x)  # type: ignore[arg-type]
                pipe.send((taken, problem.agrees(u, objective, workload.optima[step])))
            pending.clear()


def attempt(
    workload: Workload, peer: str, way: str, tolerance: float, cap: float, each_step: bool = False
) -> Timing:
    """The cap is on the whole run of steps, unless it is on each step."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(
        target=solve_steps, args=(workload, peer, way, tolerance, theirs)
    )
    child.start()
    theirs.close()
    times: list[float] = []
    first = min(len(workload.queries) - 1, 1)
    try:
        deadline = time.monotonic() + 3 * cap
        while len(times) < len(workload.queries) and ours.poll(max(deadline - time.monotonic(), 0)):
            step = ours.recv()
            if step is not None and not step[1]:
                return Timing("inaccurate")
            times += [] if step is None else [step[0]]
            if len(times) <= first or each_step:
                deadline = time.monotonic() + cap
    except EOFError:
        return Timing("failed")
    finally:
        child.kill()
        child.join()
    if len(times) <= first:
        return Timing(f"over {cap:g} s")
    mean = float(np.mean(times[first:]))
    ratio = mean / float(np.mean(workload.seconds[first : len(times)]))
    return Timing(way, mean, ratio, tolerance, len(times) == len(workload.queries))


def best(workload: Workload, peer: str, cap: float, hopeless: set[tuple[str, str]]) -> Timing:
    """Each formulation at the loosest tolerance that is accurate, and the fastest of those."""
    ways = ["condensed"] if workload.problem.squared else ["dual", "split"]
    timings = []
    for way in ["CLARABEL", "OSQP"] if peer == "CVXPY" else ways:
        timing = Timing(f"over {cap:g} s")
        dense_split = way == "split" and workload.problem.past.shape[1] > 3000
        for tolerance in () if (peer, way) in hopeless or dense_split else TOLERANCES:
            timing = attempt(workload, peer, way, tolerance, cap)
            if timing.note != "inaccurate":
                break
        if timing.note.startswith("over"):
            hopeless.add((peer, way))
        timings.append(timing)
    return min(timings, key=lambda timing: timing.ratio)


def compare(series: Iterator[Workload], cap: float) -> list[dict[str, float]]:
    """The workloads of a series grow, so a peer that runs out of time is not tried on the rest."""
    hopeless: set[tuple[str, str]] = set()
    rows = []
    for workload in series:
        timings = {peer: best(workload, peer, cap, hopeless) for peer in NAMES}
        # Steps differ in cost, so the closest peer is timed on them all, if it gets them all right.
        closest = min(timings, key=lambda peer: timings[peer].ratio)
        if (rough := timings[closest]).ratio < np.inf and not rough.complete:
            whole = attempt(workload, closest, rough.note, rough.tolerance, cap, each_step=True)
            timings[closest] = whole if whole.complete else rough
        ours = float(np.mean(workload.seconds[-max(len(workload.seconds) - 1, 1) :]))
        print(
            f"| {workload.name} | {show(ours)} | " + " | ".join(map(str, timings.values())) + " |",
            flush=True,
        )
        rows.append({"deepcgs": ours} | {peer: timing.seconds for peer, timing in timings.items()})
    return rows


def plot(rows: list[dict[str, float]], path: Path) -> None:
    figure = matplotlib.figure.Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for name, marker in zip(rows[0], itertools.cycle("osv^Dxp")):
        axes.loglog(
            workloads.SIZES,
            [row[name] for row in rows],
            marker=marker,
            label=name,
            linewidth=3 if name == "deepcgs" else 1,
        )
    axes.set(
        xlabel="Hankel columns, n_g",
        ylabel="Seconds for a cold step",
        title="2 inputs, 2 outputs, horizon 20, ℓ1 penalties; one core",
    )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    figure.savefig(path, dpi=100)


def main() -> None:
    series = {
        "cold": lambda: iter([workloads.cold_ship()]),
        "loop": lambda: iter([workloads.ship_loop()]),
        "l1": lambda: iter([workloads.small_loops("l1")]),
        "l2": lambda: iter([workloads.small_loops("l2")]),
        "sizes": workloads.sizes,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=series, default=list(series))
    parser.add_argument("--cap", type=float, default=8, help="seconds for each attempt of a peer")
    parser.add_argument("--plot", type=Path, default=Path("build/peers.png"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(
        ", ".join(
            f"{name} {version(name)}"
            for name in ("deepcgs", "clarabel", "daqp", "osqp", "piqp", "proxsuite", "cvxpy")
        )
    )
    print(
        "\n| Workload | deepcgs | " + " | ".join(NAMES) + " |\n|" + "---|" * (len(NAMES) + 2),
        flush=True,
    )
    for name in arguments.only:
        rows = compare(series[name](), arguments.cap)
        if name == "sizes":
            plot(rows, arguments.plot)


if __name__ == "__main__":
    main()
