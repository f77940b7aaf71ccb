"""Makes the index of study keys, for write_reference.py.

The reader of study files lists a table's keys when it refuses an unknown one, so the index cannot
miss a key. Each key links to its row in the manual, and a key that has no row is an error.
"""

import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import deepcgs
from deepcgs._options import OPTIONS
from write_signatures import literal

DOCS = Path(__file__).resolve().parents[1] / "docs"
STUDY = {
    "plant": {"model": "state-space", "A": [[0.5]], "B": [[1]], "C": [[1]]},
    "controller": {"t_ini": 1, "horizon": 2, "u_min": -1, "u_max": 1},
    "scenario": {"duration": 1, "reference": {"y1": 1}},
}
UNKNOWN = "z" * 40
CONTROLLER_PAGES = "controller real-plants operation guides/programs solver comparison studies"
# The pages that describe the keys of each table, in the order in which they are searched.
PAGES = {
    "data": "studies",
    "controller": CONTROLLER_PAGES,
    "schedule": "studies controller",
    "scenario": "studies",
    "monte_carlo": "monte-carlo",
    "sensors.y1": "instruments",
    "actuators.u1": "instruments",
    "metrics.name": "metrics",
    "ranking": "guides/sweep",
    "tune": "guides/tune",
    "verify": "verify",
}
MODELS = ("cargo-ship", "mariner", "ph-reactor", "state-space", "fitted", "equations")


def keys_of(table: str, changes: dict[str, Any]) -> list[str]:
    command = {"tune": deepcgs.tune, "verify": deepcgs.verify}.get(table, deepcgs.run_study)
    with tempfile.TemporaryDirectory() as folder:
        try:
            command(STUDY, folder, overrides=changes | {f"{table}.{UNKNOWN}": 1})
        except deepcgs.InputError as error:
            if choices := str(error).partition("is not a known key; choose from ")[2]:
                return choices.split(", ")
    sys.exit(f"The reader of study files did not list the keys of {table}.")


def link_to_row(key: str, topic: str, pages: str) -> str:
    """Of the sections that have a row for the key, it prefers one whose heading names the topic."""
    found = []
    for page in pages.split():
        heading = ""
        text = re.sub(
            r"^```.*?^```", "", (DOCS / f"{page}.md").read_text("utf-8"), flags=re.M | re.S
        )
        for line in text.splitlines():
            if line.startswith("#"):
                heading = line.lstrip("# ")
            elif line.startswith("|") and f"`{key}`" in line.split("|")[1]:
                anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
                found.append((topic not in anchor, f"[{heading}](../{page}.md#{anchor})"))
    if not found:
        sys.exit(f"The key {key} of {topic} needs a table row in one of these pages: {pages}.")
    return min(found, key=lambda entry: entry[0])[1]


def table_of(keys: list[str], topic: str, pages: str) -> str:
    if topic not in ("controller", "schedule"):
        sections: dict[str, list[str]] = {}
        for key in keys:
            sections.setdefault(link_to_row(key, topic, pages), []).append(f"`{key}`")
        rows = [f"| {', '.join(own)} | {link} |" for link, own in sections.items()]
        return "\n".join(["| Keys | Described under |", "|---|---|", *rows])
    options = {option.name: option for option in OPTIONS}
    rows = ["| Key | Default | Meaning | Described under |", "|---|---|---|---|"]
    for key in keys:
        default, meaning = "", ""
        if option := options.get(key):
            text = literal(option.default).replace("math.", "").replace("()", "[]").lower()
            default, meaning = "required" if option.default is None else f"`{text}`", option.meaning
        rows.append(f"| `{key}` | {default} | {meaning} | {link_to_row(key, topic, pages)} |")
    return "\n".join(rows)


def study_keys() -> Iterator[str]:
    yield "# Study keys"
    yield (
        "This is an index of the keys that [a study file](../studies.md) may have. You choose the\n"
        "keys of three further tables yourself: [`sweep` and `let`](../guides/sweep.md), and\n"
        "[`requirements`](../metrics.md). The keys of an FMU are described with\n"
        "[the plants](../plants.md)."
    )
    for model in MODELS:
        yield f'## `plant`, with `model = "{model}"`'
        keys = keys_of("plant", {"plant": {"model": model}})
        yield table_of(
            keys, model.rpartition("-")[2], "equations plants" if model == "equations" else "plants"
        )
    for table, pages in PAGES.items():
        topic, _, name = table.partition(".")
        yield f"## `{topic}{'.NAME' if name else ''}`"
        yield table_of(keys_of(table, {}), topic, pages)
