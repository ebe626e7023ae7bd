"""`check`, `simulate` and `build`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import romassim as ra
from romassim.cli.options import CaseFile, Jobs, Json, Merge, Scheduler, Seed, assignments
from romassim.cli.printing import (
    listed,
    print_budget,
    print_json,
    print_named,
    print_remarks,
    print_table,
    progress,
    say,
)
from romassim.cli.reading import read_case
from romassim.cli.saving import check_outputs, save, saving_afterwards
from romassim.core.errors import InputError, listing, suggestion
from romassim.core.findings import reported
from romassim.core.text.formatting import with_range

_VALUES_HELP = "The value of a parameter, or of a constant input. A map may be an expression of x, y and z."


def check(
    case: CaseFile,
    logs: Annotated[list[Path] | None, Argument(metavar="[LOG]...", help="Logger files.")] = None,
    merge: Merge = False,  # the files always are one experiment here, but fit's command line should work
    json: Json = False,
) -> None:
    """Show how the mesh and the log were understood.

    For the mesh it prints the groups, the size, the extent and where each sensor landed. For a log it prints the span,
    the step, the gaps and the columns that were matched. It refuses a gap that is too long for the model to cross.
    Several files are always merged.

    Example: romassim check rod.toml logger.csv
    """
    from romassim.offline.inspection import inspect_case

    found = inspect_case(loaded := read_case(case), logs or ())
    if json:
        return print_json(found)
    if found["mesh"] is None:
        say("There is no mesh, so this is a network of lumps, in J/K, W/K and W.")
    else:
        _print_mesh(found["mesh"], found["materials"])
    _print_lumps(found["lumps"])
    if found["mesh"] and loaded.time and not loaded.snapshots and "initial" not in loaded.model_fields_set:
        say("", "The case has no [initial], so the body starts at 0 °C.")
    rows = []
    for name, sensor in found["sensors"].items():
        use = "held out" if sensor["hold_out"] else "assimilated"
        where = ("on " if sensor["on_surface"] else "in ") + (sensor["material"] or "the body")
        landing = [listed(sensor["at"]), sensor["moved"]] if found["mesh"] else []
        rows.append([name, *landing, where, use])
    print_table(["sensor", *(["landed at (m)", "moved (m)"] if found["mesh"] else []), "where", "use"], rows)
    if found["to_place"]:
        say("", f"build will place {found['to_place']} sensors.")
    print_table(["input", "trained from", "to"], [[name, *ends] for name, ends in found["inputs"].items()])
    if "log" in found:
        _print_log(found["log"])
    return print_remarks(found["warnings"], found.get("log", {}).get("notes", ()))


def simulate(
    case: CaseFile,
    values: Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help=_VALUES_HELP)] = None,
    inputs: Annotated[
        Path | None, Option(help="A logger file that gives the inputs; an unknown one by its own name.")
    ] = None,
    log: Annotated[Path | None, Option(help="Write the sensors' readings to this CSV file.")] = None,
    noise: Annotated[bool, Option(help="Add the sensors' noise, offsets and errors of gain to the log.")] = True,
    out: Annotated[Path | None, Option(help="Write the field at every step to this NetCDF file.")] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Solve a case once, and write what its sensors would read.

    The run starts from the initial mean. Parameters that are not set take their prior's median, and inputs that are not
    given follow a made-up signal within their range. A case with a [placement] is trained first, to find the sensors
    that build places. A case with [snapshots] runs its fitted model.

    The log has a column for the time, and one for each sensor and measured input. It starts at time 0, which is written
    as the case's [log] zero, and has one row if the case is steady. A column with a convert holds the raw signal. With
    [log] per_decade, the steps start six decades before the end. They grow by that many to a decade, or by 20 if that
    is more, until they reach the case's own step.

    Example: romassim simulate rod.toml --set kappa=115 --log rod.csv
    """
    from romassim.case.schema import files_of
    from romassim.io.logs.writing_back import notes_on_reading_back, write_log
    from romassim.model.scenario import logged_inputs

    loaded, given = read_case(case), assignments(values)
    check_outputs([log, out], [case, inputs, *files_of(loaded)])
    known = [*loaded.parameters, *loaded.inputs]
    for name, value in given.items():
        if name not in known:
            hint = suggestion(name, known)
            raise InputError(f"--set: no parameter or input {name!r}; there are: {listing(known)}.{hint}")
        if isinstance(value, bool) or (isinstance(value, str) and name not in loaded.map_priors.names):
            raise InputError(f"--set {name}: {value!r} is not a finite number.")
    signals = {name: given.pop(name) for name in loaded.inputs if name in given}
    if inputs is not None:
        columns = {name: each.column for name, each in loaded.inputs.items() if name not in signals}
        signals = logged_inputs(columns, ra.read_log(inputs, loaded.log)) | signals
    with ra.cluster(scheduler):
        truth = ra.simulate(loaded, given, signals, noise=noise, seed=seed, jobs=jobs, progress=progress)
    save({log: partial(write_log, truth.log, loaded.log), out: lambda path: ra.save_run(truth.to_dataset(), path)})

    last, final = truth.trajectory[-1:].states(), truth.readings.iloc[-1].to_dict()
    made_up = [name for name in loaded.inputs if name not in signals]
    notes = [f"The input {name!r} was not given, so it follows a made-up signal." for name in made_up]
    notes += notes_on_reading_back(truth.log, loaded.log, log) if log else []
    lumps = truth.lumps.iloc[-1].to_dict()
    end, low, high = float(truth.times[-1]), float(last.min()), float(last.max())
    if json:
        result = {"times": len(truth.times), "end": end, "parameters": truth.parameters, "sensors": final}
        return print_json(result | {"lumps": lumps, "min": low, "max": high, "notes": notes} | reported(truth.warnings))
    when = "The steady temperature" if loaded.time is None else f"At {end:g} s the temperature"
    say(f"{when} lies between {low:.6g} and {high:.6g} °C.")
    print_table(["parameter", "value"], truth.parameters.items())
    print_table(["lump", "°C"], [[name, f"{value:.6g}"] for name, value in lumps.items()])
    print_table(["sensor", "°C, without noise"], [[name, f"{value:.6g}"] for name, value in final.items()])
    return print_remarks(truth.warnings, notes)


