"""`demo` and `compare`."""

import math
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import romassim as ra
from romassim.cli.offline import print_model
from romassim.cli.options import FullOrder, Jobs, Json, Members, Scheduler, Seed, Settings, assignments
from romassim.cli.printing import print_json, print_remarks, print_table, progress, say
from romassim.cli.reading import read_case
from romassim.cli.saving import Writer, check_outputs, saving_afterwards
from romassim.cli.serve import serve_demo
from romassim.core.errors import InputError
from romassim.core.text.formatting import bracketed

# The table's columns: the heading, and how a figure is written.
_COLUMNS = {
    "field_error": ("field error", "{:.3%}"),
    "rmse": ("RMSE", "{:.3g}"),
    "spread": ("spread", "{:.3g}"),
    "crps": ("CRPS", "{:.3g}"),
    "field_coverage": ("in band", "{:.0%}"),
    "parameter_error": ("parameter error", "{:.3%}"),
    "parameter_coverage": ("in interval", "{:.0%}"),
    "nis": ("NIS/m", "{:.2f}"),
    "autocorrelation": ("lag-1", "{:.2f}"),
    "cycle_seconds": ("s/cycle", "{:.2g}"),
    "failed": ("failed", "{:.0f}"),
}


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where the report and the other files go.")] = Path("demo"),
    seed: Seed = 0,
    jobs: Jobs = None,
    json: Json = False,
    live: Annotated[bool, Option("--live", help="Serve a page that follows a simulated logger, until Ctrl-C.")] = False,
    port: Annotated[int | None, Option(min=0, max=65535, help="With --live: the page's port.")] = None,
) -> None:
    """Run the bundled example, and write its report.

    It builds a model of a power module, simulates a log on a finer mesh, and runs three methods on that log. It writes
    report.html, model.nc, log.csv and run.nc.

    Example: romassim demo --out demo
    """
    from romassim.examples import demo_case
    from romassim.io.tables import write_csv

    if live and json:
        raise InputError("--live has no result to print as JSON. Its page's /estimate gives the latest one.")
    if live:
        serve_demo(port, seed, jobs)
        return
    if port is not None:
        raise InputError("--port needs --live.")
    check_outputs([out / name for name in ("model.nc", "log.csv", "run.nc", "report.html")])
    model = ra.build(demo_case(), jobs=jobs, progress=progress)
    methods, truth = ["etkf", "pbdw", "pbdw-kf"], ra.Truth(converged=True)
    result = ra.compare(model, methods, repeats=1, truth=truth, seed=seed, jobs=1, progress=progress)
    files: dict[Path | None, Writer] = {
        out / "model.nc": model.save,
        out / "log.csv": partial(write_csv, result.truth.log),
        out / "run.nc": partial(ra.save_run, result.runs["etkf"]),
        out / "report.html": partial(ra.write_report, result),
    }
    with saving_afterwards(files):
        _print_demo(model, result, out / "report.html", json)
    if not json:
        say("", f"Open {out / 'report.html'} for the pictures.")


def _print_demo(model: Any, result: Any, report: Path, json: bool) -> None:
    estimates = {label: ra.summary(run)["parameters"] for label, run in result.runs.items()}
    if json:
        outcome = {"methods": result.table.to_dict("index"), "truth": result.truth.parameters, "parameters": estimates}
        return print_json(outcome | {"report": str(report)})
    print_model(model)
    truth = result.truth.parameters
    rows = [[name, truth[name], *(bracketed(**found[name]) for found in estimates.values())] for name in truth]
    print_table(["W/m/K", "truth", *(f"{label} (95%)" for label in estimates)], rows)
    return _print_scores(result)


