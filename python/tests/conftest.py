import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def outside_data():
    if "DEEPCGS_TEST_DATA" not in os.environ:
        pytest.skip("DEEPCGS_TEST_DATA is not set")
    return Path(os.environ["DEEPCGS_TEST_DATA"])


@pytest.fixture
def root():
    return Path(__file__).parents[2]


@pytest.fixture
def data():
    """A log whose inputs are whole numbers, so that every dtype holds them exactly."""
    u = np.random.default_rng(0).integers(-9, 10, (80, 2)).astype(float)
    y = np.zeros((80, 3))
    for k in range(1, 80):
        y[k] = 0.5 * y[k - 1] + u[k] @ [[1, 0.5, 0], [0, 0.5, -1]]
    return u, y
