"""A whole ETKF cycle on the thermal block with 128 members, on one core: 20 modes against the full-order model.

A cycle is the forecast, quality control, the analysis and the recording of every diagnostic. Both filters read the
same log. The reduced time is that of the fastest of 30 whole runs, taken in turns on the three meshes. The
full-order time is the mean of a whole run on the small mesh, and the fastest of the first six cycles on the large one.
"""

import time

import numpy as np
from common import case, print_table
from threadpoolctl import threadpool_limits

import romassim as ra

CELLS = (80, 256, 316)
METHOD = ra.ETKF(members=128)
VALUES = {"k1": 0.2, "k2": 0.45, "k3": 0.33, "k4": 0.18}


def reduced_cycle(model: ra.Model, truth: ra.Simulation) -> float:
    return ra.assimilate(model, truth.log, METHOD, jobs=1).attrs["seconds"] / (len(truth.log) - 1)


def full_cycle(model: ra.Model, truth: ra.Simulation, cycles: int) -> float:
    tracker, seconds = ra.Tracker(model, METHOD, jobs=1, full_order=True), []
    for t, readings in truth.log.iloc[: cycles + 1].iterrows():
        began = time.perf_counter()
        assert np.isfinite(tracker.update(t, readings).parameter_estimate).all()
        seconds.append(time.perf_counter() - began)
    return min(seconds[1:]) if cycles < len(truth.log) - 1 else float(np.mean(seconds[1:]))


if __name__ == "__main__":
    models = [
        ra.build(case(mesh={"cells": [n, n]}, reduction={"training": 5, "validation": 2} if n > 80 else {}))
        for n in CELLS
    ]
    pairs = [(model, ra.simulate(model, VALUES)) for model in models]
    with threadpool_limits(1):
        reduced = np.min([[reduced_cycle(*pair) for pair in pairs] for _ in range(30)], axis=0)
        full = [full_cycle(*pairs[0], 100), np.nan, full_cycle(*pairs[2], 6)]
    print_table(
        ["unknowns", "reduced, µs", "against the first", "full-order, s", "ratio"],
        (
            [
                f"{model.report['unknowns']:,}",
                f"{1e6 * ours:.0f}",
                ours / reduced[0],
                *(["", ""] if np.isnan(theirs) else [theirs, f"{theirs / ours:,.0f}"]),
            ]
            for model, ours, theirs in zip(models, reduced, full, strict=True)
        ),
    )
