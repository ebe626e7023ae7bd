"""The leading causes of a run's misfit: worked out only when they are shown, and then kept with the run."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from romassim.core.errors import RomassimError
from romassim.core.statespace import StateSpace
from romassim.diagnosis.causes import Diagnosis
from romassim.diagnosis.evidence import Evidence, is_rebuildable, warns_of_misfit
from romassim.diagnosis.inquiry import screened
from romassim.model.model import Model
from romassim.parallel.workers import one_thread
from romassim.results.run_contents import node_count

_MOST_NODES = 20_000  # on a larger mesh, to assemble the physics again would take far longer than a fit


def screening_of(runs: Sequence[xr.Dataset], model: Model | StateSpace | None) -> Diagnosis:
    """Empty if no run warns of a misfit. Without the `model`, one is made from the runs' case."""
    if not any(map(warns_of_misfit, runs)):
        return Diagnosis()
    with_physics = node_count(runs[0]) <= _MOST_NODES and is_rebuildable(runs[0])
    if model is None and not with_physics:
        return Diagnosis(notes=["To find what might explain the misfit, give the model and the log to diagnose."])
    try:
        with one_thread():
            return screened(Evidence.of(runs, model, with_physics))
    except (RomassimError, np.linalg.LinAlgError) as error:  # the estimate must still be shown
        return Diagnosis(notes=[f"The causes of the misfit could not be screened: {error}"])


def with_causes(run: xr.Dataset, diagnosis: Diagnosis, number: int = 0) -> xr.Dataset:
    """The run of the diagnosis's log of that `number`, with what a report shows of it."""
    if not diagnosis.causes and not diagnosis.notes:
        return run
    run = run.assign_attrs(causes=json.dumps({"causes": diagnosis.records(), "notes": diagnosis.notes}))
    if not diagnosis.after:
        return run
    misses = {"miss_before_cause": diagnosis.before[number], "miss_after_cause": diagnosis.after[number]}
    units = {key: value for key, value in run["sensor_std"].attrs.items() if key != "long_name"}
    return run.assign({name: (("time", "sensor"), values, units) for name, values in misses.items()})


def screened_run(run: xr.Dataset) -> xr.Dataset:
    """With its causes, if it has none yet. A filter's run gets them too: the model is run freely at its estimate."""
    method = run.attrs["method"]
    is_last_row_only = method != "fit" and run.sizes["time"] == 1 and run["time"].item() > 0  # of a bare tracker
    if "causes" in run.attrs or run.attrs.get("lost") or is_last_row_only or method == "forecast":
        return run
    return with_causes(run, screening_of([run], None))


def causes_in(run: xr.Dataset) -> dict[str, list[Any]]:
    """The `causes` and the `notes` that a run has been given."""
    return json.loads(run.attrs.get("causes", '{"causes": [], "notes": []}'))
