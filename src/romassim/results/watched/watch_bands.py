"""Each watch's value and standard deviation, from a batch of beliefs."""

from functools import cache

import numpy as np

from romassim.core.arrays import Array
from romassim.diagnostics.innovations import Z95
from romassim.diagnostics.moments import BatchMoments
from romassim.model.heat_system import HeatSystem
from romassim.model.reduced_system import ReducedSystem
from romassim.sensors.watches import Watch

_FEWEST_PAIRS = 64  # of draws, for the extreme of a region
_OUT_OF_REACH = 3.5  # a place that is so many standard deviations of their difference below the leader never leads
_CYCLES_AT_ONCE = 32


def watch_moments(
    system: HeatSystem, moments: BatchMoments, margins: tuple[Array, Array], misfit: Array
) -> tuple[Array, Array]:
    """The means and the standard deviations, (cycles, watches). `misfit` is in kelvin.

    `margins` are the z-scores' half-widths after a misfit, and then after the mesh and the step too. A flow takes the
    second. A temperature takes the first, since the field's error holds what those do to the parameters.
    """
    part, root = system.parameter_slice, moments.root()
    plain = np.maximum(Z95 * np.sqrt(moments.variance[:, part]), 1e-300)
    of_temperatures, of_flows = ((margin / plain).max(axis=1, initial=1) for margin in margins)
    means, stds = np.empty((2, len(root), len(system.data.watches)))
    for first in range(0, len(root), _CYCLES_AT_ONCE):
        some = slice(first, first + _CYCLES_AT_ONCE)
        for k, watch in enumerate(system.data.watches):
            values = system.watched.at(k, moments.mean[some, None])[:, 0]
            factor = of_flows if watch.rows is None else of_temperatures
            spreads = system.watched.at(k, widened(root[some], part, factor[some]))
            highest, stds[some, k] = _highest(watch.sign * values, watch.sign * spreads)
            means[some, k] = watch.sign * highest
    return means, np.hypot(stds, model_errors(system, moments.mean, misfit))


def widened(root: Array, parameters: slice, factor: Array) -> Array:
    """The root (cycles, rows, size), with all that follows from the parameters spread by the `factor` (cycles,)."""
    if parameters.start == parameters.stop or (factor == 1).all():
        return root
    directions = np.linalg.qr(root[..., parameters]).Q
    return root + (factor - 1)[:, None, None] * (directions @ (directions.mT @ root))


def model_errors(system: HeatSystem, means: Array, misfit: Array | float) -> Array:
    """The standard deviation that the reduction, the mesh, the step and the misfit add, (cycles, watches)."""
    amplitude, found = amplitudes(system, means), []
    for watch, values in zip(system.data.watches, system.watched(means[:, None]), strict=True):
        own = watch.error * amplitude
        if watch.rows is not None:
            of_field = np.hypot(*field_errors(system, watch, means, leaders(watch, values[:, 0])))
            own = np.hypot(np.hypot(own, of_field), misfit)
        found.append(own)
    return np.column_stack(found)


def amplitudes(system: HeatSystem, means: Array) -> Array:
    return system.data.error.amplitude(system.in_modes(means[:, None, : system.state_size])[:, 0])


def leaders(watch: Watch, values: Array) -> Array:
    """In each cycle, the place that gives the watch its value."""
    return (watch.sign * values).argmax(axis=1)


def field_errors(system: HeatSystem, watch: Watch, means: Array, places: Array) -> tuple[Array, Array]:
    """The field's typical errors at those places: of the reduction, and of the mesh and the step."""
    reduction = discretisation = np.zeros(len(means))
    of_reduction, of_mesh = system.watched.field_errors[watch.name]
    if isinstance(system, ReducedSystem):
        reduction = system.error_scale(means, means[:, system.parameter_slice]) * of_reduction[places]
    if system.discretisation is not None:
        discretisation = system.discretisation_scale(means) * of_mesh[places]
    return reduction, discretisation


def _highest(values: Array, spreads: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation of the highest of some normal values (cycles, places), given their root.

    Where other places may overtake the leader, it is sampled. The draws are exact for the leader alone.
    """
    cycles, leader = np.arange(len(values)), values.argmax(axis=1)
    mean, own = values[cycles, leader], spreads[cycles, :, leader]
    std, gaps = np.linalg.norm(own, axis=1), mean[:, None] - values
    differences = spreads - own[..., None]
    may_lead = gaps**2 < _OUT_OF_REACH**2 * np.einsum("krp,krp->kp", differences, differences)
    for k in np.flatnonzero(may_lead.any(axis=1)):
        may_lead[k, leader[k]] = True
        highest = (_draws(spreads.shape[1]) @ spreads[k][:, may_lead[k]] - gaps[k, may_lead[k]]).max(axis=1)
        mean[k], std[k] = mean[k] + highest.mean(), highest.std()
    return mean, std


@cache
def _draws(rank: int) -> Array:
    """Nearly normal, in opposite pairs, and with exactly the unit covariance. They are the same in every run."""
    pairs = max(rank, _FEWEST_PAIRS)
    half = np.linalg.qr(np.random.default_rng(0).standard_normal((pairs, rank))).Q * np.sqrt(pairs)
    return np.vstack([half, -half])
