#!/usr/bin/env python3
"""Verifies on the emulator that the GPU bundle's checks notice a fault in each kernel.

A copy of the kernels is compiled once, with every fault behind a switch. The CPU's code is linked
unchanged, so a fault in a header that the CPU and the GPU share affects only the GPU.
"""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
BUILD = ROOT / "build"
COPY = BUILD / "faults"
# The examples and the reference optima are at the paper's size, which takes the emulator too long.
TESTS = "-*Slow*"
INTERIOR = "solver/interior_point/cuda/"
WORKING_SET = INTERIOR + "working_set.cu"
SINGLE = INTERIOR + "single_factor.cuh"
SPLITTING = "solver/splitting/cuda/cuda_splitting.cu"
PROJECTION = "dense/cuda/block_projection.cuh"
STAGES = "solver/splitting/stages.hpp"
STEP = "control/control_step.hpp"
APPLY = "control/apply.hpp"
CONDENSED = "solver/condensed/active_rows.hpp"
QPS = "solver/qp/cuda/cuda_qps.cu"

# Each key names a kernel. Its value gives a file relative to kernels/, an expression in that file,
# and the faulty expression that replaces it.
FAULTS = {
    "write_keys": (INTERIOR + "work_lists.cu", "jobs[k].open()", "k > 0 && jobs[k].open()"),
    "find_starts": (INTERIOR + "work_lists.cu", "keys[middle] < matrix", "keys[middle] <= matrix"),
    "run_stages: staging": (INTERIOR + "stage_list.cu", "entry.column", "0"),
    "run_stages: own products": (INTERIOR + "stage_list.cu", "in.matrix.p", "in.matrix.a"),
    "run_stages: factor check": (INTERIOR + "stage_list.cu", "broken ? 1 : 0", "1"),
    "run_stages: solves": ("dense/cuda/block_solves.cuh", "corner[own][j]", "corner[j][j]"),
    "run_stages: recurrences": ("base/cuda/block_team.cuh", "slope * first.offset", "first.offset"),
    "assess": (
        INTERIOR + "stage_list.cu",
        "static_cast<int>(vectors)",
        "static_cast<int>(vectors) - 9",
    ),
    "write_vectors": (INTERIOR + "assembly.cu", "first + 2 * pair / height", "first"),
    "write_vectors_transposed": (INTERIOR + "assembly.cu", "entries.at[1]", "entries.at[0]"),
    "reflect_panel: within": ("dense/cuda/reflections.cuh", "multiples[d] * entry", "0.0"),
    "reflect_panel: below": ("dense/cuda/reflections.cuh", "own[d * height] * gram[c][d]", "0.0"),
    "write_vectors: chunks": (INTERIOR + "assembly.cu", "chunk.first += count", "chunk.first += 0"),
    "assemble_working_set<double>": (WORKING_SET, "j >= in[kBaseStart][i]", "j > i"),
    "assemble_working_set<double>: tiles": (WORKING_SET, "top + warp_row < in.rows()", "top == 0"),
    "assemble_working_set<float>": (WORKING_SET, "in_.gram->targets + vector", "vector"),
    "finish_single_factor": (SINGLE, "1 / in_[kPivot][i]", "in_[kPivot][i]"),
    "run_stages: single solves": (SINGLE, "head.solve(true, x)", "void()"),
    "run_jobs<WriteStart>": (
        "solver/splitting/write_start.hpp",
        "prox.multiplier / cost",
        "-prox.multiplier / cost",
    ),
    "run_jobs<Reflect>": (STAGES, "2 * shrink.prox(job.t[i]) - job.t[i]", "0.0F"),
    "run_jobs<CutShort>": (
        STAGES,
        "job.entry->settled = true",
        "job.entry->settled = status != Status::time_limit",
    ),
    "run_jobs<LearnFromExact>": (STAGES, "job.solution.x()[i] / job.scale[i]", "1e6"),
    "run_jobs<LoadJob>": (STAGES, "single(cost * posed.linear()[i])", "0.0F"),
    "follow_products": (
        SPLITTING,
        "end_iteration(own, number)",
        "RememberT{}(BlockTeam{}, own), JudgeJob{1}(BlockTeam{}, own)",
    ),
    "follow_products: shrink": (SPLITTING, "own.progress->shrink", "Shrink{0, 1}"),
    "iterate_alone": (SPLITTING, "v.project(own.point)", "void()"),
    "iterate_alone: held": (PROJECTION, "-weights.at[i]", "-0.9F * weights.at[i]"),
    "iterate_alone: rest": (PROJECTION, "first + kHeld * step", "stride"),
    "run_task<SettleStep>": ("control/condensed_step.hpp", "problem.moving_count == 0", "true"),
    "run_loops<BlockTeam>: activate": (CONDENSED, "-inverse_root * w_.step[k]", "0.0"),
    "run_loops<BlockTeam>: deactivate": (CONDENSED, "factor * w_.step[k]", "0.0"),
    "run_loops<ThreadTeam>": ("dense/team/products.hpp", "base[starts[k] + done + i]", "0.0"),
    "run_loops<ThreadTeam>: lag": ("sim/instruments.hpp", "before - after", "0.0"),
    "run_qps<ThreadTeam>": (
        QPS,
        "first < launch.count",
        "first < kMaxTeam && first < launch.count",
    ),
    "run_qps<WarpTeam>": ("base/cuda/warp_team.cuh", "kSize / 2", "kSize / 4"),
    "run_qps<BlockTeam>": (
        QPS,
        "blockIdx.x * blockDim.x",
        "kMembers<Team> < kMaxTeam ? blockIdx.x * blockDim.x : 0",
    ),
    "run_task<BeginStep>: matrix": ("control/target.hpp", "loop.matrix(loop.slice(region))", "0"),
    "run_task<BeginStep>: window": ("control/estimate.hpp", "window[k + width]", "row[c]"),
    "run_task<BeginStep>: mismatch": ("control/estimate.hpp", "y[c] - state.expected[c]", "0.0"),
    "run_loops<BlockTeam>: filter": ("control/estimator.hpp", "1 / fabs(gain)", "0.0"),
    "run_loops<BlockTeam>: target": (
        "control/bounded_target.hpp",
        "space_.z[k] - unbounded",
        "0.0",
    ),
    "run_task<PoseStep>": (STEP, "loop.frame(region)", "Loop(loop.view, 0).frame(region)"),
    "run_task<FinishStep>": (
        APPLY,
        "loop.share(region) * first",
        "0.9 * loop.share(region) * first",
    ),
    "run_task<FinishStep>: outputs": (APPLY, "map[j] * x[batch.shape.rows + j]", "0.0"),
    "run_task<PoseStep>: selection": ("control/select.hpp", "given.last_plan != nullptr", "false"),
    "run_task<FinishStep>: constraints": ("control/input_projection.hpp", "space.z[c]", "u[c]"),
    "run_task<ReopenStep>": ("control/audit.hpp", "view.ports.audits[loop] != 0", "false"),
    "run_task<AuditStep>": (
        "control/audit.hpp",
        "report.audit_error = error",
        "report.audit_error = 0.5",
    ),
    "run_task<Actuate>": ("sim/loop_step.hpp", "view.inputs[loop * m + c]", "view.inputs[c]"),
    "run_task<Observe>": ("sim/loop_step.hpp", "view.y + Offset{loop} * d.outputs", "view.y"),
    "run_task<UpdateMetrics>": ("sim/user_metrics.hpp", "loop * from.loop_stride", "0"),
    "step_plants<BuiltinStepper>": (
        "../include/deepcgs/plant.hpp",
        "std::ptrdiff_t{blockIdx.x} * blockDim.x + threadIdx.x",
        "std::ptrdiff_t{threadIdx.x} + 1",
    ),
    "step_plants<BuiltinStepper>: equations": ("sim/equations.hpp", "batch.step_of(k)", "0"),
    "run_loops<BlockTeam>: clocks": ("control/loop.hpp", "steps[loop]", "0"),
    "run_loops<BlockTeam>: idle plants": (
        "sim/cuda/loop_runner.cu",
        "stage != RunAhead::kActuated",
        "false",
    ),
}
LIBRARIES = ("cublas", "cusolver", "stable_sort_by_key")
SWITCH = """#include <cstdlib>
inline bool planted(int fault) {
  static const int chosen = std::atoi(std::getenv("FAULT"));
  return fault == chosen;
}
"""