def build(
    case: CaseFile,
    out: Annotated[Path, Option(help="The model file to write.")] = Path("model.nc"),
    checkpoint: Annotated[
        Path | None,
        Option(metavar="DIR", help="Keep finished solves here, so that the same release can go on from them."),
    ] = None,
    picture: Annotated[Path | None, Option(help="Draw the sensors' layout into this PNG, SVG or PDF file.")] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Make a fast, reduced model of a case, and place its sensors.

    It measures the reduced model's error, and prints the intervals that you can expect from the experiment, with the
    share of each source of error.

    Example: romassim build plate.toml --out model.nc --picture layout.png
    """
    from romassim.case.schema import files_of
    from romassim.methods.ensemble.etkf import load_kernel

    loaded = read_case(case)
    check_outputs([out, picture], [case, *files_of(loaded)], checkpoint)
    if picture is not None and picture.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--picture must end in .png, .svg or .pdf, not {picture.suffix!r}.")
    with ra.cluster(scheduler):
        model = ra.build(loaded, seed=seed, jobs=jobs, checkpoint=checkpoint, progress=progress)
    with saving_afterwards({out: model.save}):
        if json:
            print_json(model.report | {"sensors": model.sensors.to_dict("index")})
        else:
            print_model(model)
    load_kernel()  # compiled now, after an installation, so that the first assimilate is as quick as the others
    if picture is not None:
        ra.report.save_layout(model, picture)


def print_model(model: Any) -> None:
    report, sensors = model.report, model.sensors
    validation, layout = report["validation"], report["placement"]
    if model.case and model.case.is_network:
        say(f"The model is a network, so it keeps all its unknowns. It was built in {report['seconds']:.3g} s.")
        if (plan := report.get("plan")) and plan["intervals"]:
            _print_plan(plan, model.data.units, bool(model.data.inputs))
        return print_remarks(report["warnings"])
    say(
        f"{report['modes']} modes ({report['method']}) for {report['unknowns']:,} unknowns, "
        f"in {report['seconds']:.3g} s.",
        f"Field error over {validation['runs']} validation runs: {validation['field_rmse']:.2g} K RMS "
        f"(relative: median {validation['field_error']:.2g}, largest {validation['field_error_max']:.2g}).",
    )
    if len(errors := report.get("snapshots", {}).get("errors", {})) > 1:
        missed = ", and by ".join(f"{error:.2g} K with {name}" for name, error in errors.items())
        say(f"The runs that were left out are missed by {missed}.")
    say(*(f"The map {name} has {count} coefficients." for name, count in report.get("maps", {}).items()))
    if (stepping := model.data.reduced.stepping).input_step:
        say(f"The case gives no time step, so it is {stepping.step:.3g} s.")
    if bound := validation.get("bound"):
        kind = "certified bound" if bound["certified"] else "error estimate (not a bound for this model)"
        if bound["effectivity"] is None:
            say(f"The reduced model is exact but for rounding, so the {kind} has no error to be compared with.")
        else:
            say(f"The {kind} is {bound['effectivity']:.2g} times the true error, as a median.")
    if layout["dimension"]:
        say("Sensors: β = {beta:.2g} at dimension {dimension}, Lebesgue constant {lebesgue:.3g}.".format(**layout))
    axes = list(sensors.columns[: sensors.columns.get_loc("noise")]) if len(sensors) else []
    rows = []
    for name, row in sensors.iterrows():
        use = "placed" if row["placed"] else "held out" if row["hold_out"] else ""
        rows.append([name, *(f"{row[axis]:.6g}" for axis in axes), row["noise"], f"{row['reduction_error']:.2g}", use])
    print_table(["sensor", *(f"{axis} (m)" for axis in axes), "noise", "reduction error", ""], rows)
    if (plan := report.get("plan")) and plan["intervals"]:
        _print_plan(plan, model.data.units, bool(model.data.inputs))
    notes = []
    if len(axes) > 1 and (sensors["radius"] == 0)[~sensors["hold_out"]].any():
        notes.append("β of point sensors falls as a 2D or 3D mesh is refined. For PBDW, give them a radius.")
    step_errors = validation["time_step_rmse"]
    if coarse := [error for name, error in step_errors.items() if error > sensors["noise"][name]]:
        remedy = 'Give a shorter step, with scheme = "sdirk2".' if stepping.input_step else "Leave out step."
        size = f"up to {max(coarse):.2g} K RMS"
        notes.append(f"The time step's own error, {size}, is above the noise of {len(coarse)} of the sensors. {remedy}")
    return print_remarks(report["warnings"], notes)


def _print_plan(plan: dict[str, Any], units: dict[str, str], has_inputs: bool) -> None:
    readings = "one row" if plan["readings"] == 1 else f"{plan['readings']:,} rows, one at each step"
    inputs = ", on made-up inputs" if has_inputs else ""
    say("", f"To plan by: the intervals at the priors' medians, from {readings}{inputs}.")
    rows = [[name, *with_range(**ends), units.get(name, "")] for name, ends in plan["intervals"].items()]
    print_table(["planned", "value", "95% interval", "unit"], rows)
    print_budget(plan)


def _print_mesh(mesh: dict[str, Any], materials: dict[str, int]) -> None:
    from romassim.io.logs.wording import counted

    cells = ", ".join(f"{count:,} {kind}" for kind, count in mesh["cells"].items())
    extent = ", ".join(f"{axis} from {low:g} to {high:g}" for axis, (low, high) in mesh["extent"].items())
    say(f"Mesh: {mesh['dim']}D, order {mesh['order']}, {mesh['nodes']:,} nodes; cells: {cells}.")
    say(f"Extent (m): {extent}.")
    kinds = {"regions": "cell", "boundaries": "facet", "marks": "node"}
    rows = [[name, counted(count, unit)] for kind, unit in kinds.items() for name, count in mesh[kind].items()]
    print_table(["group", "holds"], rows)
    print_table(["material", "cells"], materials.items())


def _print_lumps(lumps: dict[str, Any]) -> None:
    print_table(
        ["lump", "capacity", "source"], [[n, each.get("capacity"), each.get("source")] for n, each in lumps.items()]
    )
    rows = []
    for name, lump in lumps.items():
        rows += [[name, other, conductance] for other, conductance in lump.get("links", {}).items()]
        rows += [[name, f"the boundary {other}", f"htc {htc}"] for other, htc in lump.get("touches", {}).items()]
        if "loss" in lump:
            rows.append([name, f"the ambient {lump['ambient']}", lump["loss"]])
    print_table(["lump", "is joined to", "by"], rows)


def _print_log(log: dict[str, Any]) -> None:
    step = "" if log["step"] is None else f", usually {log['step']:.4g} s apart"
    span = f"from {log['start']} to {log['end']} ({log['span']:g} s)"
    say("", f"Log: {log['rows']:,} rows {span}{step}; {log['gap_count']} gaps.")
    gaps = [[str(gap["start"]), str(gap["end"]), gap["seconds"]] for gap in log["gaps"][:5]]
    print_table(["longest gaps, from", "to", "seconds"], gaps)
    print_named(["sensor or input", "column", "valid", "min", "mean", "max"], log["columns"])
