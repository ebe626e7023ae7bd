"""What is wrong with a run: which checks apply to it, and in which order they are told."""

from collections.abc import Iterator

import xarray as xr

from romassim.budget.shares import Budget
from romassim.core.arrays import Array
from romassim.core.findings import Finding
from romassim.core.statespace import StateSpace
from romassim.diagnostics.innovations import InnovationTests
from romassim.diagnostics.review import Review
from romassim.model.heat_system import HeatSystem
from romassim.results.warnings import of_misfit, of_sensors, of_snapshots, of_values


def run_warnings(
    run: xr.Dataset, system: StateSpace, tests: InnovationTests, z_covariance: Array, review: Review, budget: Budget
) -> Iterator[Finding]:
    check = review.free_run
    if isinstance(system, HeatSystem):
        yield from system.data.known_faults
        if system.data.archive is not None:
            yield from of_snapshots.beyond_runs(run, system.data.archive)
    yield from (*review.causes, *review.warnings)
    if run.attrs["method"] == "forecast":  # it has no readings, and has checked its plan itself
        yield from of_values.beyond_tables(run)
        return
    yield from of_values.confounded_with_history(run, budget.confounded)
    if run["innovation_mean"].isnull().all():  # it covers all cycles, also where the run keeps only the last
        yield of_sensors.nothing_assimilated(run, system)
        yield from of_values.untrained_inputs(run, system)
        return
    if check is not None and check.lost:  # all else that is wrong follows from that
        yield of_misfit.lost(system, check)
        yield from of_sensors.set_aside(run)
        yield from of_misfit.collapse(run)
        yield from of_values.untrained_inputs(run, system)
        return
    cannot_follow = check is not None and (check.best or check).is_poor.any()
    if check is not None and not cannot_follow:
        yield from of_misfit.not_the_best(system, check)
    if not review.causes and not review.follows:
        if check is not None and cannot_follow:
            yield from of_misfit.poor_free_run(run, system, check)
        yield from of_misfit.failed_tests(run, tests)
    yield from of_values.widened_to_prior(run, system, z_covariance, budget)
    yield from of_sensors.held_out_missed(run)
    if not review.follows:
        yield from of_misfit.model_mismatch(run)
    yield from of_values.untrained_parameters(run, system)
    if isinstance(system, HeatSystem):
        yield from of_sensors.far_offsets(run, system)
        yield from of_sensors.far_mountings(run, system)
    yield from of_values.undefined_outputs(run)
    yield from of_sensors.set_aside(run)
    if run.attrs["method"] != "fit" and not cannot_follow:  # then no spread would let a filter follow
        yield from of_misfit.collapse(run)
    yield from of_values.undetermined_parameters(run, system, z_covariance, review)
    yield from of_values.untrained_inputs(run, system)
    yield from of_values.beyond_tables(run)
