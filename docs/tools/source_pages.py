"""A Sphinx extension that gives a page to each source file, notebook and folder that the manual links to.

On GitHub such a link shows the file. Without this, the site would offer it as a download.
"""

import html
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from markdown_it import MarkdownIt
from sphinx import addnodes
from sphinx.application import Sphinx

_LANGUAGES = {".py": "python", ".toml": "toml", ".js": "javascript", ".css": "css", ".txt": "text", ".ipynb": "python"}
_linked: set[Path] = set()  # complete only if every page is read, as it is with --fresh-env


def _page_of(app: Sphinx, path: Path) -> str:
    return f"source/{path.relative_to(app.srcdir).as_posix()}"


def _relink(app: Sphinx, tree: nodes.document) -> None:
    """A link to something that does not exist is left for MyST to refuse."""
    folder = Path(app.srcdir, app.env.docname).parent
    for link in list(tree.findall(lambda node: isinstance(node, addnodes.download_reference | addnodes.pending_xref))):
        if link.get("refdomain") == "doc" or link["reftarget"].startswith("#"):
            continue
        path = (folder / link["reftarget"]).resolve()
        if path.is_dir() or (path.is_file() and path.suffix in _LANGUAGES):
            _linked.add(path)
            address = app.builder.get_relative_uri(app.env.docname, _page_of(app, path))
            link.replace_self(nodes.reference("", "", *link.children, refuri=address, internal=True))


def _contents(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix in _LANGUAGES)


def _code(app: Sphinx, text: str, language: str) -> str:
    return f'<div class="highlight-{language}">{app.builder.highlighter.highlight_block(text, language)}</div>'


def _output(output: dict[str, Any]) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        return f'<img alt="A figure" src="data:image/png;base64,{"".join(data["image/png"])}">'
    if "text/html" in data:
        return "".join(data["text/html"])
    return f"<pre>{html.escape(''.join(output.get('text', data.get('text/plain', ''))))}</pre>"


def _prose(text: str) -> str:
    """A notebook's page lies one folder deeper than the notebook, so its links to the manual go up once more."""
    return MarkdownIt().enable("table").render(re.sub(r"\]\((\.\./[^)#]+)\.md", r"](../\1.html", text))


def _notebook(app: Sphinx, text: str) -> Iterator[str]:
    for cell in json.loads(text)["cells"]:
        source = "".join(cell["source"])
        yield _code(app, source, "python") if cell["cell_type"] == "code" else _prose(source)
        yield from (f'<div class="notebook-output">{_output(output)}</div>' for output in cell.get("outputs", ()))


def _body(app: Sphinx, path: Path) -> str:
    name = html.escape(path.relative_to(app.srcdir).as_posix())
    if path.is_dir():
        items = "".join(f'<li><a href="{path.name}/{file.name}.html">{file.name}</a></li>' for file in _contents(path))
        return f"<h1>{name}/</h1><ul>{items}</ul>"
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        return f'<div class="file-name">{name}</div>{"".join(_notebook(app, text))}'
    return f"<h1>{name}</h1>{_code(app, text, _LANGUAGES[path.suffix])}"


def _pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    in_folders = (file for path in _linked if path.is_dir() for file in _contents(path))
    for path in sorted(_linked.union(in_folders)):
        yield _page_of(app, path), {"title": path.name, "body": _body(app, path)}, "page.html"


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _relink, priority=400)  # before Sphinx collects the downloads
    app.connect("html-collect-pages", _pages)
