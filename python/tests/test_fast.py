"""Fast loops against exact ones, on random plants and random combinations of options."""

import numpy as np
import pytest

import deepcgs


def random_loop(seed):
    dice = np.random.default_rng(seed)
    n, m, p = dice.integers((2, 1, 1), (5, 3, 3))
    a, b, c = (dice.normal(size=shape) for shape in ((n, n), (n, m), (p, n)))
    a *= dice.uniform(0.5, 0.95) / np.abs(np.linalg.eigvals(a)).max()

    def plant(x, u):
        x = x @ a.T + u @ b.T
        return x, x @ c.T

    def size(low, high):
        return 10 ** dice.uniform(low, high)

    noise = size(-2.3, -1)
    data = deepcgs.record(plant, np.zeros(n), [-1] * m, [1] * m, 110, sensor_noise=noise, seed=seed)
    options = {
        "t_ini": int(dice.integers(2, 5)),
        "horizon": int(dice.integers(5, 9)),
        "Q": size(-0.5, 1),
        "R": size(-2, -0.5),
        "S": size(-2, 0),
        "lambda_g": size(-1, 1),
        "lambda_y": size(1, 3),
        "u_min": -0.6,
        "u_max": 0.5,
        "du_max": dice.choice([np.inf, np.inf, 0.2]),
        "standardise": dice.random() < 0.7,
        "relative_outputs": [0] * int(dice.random() < 0.5),
        "offset_free": dice.random() < 0.2,
        "threads": 1,
    }
    reference = dice.uniform(-0.5, 0.5, p)

    def run(**changes):
        controller = deepcgs.Controller(*data, **options | changes)
        return deepcgs.simulate(
            plant, controller, np.zeros(n), reference, 100, loops=3, sensor_noise=noise
        )

    return run


@pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")
def test_fast_loops_have_the_metrics_of_exact_ones():
    loops = [random_loop(seed) for seed in range(1000, 1040)]
    pairs = [(run(accuracy="fast"), run()) for run in loops]
    ratios = np.array([fast.rmse.mean() / exact.rmse.mean() for fast, exact in pairs])
    assert np.abs(ratios - 1).max() < 0.08
    assert np.abs(ratios - 1).mean() < 0.01
    assert np.mean([fast.exact_steps for fast, _ in pairs]) < 25


def test_the_audit_compares_a_whole_loop():
    """With no time to iterate, the loop is far from exact."""
    run = random_loop(1000)
    with pytest.warns(deepcgs.DeepcWarning, match="RMSE or input energy"):
        fast = run(accuracy="fast", time_limit=1e-12)
    exact = run()
    shares = [fast.rmse[0] / exact.rmse[0], fast.input_energy[0] / exact.input_energy[0]]
    assert fast.audit_error[0] == pytest.approx(np.abs(np.subtract(shares, 1)).max())
