"""Times deepcgs beside other QP solvers and CVXPY, on one core, and prints a table."""

import argparse
import itertools
import multiprocessing
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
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
LOOSE_TOLERANCES = (1e-2, 1e-3, *TOLERANCES)
ROUNDS = 9
NAMES = (*PEERS, "CVXPY")


@dataclass(frozen=True)
class Timing:
    """The times of another solver, which this file calls a peer.

    `seconds` holds the time of each step that the peer finished, and `note` names the formulation.
    If the attempt does not count, `seconds` is empty and `note` gives the reason.
    """

    note: str
    seconds: Sequence[float] = ()
    tolerance: float = np.nan

    def ratio(self, ours: Sequence[float]) -> float:
        return mean(self.seconds) / mean(ours[: len(self.seconds)]) if self.seconds else np.inf

    def describe(self, ours: Sequence[float]) -> str:
        if not self.seconds:
            return self.note
        ratio = float(f"{self.ratio(ours):.3g}")
        return f"{show(mean(self.seconds))}, {ratio:,g}× ({self.note.lower()})"


def mean(seconds: Sequence[float]) -> float:
    """Returns the mean time of a step. A closed loop's first step is a warm-up, and is left out."""
    return float(np.mean(seconds[1:] or seconds)) if seconds else np.inf


def show(seconds: float) -> str:
    unit, name = (1, "s") if seconds >= 1 else (1e-3, "ms") if seconds >= 1e-3 else (1e-6, "µs")
    return f"{seconds / unit:.3g} {name}"


def solve_steps(
    workload: Workload, peer: str, way: str, tolerance: float, pipe: Connection
) -> None:
    """Solves the workload with a peer, in a child process.

    It sends None once the peer is set up, and then each step's time and whether it was accurate.
    """
    problem = workload.problem
    if peer == "CVXPY":
        model = with_cvxpy(problem, way, tolerance)
    else:
        form = FORMULATIONS[way](problem)  # type: ignore[abstract]
        prepare = PEERS[peer](form, form.vectors(workload.queries[0]), tolerance)
        solves = [prepare(form.vectors(query)) for query in workload.queries]
    pipe.send(None)
    # Short steps run back to back and are checked later, so that the checks do not empty the caches
    # between them.
    pending = []
    for index, query in enumerate(workload.queries):
        start = time.perf_counter()
        result = model(query) if peer == "CVXPY" else solves[index]()
        seconds = time.perf_counter() - start
        pending.append((index, seconds, result if peer == "CVXPY" else np.array(result)))
        if seconds > 0.01 or index + 1 == len(workload.queries):
            for step, taken, x in pending:
                u, objective = x[:2] if peer == "CVXPY" else form.answer(workload.queries[step], x)  # type: ignore[arg-type]
                pipe.send((taken, workload.accepts(step, u, objective)))
            pending.clear()


def attempt(
    workload: Workload, peer: str, way: str, tolerance: float, cap: float, each_step: bool = False
) -> Timing:
    """Times a peer. The time limit `cap` covers all the steps, or each one with `each_step`."""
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
    return Timing(way, times, tolerance)


def best(
    workload: Workload, ours: Sequence[float], peer: str, cap: float, hopeless: set[tuple[str, str]]
) -> Timing:
    """Times each formulation at its loosest accurate tolerance, and returns the fastest timing."""
    ways = ["condensed"] if workload.problem.squared else ["dual", "split"]
    tolerances = TOLERANCES if workload.input_error is None else LOOSE_TOLERANCES
    timings = []
    for way in ["CLARABEL", "OSQP"] if peer == "CVXPY" else ways:
        timing = Timing(f"over {cap:g} s")
        dense_split = way == "split" and workload.problem.past.shape[1] > 3000
        for tolerance in () if (peer, way) in hopeless or dense_split else tolerances:
            timing = attempt(workload, peer, way, tolerance, cap)
            if timing.note != "inaccurate":
                break
        if timing.note.startswith("over"):
            hopeless.add((peer, way))
        timings.append(timing)
    return min(timings, key=lambda timing: timing.ratio(ours))


def duel(
    workload: Workload, peer: str, first: Timing, cap: float
) -> tuple[Sequence[float], Timing]:
    """Times both sides in turn on every step, and returns the round with the median ratio.

    Steps differ in cost, and a shared machine's speed drifts from one second to the next.
    """
    rounds = []
    for _ in range(1 if mean(first.seconds) * len(workload.queries) > 30 else ROUNDS):
        ours = workload.time_ours()
        timing = attempt(workload, peer, first.note, first.tolerance, cap, each_step=True)
        rounds.append((ours, timing if timing.seconds else first))
    rounds.sort(key=lambda pair: pair[1].ratio(pair[0]))
    ratios = " ".join(f"{timing.ratio(ours):.3g}" for ours, timing in rounds)
    print(f"{workload.name}, {peer}, round by round: {ratios}", file=sys.stderr)
    return rounds[len(rounds) // 2]


def compare(series: Iterator[Workload], cap: float) -> list[dict[str, float]]:
    """Times every solver on a series of workloads, and prints a row for each workload.

    The workloads grow in size, so a peer that runs out of time is not tried on the later ones.
    """
    hopeless: set[tuple[str, str]] = set()
    rows = []
    for workload in series:
        ours: Sequence[float] = workload.time_ours()
        timings = {peer: best(workload, ours, peer, cap, hopeless) for peer in NAMES}
        closest = min((timing.ratio(ours), peer) for peer, timing in timings.items())[1]
        if timings[closest].seconds:
            ours, timings[closest] = duel(workload, closest, timings[closest], cap)
        cells = " | ".join(timing.describe(ours) for timing in timings.values())
        print(f"| {workload.name} | {show(mean(ours))} | {cells} |", flush=True)
        rows.append(
            {"deepcgs": mean(ours)}
            | {peer: mean(timing.seconds) for peer, timing in timings.items()}
        )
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
        "noisy": lambda: iter([workloads.ship_loop(1e-3)]),
        "fast": lambda: iter([workloads.ship_loop(1e-3, "fast")]),
        "l1": lambda: iter([workloads.small_loops("l1")]),
        "l2": lambda: iter([workloads.small_loops("l2")]),
        "sizes": workloads.sizes,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=series, default=list(series))
    parser.add_argument(
        "--cap", type=float, default=8, help="the time limit for each attempt of a peer, in seconds"
    )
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
