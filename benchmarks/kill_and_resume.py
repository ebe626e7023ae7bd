"""Kill `assimilate --checkpoint` at random moments, restart it each time, and compare its run with an unbroken one.

    python benchmarks/kill_and_resume.py [--kills N] [--follow]

With --follow the log comes from standard input, and the memory of the unbroken run is sampled as it goes (on Linux).
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import romassim as ra

ROD = {
    "mesh": {"box": [[0, 0.04]], "cells": [20]},
    "time": {"step": 1, "end": 1000},
    "parameters": {"kappa": {"median": 100, "log_std": 0.3}},
    "inputs": {"end": "end"},
    "materials": {"rod": {"conductivity": "kappa", "heat_capacity": 3e6}},
    "boundaries": {"xmin": {"temperature": "end"}},
    "initial": {"mean": 20},
    "sensors": {f"s{k}": {"at": [0.008 * k], "noise": 0.02} for k in range(1, 5)},
    "reduction": {"training": 8, "validation": 4},
    "assimilation": {"method": "enkf", "members": 24, "model_noise": 0.01},
}


def write_problem(folder, rows, rng):
    """A periodic log with spikes and missing readings, the input's included."""
    model = ra.build(ra.Case.from_dict(ROD), jobs=1)
    model.save(folder / "model.nc")
    period = ra.simulate(model, inputs={"end": lambda t: 20 + 3 * np.sin(np.pi * t / 50)}).log.iloc[500:1000]
    values = np.resize(period, (rows, period.shape[1]))
    values[1:] += rng.choice([0, 5, np.nan], values[1:].shape, p=[0.975, 0.005, 0.02])
    pd.DataFrame(values, columns=period.columns).round(4).to_csv(folder / "log.csv", index_label="time")


def start(folder, follow, *options, watched=False):
    log = ["-", "--follow"] if follow else ["log.csv"]
    command = [sys.executable, "-m", "romassim", "assimilate", "model.nc", *log, "--jobs", "1", *options]
    with (folder / "log.csv").open() as stream:
        return subprocess.Popen(
            command, cwd=folder, stdin=stream, stdout=subprocess.PIPE if watched else subprocess.DEVNULL
        )


def watch(process, rows):
    """Print the resident memory after each fifth of the lines."""
    for count, _ in enumerate(process.stdout, 1):
        if count % (rows // 5) == rows // 10 and sys.platform == "linux":
            pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
            print(f"after {count:,} cycles: {pages * 4096 / 1e6:.1f} MB resident")
    assert process.wait() == 0


def changed(path):
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--rows", type=int, help="by default enough to outlast the kills")
    parser.add_argument("--follow", action="store_true")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    options.rows = options.rows or max(100_000, 2500 * options.kills)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_problem(folder, options.rows, rng)
        watch(start(folder, options.follow, "--out", "unbroken.nc", watched=True), options.rows)

        state, arguments = folder / "saved/state.ckpt", ("--out", "resumed.nc", "--checkpoint", "saved")
        for kill in range(options.kills):
            # A third of the kills fall in the start-up, a third in the middle of a save, and a third anywhere later.
            awaited = folder / "saved/next.ckpt" if kill % 3 == 1 else state
            before, process = changed(awaited), start(folder, options.follow, *arguments)
            while kill % 3 and changed(awaited) in (before, None) and process.poll() is None:
                time.sleep(0.0002)
            time.sleep(rng.uniform(0, (3, 0.002, 1)[kill % 3]))
            assert process.poll() is None, "The run ended before its kill: raise --rows."
            process.kill()
            process.wait()
        assert start(folder, options.follow, *arguments).wait() == 0

        unbroken, resumed = (
            ra.load_run(folder / f"{run}.nc").assign_attrs(seconds=0) for run in ("unbroken", "resumed")
        )
        xr.testing.assert_identical(unbroken, resumed)
        sizes = ", ".join(f"{path.name} {path.stat().st_size / 1e3:,.0f} kB" for path in sorted(state.parent.iterdir()))
        print(
            f"{options.kills} kills in {options.rows:,} cycles: all {len(resumed.variables)} variables equal. {sizes}"
        )


if __name__ == "__main__":
    main()
