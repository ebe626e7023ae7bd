"""`build_from_snapshots`: a model from another solver's states, given as arrays."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from romassim.case.expressions import Expression
from romassim.case.schema import Reduction
from romassim.case.schema_errors import validated
from romassim.core.arrays import Array, masked_as_nan
from romassim.core.errors import InputError, listing, naming
from romassim.core.findings import Finding
from romassim.core.parameters import Parameters, Uniform
from romassim.core.progress import Progress, silent
from romassim.fem.full import FullModel
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.terms import Conditions, MeasuredInput, Stepping
from romassim.io.snapshots import on_nodes
from romassim.model.model import Model
from romassim.model.problem import Problem, volume_of
from romassim.offline.arguments import declared, dense, mesh_from, sensors_and_placement
from romassim.offline.build import draft_of
from romassim.offline.snapshots.compression import FullRun
from romassim.offline.snapshots.run_checks import check_design, check_inputs, check_varied
from romassim.offline.snapshots.run_problem import RunsProblem, archive_of, bare_model
from romassim.offline.snapshots.temperatures import ROOM_IN_KELVIN
from romassim.offline.sources.fitted import SnapshotProblem
from romassim.parallel.workers import one_thread
from romassim.reduction.runs.archive import Signal


def build_from_snapshots(
    snapshots: Any,
    step: Any = None,
    *,
    parameters: Mapping[str, ArrayLike] | None = None,
    priors: Mapping[str, Any] | None = None,
    terms: Sequence[str] | None = None,
    mesh: Any = None,
    inputs: Mapping[str, ArrayLike] | None = None,
    sensors: Any = None,
    noise: ArrayLike | None = None,
    placement: Mapping[str, Any] | None = None,
    reduction: Mapping[str, Any] | None = None,
    progress: Progress = silent,
) -> Model:
    """Fit a model to another solver's states, as docs/how-to/snapshots.md explains. Returns the `Model`.

    snapshots: the states in °C: (runs, times, unknowns), or (times, unknowns) for one run, with at least 3 times from
        time 0. Steady runs are (runs, unknowns). With a `mesh`, the last axis may also run over its cells.
    step: the time between snapshots in seconds, or their times (times,). Leave it out for steady runs.
    parameters: each parameter's value in each run by name, (runs,).
    priors: their priors by name, such as `LogNormal(1, 0.4)`. By default each is uniform over the runs' range.
    terms: the expressions in which the operator is linear, beside 1. By default they are the parameters.
    mesh: as in `build_from_matrices`. It weights the modes by volume, and gives pictures, positions and export.
    inputs: each measured input's values at the snapshots by name, (runs, times) or (times,); (runs,) if steady.
    sensors, noise: as in `build_from_matrices`.
    placement, reduction: the keys of a case's tables of those names. Of the second, only `modes` applies.
    progress: wraps the long loops, as `progress(items, label, total)`.

    With an even `step`, and without `parameters` or a `mesh`, the model is fitted by dynamic mode decomposition (DMD).
    Then the last quarter of four or more runs is kept for validation, `reduction` may give a `tolerance`, and the prior
    of the initial state is the mean and covariance of all the training snapshots.
    """
    began = perf_counter()
    parameters, inputs = ({} if given is None else dict(given.items()) for given in (parameters, inputs))
    names = declared([*parameters, *inputs])
    if unknown := (priors or {}).keys() - parameters.keys():
        raise InputError(f"priors has {listing(sorted(unknown))}, but `parameters` gives no value of it for each run.")
    with one_thread():
        if parameters or terms or mesh is not None or step is None or np.ndim(step):
            body, given = mesh_from(mesh), _parsed(list(parameters) if terms is None else terms, names)
            runs = list(_runs(snapshots, step, parameters, inputs))
            problem = _runs_problem(runs, priors or {}, given, body, (sensors, noise, placement), reduction or {})
        else:
            problem = _dmd_problem(snapshots, step, inputs, (sensors, noise, placement), reduction or {})
        return draft_of(problem, 0, None, None, progress).finished(began)


def _parsed(terms: Sequence[str], names: frozenset[str]) -> list[Expression]:
    parsed = [Expression.parse(term) for term in ([terms] if isinstance(terms, str) else terms)]
    for term in (term for term in parsed if term.names - names):
        raise InputError(
            f"The term {term} uses {listing(sorted(term.names - names))}; it may use {listing(sorted(names))}."
        )
    return parsed


def _runs(snapshots: Any, step: Any, parameters: Mapping[str, Any], inputs: Mapping[str, Any]) -> Iterator[FullRun]:
    """Their values are as they were given, so that an array on disk stays there until its turn."""
    if not isinstance(snapshots, np.ndarray | list | tuple):
        snapshots = np.asarray(snapshots)
    if not len(snapshots) or np.ndim(snapshots[0]) not in ((1,) if step is None else (1, 2)):
        raise InputError("snapshots must be (runs, times, unknowns) with a step, or (runs, unknowns) without one.")
    if step is not None and np.ndim(snapshots[0]) == 1:
        snapshots = [snapshots]
    count, times = len(snapshots), np.zeros(2) if step is None else _times(step, len(snapshots[0]))
    values = {name: dense(f"Parameter {name!r}", np.atleast_1d(each), count) for name, each in parameters.items()}
    shape, series = (count, 1 if step is None else len(times)), {}
    for name, each in inputs.items():
        given = dense(f"Input {name!r}", np.atleast_1d(each), count if step is None else len(times))
        if given.size != np.prod(shape):
            raise InputError(
                f"Input {name!r} has shape {given.shape}, but needs a value for each snapshot of each run."
            )
        series[name] = given.reshape(shape)
    for k, run in enumerate(snapshots):
        signals = {name: Signal(times[: shape[1]], each[k]) for name, each in series.items()}
        own = {name: float(each[k]) for name, each in values.items()}
        yield FullRun(str(k), own, signals, times, [run, run] if step is None else run)  # type: ignore[arg-type]


def _times(step: Any, count: int) -> Array:
    times = dense("step", step if np.ndim(step) else float(step) * np.arange(count), count)
    if times.ndim != 1 or count < 3 or times[0] != 0 or not (np.diff(times) > 0).all():
        raise InputError("A run needs 3 snapshots or more, and a positive step or times that rise from 0.")
    return times


def _runs_problem(
    runs: list[FullRun],
    priors: Mapping[str, Any],
    terms: list[Expression],
    mesh: Mesh | None,
    sensing: tuple[Any, Any, Any],
    reduction: Mapping[str, Any],
) -> Problem:
    settings, names = validated(Reduction, reduction, "reduction"), [run.name for run in runs]
    for key in sorted(settings.model_fields_set - {"modes"}):
        raise InputError(f"reduction: {key} does not apply, since runs that are left out choose the model.")
    values = {name: np.array([run.parameters[name] for run in runs]) for name in runs[0].parameters}
    check_varied(names, values)
    spanned = {name: Uniform(float(each.min()), float(each.max())) for name, each in values.items()}
    known = Parameters.of(spanned | dict(priors))
    notes = list(check_design(names, values, known))
    size = len(mesh.points) if mesh else np.shape(runs[0].values)[-1]

    def checked(run: FullRun) -> FullRun:
        with naming(f"Run {run.name}"):
            states = dense("snapshots", run.values, None if mesh else size)
            if states.shape[:-1] != run.times.shape:
                raise InputError(f"It has shape {states.shape}, but the first run has {len(run.times)} snapshots.")
            return replace(run, values=on_nodes(mesh, states) if mesh else states)

    given, placed = sensors_and_placement(*sensing, size, runs[0].inputs, mesh)
    archive, volume = archive_of(map(checked, runs), lambda: mesh, terms)
    notes += check_inputs(archive)
    if ROOM_IN_KELVIN[0] < (level := float(np.median(archive.liftings[0]))) < ROOM_IN_KELVIN[1]:
        text = f"The snapshots are at about {level:.5g}, which looks like kelvin. Logs are read in °C."
        notes.append(Finding("snapshot_unit", text))
    inputs = {name: _measured(name, archive.values(name)) for name in runs[0].inputs}
    model = bare_model(archive, mesh)
    return RunsProblem(model, volume, known, inputs, given, settings, placed, None, mesh, notes, archive=archive)


def _measured(name: str, values: Array) -> MeasuredInput:
    return MeasuredInput(name, float(values.min()), float(values.max()))


def _dmd_problem(
    snapshots: Any, step: float, inputs: Mapping[str, Any], sensing: tuple[Any, Any, Any], reduction: Mapping[str, Any]
) -> Problem:
    states = dense("snapshots", snapshots, None)
    states = states[None] if states.ndim == 2 else states
    if states.ndim != 3 or states.shape[1] < 3 or not states.any() or not 0 < step < np.inf:
        raise InputError(
            "snapshots must be (times, unknowns) or (runs, times, unknowns), not all 0, "
            "with 3 times or more and a positive step."
        )
    runs, count, size = states.shape
    series = {
        name: dense(f"Input {name!r}", np.atleast_2d(masked_as_nan(values)), count).T for name, values in inputs.items()
    }
    if any(values.shape[1] != runs for values in series.values()):
        raise InputError(f"Every input needs the shape ({runs}, {count}): a value for each snapshot.")
    settings = validated(Reduction, {**reduction, "method": "dmd"}, "reduction")
    measured = {name: _measured(name, values) for name, values in series.items()}
    given, placed = sensors_and_placement(*sensing, size, measured, None)
    model = FullModel((), Stepping(step, step * (count - 1)), np.zeros(0, int), np.zeros((0, size)), dimension=1)
    conditions = Conditions(step * np.arange(count), {}, series)
    return SnapshotProblem(
        model, volume_of(model), Parameters(), measured, given, settings, placed, states=states, conditions=conditions
    )