def compare(
    source: Annotated[
        str, Argument(metavar="CASE", help="A case file, a model file (.nc), or a toy such as lorenz96.")
    ],
    methods: Annotated[
        str | None,
        Option(
            help="Methods, separated by commas; fit may be one. By default etkf,pbdw,pbdw-kf, or etkf,enkf for a toy."
        ),
    ] = None,
    repeats: Annotated[int, Option(help="How many truths to draw.")] = 10,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the scores and a report here.")] = None,
    members: Members = None,
    settings: Settings = None,
    full_order: FullOrder = False,
    extra_source: Annotated[
        str | None, Option(metavar="EXPRESSION", help="A heat source in W/m³ that only the truth has.")
    ] = None,
    refine: Annotated[int, Option(help="Halve the truth's cells so many times.")] = 0,
    converged: Annotated[
        bool, Option(help="Make the truth finer in space and time, and misplace its sensors.")
    ] = False,
    tails: Annotated[
        float | None, Option(metavar="DOF", help="Draw the noise from Student's t, with the same variance.")
    ] = None,
    dropout: Annotated[float, Option(help="The share of readings that are missing.")] = 0.0,
    spikes: Annotated[float, Option(help="The share of readings that are spikes.")] = 0.0,
    stuck: Annotated[int, Option(help="How many sensors freeze.")] = 0,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Score several methods on the same simulated experiments.

    Each repeat draws parameters, an initial state and inputs, and solves the model on its mesh. That is the truth, and
    every method gets the same noisy readings of it. The options from --extra-source to --stuck give the truth something
    that the model lacks.

    With --converged, the truth has the next finer mesh: second-order cells, or else halved ones, halved again if that
    stays within 30,000 nodes, or 10,000 in 3D. It also has shorter steps of second order, and sensors that are
    misplaced by their position_std. Without it, the error bars leave out the errors of the mesh and the step.

    Example: romassim compare plate.toml --methods etkf,pbdw,fit --out scores
    """
    from romassim.case.schema import split_settings
    from romassim.io.tables import write_csv
    from romassim.methods.registry import settings_of

    subject = _subject(source)
    table, scores, report = (out / name if out else None for name in ("table.csv", "scores.nc", "report.html"))
    inputs = [] if isinstance(subject, str) else [Path(source), getattr(subject, "mesh_path", None)]
    check_outputs([table, scores, report], inputs)
    default = "etkf,enkf" if isinstance(subject, str) else "etkf,pbdw,pbdw-kf"
    names = [name.strip() for name in (methods or default).split(",")]
    for name in set(names) - {"fit"}:
        settings_of(name)  # a misspelt method should not wait for the build
    of_model, of_method, of_log = split_settings(assignments(settings))
    if full_order:
        of_model["full_order"] = True
    if members is not None:
        of_method["members"] = members
    of_method |= {f"log.{key}": value for key, value in of_log.items()}  # no method has these, so they are refused
    faults: dict[str, Any] = {"tails": tails, "dropout": dropout, "spikes": spikes, "stuck": stuck}
    with ra.cluster(scheduler):
        truth = ra.Truth(extra_source=extra_source, refine=refine, converged=converged, **faults)
        listed = [(name, of_model) for name in names]
        result = ra.compare(
            subject, listed, repeats=repeats, truth=truth, seed=seed, jobs=jobs, progress=progress, **of_method
        )
    notes = [result.scores.attrs["note"]] if result.scores.attrs else []
    files: dict[Path | None, Writer] = {
        table: partial(write_csv, result.table),
        scores: partial(ra.save_run, result.scores),
        report: partial(ra.write_report, result),
    }
    with saving_afterwards(files):
        if json:
            print_json({"repeats": repeats, "methods": result.table.to_dict("index"), "notes": notes})
        else:
            say(f"Medians over {repeats} twin runs; the shares in band and in interval should be 95%.")
            _print_scores(result)
            print_remarks([], notes)


def _subject(source: str) -> Any:
    path = Path(source)
    if not path.suffix and not path.is_file():
        return source
    return ra.load_model(path) if path.suffix == ".nc" else read_case(path)


def _print_scores(result: Any) -> None:
    table = result.table
    keys = [key for key in _COLUMNS if key in table and (key != "failed" or table[key].any())]
    rows = [
        [label, *(None if math.isnan(row[key]) else _COLUMNS[key][1].format(row[key]) for key in keys)]
        for label, row in table.iterrows()
    ]
    print_table(["method", *(_COLUMNS[key][0] for key in keys)], rows)
