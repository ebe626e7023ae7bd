"""What a run records for each cycle, and what it adds up over all of them."""

from dataclasses import dataclass, field

import numpy as np

from romassim.budget.widening import with_typical_bias
from romassim.core.arrays import Array
from romassim.core.statespace import StateSpace
from romassim.diagnostics.innovations import InnovationMonitor, InnovationTests, half_width
from romassim.diagnostics.moments import BatchMoments
from romassim.model.heat_system import HeatSystem
from romassim.results.run_contents import band_of
from romassim.results.watched.watch_bands import watch_moments

Columns = dict[str, Array]  # the first axis of each runs over cycles


def over_time(name: str, column: Array) -> tuple[tuple[str, ...], Array]:
    """A column as a dataset's variable. The first word of its name is its second dimension, if it has one."""
    second = "sensor" if name == "innovation_std" else name.partition("_")[0]
    return ("time", second)[: column.ndim], column


@dataclass
class RunTotals:
    """What a run has accumulated besides its columns. Its size is bounded however long the run is."""

    count: int = 0
    monitor: InnovationMonitor = field(default_factory=InnovationMonitor)
    tests: InnovationTests | None = None  # of the last cycle alone, as are `last` and the two covariances
    last: Columns = field(default_factory=dict)
    z_covariance: Array | None = None
    state_covariance: Array | None = None
    model_monitor: InnovationMonitor = field(default_factory=InnovationMonitor)  # see `Method.model_belief`
    window_monitor: InnovationMonitor = field(default_factory=InnovationMonitor)  # as the restarts' window opened
    shift: Array | None = None  # of the z-scores by the mesh and the step, as last measured on these readings
    narrowed: Array | None = None  # see `Revision`


def estimates(
    system: StateSpace, moments: BatchMoments, tests: InnovationTests, shift: Array | None, watches: bool = True
) -> Columns:
    """The columns that describe a belief, with their error bars widened where the innovation tests failed.

    They also allow for a `shift` by the mesh and the step, or without one for the typical shift. A forecast has
    its `watches` from its members.
    """
    state, part = slice(system.state_size), system.parameter_slice
    z_score, z_std = moments.mean[:, part], np.sqrt(moments.variance[:, part])
    margin = after_tests = half_width(z_std, tests)
    sensor_variance, misfit, of_watches = moments.sensor_variance, tests.misfit, {}
    if isinstance(system, HeatSystem):
        misfit = system.misfit_in_kelvin(misfit)
        if system.discretisation is not None:
            margin = with_typical_bias(margin, system.discretisation.typical_shift if shift is None else shift)
        if watches and system.data.watches:
            band = band_of(*watch_moments(system, moments, (after_tests, margin), misfit))
            of_watches = {f"watch_{key}": values for key, values in band.items()}
        unexplained = np.outer(misfit, system.per_kelvin) ** 2
        sensor_variance = sensor_variance + system.unresolved_variance(moments.mean) + unexplained
    return {
        "state_mean": moments.mean[:, state].copy(),
        "state_std": np.sqrt(moments.variance[:, state]),
        "parameter_estimate": system.parameters.values(z_score),
        "parameter_lower": system.parameters.values(z_score - margin),
        "parameter_upper": system.parameters.values(z_score + margin),
        "parameter_score": z_score.copy(),
        "parameter_score_std": z_std,
        "nuisance_mean": moments.mean[:, part.stop :].copy(),
        "nuisance_std": np.sqrt(moments.variance[:, part.stop :]),
        "sensor_mean": moments.sensor_mean,
        "sensor_std": np.sqrt(sensor_variance),
        "misfit": np.broadcast_to(misfit, len(z_score)).copy(),
        **of_watches,
    }


def joined(batches: list[Columns]) -> Columns:
    """The batches as one, with the last one's columns. What an earlier release did not record is NaN, or 0."""

    def column(batch: Columns, name: str) -> Array:
        like = batches[-1][name]
        blank = np.nan if like.dtype.kind == "f" else 0
        return batch[name] if name in batch else np.full((len(batch["time"]), *like.shape[1:]), blank, like.dtype)

    return {name: np.concatenate([column(batch, name) for batch in batches]) for name in batches[-1]} if batches else {}
