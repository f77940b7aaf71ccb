"""The forms in which users pass arguments, and controllers that are copied or pickled."""

import copy
import multiprocessing
import pickle

import numpy as np
import pandas as pd
import pytest

import deepcgs

U = np.random.default_rng(0).uniform(-1, 1, 160)
Y = np.convolve(U, 0.5 ** np.arange(160))[:160]


def test_bounds_without_a_bound_the_variables():
    for lower in (0, [0, -5]):
        assert np.allclose(deepcgs.solve_qp(np.eye(2), [1, -1], l=lower).x, [0, 1], atol=1e-6)
    assert deepcgs.solve_qp(np.eye(2), [1, -1], l=-np.inf).y.size == 0


def test_a_column_is_a_vector_and_a_batch_stays_one():
    column = np.array([[1.0], [2], [3]])
    result = deepcgs.solve_qp(np.eye(3), column, np.eye(3), -0.5 * column, column)
    assert np.allclose(result.x, [-0.5, -1, -1.5], atol=1e-6)
    assert deepcgs.solve_qp(np.eye(3), np.stack([column, column])).x.shape == (2, 3)
    assert deepcgs.solve_qp([[1]], column).x.shape == (3, 1)


def test_weights_in_single_precision_and_numpys_own_scalars_are_taken():
    rng = np.random.default_rng(1)
    y = np.c_[Y, np.roll(Y, 1), np.roll(Y, 2)]
    for _ in range(20):
        x = rng.normal(size=(2, 3)).astype(np.float32)
        weight = x.T @ (rng.random((2, 1), np.float32) * x)
        controller = deepcgs.Controller(
            U, y, t_ini=np.int64(3), horizon=4, Q=weight, warm_start=np.True_
        )
        assert controller.solve(U[3:6], y[3:6], np.ones((3, 1))).status == "solved"


def test_a_projector_may_err_by_the_rounding_of_its_norm_but_no_more():
    n = 30
    onto_ones = np.full((n, n), 1 / n, np.float32)
    identity = np.eye(n, dtype=np.float32)
    box = (np.eye(n), -np.ones(n), np.ones(n))
    assert deepcgs.solve_qp(onto_ones - 5e-6 * identity, np.ones(n), *box).status == "solved"
    with pytest.raises(ValueError, match="P is indefinite"):
        deepcgs.solve_qp(onto_ones - 1e-4 * identity, np.ones(n), *box)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))]
)
def test_a_copy_carries_on_a_switch_by_itself(duplicate):
    schedule = deepcgs.Schedule(regions=[(-9, 0), (0, 9)], signals=[0], blend_time=6)
    data = U.copy()
    controller = deepcgs.Controller(
        [data[:80], data[80:]],
        [Y[:80], Y[80:]],
        t_ini=2,
        horizon=5,
        schedule=schedule,
        record_regions=[0, 1],
    )
    data[:] = 0
    controller.update(lambda_g=0.1, region=1)
    for k in range(4):
        controller.step(U[k], Y[k], 1.0, [k - 1.5])
    twin = duplicate(controller)
    ahead = [twin.step(U[k], Y[k], 1.0, [1]) for k in range(4, 7)]
    for k, expected in enumerate(ahead, 4):
        step = controller.step(U[k], Y[k], 1.0, [1])
        assert 0 < step.blend == expected.blend < 1
        assert np.allclose(step.u, expected.u, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_solves_a_batch():
    controller = deepcgs.Controller(U, Y, t_ini=2, horizon=5, threads=2)

    def plans():
        return controller.solve(U[:2], Y[:2], np.linspace(0, 1, 16).reshape(-1, 1, 1)).u

    def check(expected):
        assert np.array_equal(plans(), expected)

    child = multiprocessing.get_context("fork").Process(target=check, args=[plans()], daemon=True)
    child.start()
    child.join(30)
    assert child.exitcode == 0


def test_a_data_frame_is_read_like_a_file():
    times = pd.date_range("2026-03-29 01:40", periods=160, freq="min", tz="Europe/Berlin")
    frame = pd.DataFrame({"note": "a\tb", "u": U, "y": Y.astype("f"), "on": U > 0}, index=times)
    log = deepcgs.read_log(frame, ["u", "on"], 3, time="index")
    assert log.sample_time == 60
    assert np.array_equal(log.u[0], np.c_[U, U > 0])
    assert np.array_equal(log.y[0][:, 0], Y.astype("f"))
    frame.iloc[50, 1] = np.nan
    with pytest.warns(deepcgs.DeepcWarning, match="line 51"):
        assert [len(u) for u in deepcgs.read_log(frame, "u", "y").u] == [50, 109]
    with pytest.raises(deepcgs.InputError, match="not a number"):
        deepcgs.read_log(frame, "note", "y")


def test_a_study_under_another_launcher_is_refused_without_mpi(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("PMI_SIZE", "4")
    assert deepcgs._core.main(["run", "study.toml", "--out", str(tmp_path / "out")], None) == 2
    assert "without MPI" in capfd.readouterr().err
