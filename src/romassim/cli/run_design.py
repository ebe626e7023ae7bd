"""`sample`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

import romassim as ra
from romassim.cli.options import CaseFile, Json, Seed, tell
from romassim.cli.printing import print_json, say
from romassim.core.errors import InputError, listing


def sample(
    case: CaseFile,
    runs: Annotated[int, Option(metavar="N", help="How many runs. About 8 for each parameter are good.")],
    out: Annotated[Path | None, Option(help="The table to write, in place of the case's.")] = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Plan the runs that another solver should make.

    It writes a table with each run's values of the parameters, spread over their priors, and a log of each run's
    inputs. Once your solver has made those runs, build learns a model from them.

    Example: romassim sample snapshots.toml --runs 16
    """
    from romassim.case.schema import runs_path
    from romassim.io.tables import write_csv
    from romassim.offline.snapshots.design import design

    loaded = ra.load_case(case)
    table = out or runs_path(loaded) or case.parent / "runs.csv"
    if table.exists() or table.is_symlink():
        raise InputError(f"{table} exists already. For further runs, write another table with --out, and add its rows.")
    found = design(loaded, runs, _first_free_number(table.parent, runs_path(loaded)), seed)
    (table.parent / "runs").mkdir(parents=True, exist_ok=True)
    for name, signal in found.signals.items():
        write_csv(signal, table.parent / name)
    write_csv(found.table, table)
    crossing = [name for name, median in loaded.medians.items() if median > 0 >= found.table[name].min()]
    if normal := [name for name in crossing if loaded.parameters[name].std]:
        tell(
            f"Note: the prior of {listing(normal)} reaches below 0. If that cannot be, give it a median and a log_std."
        )
    if json:
        return print_json({"table": str(table), "runs": found.table.reset_index().to_dict("records")})
    signals = f", and their inputs to {table.parent / 'runs'}" if found.signals else ""
    return say(
        f"Wrote {runs} runs to {table}{signals}.",
        f"Solve each row, and name its results after the first column, as in {found.table.index[0]}.pvd.",
        f"Then: romassim build {case}",
    )


def _first_free_number(folder: Path, listed: Path | None) -> int:
    """After those of the runs that are there already, in the folder or in the case's table."""
    names = " ".join(path.name for path in folder.glob("runs/run*"))
    names += listed.read_text(errors="replace") if listed and listed.is_file() else ""
    return 1 + max(map(int, re.findall(r"run(\d{1,6})", names)), default=0)
