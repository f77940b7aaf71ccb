"""Measures the quality and the cost of `design`, on test plants and on the examples."""

import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import deepcgs
from design_plants import RIGS, Array, Rig, rooms
from studies import ROOT, verdict

Learned = tuple[deepcgs.Controller, deepcgs.Trajectories, float]  # The float is the RMSE.
SEEDS = range(5)
# For each rig, the limits on the RMSE and on the error after settling, as fractions of the step in
# the set point.
MOST_ERRORS = {
    "pendulum": (0.25, 0.01),
    "magnet": (0.12, 0.01),
    "conveyor": (0.25, 0.015),
    "servo": (0.18, 0.005),
    "masses": (0.2, 0.015),
    "boiler": (0.28, 0.015),
    "rooms": (0.37, 0.01),
    "cone": (0.17, 0.005),
    "titration": (0.18, 0.015),
}
SHIP_DRAG = 83642
SHIP_BOUNDS: dict[str, Any] = {
    "u_min": [-np.radians(80), 2e3],
    "u_max": [np.radians(80), 1.5e6],
}


def designed(rig: Rig, log: tuple[Array, Array]) -> tuple[deepcgs.Controller, float]:
    start = time.perf_counter()
    low, high = rig.bounds
    controller = deepcgs.design(*log, u_min=low, u_max=high, tracked=rig.tracked, threads=1)
    return controller, time.perf_counter() - start


