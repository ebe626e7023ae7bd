"""The four placement methods against random layouts, with 12 sensors on the thermal block and the same 20 truths."""

import sys
import tempfile

import numpy as np
from common import case, percent, print_table

import romassim as ra

RANDOM_LAYOUTS = 9


def figures(folder: str, radius: float, **placement: object) -> list[float]:
    # The checkpoint folder lets all the builds share their full-order runs.
    model = ra.build(case(placement={"radius": radius} | placement), checkpoint=folder)
    table, layout = ra.compare(model, ["pbdw", "etkf"], repeats=20).table, model.report["placement"]
    return [
        layout["beta"],
        layout["lebesgue"],
        table["field_error"]["pbdw"],
        *table.loc["etkf", ["parameter_width", "parameter_error"]],
    ]


if __name__ == "__main__":
    radius = float(sys.argv[1]) if len(sys.argv) > 1 else 0.0
    with tempfile.TemporaryDirectory() as runs:
        found = {method: figures(runs, radius, method=method) for method in ("geim", "sgreedy", "qr", "information")}
        layouts = [figures(runs, radius, method="random", seed=seed) for seed in range(RANDOM_LAYOUTS)]
    found[f"random, median of {RANDOM_LAYOUTS}"] = np.median(layouts, axis=0).tolist()
    print_table(
        ["method", "β", "Lebesgue constant", "PBDW field error", "ETKF κ interval, ±", "ETKF κ error"],
        ([name, *values[:2], *map(percent, values[2:])] for name, values in found.items()),
    )
