"""`forecast`."""

from collections.abc import Mapping
from functools import partial
from json import loads
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import romassim as ra
from romassim.cli.online import ModelOrCase, source_with_settings
from romassim.cli.options import Jobs, Json, Merge, Seed, Settings
from romassim.cli.printing import print_json, print_remarks, print_table, print_watches, progress, say
from romassim.cli.reading import check_log_gaps, read_experiments
from romassim.cli.saving import saving_afterwards
from romassim.core.errors import InputError, naming
from romassim.core.text.formatting import limits_of, with_range


def forecast(
    model: ModelOrCase,
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Logger files. The forecast follows the last.")],
    plan: Annotated[Path, Option(help="A table of the inputs over the times to come, on the log's clock.")],
    out: Annotated[Path | None, Option(help="The run file to write.")] = None,
    largest: Annotated[
        str | None, Option(metavar="INPUT", help="Find the largest constant value of this input that keeps the limits.")
    ] = None,
    merge: Merge = False,
    settings: Settings = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    json: Json = False,
) -> None:
    """Tell whether and when a plan of inputs will pass a limit.

    It fits the logs, and goes on from the end of the last one. The limits are those of the case's [watch] tables.

    Example: romassim forecast block.toml logger.csv --plan plan.csv
    """
    from romassim.case.assimilation_table import ModelSettings
    from romassim.case.schema_errors import validated
    from romassim.forecasting.plan_file import read_plan

    if largest is not None and out is not None:
        raise InputError("--largest gives one number, and no run for --out.")
    source, of_model, of_method, dialect = source_with_settings(model, settings, [out], [*logs, plan])
    validated(ModelSettings, of_model | of_method, "--set")
    planned = read_plan(plan, dialect)
    tables = read_experiments(source, logs, dialect, merge)
    check_log_gaps(source, tables.values())
    fitted = ra.fit(source, tables, jobs=jobs, progress=progress, **of_model)
    with naming(str(plan)):
        if largest is not None:
            answer = ra.largest_input(fitted, largest, planned, seed=seed)
            return print_json(answer) if json else _print_largest(answer)
        run = ra.forecast(fitted, planned, seed=seed)
    with saving_afterwards({out: partial(ra.save_run, run)}):
        return print_json(ra.summary(run)) if json else _print_forecast(run)


def _print_forecast(run: Any) -> None:
    from romassim.results.watched.run_watches import passing_in_words

    outcome, when = ra.summary(run), partial(_time_in_words, run.attrs.get("start"))
    now, end = loads(run.attrs["settings"])["from"], run["time"].values[-1]
    say(f"forecast: {outcome['cycles']:,} steps, from the log's end at {when(now)} to {when(end)}")
    print_watches(outcome["watch"])
    rows = [[name, *with_range(**ends)] for name, ends in outcome["lumps"].items()]
    print_table(["lump", "°C at the end", "95% interval"], rows)
    for name, each in outcome["watch"].items():
        if limits_of(each):
            say("", passing_in_words(name, each, when))
    if not outcome["watch"]:
        say("", "The case has no [watch], so there is no limit to check. --out keeps the sensors and the field.")
    print_remarks(outcome["warnings"], outcome["notes"])


def _print_largest(answer: Mapping[str, Any]) -> None:
    name, value, promise = answer["input"], answer["value"], f"until {answer['until']:g} s with 95% confidence"
    if value is None:
        say(f"No constant value of {name} within its range keeps the limit of {answer['watch']} {promise}.")
    elif answer["watch"] is None:
        say(f"Even {name} = {value:.4g} keeps every limit {promise}.")
    else:
        say(f"{name} = {value:.4g} is the most that keeps the limit of {answer['watch']} {promise}.")
    print_remarks(answer["warnings"], answer["notes"])


def _time_in_words(start: str | None, time: float) -> str:
    """With its date, if the log has dates. A few hundred futures do not fix a time to more digits."""
    import numpy as np

    from romassim.io.stored.runs import local_dates

    seconds = f"{time:.0f} s" if time >= 1000 else f"{time:.4g} s"
    return f"{seconds} ({local_dates(start, np.array([time]))[0].round('s'):%Y-%m-%d %H:%M:%S})" if start else seconds
