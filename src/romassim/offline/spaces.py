"""Extend a basis by the sensors' Riesz representers, and prepare PBDW and GEIM in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from romassim.core.arrays import Array, Sparse
from romassim.core.recovery import Recovery, inf_sup
from romassim.offline.nested import NestedModels, some_times
from romassim.offline.placement import background_dimension, is_windowed
from romassim.offline.runner import SolvedRuns
from romassim.reduction.bases.pod import span, weigh
from romassim.reduction.bases.windows import SnapshotLibrary, background, windows
from romassim.reduction.errors.error_model import MANY_SENSORS
from romassim.reduction.runs.snapshots import Trajectory
from romassim.sensors.geim import interpolant, lebesgue_constant
from romassim.sensors.selection import spread_out
from romassim.sensors.table import Sensors

_LARGEST_BACKGROUND = 40
_MOST_REPRESENTERS = 128  # of many sensors


@dataclass(frozen=True)
class ExtendedBasis:
    fields: Array  # the modes, the liftings, then what the representers add
    recovery: Recovery | None
    report: dict[str, Any]


def no_spaces(models: NestedModels, modes: int) -> ExtendedBasis:
    return ExtendedBasis(models.rows(modes), None, {})


def prepare_spaces(models: NestedModels, modes: int, sensors: Sensors, runs: SolvedRuns) -> ExtendedBasis:
    problem, energy, used = models.problem, models.problem.products.energy, sensors.assimilated
    if len(used) > MANY_SENSORS:  # each representer is a whole field
        used = used[spread_out([], np.zeros(0), sensors.each("at")[used], _MOST_REPRESENTERS)] if problem.mesh else used
    own = models.rows(modes)
    update = span(problem.products.riesz(sensors.rows[used].toarray()), own[:modes], energy, 1e-9)
    fields = np.vstack([own, update])
    free = np.r_[np.ones(modes, bool), np.zeros(len(own) - modes, bool), np.ones(len(update), bool)]
    dual = weigh(fields, energy) * free[:, None]  # a field's products with these rows are its coordinates

    larger = min(max(modes + 10, 40), len(models))
    library = models.library(larger)
    library = SnapshotLibrary(library.times, library.states @ (models.basis.modes[:larger] @ dual.T))
    edges = library.edges(is_windowed(problem))
    times, unseen, outside = _coordinates(models, runs, dual)
    most, backgrounds = min(len(used), _LARGEST_BACKGROUND), []
    # Runs at logarithmic times may skip a window. Their next time then stands for it.
    following = np.searchsorted(times, edges).clip(max=len(times) - 1)
    within = [rows if len(rows) else following[[k]] for k, rows in enumerate(windows(times, edges))]
    for states, rows in zip(library.split(edges), [*within, np.arange(len(times))], strict=True):
        backgrounds.append(background(states, unseen[rows].reshape(-1, len(fields)), outside[rows].ravel(), most))
    mass = weigh(fields, problem.volume) @ fields.T / problem.volume.sum()
    H = sensors.rows @ fields.T
    geim = interpolant(library.states.reshape(-1, len(fields)), mass, H, used)
    variation = float(np.sqrt(np.sum(mass * backgrounds[-1].spread))) or 1.0
    noise = sensors.each("noise") ** 2
    recovery = Recovery(free, mass, noise, problem.model.stepping.end, variation, edges, tuple(backgrounds), geim)

    dimension = background_dimension(len(used))
    report = {
        "dimension": dimension,
        "window_ends": edges.tolist(),
        "betas": [inf_sup(H[used] * free, space.modes[:dimension]) for space in backgrounds],
        "lebesgue": lebesgue_constant(geim, H * free),
    }
    return ExtendedBasis(fields, recovery, report | {"beta": min(report["betas"])})


def _coordinates(models: NestedModels, runs: SolvedRuns, dual: Array) -> tuple[Array, Array, Array]:
    """Some times of the runs, their coordinates there (times, runs, size), and their distance from the span."""
    times = runs.scenario.conditions.times
    chosen, energy, inside, outside = some_times(len(times)), models.problem.products.energy, [], []
    for k, (member, run) in enumerate(zip(runs.scenario, runs.trajectories, strict=True)):
        rest = models.basis.projector.homogeneous(run, member.conditions)[chosen]
        if not k or run.modes is not runs.trajectories[k - 1].modes:  # a stand-in's runs share theirs
            gram, moments = weigh(rest.modes, energy) @ rest.modes.T, rest.modes @ dual.T
        inside.append(rest.coefficients @ moments)
        squares = np.vecdot(rest.coefficients @ gram, rest.coefficients)
        squares += _squares(runs.unseen[k][chosen], energy) if runs.unseen else 0
        outside.append(np.sqrt(np.maximum(squares - np.vecdot(inside[-1], inside[-1]), 0)))
    return times[chosen], np.stack(inside, axis=1), np.stack(outside, axis=1)


def _squares(trajectory: Trajectory, product: Sparse) -> Array:
    gram = weigh(trajectory.modes, product) @ trajectory.modes.T
    return np.vecdot(trajectory.coefficients @ gram, trajectory.coefficients)
