"""Loads pickles that release 4190fd1 wrote after 13 steps, and compares the steps that follow."""

import pickle

import numpy as np
import pytest

import deepcgs

NAMES = ["designed", "scheduled", "scheduled-arx", "online", "koopman", "rokdeepc"]


def stored(root, name):
    folder = root / "tests/stored/4190fd1"
    steps = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)
    return pickle.loads((folder / f"{name}.pickle").read_bytes()), steps[13:]


@pytest.mark.filterwarnings("ignore::deepcgs.DeepcWarning")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("again", [False, True])
def test_a_loop_carries_on_as_it_did(root, name, again):
    controller, steps = stored(root, name)
    for row in steps:
        if again:
            controller = pickle.loads(pickle.dumps(controller))
        step = controller.step(row[0], row[1:3], row[3:5])
        found = [*step.u, *step.prediction[1], step.blend, step.mismatch]
        np.testing.assert_allclose(found, row[5:], atol=1e-5)


def test_a_pickle_holds_no_private_names(root):
    controller = stored(root, "online")[0]
    controller.label = "the user's own"
    state = controller.__getstate__()
    assert not [name for name in (*state, *state["loop"]) if name.startswith("_")]
    assert state["extras"] == {"label": controller.label}
    assert pickle.loads(pickle.dumps(controller)).label == controller.label


@pytest.mark.parametrize(
    "change",
    [{"plan": [0]}, {"region": [7]}, {"trend": [np.nan]}, {"held_0": [1]}, {"served": [9] * 7}],
)
def test_a_state_that_does_not_fit_is_refused(root, change):
    state = stored(root, "online")[0].__getstate__()
    state["loop"] |= change
    with pytest.raises(deepcgs.InputError, match="the loop's state"):
        deepcgs.Controller.__new__(deepcgs.Controller).__setstate__(state)


def test_a_designed_controller_names_its_method(root):
    assert stored(root, "designed")[0].method == "arx"
    assert stored(root, "scheduled")[0].method == "deepc-gs"
