"""Checks the solver on public QP sets, on QPs of known status and on 2,000 hard DeePC steps."""

import argparse
import os
import sys
from pathlib import Path

import deepc_sweep
import qp_families
import qp_sets


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("DEEPCGS_TEST_DATA"),
        help="the folder that holds qp/",
    )
    parser.add_argument("--seed", type=int, default=0, help="the first seed of the random problems")
    parser.add_argument("--steps", type=int, default=2000)
    arguments = parser.parse_args()
    if arguments.data is None:
        print("The public QP sets are skipped: give --data, or set DEEPCGS_TEST_DATA.")
    met = arguments.data is None or qp_sets.run(arguments.data)
    met &= qp_families.run(arguments.seed)
    met &= deepc_sweep.run(arguments.seed, arguments.steps)
    print("All targets that were run are met." if met else "A target is MISSED.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
