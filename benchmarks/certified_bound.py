"""The certified bound against the true error over unseen parameter values, at every time step."""

from collections.abc import Iterator

import numpy as np
from common import case, print_table

import romassim as ra

KNOWN = {name: {"conductivity": 0.3} for name in ("south_east", "north_west", "north_east")}
ONE_UNKNOWN = case(
    parameters=dict.fromkeys(["k2", "k3", "k4"]), materials=KNOWN, placement=None, mesh={"cells": [40, 40]}
)
CASES = {
    "thermal block, POD": (case(), 200),
    "thermal block, POD-greedy": (case(reduction={"method": "greedy"}), 200),
    "one unknown block, 40 × 40": (
        ONE_UNKNOWN.updated(reduction={"method": "greedy", "modes": None, "tolerance": 1e-9}),
        50,
    ),
}


def rows() -> Iterator[list[object]]:
    for name, (subject, count) in CASES.items():
        model, priors, ratios, relative = ra.build(subject), subject.priors, [], []
        for scores in np.random.default_rng(0).standard_normal((count, len(priors))):
            values = priors.named(scores)
            bound, error = model.error_bound(values), model.true_error(values)
            assert bound.attrs["certified"]
            ratios.append((bound / error).values[1:])
            states = ra.simulate(model, values, full_order=False).trajectory.coefficients
            relative.append(float(error[-1]) / np.sqrt(subject.time.step * np.sum(states**2)))
        yield [
            name,
            model.modes,
            count,
            np.median(relative),
            np.min(ratios),
            np.median([ratio[-1] for ratio in ratios]),
        ]


if __name__ == "__main__":
    print_table(
        ["case", "modes", "values", "median relative error", "least bound / error", "median effectivity"], rows()
    )
