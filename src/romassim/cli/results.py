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
    """Write a commented starter case.

    It prints the commands with which to try the case on a simulated log. It overwrites no file.

    Example: romassim new rod
    """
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
        list[str] | None, Option(metavar="NAME=COLUMN", help="Draw a column of --log over the estimated history NAME.")
    ] = None,
    log: Annotated[Path | None, Option(help="The logger file that has the --measured columns.")] = None,
    json: Json = False,
) -> None:
    """Write the HTML report of a run or a model.

    The report is one file, which needs no network.

    Example: romassim report run.nc --out report.html
    """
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
    times: Annotated[
        int, Option(min=0, help="The most times at which fields are written, evenly spread; 0 for all.")
    ] = 200,
    at: Annotated[
        list[str] | None, Option(metavar="[NAME=]X,Y,Z", help="A virtual sensor, in metres. May be repeated.")
    ] = None,
    radius: Annotated[float, Option(help="Virtual sensors average within this many metres.")] = 0.0,
    hottest: Annotated[bool, Option("--hottest", help="Also write the hottest spot over time.")] = False,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME=VALUE", help="For a model: the value of a parameter, of an input or of model_noise."
        ),
    ] = None,
    run: Annotated[
        Path | None, Option("--from", metavar="RUN", help="For a model: take the parameters from this run.")
    ] = None,
    linearise: Annotated[
        bool,
        Option("--linearise", help="For a nonlinear model: linearise it about the run's last state, or a steady one."),
    ] = False,
    precision: Annotated[str, Option(help="For C code: double or single.")] = "double",
    step: Annotated[
        float | None, Option(help="For C code: the seconds between two updates; by default the model's step.")
    ] = None,
    json: Json = False,
) -> None:
    """Write a run or a model for other programs.

    A run becomes fields for ParaView and tables in CSV. A model becomes matrices, a Functional Mock-up Unit (FMU), a
    SPICE subcircuit or C code. The ending of --out chooses which.

    Example: romassim export run.nc --out field.xdmf --at chip=0.017,0.02,0

    Example: romassim export model.nc --out part.fmu --from run.nc
    """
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