def build() -> None:
    for name in ("include", "kernels", "src/backend"):
        shutil.rmtree(COPY / name, ignore_errors=True)
        shutil.copytree(ROOT / name, COPY / name)
    (COPY / "switch.hpp").write_text(SWITCH)
    # The ABI tag gives the faulty copy of each shared function a symbol of its own. Otherwise the
    # linker would take the CPU's copy of any function that is not inlined.
    with (COPY / "include/deepcgs/host_device.hpp").open("a") as header:
        header.write('#undef DEEPCGS_HD\n#define DEEPCGS_HD __attribute__((abi_tag("faulty")))\n')
    for number, (name, (file, sound, faulty)) in enumerate(FAULTS.items()):
        path = COPY / "kernels" / file
        text = path.read_text("utf-8")
        if text.count(sound) != 1:
            raise SystemExit(f"{name}: {file} must contain `{sound}` exactly once")
        switched = f"(planted({number}) ? ({faulty}) : ({sound}))"
        path.write_text(text.replace(sound, switched), "utf-8")
    script = f'source scripts/common.sh && configure build -DDEEPCGS_FAULTY_SOURCES="{COPY}" &&'
    try:
        subprocess.run(
            ["bash", "-c", script + " build build faulty_command faulty_tests"],
            cwd=ROOT,
            check=True,
        )
    finally:
        subprocess.run(
            ["cmake", "-UDEEPCGS_FAULTY_SOURCES", BUILD], check=True, capture_output=True
        )


