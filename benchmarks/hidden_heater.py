"""The two estimates of pbdw-kf on the first notebook's plate, whose truth has a heater that the model lacks."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import percent, print_table

import romassim as ra

PLATE = ra.load_case(Path(__file__).parents[1] / "notebooks" / "thermal-block.toml")
REPEATS = 8
# The heater's strength in W/m³, its place, and whether the truth has a converged mesh and step.
HEATERS = [
    ("20", (0.3, 0.65), False),
    ("20", (0.3, 0.65), True),
    ("5", (0.3, 0.65), False),
    ("60", (0.3, 0.65), False),
    ("20", (0.85, 0.45), False),
    ("-10", (0.75, 0.75), False),
    ("20 * (t > 0.5)", (0.3, 0.65), False),
    ("20 * (1 + sin(4*pi*t))", (0.3, 0.65), False),
]


def rows() -> Iterator[list[object]]:
    models = {flag: ra.build(PLATE.updated(assimilation={"discretisation_error": flag})) for flag in (False, True)}
    for strength, (x, y), converged in HEATERS:
        truth = ra.Truth(extra_source=f"{strength} * exp(-((x - {x})**2 + (y - {y})**2) / 0.02)", converged=converged)
        scores = ra.compare(models[converged], ["etkf", "pbdw-kf"], repeats=REPEATS, truth=truth, jobs=1).scores
        cells = []
        for method in ("etkf", "pbdw-kf"):
            errors = scores["parameter_error"].sel(estimator=method)
            cells += [f"{percent(np.median(errors))}, {percent(np.median(errors.max('parameter')))}"]
        held = scores["parameter_covered"].sel(estimator="pbdw-kf").mean().item()
        yield [strength, (x, y), "converged" if converged else "as the model", *cells, f"{held:.0%}"]


if __name__ == "__main__":
    print_table(["heater", "at", "truth", "etkf: median, worst κ", "pbdw-kf", "in its interval"], rows())
