"""Bundled case files."""

from pathlib import Path

from romassim.case.loading import load_case
from romassim.case.schema import Case

FOLDER = Path(__file__).parent


def demo_case() -> Case:
    return load_case(FOLDER / "cold-plate.toml")