def first_failure(number: int) -> tuple[str | None, str]:
    """Returns the first check that fails with that fault, or None, and the self-test's output."""
    environment = {**os.environ, "FAULT": str(number), "DEEPCGS_TEST_BACKEND": "cuda"}
    said = ""
    command: list[str | Path] = [BUILD / "tests/faulty_command", "selftest", "--backend", "cuda"]
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        for line in process.stdout or ():
            said += line
            if "FAILED" in line:
                process.kill()
                return "selftest: " + re.split(r" +(?:error|FAILED)", line)[0], said
    if process.returncode != 0:
        return f"selftest, which ended with status {process.returncode}", said
    command = [BUILD / "tests/faulty_tests", f"--gtest_filter={TESTS}", "--gtest_fail_fast"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if result.returncode == 0:
        return None, said
    return "tests: " + re.findall(r"RUN +\] (\S+)", result.stdout.partition("FAILED")[0])[-1], said


def main() -> int:
    build()
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        outcomes = pool.map(first_failure, range(-1, len(FAULTS)))
        check, said = next(outcomes)
        if check:
            raise SystemExit(f"a check fails although no fault is planted: {check}")
        kernels = re.findall(r"[\w<>]+", said.partition("routines ran: ")[2].partition("\n")[0])
        spared = [
            k
            for k in kernels
            if not k.startswith(LIBRARIES) and k not in {name.partition(":")[0] for name in FAULTS}
        ]
        if spared or not kernels:
            raise SystemExit(f"each kernel needs a fault in FAULTS, and these have none: {spared}")
        missed = 0
        for name, (check, _) in zip(FAULTS, outcomes, strict=True):
            print(f"{name:<30} {check or 'NOT NOTICED'}", flush=True)
            missed += check is None
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
