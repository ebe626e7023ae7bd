"""`fit` and the four main filters on real logs, over ten seeds for those that draw random numbers.

ROMASSIM_TEST_DATA names a folder whose `measurements` holds the logs.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import case, print_table

import romassim as ra

SEEDS = {"etkf": 10, "enkf": 10, "pbdw": 1, "pbdw-kf": 1}
BRASS = [f"brass-rod-{period}s.csv" for period in (30, 60, 120)]
# The case, the log, and the value that the first parameter's interval should hold.
RIGS = [
    ("borehole", "borehole.csv", 2.214),
    *(("brass-rod", log, 103.7) for log in BRASS),
    ("sandbox", "sandbox.txt", 3.59),
]


def read(path: Path) -> pd.DataFrame:
    log = ra.read_log(path)
    if path.name != "sandbox.txt":
        return log
    return pd.DataFrame({"Tf": log.iloc[:, :2].mean(axis=1), "P": log.iloc[:, 2]})


def row(name: str, method: str, outcomes: list[dict], reference: float) -> list[object]:
    estimate, lower, upper = np.array([[*next(iter(each["parameters"].values())).values()] for each in outcomes]).T
    held = np.count_nonzero((lower < reference) & (reference < upper))
    spread, width = f"{estimate.min():.4g} to {estimate.max():.4g}", f"± {((upper - lower) / 2 / estimate).max():.1%}"
    return [name, method, spread, width, f"{held} of {len(outcomes)}", sum(each["lost"] for each in outcomes)]


def rows(folder: Path) -> Iterator[list[object]]:
    for name, file, reference in RIGS:
        fitted = ra.fit(case(name), log := read(folder / file), jobs=1)
        yield row(file, "fit", [fitted.summary()], reference)
        for method, seeds in SEEDS.items():
            runs = (ra.assimilate(fitted.model, log, method, seed=seed, jobs=1) for seed in range(seeds))
            yield row(file, method, [ra.summary(run) for run in runs], reference)
    joint = ra.fit(case("brass-rod"), [read(folder / file) for file in BRASS], jobs=1)
    yield row("the three brass logs", "fit", [joint.summary()], 103.7)


if __name__ == "__main__":
    measurements = Path(os.environ.get("ROMASSIM_TEST_DATA") or sys.exit(__doc__), "measurements")
    print_table(["log", "method", "estimates", "widest interval", "hold the reference", "lost"], rows(measurements))
