"""Write the pages of docs/reference that come from the source. `make reference` runs this."""

from pathlib import Path

import warnings_page

FOLDER = Path(__file__).parents[1] / "reference"
# Each page's maker, and where its words are to be edited.
PAGES = {
    "warnings.md": (warnings_page.page, "src/romassim/core/findings.toml"),
}


def text_of(name: str) -> str:
    make, source = PAGES[name]
    return f"<!-- Made by docs/tools/reference.py from {source}. Edit that, and run `make reference`. -->\n\n{make()}"


if __name__ == "__main__":
    for name in PAGES:
        (FOLDER / name).write_text(text_of(name), encoding="utf-8")
