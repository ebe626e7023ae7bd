"""`diagnose`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from romassim.cli.cause_tables import print_causes
from romassim.cli.online import ModelOrCase, fit_of_files
from romassim.cli.options import Jobs, Json, Merge, Settings
from romassim.cli.printing import print_json, print_remarks, progress, say


def diagnose(
    model: ModelOrCase,
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Logger files, one for each experiment.")],
    merge: Merge = False,
    settings: Settings = None,
    jobs: Jobs = None,
    json: Json = False,
) -> None:
    """Find what the case lacks, when its model misses the readings.

    It fits the logs, ranks the likely causes of the misfit, and prints lines that you can append to the case to try
    them.

    Example: romassim diagnose rod.toml logger.csv
    """
    from romassim.fitting.diagnosing import diagnosis_of

    fitted = fit_of_files(model, logs, [], merge, settings, jobs, None)
    diagnosis = diagnosis_of(fitted, progress)
    causes, of_fit = diagnosis.records(), fitted.summary(causes=False)
    if json:
        shared = {key: of_fit[key] for key in ("parameters", "free_run", "warnings", "findings")}
        return print_json({"causes": causes, "notes": diagnosis.notes, **shared})
    say(*(f"Warning: {warning}" for warning in of_fit["warnings"]))
    print_causes(causes)
    print_remarks([], diagnosis.notes)
    leaders = {cause["step"]: cause for cause in reversed(causes)}
    if lines := "".join(leaders[step]["change"] for step in sorted(leaders)):
        say("", f"To try {'it' if len(leaders) == 1 else 'them'}, append this to the case:", *lines.splitlines())
        say("", "--json has the lines for every cause.")
    return None
