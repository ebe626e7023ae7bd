"""The page of warnings, from the catalogue in src/romassim/core/findings.toml."""

import re
import tomllib
from pathlib import Path

from romassim.core import findings

SECTION = re.compile(r"(?m)^## (.+)$")

INTRODUCTION = """\
# Warnings

A warning says that something about your case, model or run needs a look, and comes with a remedy. Its wording may
change between releases, but its code stays, so a script should test the code. You find both under `findings` in
`ra.summary(run)`, `Fit.summary()`, `Model.report` and the `--json` of a command. Each finding has a `code`, a `text`
and a `remedy`.
"""


def page() -> str:
    catalogue = Path(findings.__file__).with_suffix(".toml").read_text(encoding="utf-8")
    _, *sections = SECTION.split(catalogue)
    parts = [INTRODUCTION]
    for title, entries in zip(sections[::2], sections[1::2], strict=True):
        rows = "".join(row(code, entry) for code, entry in tomllib.loads(entries).items())
        parts.append(f"## {title}\n\n| Code | It means | What to do |\n|---|---|---|\n{rows}")
    return "\n".join(parts)


def row(code: str, entry: dict[str, str]) -> str:
    remedy = entry["remedy"]
    if "system_remedy" in entry:
        remedy += f" For a `System`: {entry['system_remedy']}"
    return f"| `{code}` | {entry['means']}. | {remedy} |\n"
