"""Runs the code of the guides as a new user would, each guide in an empty folder.

The arguments name Markdown pages, and the default is the README with every guide. The command
`deepcgs` must be on the PATH. The fenced blocks of a page are taken in order:

- A block that names a file, as in ```toml title="study.toml", is saved under that name.
- A `python` block runs in a namespace that the blocks of the page share.
- An `sh` block runs in bash, and each of its commands must succeed.
- Each line of a ```text title="Output" block must be among what the last block printed.
- A block that follows a comment such as <!-- not run: it needs a GPU --> is left out.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
FENCE = re.compile(
    r"^(?P<skip><!-- not run: .+? -->\s*)?"
    r'^```(?P<language>\w*)(?: title="(?P<title>[^"]+)")?\n(?P<code>(?s:.*?))^```$',
    re.M,
)


@dataclass
class Block:
    place: str
    language: str
    title: str | None
    code: str


def blocks_of(page: Path) -> Iterator[Block]:
    text = page.read_text(encoding="utf-8")
    for match in FENCE.finditer(text):
        if not match["skip"]:
            line = text.count("\n", 0, match.start()) + 1
            yield Block(f"{page}:{line}", match["language"], match["title"], match["code"])


def output_of(block: Block, namespace: dict[str, object]) -> str:
    if block.language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block.code, block.place, "exec"), namespace)
        return printed.getvalue()
    command = ["bash", "-euo", "pipefail", "-c", block.code]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode != 0:
        sys.exit(f"{block.place}: the block ended with status {done.returncode}:\n{done.stdout}")
    return done.stdout


def follow(page: Path) -> int:
    """Returns the number of blocks that ran."""
    namespace: dict[str, object] = {"__name__": "__main__"}
    printed, count = "", 0
    for block in blocks_of(page):
        if block.title == "Output":
            for line in block.code.splitlines():
                if line.strip() not in printed:
                    sys.exit(f"{block.place}: the code did not print {line!r}, but:\n{printed}")
        elif block.title:
            Path(block.title).write_text(block.code, encoding="utf-8")
        elif block.language in ("python", "sh"):
            printed = output_of(block, namespace)
            count += 1
    return count


def main() -> None:
    os.environ["MPLBACKEND"] = "Agg"
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    for page in pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/guides/*.md"))]:
        start = time.monotonic()
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            count = follow(page)
            os.chdir(ROOT)
        if count == 0:
            sys.exit(f"{page} has no example that runs.")
        print(f"{page.name}: {count} blocks ran in {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
