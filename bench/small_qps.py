"""Times batches of small QPs against DAQP, PIQP, ProxQP and Moreau. See docs/guides/qps.md."""

import argparse
import multiprocessing
import os
import sys
import time
from collections.abc import Iterator
from functools import partial

import daqp
import numpy as np

import deepcgs
from small_qp_problems import Array, Batch, random_batch, safety_filter, spring_mpc
from small_qp_solvers import PEERS, Timed, Way, with_deepcgs, with_moreau

ROUNDS = 9
FAR_BEHIND = 4
MOST_ERROR = 1e-6
LEAST_GAIN = 2
LEAST_GAIN_OF_TWO_THREADS = 1.7


def batch_size(n: int) -> int:
    return int(np.clip(1e6 / n**2, 200, 10_000))


def seconds_of(call: Timed) -> tuple[float, Array]:
    start = time.perf_counter()
    x = call()
    return time.perf_counter() - start, np.asarray(x)


def measure(ways: list[Way], batch: Batch, earlier: Batch | None) -> list[tuple[float, Array]]:
    """Returns each way's shortest time per instance, in microseconds, and its x.

    The ways take turns, so that a drift in the machine's speed affects them all. The first way is
    that of deepcgs. Any other that is far slower than the best peer is timed only once.
    """
    found = [seconds_of(way(batch, earlier)) for way in ways]
    for _ in range(ROUNDS - 1):
        for k, way in enumerate(ways):
            if found[k][0] < FAR_BEHIND * min(seconds for seconds, _ in found[1:]) or k == 0:
                found[k] = min(found[k], seconds_of(way(batch, earlier)), key=lambda run: run[0])
    return [(1e6 * seconds / len(batch.q), x) for seconds, x in found]


def cases(rng: np.random.Generator, sizes: list[int]) -> Iterator[tuple[str, Batch, Batch | None]]:
    for n in sizes:
        own = random_batch(rng, batch_size(n), n, "own")
        shared = random_batch(rng, batch_size(n), n, "shared")
        yield f"n = {n}, own matrices", own, None
        yield f"n = {n}, shared matrices", shared, None
        yield f"n = {n}, own, solved again", own.nudged(rng), own
        yield f"n = {n}, shared, solved again", shared.nudged(rng), shared
        yield f"n = {n}, bounds only", random_batch(rng, batch_size(n), n, "bounds"), None
    for horizon in (5, 20):
        yield f"MPC, n = {3 * horizon}", spring_mpc(rng, batch_size(3 * horizon), horizon), None
    for robots in (2, 10):
        yield f"barrier, n = {2 * robots}", safety_filter(rng, batch_size(2 * robots), robots), None


def table(rng: np.random.Generator, sizes: list[int], peers: list[str]) -> bool:
    print(f"{'µs for each instance':<32}{'deepcgs':>9}", *(f"{p:>9}" for p in peers), end="")
    print("    gain  x off by")
    passed = True
    for name, batch, earlier in cases(rng, sizes):
        ways = [(peer, way) for peer in peers for way in PEERS[peer]]
        (ours, x), *runs = measure([with_deepcgs, *(way for _, way in ways)], batch, earlier)
        times = [min(r[0] for r, w in zip(runs, ways, strict=True) if w[0] == p) for p in peers]
        # Each answer is compared with the nearest of the peers' answers, because the peers have
        # errors too.
        errors = [np.nan_to_num(np.abs(x - theirs), nan=np.inf).max(axis=1) for _, theirs in runs]
        error = np.min(errors, axis=0)
        gain, worst = min(times) / ours, np.max(error)
        print(f"{name:<32}{ours:9.2f}", *(f"{t:9.1f}" for t in times), f"{gain:7.1f}{worst:10.0e}")
        passed = passed and gain >= LEAST_GAIN and worst <= MOST_ERROR
    return passed


def single_call(rng: np.random.Generator) -> bool:
    b = random_batch(rng, 2000, 4, "own")
    assert b.A is not None
    data = list(zip(b.P, b.q, b.A, b.l.clip(min=-1e30), b.u, strict=True))
    ways: list[Way] = [
        lambda *_: lambda: [deepcgs.solve_qp(*d, method="auto").x for d in data],
        lambda *_: lambda: [daqp.solve(P, q, A, u, l)[0] for P, q, A, l, u in data],
    ]
    (ours, _), (theirs, _) = measure(ways, b, None)
    print(f"\nOne call with n = 4: deepcgs {ours:.1f} µs, DAQP {theirs:.1f} µs")
    return ours <= theirs


def with_gradient(b: Batch, _: Batch | None) -> Timed:
    solve = partial(deepcgs.solve_qp, b.P, b.q, b.A, b.l, b.u, method="auto", threads=1)
    return lambda: solve().gradient(1.0).q


def gradients(rng: np.random.Generator, sizes: list[int]) -> bool:
    passed = True
    for n in sizes:
        batch = random_batch(rng, batch_size(n), n, "own")
        ways = [partial(with_moreau, method=m, gradient=True) for m in ("active_set", "ipm")]
        (ours, dq), *runs = measure([with_gradient, *ways], batch, None)
        theirs, their_dq = min(runs, key=lambda run: run[0])
        error = np.median(np.abs(dq - their_dq).max(axis=1))
        print(
            f"Solve and gradient, n = {n}: deepcgs {ours:.1f} µs, Moreau {theirs:.1f} µs,", end=""
        )
        print(f" gain {theirs / ours:.1f}, median difference of dq {error:.0e}")
        passed = passed and theirs >= LEAST_GAIN * ours
    return passed


def steady_time(n: int, threads: int) -> float:
    """Returns the median time of a call over half a second, so that two processes overlap."""
    b = random_batch(np.random.default_rng(n), batch_size(n), n, "own")
    solve = partial(deepcgs.solve_qp, b.P, b.q, b.A, b.l, b.u, method="auto", threads=threads)
    times = [0.0]
    while sum(times) < 0.5:
        times.append(seconds_of(lambda: solve().x)[0])
    return float(np.median(times[1:]))


def two_threads(sizes: list[int]) -> bool:
    passed = True
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        for n in sizes:
            gains = []
            for _ in range(5):
                one, two = steady_time(n, 1), steady_time(n, 2)
                apart = pool.starmap(steady_time, [(n, 1)] * 2, chunksize=1)
                gains.append((one / two, sum(one / t for t in apart)))
            threads, processes = np.median(gains, axis=0)
            print(f"n = {n}: two threads give {threads:.2f}, and two processes {processes:.2f}")
            passed = passed and threads >= min(LEAST_GAIN_OF_TWO_THREADS, processes)
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[4, 10, 30, 100])
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    cores = os.sched_getaffinity(0)
    # Moreau uses every core that it is allowed, so the process is restricted to one.
    os.sched_setaffinity(0, {min(cores)})
    verdicts = [table(rng, arguments.sizes, arguments.peers), single_call(rng)]
    if "Moreau" in arguments.peers:
        verdicts.append(gradients(rng, arguments.sizes))
    os.sched_setaffinity(0, cores)
    if len(cores) > 1:
        verdicts.append(two_threads(arguments.sizes))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
