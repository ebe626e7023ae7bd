"""Snapshots and full-order member forecasts with two jobs against one. Fails if a result differs in any bit.

Times are by the wall clock and the least of several turns, so the machine must be quiet and have two cores.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable

import numpy as np
from common import case, print_table

import romassim as ra
from romassim.core.arrays import Array
from romassim.core.statespace import Interval
from romassim.offline.runner import Runner
from romassim.parallel.forecasts import with_workers
from romassim.parallel.workers import one_thread

RUNS, MEMBERS = 16, 128

Work = Callable[[], Array]


def snapshots(model: ra.Model, jobs: int) -> Work:
    scenario, runner = model.problem.sampler.typical(RUNS, np.random.default_rng(0)), Runner(model.full_model, jobs)
    return lambda: np.array([trajectory[-1:].states() for trajectory in runner.validate(scenario)])


def forecasts(model: ra.Model, jobs: int) -> Work:
    system, step = with_workers(model.state_space(full_order=True), jobs), model.case.time.step
    members = system.prior(Interval(0, 0)).ensemble(MEMBERS, np.random.default_rng(0)).members
    return lambda: system.advance(members, Interval(0, step))


ROWS = {
    "snapshots": (snapshots, f"{RUNS} full-order runs of 100 steps"),
    "forecasts": (forecasts, f"one step of {MEMBERS} full-order members"),
}


def timed(work: Work) -> tuple[float, Array]:
    began = time.perf_counter()
    with one_thread():
        result = work()
    return time.perf_counter() - began, result


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; by default both")
    parser.add_argument("--turns", type=int, default=4)
    options = parser.parse_args()
    if unknown := [name for name in options.rows if name not in ROWS]:
        parser.error(f"no row {unknown[0]!r}; there are: {', '.join(ROWS)}")

    print(f"\nTwo jobs against one, by the wall clock; load {os.getloadavg()[0]:.1f} at the start.")
    model = ra.build(case(mesh={"cells": [100, 100]}, reduction={"training": 3, "validation": 1}), jobs=1)
    table, all_equal = [], True
    for name in options.rows or ROWS:
        prepare, work = ROWS[name]
        pair = prepare(model, 1), prepare(model, 2)
        seconds, results = zip(*(timed(each) for _ in range(options.turns) for each in pair), strict=True)
        one, two = min(seconds[::2]), min(seconds[1::2])
        all_equal &= (equal := all(np.array_equal(result, results[0]) for result in results))
        work += f", {model.report['unknowns']:,} unknowns"
        table.append([name, work, one, two, one / two, seconds[1], "yes" if equal else "NO"])
    print_table(["Row", "Work", "One job, s", "Two, s", "Ratio", "First turn of two, s", "Same bits"], table)
    print("\nThe first row's first turn starts the workers, and each row's first turn sends them the operators.")
    return int(not all_equal)


if __name__ == "__main__":
    sys.exit(main())
