"""What the heat benchmarks share."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import romassim as ra

CASES = Path(__file__).parent / "cases"


def case(name: str = "thermal-block", **tables: Any) -> ra.Case:
    return ra.load_case(CASES / f"{name}.toml").updated(**tables)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, a row at a time as they are computed."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"