def rig_scores(rig: Rig, seed: int) -> list[float]:
    """Designs a controller for the rig, and runs the rig's test.

    Returns the number of regions, the RMSE over the whole test and after settling, the seconds that
    the design took, and the mean seconds of a step. The errors are fractions of the step in the set
    point.
    """
    controller, seconds = designed(rig, rig.record(seed))
    dice = np.random.default_rng([seed, 1])
    x, u = np.array(rig.state, float), np.atleast_1d(rig.rest_input).astype(float)
    first, second = (np.atleast_1d(point) for point in rig.set_points)
    errors, times = [], []
    for k in range(3 * rig.phase):
        target, y = first if k < rig.phase else second, rig.measure(dice, x)
        start = time.perf_counter()
        u = controller.step(u, y, target).u
        times.append(time.perf_counter() - start)
        x = rig.advance(x, u + np.asarray(rig.load) * (k >= 2 * rig.phase))
        errors.append((x[rig.sensed] - target)[rig.tracked])
    shares = np.array(errors) / np.abs(first - second)[rig.tracked].max()
    rms = [np.sqrt(np.mean(part**2)) for part in (shares, shares[-rig.phase // 4 :])]
    return [controller.regions, *rms, seconds, float(np.mean(times))]


def rigs() -> list[bool]:
    print("rig        regions  RMSE/step  settled/step  design, s  step, us   (worst of the seeds)")
    slowest, worst = 0.0, 0.0
    for make in RIGS:
        scores = np.array([rig_scores(make(), seed) for seed in SEEDS])
        regions, error, settled, seconds, step = scores.max(axis=0)
        print(
            f"{make.__name__:<10} {scores[:, 0].min():.0f} to {regions:.0f} {error:10.3f} "
            f"{settled:12.4f} {seconds:10.2f} {1e6 * step:9.0f}",
            flush=True,
        )
        slowest = max(slowest, step)
        worst = max(worst, *np.divide([error, settled], MOST_ERRORS[make.__name__]))
    return [
        verdict("the largest error, over its rig's limit", worst, worst <= 1),
        verdict("the slowest mean step, ms", 1e3 * slowest, slowest < 1e-3),
    ]


def growth() -> list[bool]:
    def seconds(samples: int) -> float:
        rig = rooms()
        rig.samples = samples
        return float(np.median([designed(rig, rig.record(seed))[1] for seed in SEEDS]))

    short, long = seconds(2000), seconds(20000)
    return [
        verdict("design on 2,000 samples of 2 x 2, s", short, short < 10),
        verdict("on 20,000, as a multiple", long / short, long <= 10 * short),
    ]


def open_loop(plant: str, state: list[float], inputs: Array, sample_time: float) -> Array:
    """Returns the outputs of a built-in plant under the given inputs.

    The inputs are applied as the disturbance of a loop whose controller is held at 0.
    """
    channels = {"u_min": inputs.min(axis=0), "u_max": inputs.max(axis=0)}
    u, y = deepcgs.record(plant, state, samples=20, sample_time=sample_time, **channels)
    idle = deepcgs.Controller(u, y, t_ini=1, horizon=1, regulariser="causal", u_min=0, u_max=0)
    run = deepcgs.simulate(
        plant, idle, state, y[0], len(inputs), disturbance=inputs, sample_time=sample_time
    )
    return np.asarray(run.y[0])


def reactor_at(ph: Any) -> tuple[Any, Any]:
    """Returns the excess of base and the flow of base that hold the reactor at this pH."""
    excess = 2e-4 * np.sinh((ph - 7) * np.log(10))
    return excess, (0.01 + excess) / (0.01 - excess)


def reactor(seed: int, reference: Array, noise: float = 0.002) -> Learned:
    """Designs a controller for the pH reactor, and runs it on the reference.

    The log is one dithered titration up and down, with as many samples as the example's records.
    """
    dice = np.random.default_rng(seed)
    level = 7 - 1.5 * np.cos(np.linspace(0, 2 * np.pi, 1500))
    dither = np.interp(level, [5.6, 6.25, 7, 7.75, 8.4], [0.2, 0.1, 0.06, 0.1, 0.3])
    u = (reactor_at(level)[1] + dither * dice.uniform(-1, 1, 750).repeat(2))[:, None]
    y = open_loop("ph-reactor", [reactor_at(5.5)[0], 5.5], u, 2)
    y += max(noise, 0.002) * dice.standard_normal(y.shape)
    controller = deepcgs.design(u, y, u_min=0.2, u_max=2.5)
    excess, flow = reactor_at(5.6)
    loop: dict[str, Any] = {"initial_input": flow, "sample_time": 2, "sensor_noise": noise}
    run = deepcgs.simulate(
        "ph-reactor", controller, [excess, 5.6], reference, len(reference), seed=seed, **loop
    )
    return controller, run, float(np.sqrt(np.mean((run.y[0, :, 0] - reference) ** 2)))


def ship(seed: int, reference: Array, noise: float = 0) -> Learned:
    """Designs a controller for the ship, and runs it on the reference.

    The log is one voyage from high speed to low under a random rudder, with as many samples as the
    example's data.
    """
    dice = np.random.default_rng(seed)
    thrust = SHIP_DRAG * np.linspace(13.5, -1.5, 15000) * dice.uniform(0.5, 1.5, 15000)
    u = np.c_[dice.uniform(-1, 1, 15000), thrust].clip(*SHIP_BOUNDS.values())
    y = open_loop("cargo-ship", [0, 0, 0, 13.5], u, 0.1)
    y[:, 2] += noise * dice.standard_normal(len(y))
    controller = deepcgs.design(u, y, tracked=2, relative_outputs=[2], **SHIP_BOUNDS)
    # As in the example, the thrust idles, so that the ship coasts down through its regions.
    controller.update(u_max=[SHIP_BOUNDS["u_max"][0], SHIP_BOUNDS["u_min"][1]])
    loop: dict[str, Any] = {"initial_input": [0, SHIP_DRAG * 13.5], "sample_time": 0.1}
    loop |= {"sensor_noise": [0, 0, noise, 0], "seed": seed}
    targets = np.outer(reference, [0, 0, 1, 0])
    run = deepcgs.simulate(
        "cargo-ship", controller, [0, 0, -0.01, 13.5], targets, len(targets), **loop
    )
    return controller, run, float(np.sqrt(np.mean((run.y[0, :, 2] - reference) ** 2)))


def beside_example(example: str, output: str, learn: Callable[[int, Array], Learned]) -> list[bool]:
    own, learned = [], []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as out:
            results = deepcgs.run_study(
                ROOT / "examples" / example, out, overrides={"data.seed": seed + 1}
            )
            own.append(results.summary["rmse"][0])
            controller, _, error = learn(seed, results.trajectory()[f"ref_{output}"])
        learned.append(error)
        print(f"{example}: RMSE {own[-1]:.3g}, and {error:.3g} with {controller.regions} regions")
    ratio = float(np.mean(learned) / np.mean(own))
    return [verdict(f"learned over {example}, mean RMSE", ratio, ratio <= 1.25)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", deepcgs.DeepcWarning)
    met = rigs() + growth()
    met += beside_example("ph.toml", "pH", reactor) + beside_example("coast.toml", "psi", ship)
    raise SystemExit(not all(met))
