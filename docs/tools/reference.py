"""Write the pages of the manual that come from the source. `make reference` runs this."""

from pathlib import Path

import api_pages
import case_page
import commands_page
import gallery
import warnings_page

DOCS = Path(__file__).parents[1]
# Each page's maker, and where its words come from.
PAGES = {
    "gallery.md": (gallery.page, "docs/tools/gallery.py and the starters"),
    "reference/api.md": (api_pages.api_page, "the public docstrings"),
    "reference/case-file.md": (case_page.page, "the docstrings in src/romassim/case"),
    "reference/commands.md": (commands_page.page, "the help texts in src/romassim/cli"),
    "reference/figures.md": (api_pages.figures_page, "the docstrings in src/romassim/report"),
    "reference/methods.md": (api_pages.methods_page, "the docstrings in src/romassim/methods"),
    "reference/warnings.md": (warnings_page.page, "src/romassim/core/findings.toml"),
}


def text_of(name: str) -> str:
    make, source = PAGES[name]
    return f"<!-- Made by docs/tools/reference.py from {source}. Edit there, and run `make reference`. -->\n\n{make()}"


if __name__ == "__main__":
    for name in PAGES:
        (DOCS / name).write_text(text_of(name), encoding="utf-8")
