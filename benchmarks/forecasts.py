"""Whether forecasts hold: on a buried cable with truths finer than the model, and on a real house. Also their speed.

    python benchmarks/forecasts.py [TRUTHS]

The house needs ROMASSIM_TEST_DATA.
"""

import os
import sys
import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from common import CASES, case, percent, print_table

import romassim as ra
from romassim.examples import demo_case

HOUR, LIMIT = 3600.0, 80.0
NOW, END = 24 * HOUR, 72 * HOUR
TIMES = np.arange(0, END + 1, HOUR / 2)
# Few truths end near any one limit. With many limits, every truth tests the probabilities between 0 and 1.
LIMITS = {f"above_{limit}": limit for limit in range(60, 121, 5)}


@lru_cache(maxsize=1)
def cable_truth(seed: int, step: float = 300) -> tuple[pd.DataFrame, pd.Series]:
    """A day of changing load, and then a step to one that may or may not pass the limit. Also the conductor's °C.

    The truth has four times the cells and a third of the step. A step alone would select Euler's cruder scheme.
    """
    rng = np.random.default_rng(seed)
    parameters = {"ksoil": np.exp(0.35 * rng.normal()), "kins": 0.29 * np.exp(0.08 * rng.normal())}
    load = rng.uniform(500, 1000, len(TIMES))[(TIMES // (4 * HOUR)).astype(int)]
    load[TIMES >= NOW + 6 * HOUR] = rng.uniform(1350, 1750)
    fine = case("cable", mesh={"cells": [120]}, time={"step": step, "scheme": "sdirk2"}, watch=None)
    fine = fine.updated(sensors={"core": {"at": [0], "noise": 0}})
    truth = ra.simulate(fine, parameters, pd.DataFrame({"I": load}, TIMES), seed=seed)
    return truth.log.loc[TIMES, ["sheath"]].assign(I=load), truth.readings["core"]


def cable_outcome(model: ra.Model, seed: int, method: str) -> dict[str, float]:
    log, core = cable_truth(seed)
    if method == "fit":
        source = ra.fit(model, log.loc[:NOW], jobs=1)
        past = source.runs[0]
    else:
        (source := ra.Tracker(model, method, seed=seed, jobs=1, history=True)).feed(log.loc[:NOW])
        past = source.run()
    future = ra.forecast(source, log.loc[NOW:, ["I"]], seed=seed)
    watches = ra.summary(future)["watch"]
    found = watches["conductor"]

    def held(run: object) -> float:
        watch = run.sel(watch="conductor").isel(time=slice(1, None))
        truth = np.interp(watch["time"], core.index, core)
        return float(((watch["watch_lower"] <= truth) & (truth <= watch["watch_upper"])).mean())

    later = core.loc[NOW:]
    passed = np.interp(LIMIT, np.maximum.accumulate(later), later.index) if later.max() > LIMIT else np.inf
    earliest, latest = (np.inf if found["passes"][end] is None else found["passes"][end] for end in ("lower", "upper"))
    return {
        "past": held(past),
        "future": held(future),
        "peak": found["peak"]["lower"] <= later.max() <= found["peak"]["upper"],
        "time": earliest <= passed <= latest if np.isfinite(min(passed, earliest)) else np.nan,
        "probability": found["probability"],
        "passed": np.isfinite(passed),
        "highest": later.max(),
        **{name: watches[name]["probability"] for name in LIMITS if name in watches},
    }


def calibration(said: np.ndarray, seen: np.ndarray) -> str:
    """In four groups of probabilities: their mean, the share that passed, and their number."""
    groups = pd.DataFrame({"said": said, "seen": seen}).groupby(np.digitize(said, [0.1, 0.5, 0.9]))
    pairs = zip(groups.mean().to_numpy(), groups.size(), strict=True)
    return "; ".join(f"{mean:.3f}, {share:.3f} ({count})" for (mean, share), count in pairs)


def cable(truths: int) -> Iterator[list[object]]:
    limits = {name: {"at": [0], "above": limit} for name, limit in LIMITS.items()}  # the axis is the hottest
    model, methods = ra.build(case("cable", watch=limits), jobs=1), ("etkf", "fit")
    outcomes = [{method: cable_outcome(model, seed, method) for method in methods} for seed in range(truths)]
    for method in methods:
        found = pd.DataFrame([each[method] for each in outcomes], dtype=float)
        shares = [percent(found[key].mean()) for key in ("past", "future", "peak")]
        passed = found[["highest"]].to_numpy() > list(LIMITS.values())
        yield [
            method,
            *shares,
            f"{percent(found['time'].mean())} of {found['time'].count()}",
            calibration(found["probability"].to_numpy(), found["passed"].to_numpy()),
            calibration(found[list(LIMITS)].to_numpy().ravel(), passed.ravel()),
        ]


def house(folder: Path) -> list[object]:
    subject = ra.load_case(CASES / "slab-house.toml")
    log = ra.read_log(folder / "measurements" / "test-house.csv", subject.log)
    fitted, later = ra.fit(subject, log.loc[: 72 * HOUR], jobs=1), log.loc[72 * HOUR :]
    air = ra.forecast(fitted, later).sel(time=later.index.to_numpy(float), lump="air")
    misses = air["lump_mean"].values - later["T_int"].to_numpy()
    inside = np.abs(misses) <= 1.96 * np.hypot(air["lump_std"].values, 0.035)
    return [f"{np.sqrt(np.mean(misses**2)):.2f}", f"{np.abs(misses).max():.2f}", percent(inside.mean())]


def speed() -> list[object]:
    """Beside the tracker's own pass over as many rows."""
    model = ra.build(demo_case().updated(watch={"hottest": {"max": "all", "above": 90}}), jobs=1)
    log, step = ra.simulate(model).log, model.report["time_step"]
    inputs = [name for name in log if name not in model.sensors.index]
    tracker = ra.Tracker(model, jobs=1)
    tracker.feed(log)
    plan = pd.DataFrame(np.resize(log[inputs], (1000, len(inputs))), log.index[-1] + step * np.arange(1, 1001), inputs)
    seconds = []
    for _ in range(3):
        began, run = time.perf_counter(), ra.forecast(tracker, plan)
        seconds.append(time.perf_counter() - began)
    return [run.sizes["time"], min(seconds)]


if __name__ == "__main__":
    print_table(["steps of the demo's model", "seconds"], [speed()])
    if data := os.environ.get("ROMASSIM_TEST_DATA"):
        print_table(["the house's RMS miss, K", "largest", "in the band"], [house(Path(data))])
    header = ["from", "past in band", "future in band", "peak", "crossing time"]
    header += ["probability said, seen (truths)", "the same for limits from 60 to 120 °C"]
    print_table(header, cable(int(sys.argv[1]) if len(sys.argv) > 1 else 200))
