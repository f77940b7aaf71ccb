"""Runs the paper's two tests of the ship at full length, with three seeds for the data."""

import itertools
import sys
import tempfile
from pathlib import Path

from studies import ROOT, rows, run


def main() -> int:
    met = True
    print("scenario seed     RMSE     energy  unsolved  mean |Δδ| to 150 s")
    for scenario in ("coast", "wave"):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder)
            run(
                ROOT / f"examples/{scenario}.toml",
                out,
                ["sweep.data.seed=[1, 2, 3]", *sys.argv[1:]],
            )
            for row in rows(out / "summary.csv"):
                rudder = [
                    float(step["delta"])
                    for step in rows(out / f"trajectories/{row['run']}.csv")[:1500]
                ]
                chatter = sum(abs(b - a) for a, b in itertools.pairwise(rudder)) / (len(rudder) - 1)
                rmse, energy, unsolved = (
                    float(row["rmse"]),
                    float(row["input_energy"]),
                    row["unsolved_steps"],
                )
                print(
                    f"{scenario:8} {row['data.seed']:>4} {rmse:8.5f} {energy:10.4g}",
                    f"{unsolved:>9} {chatter:10.4f}",
                    flush=True,
                )
                met &= (
                    row["status"] == "ok"
                    and rmse <= 0.0015
                    and energy <= 8.806e9
                    and unsolved == "0"
                    and chatter <= 0.03
                )
    print("All targets are met." if met else "A target is MISSED.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
