"""Twin runs that can lose a filter: wide priors, very precise sensors, and a small bias that the model lacks.

A run counts as lost if it says so, or if a parameter is more than 10% off and outside its interval.
"""

import sys
from collections.abc import Iterator

import numpy as np
from common import case, percent, print_table

import romassim as ra

REPEATS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
METHODS = ["fit", "etkf", "enkf", "pbdw", "pbdw-kf"]
WIDE = {"log_std": 0.8}
ROD = {
    "mesh": {"box": [[0, 0.1]], "cells": [40]},
    "time": {"step": 2, "end": 300},
    "parameters": {"kappa": {"median": 100} | WIDE, "h": {"median": 300} | WIDE},
    "inputs": {"hot": {"column": "hot", "range": [10, 50]}},
    "materials": {"rod": {"conductivity": "kappa", "heat_capacity": 3e6}},
    "boundaries": {"xmin": {"temperature": "hot"}, "xmax": {"htc": "h", "ambient": 0}},
    "initial": {"mean": 20, "std": 3, "length": 0.05},
    "sensors": {f"s{k}": {"at": [0.025 * k], "noise": 0.002} for k in (1, 2, 3, 4)},
    "assimilation": {"discretisation_error": False},
}
BLOCK = {"mesh": {"cells": [24, 24]}, "time": {"step": 0.02}, "reduction": {"modes": 40}, "placement": {"noise": 1e-4}}
CASES = {
    "rod": (ra.Case.from_dict(ROD), 0.02),
    "block": (case(parameters=dict.fromkeys(["k1", "k2", "k3", "k4"], WIDE), **BLOCK), 1e-3),
}


def rows(name: str) -> Iterator[list[object]]:
    (subject, bias), rng = CASES[name], np.random.default_rng(0)
    model, scores = ra.build(subject), {method: [] for method in METHODS}
    for seed in range(REPEATS):
        truth = subject.priors.named(np.clip(rng.standard_normal(len(subject.priors)), -3, 3))
        log, sensors = ra.simulate(model, truth, seed=seed).log, list(model.sensors["column"])
        log[sensors] += rng.normal(0, bias, len(sensors))
        for method, found in scores.items():
            run = (
                ra.fit(model, log).runs[0] if method == "fit" else ra.assimilate(model, log, method, seed=seed, jobs=1)
            )
            true = np.array(list(truth.values()))
            estimate, lower, upper = (run[f"parameter_{end}"].values[-1] for end in ("estimate", "lower", "upper"))
            error, held = np.abs(estimate / true - 1), (lower < true) & (true < upper)
            found.append((run.attrs["lost"] or ((error > 0.1) & ~held).any(), np.median(error), held.mean()))
    for method, found in scores.items():
        lost, errors, held = np.transpose(found)
        yield [name, method, int(lost.sum()), percent(np.median(errors)), percent(held.mean())]


if __name__ == "__main__":
    print_table(
        ["case", "method", "lost", "median error", "in interval"], (row for name in CASES for row in rows(name))
    )
