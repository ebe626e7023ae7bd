"""A large 3D build, and how time and memory grow with ten times the unknowns, members, sensors and readings.

    python benchmarks/scale.py [sink] [growth]

Every figure comes from a fresh process. Memory is the peak of the resident sets of it and its workers, added up.
"""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from common import case, percent, print_table
from joblib.externals.loky import get_reusable_executor

import romassim as ra
from romassim.examples.heatsink import write_mesh


def measured(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The function's result, and the peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        future, peak = pool.submit(function, *arguments), 0
        while not future.done():
            try:
                peak = max(peak, sum(child.memory_info().rss for child in psutil.Process().children(recursive=True)))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.02)
        return future.result(), peak / 1e6


def build(subject: ra.Case, path: Path, jobs: int | None) -> float:
    began = time.perf_counter()
    ra.build(subject, jobs=jobs).save(path)
    seconds = time.perf_counter() - began
    get_reusable_executor().shutdown()
    return seconds


def assimilate(path: Path, members: int, readings: int) -> float:
    model = ra.load_model(path)
    values = ra.simulate(model, full_order=False).log.to_numpy()[1:]
    # The thermal block's second half-period repeats, so a long log is its copies.
    long = np.vstack([values[:50], np.tile(values[50:], (readings // 50, 1))])[:readings]
    log = ra.Observations(0.01 * np.arange(1, readings + 1), long)
    return min(ra.assimilate(model, log, ra.ETKF(members), jobs=1).attrs["seconds"] for _ in range(3))


def sink(folder: Path) -> Iterator[list[object]]:
    models, figures = [], []
    for divisions in (1, 7):
        write_mesh(folder / "heat-sink.msh", divisions)
        figures.append(
            measured(build, ra.Case.from_dict(case("heat-sink").to_dict(), folder), folder / "sink.nc", None)
        )
        models.append(ra.load_model(folder / "sink.nc"))
    logs = [ra.simulate(model, {"kappa": 205, "k_chip": 20, "h": 48}).log for model in models]
    runs = [[ra.assimilate(*pair) for pair in zip(models, logs, strict=True)] for _ in range(20)]
    for k, (model, (seconds, memory)) in enumerate(zip(models, figures, strict=True)):
        cycle = min(pair[k].attrs["seconds"] for pair in runs) / len(logs[k])
        error = np.abs(runs[0][k]["parameter_estimate"].values[-1] / [205, 20, 48] - 1).max()
        report = model.report
        yield [
            f"{report['unknowns']:,}",
            f"{seconds:.0f}",
            f"{memory:.0f}",
            report["validation"]["field_rmse"],
            f"{1e6 * cycle:.0f}",
            percent(error),
        ]


def growth(folder: Path) -> Iterator[list[object]]:
    def row(name: str, small: tuple[float, float], large: tuple[float, float]) -> list[object]:
        return [name, f"{small[0]:.3g} → {large[0]:.3g}", large[0] / small[0], f"{small[1]:.0f} → {large[1]:.0f}"]

    few, base, many = {"training": 9, "validation": 8}, folder / "base.nc", folder / "many.nc"
    yield row(
        "build: 6,561 → 66,049 unknowns",
        *(measured(build, case(mesh={"cells": [n, n]}, reduction=few), folder / "fine.nc", 1) for n in (80, 256)),
    )
    for path, count in [(base, 12), (many, 120)]:
        ra.build(case(mesh={"cells": [40, 40]}, placement={"count": count})).save(path)
    reference = measured(assimilate, base, 128, 2000)
    yield row("assimilate: 128 → 1,280 members", reference, measured(assimilate, base, 1280, 2000))
    yield row("assimilate: 12 → 120 sensors", reference, measured(assimilate, many, 128, 2000))
    yield row("assimilate: 2,000 → 20,000 readings", reference, measured(assimilate, base, 128, 20_000))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if "sink" in (wanted := sys.argv[1:] or ["sink", "growth"]):
            print_table(
                ["unknowns", "build, s", "memory, MB", "field error, K", "cycle, µs", "largest parameter error"],
                sink(Path(scratch)),
            )
        if "growth" in wanted:
            print_table(["ten times the size", "seconds", "ratio", "memory, MB"], growth(Path(scratch)))
