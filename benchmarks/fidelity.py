"""Reduced, full-order and multifidelity filters on the same readings. The thermal block has 24 × 24 cells here."""

from collections.abc import Iterator

from common import case, percent, print_table

import romassim as ra

FULL = {"full_order": True}
COARSE = case(mesh={"cells": [24, 24]})
MIXED = {"mfenkf, 5 + 64": "mfenkf", "full-order, 5": (ra.ETKF(members=5), FULL), "reduced, 64": "etkf"}
TRIALS = {
    "40 modes": (
        COARSE.updated(reduction={"modes": 40}),
        {"reduced, 64": "etkf", "full-order, 64": ("etkf", FULL)},
        400,
    ),
    "6 modes": (COARSE.updated(reduction={"modes": 6}), MIXED, 40),
    "6 modes, uncertain start": (
        COARSE.updated(reduction={"modes": 6}, initial={"std": 0.1, "length": 0.3}),
        MIXED,
        40,
    ),
}


def rows() -> Iterator[list[str]]:
    for name, (subject, methods, repeats) in TRIALS.items():
        for label, row in ra.compare(subject, methods, repeats=repeats).table.iterrows():
            yield [
                name,
                str(repeats),
                label,
                *map(percent, row[["field_error", "parameter_error", "parameter_coverage"]]),
            ]


if __name__ == "__main__":
    print_table(["basis", "runs", "filter and members", "field error", "median κ error", "κ in interval"], rows())
