"""The work that users wait for: large builds, nonlinear materials and long logs. Name some rows to run only those.

The rows on real logs need ROMASSIM_TEST_DATA. `million` takes ten minutes, so it runs only when named.
ROMASSIM_BASELINE may name the Python of an environment with the first release, which then builds the `sink` too.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import CASES, case, print_table
from joblib.externals.loky import get_reusable_executor
from scale import measured

import romassim as ra
from romassim.examples.heatsink import write_mesh
from romassim.model.problem import Problem
from romassim.model.scenario import scenario_of

BASELINE_BUILD = """
import json, sys, time
import romassim as ra
case, began = ra.Case.from_dict(json.loads(sys.argv[1]), sys.argv[2]), time.perf_counter()
report = ra.build(case, jobs=1).report
print([time.perf_counter() - began, float(report["validation"]["field_rmse"])])
"""


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        began, result = time.perf_counter(), function()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def built(subject: ra.Case, jobs: int | None) -> tuple[float, dict[str, Any]]:
    seconds, model = timed(lambda: ra.build(subject, jobs=jobs))
    get_reusable_executor().shutdown()  # or its process would wait for idle workers
    return seconds, model.report


def build_figures(subject: ra.Case, jobs: int | None) -> tuple[float, str]:
    (seconds, report), memory = measured(built, subject, jobs)
    error = report["validation"]["field_rmse"]
    return seconds, f"{report['unknowns']:,} unknowns: {seconds:.0f} s, {memory / 1000:.1f} GB, {error:.1e} K"


def sink_case(folder: Path, divisions: int) -> ra.Case:
    write_mesh(folder / "heat-sink.msh", divisions)
    return ra.Case.from_dict(case("heat-sink").to_dict(), folder)


def sink(folder: Path) -> str:
    subject = sink_case(folder, 4)
    ours, figures = build_figures(subject, 1)
    stepped, others = build_figures(subject.updated(reduction={"method": "pod"}), 1)
    found = f"{figures}. By snapshots, {others}: ratio {stepped / ours:.1f}"
    if python := os.environ.get("ROMASSIM_BASELINE"):
        seconds, error = built_by(python, subject, folder)
        found += f". By the baseline, {seconds:.0f} s, {error:.1e} K: ratio {seconds / ours:.1f}"
    return found


def built_by(python: str, subject: ra.Case, folder: Path) -> tuple[float, float]:
    """The seconds and the field error with the first release, which has no `discretisation_error` to turn off."""
    tables = {name: table for name, table in subject.to_dict().items() if name != "assimilation"}
    command = [python, "-c", BASELINE_BUILD, json.dumps(tables), folder]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def million(folder: Path) -> str:
    return build_figures(sink_case(folder, 11), None)[1]


def solid(_: Path) -> str:
    return build_figures(case("hot-cube"), None)[1]


def by_hand(steps: int) -> np.ndarray:
    """The board of `step`, by implicit Euler with a dense Picard iteration to the same tolerance."""
    width, nodes, left = 0.02 / 20, np.full(21, 20.0), np.arange(20)
    mass = 2e6 * width / 6 * (np.diag(np.r_[2, np.full(19, 4), 2]) + np.eye(21, k=1) + np.eye(21, k=-1))
    for _ in range(steps):
        stored, change = mass @ nodes, np.inf
        while change > 1e-9 * nodes.max():
            conductances, matrix, right = (1 + 1e-3 * (nodes[1:] + nodes[:-1]) / 2) / width, mass.copy(), stored.copy()
            matrix[left, left] += conductances
            matrix[left + 1, left + 1] += conductances
            matrix[left, left + 1] -= conductances
            matrix[left + 1, left] -= conductances
            kelvin, black = nodes[0] + 273.15, 0.9 * 5.670374419e-8
            matrix[0, 0] += 4 * black * kelvin**3
            right[0] += 3e4 - black * (kelvin**4 - 293.15**4 - 4 * kelvin**3 * nodes[0])
            nodes, before = np.linalg.solve(matrix, right), nodes
            change = np.abs(nodes - before).max()
    return nodes


def step(_: Path) -> str:
    tables = {
        "mesh": {"box": [0, 0.02], "cells": 20},
        "time": {"step": 1, "end": 1000},
        "materials": {"board": {"conductivity": "1 + 1e-3 * T", "heat_capacity": 2e6}},
        "boundaries": {"xmin": {"flux": 3e4, "emissivity": 0.9, "ambient": 20}},
        "initial": {"mean": 20},
    }
    problem = Problem.of(ra.Case.from_dict(tables))
    conditions = scenario_of(problem.parameters, {}, problem.model.stepping, {}, {}, problem.maps).conditions
    ours, found = timed(lambda: problem.model.advance(np.full((1, 21), 20.0), conditions), 5)
    theirs, expected = timed(lambda: by_hand(1000), 5)
    np.testing.assert_allclose(found[0], expected, rtol=1e-6)
    return f"{1000 * ours:.1f} µs; by hand in NumPy {1000 * theirs:.0f} µs. Ratio {ours / theirs:.2f}"


def measurements() -> Path:
    return Path(os.environ.get("ROMASSIM_TEST_DATA") or sys.exit(__doc__), "measurements")


def furnace(_: Path) -> str:
    building, model = timed(lambda: ra.build(case("drifting-furnace"), jobs=1), 2)
    log = ra.read_log(measurements() / "furnace.mat", step=0.1, every=2)
    seconds, run = timed(lambda: ra.assimilate(model, log, jobs=1), 2)
    return f"build {building:.1f} s; ETKF {seconds:.1f} s, of which {run.attrs['seconds']:.1f} s in cycles"


def borehole(folder: Path) -> str:
    figures = []
    for path in (CASES.parent / "rigs" / "borehole.toml", CASES / "borehole.toml"):
        command = [
            sys.executable,
            "-m",
            "romassim",
            "fit",
            path,
            measurements() / "borehole.csv",
            "--out",
            folder / "run.nc",
        ]
        seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True), 2)  # noqa: B023
        figures.append(f"{path.parent.name}/{path.name} {seconds:.1f} s")
    return ", ".join(figures)


ROWS = {row.__name__: row for row in (step, furnace, borehole, sink, solid, million)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            ["row", "measured"], ([name, ROWS[name](Path(scratch))] for name in sys.argv[1:] or list(ROWS)[:-1])
        )
