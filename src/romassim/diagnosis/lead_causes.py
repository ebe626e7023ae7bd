"""Put what was found into a `Cause`, with its words and its lines for the case."""

from collections.abc import Callable
from functools import partial

import numpy as np

from romassim.case.expansion import overlaid
from romassim.core.arrays import Array
from romassim.diagnosis.causes import Cause
from romassim.diagnosis.linear_screening import Lead
from romassim.diagnosis.noise_faults import NoiseFault
from romassim.diagnosis.suspects.case_edits import Tables, change_name, change_text, new_name
from romassim.diagnosis.trials import Trial
from romassim.reduction.runs.training import TRAINED_Z


def cause_of_lead(lead: Lead, trial: Trial, share: float, step: int) -> Cause:
    suspect, guess, count = lead.suspect, lead.guess, len(trial.system.parameters)
    # A parameter that was beyond its prior already is not held against the cause.
    is_within_priors = (np.abs(lead.z[:count]) <= np.maximum(TRAINED_Z, np.abs(trial.z[:count]))).all()
    return Cause(
        kind=suspect.kind,
        where=suspect.where,
        size=float(guess.size),
        unit=suspect.unit,
        explains=float(share),
        text=suspect.describe(guess),
        moves=_moves(trial, lead.z, step),
        at=list(guess.at) or None,
        step=step,
        confirmed=lead.refit is not None,
        plausible=bool(suspect.is_plausible(guess, lead.plausible) and is_within_priors),
        alike=False,
        change=_change(trial, partial(suspect.write, guess=guess), step, suspect.kind, suspect.where),
    )


def cause_of_noise(noise: NoiseFault, trial: Trial, refit: Trial | None, share: float, step: int) -> Cause:
    """Its size is the correlation time, or else the standard deviation."""
    first, *others = noise.sensors
    where, channel = None if others else first, trial.system.offers.channels.sensors[noise.sensors[first].sensor]
    return Cause(
        kind="noise",
        where=where,
        size=noise.time or noise.std,
        unit="s" if noise.time else channel.quantity.unit.replace("°C", "K"),
        explains=share,
        text=noise.describe(),
        moves=_moves(trial, (refit or trial).z, step),
        at=None,
        step=step,
        confirmed=refit is not None and refit.tests_pass,
        plausible=True,
        alike=False,
        change=_change(trial, noise.write, step, "noise", where),
    )


def _moves(trial: Trial, z: Array, step: int) -> dict[str, dict[str, float]]:
    """Of the case's own parameters: from the estimate that the user has seen, or from that of the step before."""
    priors = trial.evidence.system.parameters
    before, after = priors.named(trial.evidence.z_scores if step == 1 else trial.z), priors.named(z)
    return {name: {"before": float(before[name]), "after": float(after[name])} for name in priors.names}


def _change(trial: Trial, write: Callable[[Tables], None], step: int, kind: str, where: str | None) -> str:
    if trial.case is None:
        return ""
    before, after = trial.written_tables(), trial.written_tables()
    write(after)
    if step == 1 and (pinning := trial.evidence.pinning):
        before = overlaid(before, {"placement": {"count": None}, "sensors": dict.fromkeys(pinning["sensors"])})
    return change_text(change_name(new_name({}, kind, where), before, after), before, after)
