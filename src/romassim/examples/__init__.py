"""Bundled case files."""

from pathlib import Path

from romassim.io.case import Case
from romassim.io.case_file import load_case

FOLDER = Path(__file__).parent


def demo_case() -> Case:
    return load_case(FOLDER / "cold-plate.toml")
