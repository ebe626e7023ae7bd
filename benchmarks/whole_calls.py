"""What a user waits for, with every check on, beside earlier releases in the same run. Name rows to run only those.

ROMASSIM_TEST_DATA names a folder whose `measurements` holds the logs. The releases come from this repository's history,
and are unpacked into .releases/, where they keep their compiled kernels. All rows take about a quarter of an hour.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import CASES, case, print_table

import romassim as ra

ROOT = Path(__file__).parents[1]
FIRST, SECOND = "9b007ed", "3839081"
MEASUREMENTS = Path(os.environ.get("ROMASSIM_TEST_DATA") or sys.exit(__doc__), "measurements")
LOGS = {
    "foil-flash": MEASUREMENTS / "foil-flash.csv",
    "cooled-cell": MEASUREMENTS / "battery-cell-3.mat",
    "seepage": CASES / "seepage.csv",
    "small-nonlinear": CASES / "small-nonlinear.csv",
    "one-cell-heater": MEASUREMENTS / "heater-kit.csv",
}
Rows = Iterator[list[object]]


def source_of(release: str | None) -> Path:
    if release is None:
        return ROOT / "src"
    if not (folder := ROOT / ".releases" / release).exists():
        archive = subprocess.run(["git", "archive", release, "src"], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder / "src"


def output_of(release: str | None, *arguments: object) -> str:
    # An installed package has its bytecode, so neither side should compile its modules in every run.
    environment = os.environ | {"PYTHONPATH": str(source_of(release)), "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout


def called(release: str | None, *arguments: str) -> tuple[float, float]:
    return json.loads(output_of(release, ROOT / "benchmarks" / "releases" / "calls.py", *arguments))


def brass() -> Rows:
    script, before, ours = called(None, "script"), called(SECOND, "fit"), called(None, "fit")
    for name, (seconds, kappa) in {"a script in modal form": script, SECOND: before}.items():
        yield ["ra.fit of the brass rod", name, seconds, ours[0], seconds / ours[0], f"{kappa:.5g}, {ours[1]:.5g}"]


def fit_command(release: str | None, name: str) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        began, options = time.perf_counter(), ("--json", "--out", Path(folder, "run.nc"))
        printed = output_of(release, "-m", "romassim", "fit", CASES / f"{name}.toml", LOGS[name], *options)
        seconds = time.perf_counter() - began
    first = next(iter(json.loads(printed)["parameters"].values()))
    return seconds, "{estimate:.4g} ({lower:.4g} to {upper:.4g})".format(**first)


def command(name: str) -> Rows:
    """Each side's quickest of two to five turns, since the first may compile and the machine's speed varies."""
    turns, began = [], time.perf_counter()
    while len(turns) < 2 or (len(turns) < 5 and time.perf_counter() - began < 60):
        turns.append([fit_command(release, name) for release in (SECOND, None)])
    (before, old), (ours, new) = map(min, zip(*turns, strict=True))
    yield [f"romassim fit {name}.toml", SECOND, before, ours, before / ours, f"{old}, {new}"]


def assimilate() -> Rows:
    for rig in ("block", "brass"):
        for method in ("etkf", "pbdw-kf"):
            (before, old), (ours, new) = (called(release, "assimilate", rig, method) for release in (FIRST, None))
            yield [f"ra.assimilate of the {rig}, {method}", FIRST, before, ours, before / ours, f"{old:.4g}, {new:.4g}"]


def updates() -> Rows:
    slowest, median = called(None, "updates")
    yield ["the slowest Tracker.update", "its median", median, slowest, f"1 / {slowest / median:.0f}", ""]


def long_log(rows: int) -> pd.DataFrame:
    """The brass rod's periodic state, in closed form and at uneven times."""
    rng, frequency = np.random.default_rng(0), 2 * np.pi / 60
    times, wave = np.cumsum(rng.uniform(0.06, 0.09, rows)), np.sqrt(1j * frequency * 3.167e6 / 104)
    shapes = np.cosh(wave * (0.038 - 0.005 * np.arange(8))) / np.cosh(wave * 0.038)
    readings = 30 + 3 * np.outer(np.exp(1j * frequency * times), shapes).imag
    readings[:, 1:] += rng.normal(0, 0.02, (rows, 7))
    return pd.DataFrame(readings, times, [f"thermistor_{k}/C" for k in range(8)])


def growth() -> Rows:
    model, log = ra.build(case("brass-rod"), jobs=1), long_log(500_000)
    for call in (ra.fit, ra.assimilate):
        seconds = {}
        for rows in (5000, 5000, 50_000, 500_000):  # the first may compile
            began = time.perf_counter()
            call(model, log.iloc[:rows])
            seconds[rows] = time.perf_counter() - began
        for rows in (50_000, 500_000):
            fewer, more, work = seconds[rows // 10], seconds[rows], f"ra.{call.__name__} of {rows:,} rows"
            yield [work, "a tenth of them", fewer, more, f"1 / {more / fewer:.1f}", ""]


ROWS: dict[str, Callable[[], Rows]] = {
    "brass": brass,
    **{name: partial(command, name) for name in LOGS},
    "assimilate": assimilate,
    "updates": updates,
    "growth": growth,
}

if __name__ == "__main__":
    header = ["work", "baseline", "its seconds", "ours", "times as fast", "its answer, and ours"]
    print_table(header, (row for name in sys.argv[1:] or ROWS for row in ROWS[name]()))
