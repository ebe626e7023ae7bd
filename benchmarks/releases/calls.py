"""Time one call with whichever romassim is on the path, and print its seconds and its answer as JSON.

It uses only what the first release had, except in the rows on `fit`.
"""

import json
import os
import sys
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import romassim as ra

CASES = Path(__file__).parents[1] / "cases"


def brass_log() -> pd.DataFrame:
    return ra.read_log(Path(os.environ["ROMASSIM_TEST_DATA"], "measurements", "brass-rod-60s.csv"))


def brass() -> tuple[ra.Model, pd.DataFrame]:
    return ra.build(ra.load_case(CASES / "brass-rod.toml"), jobs=1), brass_log()


def block() -> tuple[ra.Model, pd.DataFrame]:
    """With every check on. The case turns off the one that the first release lacks."""
    tables = tomllib.loads((CASES / "thermal-block.toml").read_text())
    del tables["assimilation"]
    model = ra.build(ra.Case.from_dict(tables), jobs=1)
    return model, ra.simulate(model, seed=1).log


def quickest(call: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The first call, which may compile, does not count."""
    seconds, result = [], call()
    for _ in range(repeats):
        began, result = time.perf_counter(), call()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def script() -> tuple[float, float]:
    from brass_script import conductivity

    log = brass_log()
    return quickest(lambda: conductivity(log), 7)


def fit() -> tuple[float, float]:
    model, log = brass()
    seconds, found = quickest(lambda: ra.fit(model, log), 3)
    return seconds, found.parameters["kappa"]["estimate"]


def assimilate(rig: str, method: str) -> tuple[float, float]:
    model, log = {"brass": brass, "block": block}[rig]()
    seconds, run = quickest(lambda: ra.assimilate(model, log, method), 3 if rig == "brass" else 15)
    return seconds, float(run["parameter_estimate"][-1, 0])


def updates() -> tuple[float, float]:
    """The slowest and the median update. Each row counts with its quickest of three runs, which leaves out pauses."""
    model, log = brass()
    rows, seconds = [(float(when), row.to_dict()) for when, row in log.iloc[:4200].iterrows()], []
    for _ in range(3):
        tracker = ra.Tracker(model)
        for when, row in rows:
            began = time.perf_counter()
            tracker.update(when, row)
            seconds.append(time.perf_counter() - began)
    by_row = np.reshape(seconds, (3, -1)).min(axis=0)
    return float(by_row.max()), float(np.median(by_row))


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    print(json.dumps({each.__name__: each for each in (script, fit, assimilate, updates)}[name](*arguments)))
