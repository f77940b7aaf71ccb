"""The scheduler, against a small version of the paper's Algorithm 1 that shares no code with it."""

import itertools
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

import deepcgs


def phi(s):
    s = min(max(s, 0), 1)
    return 10 * s**3 - 15 * s**4 + 6 * s**5


def showing_shares(boxes, **rules):
    """Returns a controller whose k-th input equals the share of region k.

    The bounds of each region fix its inputs at a unit vector.
    """
    count = len(boxes)
    pins = np.eye(count)
    regions = [
        deepcgs.Region(*box, {"u_min": pin, "u_max": pin})
        for box, pin in zip(boxes, pins, strict=True)
    ]
    u = np.random.default_rng(0).uniform(-1, 1, (12 * count, count))
    schedule = deepcgs.Schedule(regions, signals=range(np.size(boxes[0][0])), **rules)
    return deepcgs.Controller(
        [u] * count,
        [u.sum(axis=1, keepdims=True)] * count,
        record_regions=range(count),
        schedule=schedule,
        t_ini=1,
        horizon=1,
        norm="l2",
        threads=1,
    )


class Algorithm:
    """The paper's Algorithm 1, for regions that form a grid.

    For each region that is being left, it keeps the region's share and the time at which its blend
    began. Times are in samples.
    """

    def __init__(self, edges, hysteresis, blend, dwell):
        self.edges, self.hysteresis, self.blend, self.dwell = edges, hysteresis, blend, dwell
        self.region = self.old = None
        self.leaving, self.now, self.back, self.reversing = {}, 0, 0, False

    def holder(self, rho):
        return tuple(
            int(np.sum(value >= own[1:-1])) for value, own in zip(rho, self.edges, strict=True)
        )

    def keeps(self, region, rho):
        return all(
            (k == 0 or value >= own[k] - slack)
            and (k == len(own) - 2 or value <= own[k + 1] + slack)
            for k, value, own, slack in zip(region, rho, self.edges, self.hysteresis, strict=True)
        )

    def shares(self, now):
        old = {
            region: share * (1 - phi((now - start) / self.blend if self.blend else 1))
            for region, (share, start) in self.leaving.items()
        }
        return old | {self.region: 1 - sum(old.values())}

    def is_plain(self):
        return self.old in self.leaving and self.leaving[self.old][0] == 1

    def switch(self, region):
        before = self.shares(self.now - 1) if self.leaving else {self.region: 1}
        anew = before if self.is_plain() else {self.region: before[self.region]}
        self.leaving |= {left: (share, self.now) for left, share in anew.items()}
        self.leaving.pop(region, None)
        self.old = self.old if self.reversing else self.region
        self.region, self.back, self.reversing = region, 0, False

    def limit_steepness(self):
        """Delays blends by a sample if the shares would change too fast. Older blends go first."""
        before, after, gain = self.shares(self.now - 1), self.shares(self.now), 0
        for start in sorted({start for _, start in self.leaving.values()} - {self.now}):
            gain += sum(before[r] - after[r] for r, own in self.leaving.items() if own[1] == start)
            if gain * self.blend > 1.875 + 1e-9:
                waiting = {r: own for r, own in self.leaving.items() if start <= own[1] < self.now}
                self.leaving |= {r: (share, began + 1) for r, (share, began) in waiting.items()}
                return

    def step(self, rho):
        self.now += 1
        here = self.holder(rho)
        self.region = self.region or here
        serving = self.old if self.reversing else self.region
        wanted = serving if self.keeps(serving, rho) else here
        self.back = self.back + 1 if here == self.old and not self.reversing else 0
        if self.back > self.dwell and self.is_plain():
            self.reversing = True
        elif self.back > self.dwell or wanted not in (self.region, self.old):
            self.switch(here)
        elif wanted == self.region:
            self.reversing = False
        self.limit_steepness()
        if self.reversing:
            start = self.leaving[self.old][1] + 2
            self.leaving = {self.old: (1, start)}
            if start >= self.now:
                self.region, self.old, self.leaving, self.reversing = self.old, None, {}, False
        self.leaving = {r: own for r, own in self.leaving.items() if self.now - own[1] < self.blend}
        self.old = self.old if self.old in self.leaving else None
        return self.shares(self.now), self.old if self.reversing else self.region


