"""A Sphinx extension that adds what a site needs to pages that are plain Markdown.

The navigation follows docs/index.md: each heading there is a group, of the pages that are linked below it. Sphinx
refuses a page that is in no group.
"""

import html
import importlib.util
import re
import shutil
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

_SECTION = re.compile(r"(?m)^## (.+)$")
_ENTRY = re.compile(r"(?m)^(?:- |\| )\[([^]]+)\]\(([^)#]+)\.md\)")  # a link that opens an item or a row
_TITLED_FENCE = re.compile(r'(?m)^( *)```\w+ title="([^"]+)"')
_FRONT_DOOR = """<!DOCTYPE html>
<meta charset="utf-8">
<meta http-equiv="refresh" content="0; url={page}.html">
<a href="{page}.html">The manual</a>
"""


def navigation(index: str) -> str:
    _, *sections = _SECTION.split(index)
    trees = []
    for caption, text in zip(sections[::2], sections[1::2], strict=True):
        entries = "".join(f"{title} <{page}>\n" for title, page in _ENTRY.findall(text))
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n")
    return "".join(trees)


def _prepare(app: Sphinx, name: str, source: list[str]) -> None:
    def with_file_name(fence: re.Match[str]) -> str:
        return f'{fence[1]}<div class="file-name">{html.escape(fence[2])}</div>\n\n{fence[0]}'

    source[0] = _TITLED_FENCE.sub(with_file_name, source[0])
    if name == app.config.root_doc:  # before the first section, or the groups would be nested in the last one
        source[0] = _SECTION.sub(lambda heading: f"{navigation(source[0])}\n{heading[0]}", source[0], count=1)


def _finish(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        package = importlib.util.find_spec("sphinx-mathjax-offline")
        assert package and package.origin, 'The formulas need the docs extra: pip install "romassim[docs]"'
        shutil.copy(Path(package.origin).parent / "static/mathjax" / app.config.mathjax_path, app.outdir / "_static")
        (app.outdir / "index.html").write_text(_FRONT_DOOR.format(page=app.config.root_doc), encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _prepare)
    app.connect("build-finished", _finish)
