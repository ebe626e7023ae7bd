"""`new`, `report` and `export`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import romassim as ra
from romassim.cli.model_export import export_model
from romassim.cli.options import Json
from romassim.cli.printing import print_json, print_table, say
from romassim.cli.reading import read_run
from romassim.cli.saving import check_outputs
from romassim.core.errors import InputError


def new(
    name: Annotated[str | None, Argument(metavar="NAME", help="Which starter. Leave it out for a list.")] = None,
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
) -> None:
    """Write a commented starter case."""
    from romassim.examples.starters import STARTERS, write_starter

    if name is None:
        say("Write one of these with: romassim new NAME [DIR]")
        return print_table(["name", "case"], [[key, starter.summary] for key, starter in STARTERS.items()])
    files = write_starter(name, folder)
    truth = " ".join(f"--set {parameter}={value:g}" for parameter, value in STARTERS[name].truth.items())
    solving = [f"  romassim sample {name}.toml --runs 16", f"  python {name}-solver.py"]
    return say(
        f"Wrote {' and '.join(map(str, files))}. Try it on a simulated log, then edit it for your own part:",
        "",
        *([f"  cd {shlex.quote(str(folder))}"] if folder != Path() else []),
        *(solving if STARTERS[name].solver else []),
        f"  romassim simulate {name}.toml {truth} --log {name}-simulated.csv",
        f"  romassim build {name}.toml --out {name}-model.nc",
        f"  romassim assimilate {name}-model.nc {name}-simulated.csv --out {name}-run.nc",
        f"  romassim report {name}-run.nc --out {name}-report.html",
    )


def report(
    file: Annotated[Path, Argument(metavar="FILE", help="A run file or a model file.")],
    out: Annotated[Path, Option(help="The page to write.")] = Path("report.html"),
    measured: Annotated[
        list[str] | None, Option(metavar="NAME=COLUMN", help="Draw a column of --log over the history NAME.")
    ] = None,
    log: Annotated[Path | None, Option(help="The logger file that has the --measured columns.")] = None,
    json: Json = False,
) -> None:
    """Write the HTML report of a run or a model."""
    from romassim.io.stored.models import MODEL_FORMAT
    from romassim.io.stored.netcdf import format_of

    check_outputs([out], [file, log])
    if bool(measured) != (log is not None):
        raise InputError("--measured NAME=COLUMN and --log FILE go together: give both or neither.")
    subject = ra.load_model(file) if format_of(file) == MODEL_FORMAT["format"] else read_run(file)
    ra.write_report(subject, out, measured=_measured_columns(subject, log, measured or []) if log else None)
    return print_json({"report": str(out)}) if json else say(f"Wrote {out}.")


def export(
    file: Annotated[Path, Argument(metavar="RUN_OR_MODEL", help="A run file, or a model file from build.")],
    out: Annotated[
        Path,
        Option(help="For a run, NAME.xdmf, or NAME.csv for its tables. For a model, .npz, .mat, .fmu, .cir or .c."),
    ] = Path("field.xdmf"),
    times: Annotated[int, Option(min=0, help="Write the fields at so many times at most; 0 for all.")] = 200,
    at: Annotated[
        list[str] | None, Option(metavar="[NAME=]X,Y,Z", help="A virtual sensor, in metres. May be repeated.")
    ] = None,
    radius: Annotated[float, Option(help="Virtual sensors average within this many metres.")] = 0.0,
    hottest: Annotated[bool, Option("--hottest", help="Also write the hottest spot over time.")] = False,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="For a model: a parameter, an input or model_noise."),
    ] = None,
    run: Annotated[Path | None, Option("--from", metavar="RUN", help="For a model: take this run's estimate.")] = None,
    linearise: Annotated[bool, Option("--linearise", help="For a model: linearise it about a state.")] = False,
    precision: Annotated[str, Option(help="For C code: double or single.")] = "double",
    step: Annotated[float | None, Option(help="For C code: the seconds between two updates.")] = None,
    json: Json = False,
) -> None:
    """Write a run's fields for ParaView and its series as CSV; or a model as matrices, an FMU, SPICE or C."""
    from romassim.io.stored.models import MODEL_FORMAT
    from romassim.io.stored.netcdf import format_of
    from romassim.results.export import planned_files
    from romassim.results.run_physics import has_physics

    if file.suffix.lower() == ".toml":
        raise InputError(f"{file} is a case. Build it first, and export the model file.")
    if format_of(file) == MODEL_FORMAT["format"]:
        if at or radius or hottest:
            raise InputError(
                "--at, --radius and --hottest are for a run. To give a model another output, add a [watch]."
            )
        return export_model(file, out, settings, run, json, linearise=linearise, precision=precision, step=step)
    if settings or run or linearise or step or precision != "double":
        raise InputError(f"--set, --from, --linearise, --precision and --step are for a model, and {file} is none.")
    points, subject = _points(at or []), read_run(file)
    flows = has_physics(subject)
    check_outputs(planned_files(subject, out, bool(points), hottest, flows).values(), [file])
    files = ra.export(subject, out, times=times or None, at=points, radius=radius, hottest=hottest, flows=flows)
    return print_json({"files": list(map(str, files))}) if json else say(*(f"Wrote {path}." for path in files))


def _measured_columns(subject: Any, path: Path, pairs: list[str]) -> dict[str, Any]:
    """By history. The log is read with the settings of the run's case."""
    from romassim.model.scenario import logged_inputs
    from romassim.results.run_contents import case_of

    has_case = not isinstance(subject, ra.Model) and subject.attrs.get("case")
    log = ra.read_log(path, case_of(subject).log if has_case else None)
    columns: dict[str, Any] = {}
    for pair in pairs:
        name, _, column = (part.strip() for part in pair.partition("="))
        if not (name and column) or name in columns:
            raise InputError(f"--measured takes NAME=COLUMN, once for each history; {pair!r} does not fit.")
        columns |= logged_inputs({name: column}, log)
    return columns


def _points(texts: list[str]) -> dict[str, list[float]]:
    points: dict[str, list[float]] = {}
    for number, text in enumerate(texts, 1):
        name, _, coordinates = text.rpartition("=")
        if (name := name.strip() or f"v{number}") in points:
            raise InputError(f"--at: two virtual sensors are called {name!r}.")
        try:
            points[name] = [float(part) for part in coordinates.split(",")]
        except ValueError:
            message = f"--at takes coordinates in metres, as in 0.02,0.01 or chip=0.02,0.01; not {text!r}."
            raise InputError(message) from None
    return points
