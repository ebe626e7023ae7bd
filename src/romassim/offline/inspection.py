"""How a case's mesh, sensors and log were understood, before anything is built."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from romassim.budget.window_checks import window_findings
from romassim.case.schema import Case
from romassim.core.findings import reported
from romassim.core.interface.channels import Channels
from romassim.core.progress import doing
from romassim.fem.forms.materials import material_cells
from romassim.fem.meshes.location import locate
from romassim.fem.meshes.mesh import Mesh
from romassim.io.files import PathLike
from romassim.io.logs import describe_log
from romassim.io.logs.reader import read_experiment
from romassim.io.logs.time.clock import Clock
from romassim.model.log_columns import case_channels, check_from_zero, matched, notes_in_use, values_of
from romassim.model.log_sets import with_profile_sensors
from romassim.model.logged_signals import unused_rows
from romassim.model.problem import Problem
from romassim.offline.for_logs import check_log_times
from romassim.offline.snapshots.run_problem import problem_of


@doing("Checking the case")
def inspect_case(case: Case, logs: Sequence[PathLike] = ()) -> dict[str, Any]:
    """Raises what `build` would raise of the case itself, and what `assimilate` would of the log."""
    log = read_experiment(logs, case.log) if logs else None
    case = case if log is None else cast(Case, with_profile_sensors(case, [log]))
    problem = problem_of(case)
    problem.check_priors()
    report = {
        **(_inspect_network(case) if problem.mesh is None else _inspect_body(case, problem, problem.mesh)),
        "lumps": {name: lump.model_dump(exclude_defaults=True) for name, lump in case.lumps.items()},
        "to_place": case.placement.count if case.placement else 0,
        "inputs": {name: [measured.low, measured.high] for name, measured in problem.inputs.items()},
    }
    if log is None:
        return report | reported(problem.notes)
    channels = case_channels(problem)
    described = _inspect_log(case, channels, log)
    return report | reported([*problem.notes, *window_findings(channels, log, _clock_of(log))]) | {"log": described}


def _clock_of(log: pd.DataFrame) -> Clock:
    clock = Clock()
    clock.seconds(log.index)
    return clock


def _inspect_network(case: Case) -> dict[str, Any]:
    nowhere = {"at": [], "moved": 0.0, "on_surface": False}
    sensors = {
        name: nowhere | {"material": each.lump, "hold_out": each.hold_out} for name, each in case.sensors.items()
    }
    return {"mesh": None, "materials": {}, "sensors": sensors}


def _inspect_body(case: Case, problem: Problem, mesh: Mesh) -> dict[str, Any]:
    materials = material_cells(case, mesh)
    wanted = [mesh.lumps[table.lump] if table.lump else np.array(table.at) for table in case.sensors.values()]
    found = locate(mesh, np.reshape(wanted, (-1, mesh.dim)))
    return {
        "mesh": mesh.summary(),
        "materials": {name: len(cells) for name, cells in materials.items() if name},
        "sensors": {
            sensor.name: {
                "at": list(sensor.at),
                "moved": float(found.distance[k]),
                "on_surface": bool(found.on_surface[k]) and not sensor.lump,
                "material": sensor.lump or next(name for name, cells in materials.items() if found.cells[k] in cells),
                "hold_out": sensor.hold_out,
            }
            for k, sensor in enumerate(problem.sensors.items)
        },
    }


def _inspect_log(case: Case, channels: Channels, log: pd.DataFrame) -> dict[str, Any]:
    sensors, inputs = channels.sensors, channels.inputs
    is_unused = unused_rows(channels, _clock_of(log))
    names, values = matched(sensors, inputs, log), pd.DataFrame(values_of(sensors, inputs, log, is_unused=is_unused))
    columns = {
        channel.name: {"column": " & ".join(own), "valid": int(values[k].count())}
        | {key: float(values[k].agg(key)) for key in ("min", "mean", "max")}
        for k, (channel, own) in enumerate(zip([*sensors, *inputs], names, strict=True))
    }
    times = Clock().seconds(log.index)
    check_from_zero(log, times)
    check_log_times(case, times)
    return describe_log(log) | {"columns": columns, "notes": notes_in_use(sensors, inputs, log)}
