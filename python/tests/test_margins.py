"""The margins of a loop, against the eigenvalues of the same loop."""

import numpy as np
import pytest
from scipy.signal import lfilter

import deepcgs

OPTIONS = {"t_ini": 2, "horizon": 12, "u_min": -0.1, "u_max": 0.1}


def log_of(a):
    """Returns a log of the plant with pole `a`, under a stabilising feedback and a dither."""
    dither = np.random.default_rng(0).normal(size=300)
    y = lfilter([0.2], [1, -0.5], dither)
    return dither + np.r_[0, y[:-1]] * (0.5 - a) / 0.2, y


def is_stable(controller, a, gain, delay):
    """Returns whether the loop is stable with this factor on the plant's gain and this delay.

    The control law is linear in the past window, so unit windows give its coefficients.
    """
    free = {"u_min": None, "u_max": None}
    windows = np.r_[np.zeros((1, 4)), np.eye(4)].reshape(5, 2, 2, 1)
    first = controller.solve(windows[:, 0], windows[:, 1], 0, tuning=free).u[:, 0, 0]
    u2, u1, y2, y1 = first[1:] - first[0]
    feedback = np.r_[np.zeros(delay + 1), 0.2 * gain * np.array([y1, y2])][::-1]
    polynomial = np.polysub(np.polymul([-a, 1], [-u2, -u1, 1]), feedback)
    return abs(np.roots(polynomial[::-1])).max() < 1


@pytest.mark.parametrize("a", [0.9, 1.05])
@pytest.mark.parametrize("weight", [0.05, 1])
@pytest.mark.parametrize("method", [{"method": "arx"}, {"norm": "l2", "lambda_g": 1e-3}])
def test_they_end_where_the_loop_turns_unstable(a, weight, method):
    controller = deepcgs.Controller(*log_of(a), **OPTIONS, S=weight, **method)
    (least, most), delay = controller.margins.gain, controller.margins.delay
    assert is_stable(controller, a, least, 0) and is_stable(controller, a, most, 0)
    assert most == 8 or not is_stable(controller, a, 1.06 * most, 0)
    assert least == 1 / 8 or not is_stable(controller, a, least / 1.06, 0)
    assert is_stable(controller, a, 1, delay) and not is_stable(controller, a, 1, delay + 1)


def test_they_follow_the_tuning_and_the_worst_region_counts():
    halves = deepcgs.Schedule([(-9, 0), (0, 9)], outputs=[0])
    controller = deepcgs.Controller(*log_of(0.9), **OPTIONS, method="arx", S=3, schedule=halves)
    calm = controller.margins
    controller.update(region=1, S=0.05)
    brisk = deepcgs.Controller(*log_of(0.9), **OPTIONS, method="arx", S=0.05).margins
    assert controller.margins.delay == brisk.delay < calm.delay


def test_a_loop_that_is_unstable_or_not_linear_has_none():
    idle = deepcgs.Controller(*log_of(1.05), **OPTIONS, method="arx", R=1e6)
    assert np.isnan(idle.margins.gain).all()
    with pytest.raises(deepcgs.InputError, match="margins are for"):
        _ = deepcgs.Controller(*log_of(0.9), **OPTIONS).margins
