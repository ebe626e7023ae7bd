"""Give each watch a bounded number of places or terms, and measure its error against the best model that there is."""

from dataclasses import replace

import numpy as np

from romassim.core.arrays import Array, Sparse
from romassim.core.progress import doing
from romassim.methods.transform import compressed
from romassim.model.problem import layout_of
from romassim.offline.nested import NestedModels, some_times
from romassim.offline.watching.flow_terms import FlowTerms
from romassim.reduction.errors.error_model import ReductionError
from romassim.reduction.models.reduced import ReducedModel
from romassim.reduction.runs.snapshots import Scenario
from romassim.sensors.functionals import transfer
from romassim.sensors.watch_places import watches_on
from romassim.sensors.watches import Watch

_MOST_PLACES, _MOST_COMPARED = 256, 20_000
_RUNS, _TIMES = 12, 16  # of the sample from which the places and the terms are learnt
_JUDGED_RUNS = 6


@doing("Preparing the watches")
def reduced_watches(
    models: NestedModels, modes: int, finer: NestedModels | None, error: ReductionError
) -> tuple[Watch, ...]:
    """For the model with so many `modes`. `finer` are those on a finer mesh, if there are any."""
    problem, model, fields = models.problem, models.model(modes), models.rows(modes)
    if problem.case is None or not problem.case.watch:
        return ()
    sample = models.sample(_RUNS)
    states = model.solve(sample, some_times(len(sample.conditions.times), _TIMES)).reshape(-1, model.size)
    watches = [
        each if each.rows is None else replace(each, rows=_few_places(each.sign, each.rows, fields, states))
        for each in _with_all_places(models, model, fields, sample)
    ]
    if problem.case.snapshots is not None:  # nothing better can be run
        return tuple(watches)

    best, judged = finer or models, models.sampler.typical(_JUDGED_RUNS, np.random.default_rng(1))
    stepping = model.stepping.finer(2) if problem.case.assimilation.discretisation_error else model.stepping
    best_model, best_fields = replace(best.model(len(best)), stepping=stepping), best.rows(len(best))
    states, best_states = model.solve(judged), best_model.solve(judged)
    on_nodes = best_fields
    if finer and finer.problem.mesh and problem.mesh:
        on_nodes = best_fields @ transfer(finer.problem.mesh, problem.mesh).T
    amplitude = np.linalg.norm(error.amplitude(states[1:])) or np.inf

    def measured(watch: Watch, exact: Watch) -> Watch:
        """A field's error at the nodes is known already, so a temperature adds only what lies between its places."""
        if watch.rows is None:
            misses = watch.flow(states, judged.conditions) - exact.flow(best_states, judged.conditions)
        else:
            misses = _temperatures(watch, on_nodes, best_states) - _temperatures(exact, best_fields, best_states)
        return replace(watch, error=float(np.linalg.norm(misses[1:]) / amplitude))

    return tuple(map(measured, watches, _with_all_places(best, best_model, best_fields, sample)))


def _with_all_places(models: NestedModels, model: ReducedModel, fields: Array, sample: Scenario) -> list[Watch]:
    problem, case = models.problem, models.problem.case
    mesh = None if case is None else layout_of(case, problem.mesh)
    assert case is not None and mesh is not None
    watches = watches_on(case, mesh)
    if all(watch.rows is not None for watch in watches):
        return watches
    times = some_times(len(sample.conditions.times), _TIMES)
    flows = FlowTerms(case, mesh, problem.products, fields, model.solve(sample, times), sample.conditions.at(times))
    terms = {name: flows.through(table.flow) for name, table in case.watch.items() if table.flow is not None}
    return [replace(watch, terms=terms.get(watch.name, ())) for watch in watches]


def _few_places(sign: float, rows: Sparse, fields: Array, states: Array) -> Sparse:
    """Those that are the extreme of one of the `states`, and then those that behave most unlike the ones so far."""
    if rows.shape[0] <= _MOST_PLACES:
        return rows
    shapes = sign * (rows @ fields.T)
    leaders = [(shapes @ some.T).argmax(axis=0) for some in np.array_split(states, _RUNS)]
    chosen = list(np.unique(np.concatenate(leaders)))
    others = np.arange(0, len(shapes), len(shapes) // _MOST_COMPARED + 1)
    root = compressed(states).T
    compared, distances = shapes[others] @ root, np.full(len(others), np.inf)
    for k in range(_MOST_PLACES):
        if k == len(chosen):
            chosen.append(others[distances.argmax()])
        distances = np.minimum(distances, np.linalg.norm(compared - shapes[chosen[k]] @ root, axis=1))
    return rows[np.unique(chosen)]


def _temperatures(watch: Watch, fields: Array, states: Array) -> Array:
    shapes = watch.sign * (watch.rows @ fields.T)
    return watch.sign * np.array([(shapes @ members.T).max(axis=0) for members in states])
