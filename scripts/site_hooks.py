"""The hooks that let MkDocs build its site from pages that are plain Markdown in the repository.

The site has the layout of the repository, so that a relative link means the same in both. Any other
file or folder that a page links to, such as a header or a study, gets a page that shows it.
Formulas become MathML, which a browser typesets with no script and no network.
"""

import html
import os
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
LANGUAGES = {".cpp": "cpp", ".hpp": "cpp", ".py": "python", ".toml": "toml", ".cff": "yaml"}
UNCHANGED = {".md", ".png", ".css", ".csv", ".ipynb"}


def needs_page(path: Path) -> bool:
    return path.exists() and path.suffix not in UNCHANGED


def page_showing(path: Path) -> str:
    """The Markdown of a page that lists a folder, or shows a file. The search leaves it out."""
    head = f"---\nsearch:\n  exclude: true\n---\n\n# {path.relative_to(ROOT)}\n\n"
    if path.is_dir():
        files = sorted(entry.name for entry in path.iterdir() if entry.is_file())
        return head + "".join(f"- [{name}]({path.name}/{name})\n" for name in files)
    return f"{head}````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text('utf-8')}````\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Keeps the theme's files, and adds the pages with everything that they link to."""
    site = Files([file for file in files if file.src_dir != config.docs_dir])
    waiting = [ROOT / "README.md", ROOT / "docs/site.css", *ROOT.glob("docs/**/*.md")]
    seen = set(waiting)
    while waiting:
        path = waiting.pop()
        name = str(path.relative_to(ROOT))
        if needs_page(path):
            unlisted = InclusionLevel.NOT_IN_NAV
            file = File.generated(
                config, f"{name}.md", content=page_showing(path), inclusion=unlisted
            )
        else:
            file = File(name, str(ROOT), config.site_dir, config.use_directory_urls)
        site.append(file)
        if path.suffix == ".md" or path.is_dir():
            links = LINK.findall(file.content_string)
            targets = {Path(os.path.normpath(path.parent / link)) for link in links}
            waiting += [target for target in targets - seen if target.exists()]
            seen |= targets
    return site


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    folder = (ROOT / page.file.src_uri).parent

    def redirected(link: re.Match[str]) -> str:
        target = Path(os.path.normpath(folder / link[0]))
        return f"{link[0].rstrip('/')}.md" if needs_page(target) else link[0]

    return LINK.sub(redirected, markdown)


def on_page_content(content: str, **_: object) -> str:
    def typeset(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        mathml = convert(html.unescape(formula[2]), display=display)
        # A browser would stretch the bars of a norm to the height of the whole formula.
        return re.sub("<mo>(?=&#x02016;|&#x0007C;)", '<mo stretchy="false">', mathml)

    return FORMULA.sub(typeset, content)
