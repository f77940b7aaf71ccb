#!/usr/bin/env python3
"""Checks that the emulated tests notice a fault in each of our kernels.

A copy of the sources is built once, with every fault behind a switch.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
COPY = ROOT / "build/faults"
TESTS = "Emulat*:Qp.*:Condensed.*:Fast.*:Loop.*:Program.*-*Slow*"
INTERIOR = "solver/interior_point/cuda/"
SPLITTING = "solver/splitting/cuda/cuda_splitting.cu"
PROJECTION = "dense/cuda/block_projection.cuh"
CONDENSED = "solver/condensed/cuda/block_solver.cuh"

# The file in kernels/, an expression in it, and what it becomes.
FAULTS = {
    "write_keys": (INTERIOR + "work_lists.cu", "jobs[k].open()", "k > 0 && jobs[k].open()"),
    "find_starts": (INTERIOR + "work_lists.cu", "keys[middle] < matrix", "keys[middle] <= matrix"),
    "run_script: staging": (INTERIOR + "script.cu", "berth.column", "0"),
    "run_script: own products": (INTERIOR + "script.cu", "in.matrix.p", "in.matrix.a"),
    "run_script: factor check": (INTERIOR + "script.cu", "info != 0", "false"),
    "run_script: solves": ("dense/cuda/block_solves.cuh", "corner[own][j]", "corner[j][j]"),
    "run_script: recurrences": ("base/cuda/block_team.cuh", "slope * first.offset", "first.offset"),
    "assess": (
        INTERIOR + "script.cu",
        "static_cast<int>(vectors)",
        "static_cast<int>(vectors) - 9",
    ),
    "write_vectors": (INTERIOR + "assembly.cu", "first + 2 * pair / height", "first"),
    "write_vectors_transposed": (INTERIOR + "assembly.cu", "entries.at[1]", "entries.at[0]"),
    "reflect_panel: within": ("dense/cuda/reflections.cuh", "multiples[d] * entry", "0.0"),
    "reflect_panel: below": ("dense/cuda/reflections.cuh", "own[d * height] * gram[c][d]", "0.0"),
    "run_lanes": ("solver/splitting/stages.hpp", "single(cost * posed.linear()[i])", "0.0F"),
    "follow_products": (
        SPLITTING,
        "end_iteration(lane, number)",
        "RememberT{}(BlockTeam{}, lane), JudgeLane{1}(BlockTeam{}, lane)",
    ),
    "end_iteration": (SPLITTING, "lane.progress->shrink", "Shrink{0, 1}"),
    "iterate_alone": (SPLITTING, "v.project(lane.point)", "void()"),
    "iterate_alone: held": (PROJECTION, "-weights.at[i]", "-0.9F * weights.at[i]"),
    "iterate_alone: rest": (PROJECTION, "first + kHeld * step", "stride"),
    "settle_loops": ("control/cuda/condensed_step.cuh", "problem.moving_count", "0"),
    "condensed: activate": (CONDENSED, "-inverse_root * right[k]", "0.0"),
    "condensed: deactivate": (CONDENSED, "normal[i] * right[from]", "0.0"),
    "run_loops: clocks": ("control/control_step.hpp", "steps[loop]", "0"),
    "run_loops: idle plants": ("sim/cuda/loop_runner.cu", "stage != RunAhead::kActuated", "false"),
}
SWITCH = """#include <cstdlib>
inline bool planted(int fault) {
  static const int chosen = std::atoi(std::getenv("FAULT"));
  return fault == chosen;
}
"""


def build() -> None:
    for name in ("cmake", "examples", "include", "kernels", "src", "tests"):
        shutil.copytree(ROOT / name, COPY / name, dirs_exist_ok=True)
    shutil.copy2(ROOT / "CMakeLists.txt", COPY)
    (COPY / "switch.hpp").write_text(SWITCH)
    for number, (name, (file, sound, faulty)) in enumerate(FAULTS.items()):
        path = COPY / "kernels" / file
        text = path.read_text("utf-8")
        if text.count(sound) != 1:
            raise SystemExit(f"{name}: {file} must hold `{sound}` once")
        switched = f"(planted({number}) ? ({faulty}) : ({sound}))"
        path.write_text(text.replace(sound, switched), "utf-8")
    flags = ["-DDEEPCGS_CUDA=OFF", f"-DCMAKE_CXX_FLAGS=-include {COPY}/switch.hpp"]
    subprocess.run(["cmake", "-S", COPY, "-B", COPY / "out", "-G", "Ninja", *flags], check=True)
    subprocess.run(["ninja", "-C", COPY / "out", "deepcgs_emulated_tests"], check=True)


def failure(number: int) -> str | None:
    """The first test that fails."""
    command = [f"{COPY}/out/tests/deepcgs_emulated_tests", f"--gtest_filter={TESTS}"]
    result = subprocess.run(
        [*command, "--gtest_fail_fast"],
        env={**os.environ, "FAULT": str(number), "DEEPCGS_TEST_BACKEND": "cuda"},
        capture_output=True,
        text=True,
        check=False,
    )
    failed = re.findall(r"FAILED  \] (\S+)", result.stdout)
    begun = re.findall(r"RUN +\] (\S+)", result.stdout)
    return None if result.returncode == 0 else str(failed[0] if failed else begun[-1])


def main() -> int:
    build()
    if test := failure(-1):
        raise SystemExit(f"{test} fails with no fault")
    missed = 0
    for number, name in enumerate(FAULTS):
        test = failure(number)
        print(f"{name:<28} {test or 'NOT NOTICED'}", flush=True)
        missed += test is None
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
