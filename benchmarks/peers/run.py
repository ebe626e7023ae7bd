"""romassim beside pyMOR, DAPPER, FilterPy and statsmodels, on one thread. Fails unless they are equally accurate."""

import argparse
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import filters
import heat
import sink
from exchange import PYTHON
from rows import Row, duration
from threadpoolctl import threadpool_info, threadpool_limits

ROWS: dict[str, Callable[[], Iterator[Row]]] = {
    "forecast": heat.forecast,
    "cycle": heat.cycle,
    "greedy": heat.greedy,
    "sink": sink.build,
    **{f"lorenz-{name}": partial(filters.lorenz96, name) for name in ("etkf", "enkf", "letkf")},
    "enkf": filters.ensemble_filter,
    "kf": filters.kalman_filter,
    "gaps": partial(filters.with_gaps, 30, 12),
    "gaps-small": partial(filters.with_gaps, 4, 2),
}
VERSIONS = "import sys, importlib.metadata as m; print(*(f'{n} {m.version(n)}' for n in sys.argv[1:]), sep=', ')"


def versions(python: Path | str, *packages: str) -> str:
    return subprocess.check_output([python, "-c", VERSIONS, *packages], text=True).strip()


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].partition(": ")[2] if names else platform.processor() or platform.machine()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    kernels = sorted({f"{pool['internal_api']} ({pool.get('architecture')})" for pool in threadpool_info()})
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}, {', '.join(kernels)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; by default all")
    names = parser.parse_args().rows or list(ROWS)
    if unknown := [name for name in names if name not in ROWS]:
        parser.error(f"no row {unknown[0]!r}; there are: {', '.join(ROWS)}")
    if not PYTHON.exists():
        parser.error("the peers are not installed: run `make peers`")

    print(f"Hardware: {hardware()}; load {os.getloadavg()[0]:.1f} at the start.")
    print(
        f"Ours: Python {platform.python_version()}, {versions(sys.executable, 'romassim', 'numpy', 'scipy', 'numba')}."
    )
    print(f"Peers: {versions(PYTHON, 'pymor', 'dapper', 'filterpy', 'statsmodels', 'numpy', 'scipy')}.")
    print("Times are CPU time on one thread and the least of several runs; the sink and pyMOR's POD-greedy run once.\n")
    print("| Row | Work | Peer | Its time | Ours | Ratio | Equally accurate |\n" + "|---" * 7 + "|")
    rows = []
    with threadpool_limits(1):
        for name in names:
            for row in ROWS[name]():
                rows.append(row)
                figures = duration(row.theirs), duration(row.ours), f"{row.ratio:.2f}"
                print(
                    f"| {name}",
                    row.work,
                    row.peer,
                    *figures,
                    "yes |" if row.accurate else "NO |",
                    sep=" | ",
                    flush=True,
                )
    print("", *(f"- **{row.work}.** {row.accuracy} {row.remarks}" for row in rows), sep="\n")
    return int(not all(row.accurate for row in rows))


if __name__ == "__main__":
    sys.exit(main())
