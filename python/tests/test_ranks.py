import importlib.util
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import deepcgs

pytestmark = pytest.mark.skipif(
    shutil.which("mpirun") is None or importlib.util.find_spec("mpi4py") is None,
    reason="it needs mpirun and mpi4py",
)

PREAMBLE = """
import os, deepcgs
rank = int(os.environ.get("OMPI_COMM_WORLD_RANK", 0))

def step(x, u, p):
    open(f"stepped{rank}", "a").close()
    return 0.8 * x + p["gain"] * u

plants = {"own": deepcgs.Plant(step, ["x"], ["u"], ["y"], parameters={"gain": 0.2})}
study = {
    "plant": {"model": "own"},
    "data": {"samples": 60},
    "controller": {"t_ini": 2, "horizon": 5, "norm": "l2", "u_min": -2, "u_max": 2},
    "scenario": {"duration": 5, "reference": {"y": 0.5}},
    "monte_carlo": {"runs": 90, "sensor_noise": 0.01, "plant": {"gain": {"relative_std": 0.2}}},
    "tune": {"budget": 6, "ranges": {"controller.S": {"from": 0.01, "to": 9}}},
}
"""


STUDY_AND_SEARCH = """
out = "runs" + os.environ.get("OMPI_COMM_WORLD_SIZE", "1")
runs = deepcgs.run_study(study, out, plants=plants)
best = deepcgs.tune(study, f"{out}-search", plants=plants)
open(f"{out}-{rank}.txt", "w").write(f"{runs.summary['rmse'].sum()} {best.best}")
"""


def launch(folder, ranks, *arguments):
    environment = os.environ | {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        # Open MPI's TCP transport reads a message's buffer after the send has returned. Python's
        # debug allocator overwrites freed bytes, so a buffer that is freed too soon is noticed.
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_btl": "self,tcp",
        "OMPI_MCA_btl_tcp_if_include": "lo",
        "PYTHONMALLOC": "debug",
    }
    launcher = ["mpirun", "--oversubscribe", "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, *arguments]
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120
    )


def errors_in(folder):
    return deepcgs.read_results(folder).summary["rmse"]


def test_ranks_share_a_study_and_a_search_on_a_python_plant(tmp_path):
    script = PREAMBLE + STUDY_AND_SEARCH
    for ranks in (1, 3):
        finished = launch(tmp_path, ranks, "-c", script)
        assert finished.returncode == 0, finished.stderr
    np.testing.assert_array_equal(errors_in(tmp_path / "runs3"), errors_in(tmp_path / "runs1"))
    answers = [file.read_text() for file in tmp_path.glob("runs*.txt")]
    assert len(answers) == 4 and len(set(answers)) == 1
    assert len(list(tmp_path.glob("stepped*"))) == 3


GIVEN_CONTROLLER = """
tank = deepcgs.Plant.from_equations("der(y) = tanh(u) - y", ["u"], ["y"], sample_time=0.5)
log = deepcgs.record(tank, None, -1, 1, 200, hold=2, sensor_noise=0.01)
study = {
    "plant": {"model": "tank"},
    "scenario": {"duration": 20, "reference": {"y": 0.7}},
    "monte_carlo": {"runs": 300, "actuators": {"u": {"delay": {"min": 0, "max": 1}}}},
}
out = "runs" + os.environ.get("OMPI_COMM_WORLD_SIZE", "1")
controller = deepcgs.design(*log, u_min=-1, u_max=1)
deepcgs.run_study(study, out, plants={"tank": tank}, controller=controller)
"""


def test_runs_on_equations_do_not_depend_on_the_number_of_ranks(tmp_path):
    for ranks in (1, 3):
        finished = launch(tmp_path, ranks, "-c", PREAMBLE + GIVEN_CONTROLLER)
        assert finished.returncode == 0, finished.stderr
    assert len(set(errors_in(tmp_path / "runs1"))) == 300
    np.testing.assert_array_equal(errors_in(tmp_path / "runs3"), errors_in(tmp_path / "runs1"))


def test_ranks_with_folders_of_their_own_work_apart(tmp_path):
    script = (
        PREAMBLE
        + "deepcgs.run_study(study, f'own{rank}', plants=plants, overrides={'data.seed': rank})"
    )
    assert launch(tmp_path, 2, "-c", script).returncode == 0
    assert len(errors_in(tmp_path / "own1")) == 90
    assert (errors_in(tmp_path / "own0") != errors_in(tmp_path / "own1")).all()


def test_a_fault_on_one_rank_ends_the_job_with_its_message(tmp_path):
    script = PREAMBLE + "deepcgs.run_study(study, 'out', plants={} if rank == 1 else plants)"
    finished = launch(tmp_path, 2, "-c", script)
    assert finished.returncode != 0 and "plant.model" in finished.stderr


def test_the_command_shares_a_study(root, tmp_path):
    for ranks in (1, 2):
        arguments = ["run", root / "examples/state-space.toml", "--out", f"out{ranks}"]
        finished = launch(tmp_path, ranks, "-m", "deepcgs", *arguments)
        assert finished.returncode == 0 and finished.stdout.count("summary:") == 1
    np.testing.assert_array_equal(errors_in(tmp_path / "out2"), errors_in(tmp_path / "out1"))
