"""Set up the free run with which a finished run checks itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from romassim.budget.reduction_check import Comparison, ReductionCheck, Verdict
from romassim.budget.sources import Sources, WithMisfit, sources_of
from romassim.core.arrays import Array
from romassim.core.beliefs import Prior
from romassim.core.errors import RomassimError
from romassim.core.intervals import Record
from romassim.core.progress import doing
from romassim.core.statespace import StateSpace
from romassim.diagnostics.free_run import FreeRun, free_run
from romassim.diagnostics.identifiability import combinations_at
from romassim.diagnostics.innovations import Z95, InnovationTests, half_width
from romassim.diagnostics.misfit_as_noise import at_own_noise, least_squares, noise_scale, with_misfit
from romassim.diagnostics.noise_recognition import recognised, recognition_notes, understated_noise
from romassim.diagnostics.review import Review
from romassim.diagnostics.scatter import noise_in
from romassim.histories.whole_record import experiment_of
from romassim.methods.least_squares.minimise import Objective, Point, minimise
from romassim.online.inputs import record_of
from romassim.online.loop import Loop
from romassim.online.misreadings import late_start_notes, misreadings
from romassim.online.rivals import favours_update
from romassim.results.columns import Columns

_MOST_DRAWS = 200  # a System with more unknowns would take longer to check than to run
_CHAOTIC = 1e3  # a model that magnifies a change of its start so much cannot be expected to follow its readings
_LEAST_REAL_NOISE = 0.25  # innovations below this share of their predicted size show a model_noise that is not there


@doing("Checking the run")
def self_check(
    loop: Loop, columns: Columns, tests: InnovationTests, reduction_check: ReductionCheck
) -> tuple[Review, Sources | None]:
    """What a free run at the estimate shows, and the sources of error there. `tests` are the filter's own.

    Without a history it covers only the recent readings, and they cannot give the sources.
    """
    assert loop.state is not None
    forms, z_scores = loop.system.offers.free_run_forms(), columns["parameter_score"][-1]
    if not forms or not np.isfinite(z_scores).all() or (found := _record(loop, forms[0], columns)) is None:
        return Review(), None
    (record, prior, inputs), system = found, forms[0]
    if np.isnan(record.values).all() or (system.offers.may_be_chaotic and not _is_predictable(system, record, prior)):
        return Review(), None
    z_scores = np.r_[z_scores, columns["nuisance_mean"][-1, : system.map_size]]
    if (run := _free_run(forms, record, prior, z_scores)) is None:
        return Review(), None
    objective, check, point = _with_recognised_noise(run, z_scores) or run
    is_recognised = objective is not run[0]
    check = replace(check, combinations=combinations_at(objective, point.z))
    if favours_update(columns):  # that estimate is not meant to be the best fit of the model alone
        check = replace(check, lost=False, best=None, best_z_scores=None)

    is_whole, (experiment,) = len(columns["time"]) == loop.state.cycles, objective.experiments
    verdict = reduction_check(objective, point, tests) if record.start == 0 else Verdict()
    if verdict.counted and not loop.system.offers.is_reduced:
        # The reduced form cannot stand in for the full-order one on this log, so its misfit says nothing.
        return Review(), sources_of(objective, point, refits=False) if is_whole else None
    sources, counted = None, None
    if is_whole and not check.lost:
        holds_priors = loop.state.window is not None and loop.state.window.window.holds_priors
        is_plain = len(forms) == 1 and not (is_recognised or favours_update(columns))
        if holds_priors and is_plain and not check.tests.passed:
            counted = _counting_misfit(objective, point, verdict.counted)
        sources = counted[0] if counted else sources_of(objective, point, verdict.counted)
    is_explained = sources is not None and any(sources.explained)
    is_pulled = is_explained and loop.state.window is not None and loop.state.window.window.noise_scale > 1
    if sources and is_pulled:
        # The restarts took a numerical error for misfit, so the priors' pull away from least squares is its doing.
        pull = (point.z - least_squares(objective, point).z)[: objective.parameters]
        sources = replace(sources, pull=pull, gap=0.0)
    leaves_noise = is_explained or (check.is_noise and not system.offers.has_histories)
    # A filter that its first updates have left far from the best fit keeps the warnings of its own innovations.
    margin = half_width(columns["parameter_score_std"][-1:], tests)[0]
    gap = point.newton_step[: len(margin)]
    holds_best_fit = is_recognised or is_pulled or (np.abs(gap) <= margin).all()
    review = Review(
        check,
        follows=bool(leaves_noise and holds_best_fit),
        causes=misreadings(experiment, point.z, check.tests, inputs) if is_whole else (),
        warnings=(*verdict.warnings, *understated_noise(experiment)),
        notes=(*late_start_notes(experiment), *recognition_notes(experiment)),
        z_covariance=sources.posterior + np.outer(gap, gap) if is_recognised and sources else None,
    )
    if counted is not None:
        posterior, own = counted[1], slice(objective.parameters)
        gap = (posterior.z - point.z)[own]
        reach = np.maximum(Z95 * posterior.std[own] + np.array([-gap, gap]), Z95 * point.std[own])
        review = replace(review, z_covariance=posterior.covariance[own, own] + np.outer(gap, gap), margin=reach)
    return review, sources


def _counting_misfit(objective: Objective, point: Point, reduction: Comparison | None) -> tuple[Sources, Point] | None:
    """The sources and the posterior, as a fit has them; None if no misfit needs counting.

    What the mesh or the step explains is counted as theirs, and not twice.
    """
    best = least_squares(objective, point)
    tests = InnovationTests.of(*objective.experiments[0].innovations(best.z, best.root))
    scaled, (posterior,) = with_misfit(objective, [best], tests)
    if scaled.noise_scale == 1:
        return None
    response = WithMisfit(posterior.covariance / scaled.noise_scale**2, best)
    if (sources := sources_of(objective, at_own_noise(scaled, posterior), reduction, with_misfit=response)) is None:
        return None
    if sources.tests is not None:
        if any(sources.explained):
            return None
        if noise_scale(sources.tests, best.std[: objective.parameters]) < scaled.noise_scale:
            scaled, (posterior,) = with_misfit(objective, [best], sources.tests)
    return (sources, posterior) if scaled.noise_scale > 1 else None


def _record(loop: Loop, system: StateSpace, columns: Columns) -> tuple[Record, Prior, Array] | None:
    """The readings that the run still has, the prior where they start, and the good inputs as they were logged."""
    assert loop.state is not None
    inputs = np.zeros((len(columns["time"]), 0))
    if len(columns["time"]) < loop.state.cycles:
        window = loop.state.window
        return None if window is None else (window.joined(system).record(system), window.window.prior(system), inputs)
    values = np.where((columns["sensor_flag"] == 0) & ~system.held_out, columns["sensor_observed"], np.nan)
    if system.input_names:
        inputs = np.where(columns["input_flag"] == 0, columns["input_observed"], np.nan)
    record, opening, _ = record_of(replace(loop.channels, screened=False), columns["time"], values, inputs)
    return record, system.prior(opening), inputs


def _free_run(
    forms: Sequence[StateSpace], record: Record, prior: Prior, z_scores: Array
) -> tuple[Objective, FreeRun, Point] | None:
    """Without `model_noise`, which could hide a fault; unless the readings bear that noise out."""
    has_model_noise = len(forms) > 1
    plain = _run_of(forms[0], record, prior, z_scores, seek_best=has_model_noise)
    if plain is None or not has_model_noise or plain[1].is_noise:
        return plain
    noisy = _run_of(forms[1], record, prior, z_scores, seek_best=False)
    if not noisy or not np.nanmax(noisy[1].misfit / noisy[1].noise) > _LEAST_REAL_NOISE:
        return plain
    if noisy[1].is_noise or noisy[1].lost:
        return noisy
    # Some of the misfit is systematic. Still, a run without that noise cannot show that the filter is lost.
    objective, check, point = plain
    return objective, replace(check, lost=False), point


def _with_recognised_noise(
    run: tuple[Objective, FreeRun, Point], z_scores: Array
) -> tuple[Objective, FreeRun, Point] | None:
    """The same free run, if what it leaves is only a correlated noise."""
    objective, check, point = run
    if not check.tests.correlated[0] > 0 or objective.experiments[0].system.offers.noise_correlation is None:
        return None
    if (correlated := recognised(objective.experiments[0], minimise(objective, point))) is None:
        return None
    objective = Objective([correlated[0]])
    found = free_run(objective, z_scores, seek_best=False)
    return found and (objective, *found)


def _run_of(
    system: StateSpace, record: Record, prior: Prior, z_scores: Array, seek_best: bool
) -> tuple[Objective, FreeRun, Point] | None:
    if (noise := system.offers.unstated_noise) is not None:
        # The filter learnt it from its first rows. All of them give a surer figure.
        correlation = system.offers.noise_correlation
        times = correlation.times if correlation else np.zeros(len(noise.std))
        scatter = np.array([noise_in(record.times, *pair) for pair in zip(record.values.T, times, strict=True)])
        std = np.where(noise.is_unstated, np.fmax(scatter, noise.std), noise.std)
        system = system.offers.with_noise(std, noise.margin)
    objective = Objective([experiment_of(system, record, prior)])
    found = free_run(objective, z_scores, seek_best)
    return found and (objective, *found)


def _is_predictable(system: StateSpace, record: Record, prior: Prior) -> bool:
    """Whether a free run should follow the readings: the model has no noise, and is not chaotic."""
    if prior.rank > _MOST_DRAWS or system.may_have_noise(record):
        return False
    members: Array = prior.realise(np.zeros((2, prior.rank)))
    members[1, : system.state_size] += 1e-8 * (np.abs(members[0, : system.state_size]) + 1)
    try:
        gaps = np.linalg.norm(np.diff(system.trajectory(members, record), axis=1), axis=2)
    except RomassimError:
        return False
    return bool(gaps.max() < _CHAOTIC * np.linalg.norm(members[1] - members[0]))
