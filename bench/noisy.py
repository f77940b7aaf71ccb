"""Compares fast loops with exact ones, on the same draws of noise."""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from studies import ROOT, rows, run, verdict

SENSORS = "{v=1e-3, r=1e-4, psi=1e-3, U=1e-2}"
SHIP = ["scenario.duration=60", "scenario.operating_point=11.6"]
COMPASS = "monte_carlo.sensor_noise={psi=1e-3}"
EVERYWHERE = [f"monte_carlo.sensor_noise={SENSORS}", f"data.noise={SENSORS}"]
SLOW = ["scenario.operating_point=2.6", "scenario.reference.psi=0.1 * smoothstep(t / 60)"]
# Each case gives an example, the input whose changes are compared, and the example's overrides.
CASES = {
    "compass": ("coast", "delta", [*SHIP, COMPASS]),
    "everywhere": ("coast", "delta", [*SHIP, *EVERYWHERE]),
    "slow": ("coast", "delta", [*SHIP, *SLOW, COMPASS]),
    "ph": ("ph", "base_flow", []),
    "mariner": ("mariner", "delta", ["controller.norm=l1", *EVERYWHERE]),
    "state-space": (
        "state-space",
        "force",
        ["controller.norm=l1", "monte_carlo.sensor_noise=0.01"],
    ),
}
ALLOWED = 0.05


def summary(case: str, accuracy: str, more: Sequence[str], folder: Path) -> list[dict[str, str]]:
    example, _, overrides = CASES[case]
    out = folder / f"{case}-{accuracy}"
    settings = [*overrides, *more, f"controller.accuracy={accuracy}"]
    run(ROOT / f"examples/{example}.toml", out, settings, ["--resume"])
    return rows(out / "summary.csv")


def mean(table: list[dict[str, str]], column: str) -> float:
    return fmean(float(row[column]) for row in table)


def compare(case: str, more: Sequence[str], folder: Path) -> bool:
    fast, exact = (summary(case, accuracy, more, folder) for accuracy in ("fast", "exact"))
    ms = [1e3 * mean(table, "solve_seconds") / mean(table, "steps") for table in (fast, exact)]
    audits = [float(row["audit_error"]) for row in fast if row["audit_error"]]
    print(
        f"{case}: {ms[0]:.3g} ms a step against {ms[1]:.3g}; "
        f"{mean(fast, 'exact_steps') / mean(fast, 'steps'):.2%} of steps exact; "
        f"largest audit error {max(audits, default=0):.2g}"
    )
    met = True
    for column in ("rmse", f"mean_change_{CASES[case][1]}", "input_energy"):
        ratio = mean(fast, column) / mean(exact, column)
        met &= verdict(f"  mean {column}, fast over exact", ratio, abs(ratio - 1) <= ALLOWED)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--runs", type=int, default=64)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--keep", type=Path, help="keep the studies in this folder, to resume them")
    arguments = parser.parse_args()
    more = [f"monte_carlo.runs={arguments.runs}", *arguments.set]
    with tempfile.TemporaryDirectory() as folder:
        met = [compare(case, more, arguments.keep or Path(folder)) for case in arguments.only]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
