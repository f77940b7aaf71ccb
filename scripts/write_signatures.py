"""Writes the option table into the package's signatures and fields. Run it with deepcgs installed.

With --check it changes nothing, and fails if a signature is out of date.
"""

import argparse
import math
import re
import sys
from pathlib import Path

import numpy as np

from deepcgs._options import OPTIONS, Option

PACKAGE = Path(__file__).parents[1] / "python/deepcgs"
BLOCK = re.compile(r"^( +)# generated (\w+): ([\w ]+)\n.*?(?=^ +# end of generated)", re.M | re.S)


def literal(value: object) -> str:
    if isinstance(value, np.ndarray):
        value = value.item()
    if isinstance(value, float) and math.isinf(value):
        return "math.inf" if value > 0 else "-math.inf"
    return repr(tuple(value) if isinstance(value, list) else value).replace("'", '"')


def parameter(option: Option, style: str) -> list[str]:
    annotation = option.annotation + (" | None" if option.group == "tuning" else "")
    if style == "fields":
        # Constraints have no derivative.
        return [] if option.name == "constraints" else [f"{option.name}: Any"]
    if style == "values":
        return [f"{option.name},"]
    if style == "changes":
        return [f"{option.name}: {annotation} | EllipsisType = ...,"]
    default = "" if option.default is None else f" = {literal(option.default)}"
    return [f"# {option.meaning}", f"{option.name}: {annotation}{default},"]


def block(match: re.Match[str]) -> str:
    indent, style, groups = match.groups()
    lines = [f"# generated {style}: {groups}"]
    for option in OPTIONS:
        if option.group in groups.split():
            lines += parameter(option, style)
    return "".join(f"{indent}{line}\n" for line in lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    for path in PACKAGE.glob("*.py"):
        old = path.read_text(encoding="utf-8")
        if (new := BLOCK.sub(block, old)) == old:
            continue
        if check:
            print(f"{path} is out of date; run {sys.argv[0]}", file=sys.stderr)
            return 1
        path.write_text(new, encoding="utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main())
