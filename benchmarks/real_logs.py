"""`fit` and the four main filters on real logs, over ten seeds for those that draw random numbers.

ROMASSIM_TEST_DATA names a folder whose `measurements` holds the logs.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import case, print_table

import romassim as ra

SEEDS = {"etkf": 10, "enkf": 10, "pbdw": 1, "pbdw-kf": 1}
BRASS = [f"brass-rod-{period}s.csv" for period in (30, 60, 120)]
BRASS_KAPPA = 102.6  # what two other groups in that laboratory report
# The case, the log, and the value from elsewhere that the first parameter's interval should hold.
RIGS = [
    ("cases/borehole.toml", "borehole.csv", 2.214),
    *(("cases/brass-rod.toml", log, BRASS_KAPPA) for log in BRASS),
    ("rigs/sandbox.toml", "sandbox.txt", 2.88),
]


def row(name: str, method: str, outcomes: list[dict], reference: float) -> list[object]:
    estimate, lower, upper = np.array([[*next(iter(each["parameters"].values())).values()] for each in outcomes]).T
    held = np.count_nonzero((lower < reference) & (reference < upper))
    spread, width = f"{estimate.min():.4g} to {estimate.max():.4g}", f"± {((upper - lower) / 2 / estimate).max():.1%}"
    return [name, method, spread, width, f"{held} of {len(outcomes)}", sum(each["lost"] for each in outcomes)]


def rows(folder: Path) -> Iterator[list[object]]:
    for name, file, reference in RIGS:
        subject = ra.load_case(Path(__file__).parent / name)
        fitted = ra.fit(subject, log := ra.read_log(folder / file, subject.log), jobs=1)
        yield row(file, "fit", [fitted.summary()], reference)
        for method, seeds in SEEDS.items():
            runs = (ra.assimilate(fitted.model, log, method, seed=seed, jobs=1) for seed in range(seeds))
            yield row(file, method, [ra.summary(run) for run in runs], reference)
    joint = ra.fit(case("brass-rod"), [ra.read_log(folder / file) for file in BRASS], jobs=1)
    yield row("the three brass logs", "fit", [joint.summary()], BRASS_KAPPA)


if __name__ == "__main__":
    measurements = Path(os.environ.get("ROMASSIM_TEST_DATA") or sys.exit(__doc__), "measurements")
    print_table(["log", "method", "estimates", "widest interval", "hold the reference", "lost"], rows(measurements))
