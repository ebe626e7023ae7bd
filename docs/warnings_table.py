"""Write the table of warnings in uncertainty.md, from the catalogue in src/romassim/core/findings.toml."""

import re
from pathlib import Path

from romassim.core.findings import catalogue

PAGE = Path(__file__).parent / "explanation" / "uncertainty.md"
HEADER = "| Code | It means | What to do |\n|---|---|---|\n"


def updated_page() -> str:
    rows = ""
    for code, entry in catalogue().items():
        for_system = f" For a `System`: {entry['system_remedy']}" if "system_remedy" in entry else ""
        rows += f"| `{code}` | {entry['means']} | {entry['remedy']}{for_system} |\n"
    before, after = re.split(re.escape(HEADER) + r"(?:\|.*\n)*", PAGE.read_text(encoding="utf-8"))
    return before + HEADER + rows + after


if __name__ == "__main__":
    PAGE.write_text(updated_page(), encoding="utf-8")
