"""The time of `read_log`, with no options, over that of `pandas.read_csv` with the right ones.

Run as `python benchmarks/read_log.py [--rows N] [--repeats N]`. Each figure is the least processor time of its repeats.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from romassim.io.logs import read_log


def forms(rows: int) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any], dict[str, Any]]]:
    """A name, a table of ten columns, how it is written, and what pandas needs to read it."""
    rng = np.random.default_rng(0)
    exact = pd.DataFrame(rng.normal(20, 5, (rows, 9)), columns=[f"s{number} (°C)" for number in range(9)])
    exact.index = pd.Index(np.arange(rows) / 10, name="time")
    rounded = exact.round(3)
    dated = rounded.set_axis(pd.date_range("2024-01-13", periods=rows, freq="s", name="time"))
    european = {"sep": ";", "decimal": ","}
    day_first = {"date_format": "%d/%m/%Y %H:%M:%S"}
    yield "seconds", rounded, {}, {}
    yield "seconds, full precision", exact, {}, {}
    yield "seconds, 10% missing", rounded.mask(rng.random(rounded.shape) < 0.1), {}, {}
    yield "semicolons, CRLF", rounded, european | {"lineterminator": "\r\n"}, european
    yield "ISO dates", dated, {}, {"parse_dates": True, "date_format": "ISO8601"}
    yield "day-first dates", dated, day_first, day_first | {"parse_dates": True}


def seconds(read: Callable[[], object]) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(f"{arguments.rows:,} rows, pandas {pd.__version__}")
    print(f"{'form':26}{'read_csv':>10}{'read_log':>10}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, table, writing, reading in forms(arguments.rows):
            table.to_csv(path, **writing)
            readers = partial(pd.read_csv, path, index_col=0, **reading), partial(read_log, path)
            theirs, ours = np.min([[seconds(read) for read in readers] for _ in range(arguments.repeats)], axis=0)
            np.testing.assert_allclose(readers[1](), table, rtol=1e-15)
            print(f"{name:26}{theirs:9.2f}s{ours:9.2f}s{ours / theirs:7.2f}", flush=True)


if __name__ == "__main__":
    main()