def signal_on(edges, dice, samples):
    """Returns a scheduling signal with spells of rest, of drift, and of jitter about a boundary."""
    spells = []
    while sum(map(len, spells)) < samples:
        centre = [dice.choice(own) if dice.random() < 0.6 else dice.uniform(-1, 5) for own in edges]
        noise = dice.choice([0.01, 0.1, 0.6]) * dice.normal(size=(dice.integers(1, 40), len(edges)))
        spells.append(centre + (noise.cumsum(axis=0) if dice.random() < 0.3 else noise))
    return np.vstack(spells)


@pytest.mark.parametrize("seed", range(40))
def test_shares_follow_the_algorithm_and_end_within_two_blend_times(seed):
    dice = np.random.default_rng(seed)
    sizes = [dice.integers(2, 6)] if seed % 2 else [2, dice.integers(2, 4)]
    edges = [np.cumsum(dice.uniform(0.3, 1.2, size + 1)) for size in sizes]
    cells = list(itertools.product(*map(range, sizes)))
    boxes = [
        [[own[k + side] for k, own in zip(cell, edges, strict=True)] for side in (0, 1)]
        for cell in cells
    ]
    hysteresis = dice.choice([0, 0.05, 0.2], len(sizes))
    blend, dwell, seconds = (
        dice.choice([0, 3, 10, 25]),
        dice.integers(4),
        dice.choice([0.1, 0.3, 2]),
    )
    times = {"blend_time": blend * seconds, "reverse_dwell": dwell * seconds}
    controller = showing_shares(boxes, hysteresis=hysteresis, sample_time=seconds, **times)
    algorithm = Algorithm(edges, hysteresis, blend, dwell)
    served = np.full(len(cells), -np.inf)
    last = None
    for k, rho in enumerate(signal_on(edges, dice, 500)):
        shares = controller.step(np.zeros(len(cells)), 0, 0, rho).u
        expected, serving = algorithm.step(rho)
        np.testing.assert_allclose(shares, [expected.get(cell, 0) for cell in cells], atol=1e-9)
        served[cells.index(serving)] = k
        assert not shares[k - served > 2 * blend].any()
        if last is not None and blend:
            assert np.abs(last - shares).max() <= 1.875 / blend + 1e-9
        last = shares


def random_boxes(dice):
    """Returns the cells of a grid, with some left out and the others grown or shrunk.

    The controller refuses some of these sets of regions.
    """
    corners = [(x, y) for x in range(3) for y in range(2) if dice.random() < 0.85]
    return [
        (corner + dice.uniform(-0.3, 0.1, 2), corner + dice.uniform(0.9, 1.3, 2))
        for corner in corners
    ]


def test_a_point_is_served_by_a_region_that_holds_it():
    dice = np.random.default_rng(0)
    for _ in range(30):
        boxes = random_boxes(dice)
        points = dice.uniform(-0.5, (3.5, 2.5), (300, 2))
        zeros = np.zeros(len(boxes))
        served = showing_shares(boxes).solve(zeros, 0, 0, signals=points).region
        holds = np.array([((low <= points) & (points < high)).all(axis=1) for low, high in boxes])
        assert (holds[served, range(len(points))] == holds.any(axis=0)).all()


