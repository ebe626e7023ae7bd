"""`assimilate`."""

from pathlib import Path
from typing import Annotated

import typer

import romassim as ra
from romassim.cli.options import FullOrder, Jobs, Json, Members, Seed, Settings, assignments, check_outputs
from romassim.cli.printing import print_json, print_outcome, progress
from romassim.core.errors import ForecastError


def assimilate(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model file from build.")],
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Logger files, which are merged.")],
    out: Annotated[Path | None, typer.Option(help="The run file to write.")] = None,
    method: Annotated[str | None, typer.Option(help="The estimator; by default the case's, or etkf.")] = None,
    members: Members = None,
    settings: Settings = None,
    full_order: FullOrder = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    json: Json = False,
) -> None:
    """Estimate the temperature field and the parameters from a log."""
    from romassim.diagnostics.outcome import units
    from romassim.io.case import split_settings

    check_outputs([out], [model, *logs])
    loaded = ra.load_model(model)
    of_model, of_method, of_log = split_settings(assignments(settings))
    estimator = loaded.default_method(method, **of_method | ({} if members is None else {"members": members}))
    log = ra.read_log(logs, loaded.case and loaded.case.log, **of_log)
    try:
        run = ra.assimilate(
            loaded, log, estimator, seed=seed, jobs=jobs, full_order=full_order, progress=progress, **of_model
        )
    except ForecastError as error:
        if out is None or error.run is None:
            raise
        # An earlier, complete run must not be replaced by a broken one.
        ra.save_run(error.run, partial := out.with_suffix(f".partial{out.suffix}") if out.exists() else out)
        raise ra.RomassimError(f"{error} The results up to there are in {partial}.") from error
    if out is not None:
        ra.save_run(run, out)
    return print_json(ra.summary(run)) if json else print_outcome(ra.summary(run), units(run))
