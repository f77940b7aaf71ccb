"""Writes the pages of docs/reference from the code. Run it with deepcgs installed.

With --check it changes nothing, and fails if a page is out of date.
"""

import argparse
import inspect
import re
import subprocess
import sys
import textwrap
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import deepcgs
from study_keys import study_keys

ROOT = Path(__file__).resolve().parents[1]
DESCRIBED = (types.FunctionType, staticmethod, classmethod, property)
NOTICE = "<!-- scripts/write_reference.py writes this page from the code. Do not edit it. -->"


def help_of(*words: str) -> str:
    command = [sys.executable, "-m", "deepcgs", *words, "--help"]
    lines = subprocess.check_output(command, text=True).strip().splitlines()
    return "\n".join(line.rstrip() for line in lines)


def commands() -> Iterator[str]:
    yield "# Commands"
    yield "This page holds the text that `--help` prints for `deepcgs` and each of its commands."
    overview = help_of()
    yield f"```text\n{overview}\n```"
    for name in re.findall(r"^  (\w+)", overview.partition("Subcommands:")[2], re.M):
        yield f"## deepcgs {name}"
        yield f"```text\n{help_of(name)}\n```"


def signature_of(name: str, function: Callable[..., Any]) -> str:
    """A call's parameters with their defaults. The docstrings say what types they take."""
    empty = inspect.Parameter.empty
    parameters = inspect.signature(function).parameters.values()
    bare = [
        each.replace(annotation=empty)
        for each in parameters
        if each.name != "self" and each.name[0] != "_"
    ]
    call = re.sub("Ellipsis|<factory>", "...", f"{name}{inspect.Signature(bare)}")
    lines = textwrap.fill(call, 96, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{lines}\n```"


def docstring_of(name: str, item: object) -> str:
    if not (text := inspect.getdoc(item)):
        sys.exit(f"{name} is public, and needs a docstring.")
    return text


def members_of(name: str, kind: type) -> Iterator[str]:
    for key, member in vars(kind).items():
        path = f"{name}.{key}"
        if key.startswith("_") or not isinstance(member, DESCRIBED):
            continue
        yield f"### {path}"
        if not isinstance(member, property):
            yield signature_of(key, getattr(kind, key))
        yield docstring_of(path, getattr(kind, key))


def python() -> Iterator[str]:
    yield "# Python"
    yield (
        "This page holds the docstrings of every name that `deepcgs` exports, which `help()` also\n"
        "shows. The layers of `deepcgs.torch` are described under [gradients](../gradients.md)."
    )
    for name in sorted(deepcgs.__all__, key=str.lower):
        item = getattr(deepcgs, name)
        yield f"## {name}"
        if inspect.isfunction(item.__init__ if inspect.isclass(item) else item):
            yield signature_of(name, item)
        yield docstring_of(name, item)
        if inspect.isclass(item):
            yield from members_of(name, item)


def cpp() -> Iterator[str]:
    yield "# C++"
    yield (
        "This page lists what each header declares in the namespace `deepcgs`. The headers\n"
        "themselves describe every member and argument, and\n"
        "[the installation page](../installing.md#c) says how to link to the library."
    )
    declaration = re.compile(
        r"^((?:///.*\n)+)(?:template .*\n)?"
        r"(?:(?:enum class|struct|class|using) (\w+)|[\w\[][^(\n]*?(\w+)\()",
        re.M,
    )
    for header in sorted(ROOT.glob("include/deepcgs/*.hpp")):
        text = header.read_text("utf-8")
        public = re.sub(
            r"^namespace detail \{.*?^\}  // namespace detail", "", text, flags=re.M | re.S
        )
        rows: dict[str, str] = {}
        for comment, kind, function in declaration.findall(public):
            words = " ".join(comment.replace("///", "").replace("|", r"\|").split())
            rows.setdefault(kind or f"{function}()", re.split(r"(?<=\.) (?=[A-Z`])", words)[0])
        if rows:
            yield f"## {header.name}"
            yield f"Include [`<deepcgs/{header.name}>`](../../{header.relative_to(ROOT)})."
            lines = (f"| `{name}` | {summary} |" for name, summary in rows.items())
            yield "\n".join(["| Name | Summary |", "|---|---|", *lines])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    pages = {"commands": commands, "cpp": cpp, "python": python, "study-keys": study_keys}
    for name, parts in pages.items():
        path = ROOT / f"docs/reference/{name}.md"
        title, *rest = parts()
        text = "\n\n".join([title, NOTICE, *rest]) + "\n"
        if not check:
            path.write_text(text, "utf-8")
        elif path.read_text("utf-8") != text:
            print(f"{path} is out of date; run {sys.argv[0]}", file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
