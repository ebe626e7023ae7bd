"""Confirm a lead by a real refit: of the changed case, or else of the logs as they would be without the fault.

The logs are corrected for a delay, for a k(T) in a linear model, and for any fault of a model without physics.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.core.errors import RomassimError
from romassim.diagnosis.linear_screening import Lead, Screening, with_linear_unknowns
from romassim.diagnosis.noise_faults import NoiseFault
from romassim.diagnosis.suspects.suspect import Guess, Suspect
from romassim.diagnosis.trials import Trial
from romassim.diagnosis.yardstick import Yardstick
from romassim.model.heat_system import HeatSystem

_FIRST_MOVE = 1.0  # of a z-score, up to which the screening is trusted to start a refit
_ROUNDS = 4
_WORTH_A_ROUND, _WORTH_OF_MISFIT = 2.0, 0.05  # the fall of χ² that another must promise, and its share of the misfit


def confirmed(lead: Lead, trial: Trial, yardstick: Yardstick) -> Lead | None:
    """None if the model cannot be run with that change."""
    suspect, start = lead.suspect, _with_parameters(trial, lead.z, _FIRST_MOVE)
    try:
        guess, refit = (_of_changed_case if suspect.changes_model else _of_corrected_logs)(lead, start, yardstick)
    except (RomassimError, np.linalg.LinAlgError):
        return None
    guess = suspect.refitted(guess, refit)
    z = np.delete(refit.z, np.s_[trial.objective.shared : refit.objective.shared])  # without its own parameter
    if suspect.is_positive and guess.size <= 0:
        return None
    score = yardstick.score(refit.squares, z, suspect.amount(guess) / lead.plausible, lead.information)
    return replace(lead, guess=guess, squares=refit.squares, z=z, score=score + suspect.handicap, refit=refit)


def with_noise(fault: NoiseFault, trial: Trial) -> Trial | None:
    """Refitted with that noise; None if the model's noise cannot be changed, or the refit fails."""
    if not isinstance(system := trial.system, HeatSystem):
        return None
    std, times = system.noise_std.copy(), system.noise_times.copy()
    for noise in fault.sensors.values():
        std[noise.sensor], times[noise.sensor] = noise.std, noise.time or times[noise.sensor]
    system = system.with_noise(std).with_noise_times(times, np.ones(len(times)))
    try:
        return Trial(trial.evidence, trial.case, system, trial.logs, trial.z).refitted()
    except (RomassimError, np.linalg.LinAlgError):
        return None


def _of_changed_case(lead: Lead, start: Trial, yardstick: Yardstick) -> tuple[Guess, Trial]:
    """What the refit cannot vary, such as the place of a source, is screened again at the refit's parameters."""

    def refitted(guess: Guess, trial: Trial) -> Trial:
        assert trial.case is not None
        suspect.write(tables := trial.case.to_dict(), guess, is_rough=True)
        return with_linear_unknowns(trial.of_case(Case.from_dict(tables, name=trial.case.name))).refitted()

    suspect, guess = lead.suspect, lead.guess
    refit = refitted(guess, start)
    for _ in range(0 if suspect.is_settled_by_a_refit else _ROUNDS - 1):
        start = _with_parameters(start, refit.z)
        better = _better(suspect.at_values_of(start), start, refit, yardstick)
        if better is None or (again := refitted(better.guess, start)).squares > refit.squares:
            break
        guess, refit = better.guess, again
    return guess, refit


def _of_corrected_logs(lead: Lead, start: Trial, yardstick: Yardstick) -> tuple[Guess, Trial]:
    """A correction is exact only at the values for which it was worked out. So each round ends with a new one."""

    def corrected(guess: Guess, values: Trial) -> Trial:
        trial = start.at(values.z)
        logs = suspect.corrected(trial, guess)
        return trial.of_logs(logs, partial(suspect.write, guess=guess))

    suspect, guess = lead.suspect, lead.guess
    best = corrected(guess, start)
    for _ in range(_ROUNDS):
        refit, size = best.refitted(), guess
        if (more := _better(suspect.as_a_step(), refit, refit, yardstick)) is not None:
            size, refit = suspect.added(guess, more.guess), refit.at(more.z)
        again = corrected(size, refit)
        gain, enough = best.squares - again.squares, _enough(again, yardstick)
        if gain > 0 or more is None:
            guess, best = size, again
        if gain < enough or abs(again.squares - (more or refit).squares) < enough:  # it went as foretold
            break
    return guess, best


def _better(suspect: Suspect, screened: Trial, refit: Trial, yardstick: Yardstick) -> Lead | None:
    """From a screening; None if that promises little more than the refit has reached."""
    leads = Screening(screened, [suspect], yardstick).leads()
    return leads[0] if leads and leads[0].squares < refit.squares - _enough(refit, yardstick) else None


def _enough(refit: Trial, yardstick: Yardstick) -> float:
    return max(_WORTH_A_ROUND, _WORTH_OF_MISFIT * yardstick.misfit(refit.squares))


def _with_parameters(trial: Trial, z: Array, furthest: float = np.inf) -> Trial:
    """With the first of these draws. The others need not mean the same in a changed model."""
    shared = trial.objective.shared
    return trial.at(np.r_[z[:shared].clip(trial.z_scores - furthest, trial.z_scores + furthest), trial.z[shared:]])