def test_weights_in_a_band_never_jump():
    """All regions have the same data, with y = u, so u = 1 / (1 + R) shows the weight in force."""
    dice = np.random.default_rng(1)
    u = dice.uniform(-1, 1, (30, 1))
    for _ in range(12):
        boxes = random_boxes(dice)
        regions = [deepcgs.Region(*box, {"R": 1 + k % 2}) for k, box in enumerate(boxes)]
        controller = deepcgs.Controller(
            [u] * len(boxes),
            [u] * len(boxes),
            record_regions=range(len(boxes)),
            schedule=deepcgs.Schedule(regions, signals=[0, 1], band=dice.uniform(0.15, 0.3, 2)),
            t_ini=1,
            horizon=1,
            norm="l2",
            lambda_g=1e-6,
        )
        line = np.linspace((-0.5, dice.uniform(-1, 3)), (3.5, dice.uniform(-1, 3)), 800)
        weights = np.array([1 / controller.step(0, 0, 1, rho).u[0] - 1 for rho in line])
        assert 0.999 < weights.min() <= weights.max() < 2.001
        assert np.abs(np.diff(weights)).max() < 0.1


def test_a_loop_waits_for_its_first_signal():
    controller = showing_shares([(-1, 1), (1, 2)], blend_time=10)
    for _ in range(2):
        step = controller.step([0, 1], 0, 0, [np.nan])
        assert (step.status, step.fallback, step.u.tolist()) == ("invalid_data", True, [0, 1])
    step = controller.step([0, 1], 0, 0, [1.5])
    assert (step.fallback, step.region, step.from_region, step.u.tolist()) == (False, 1, 1, [0, 1])


def test_a_pickle_of_version_one_carries_on_its_blend():
    """The expected inputs are the next four from the release that wrote the pickle."""
    controller = pickle.loads((Path(__file__).parent / "stored/controller-1.pickle").read_bytes())
    inputs = [controller.step(0, 0, 0, [2.5]).u[0] for _ in range(4)]
    np.testing.assert_allclose(inputs, [0.5918318848, 0.8515518464, 1.15872, 1.4658881536])


def test_a_record_outside_its_region_is_named():
    u = np.random.default_rng(0).uniform(0, 1, (30, 1))
    given = {"schedule": deepcgs.Schedule([(0, 1), (1, 2)], outputs=[0]), "t_ini": 1, "horizon": 2}
    with pytest.warns(deepcgs.DeepcWarning, match="record 0 is the data of region 1"):
        deepcgs.Controller([u, u, u], [u, u, u + 1], record_regions=[1, 0, 1], **given)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        deepcgs.Controller([u, u], [u, u + 0.5], record_regions=[0, 1], **given)


def test_simulate_keeps_the_schedules_clock():
    controller = showing_shares([(0, 1), (1, 2)], sample_time=0.1, blend_time=2)
    loop = (lambda x, u: u[:, :1], controller, 0, 0, 30)
    found = deepcgs.simulate(*loop, signals=[[0.5], [1.5]])
    assert (found.sample_time, np.argmax(found.u[0, :, 1] == 1)) == (0.1, 21)
    with pytest.warns(deepcgs.DeepcWarning, match="schedule's sample_time is 0.1 s"):
        deepcgs.simulate(*loop, signals=[[0.5]], sample_time=0.5)


def test_each_loop_rests_within_the_bounds_of_its_own_region():
    u = np.random.default_rng(0).uniform(-1, 1, (30, 1))
    bounds = [{"u_min": -1, "u_max": 1}, {"u_min": 4, "u_max": 6}]
    regions = [deepcgs.Region(-9, 3, bounds[0]), deepcgs.Region(3, 9, bounds[1])]
    schedule = deepcgs.Schedule(regions, outputs=[0])
    controller = deepcgs.Controller(
        [u, u + 5], [u, u + 5], record_regions=[0, 1], schedule=schedule, t_ini=3, horizon=2
    )
    seen = []
    deepcgs.simulate(lambda x, u: seen.append(u[:, 0]) or x, controller, [[0], [5]], 0, 1)
    np.testing.assert_array_equal(seen[-4:-1], [[0, 4]] * 3)
