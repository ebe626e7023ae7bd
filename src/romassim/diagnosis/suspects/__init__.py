"""Everything that might explain a misfit. To add a kind, subclass `Suspect` and let a function here yield it."""

from romassim.diagnosis.heat_responses import HeatResponses
from romassim.diagnosis.suspects.heat_losses import heat_losses
from romassim.diagnosis.suspects.hidden_source import hidden_sources
from romassim.diagnosis.suspects.input_faults import input_faults
from romassim.diagnosis.suspects.known_values import known_values
from romassim.diagnosis.suspects.missing_physics import missing_physics
from romassim.diagnosis.suspects.sensor_faults import sensor_faults
from romassim.diagnosis.suspects.suspect import Suspect
from romassim.diagnosis.trials import Trial


def suspects_of(trial: Trial) -> list[Suspect]:
    """Without the noise, which has no effect to screen and is judged by `noise_faults`."""
    case = trial.case
    tables = trial.written_tables() if case else None
    found = [*sensor_faults(trial, tables), *input_faults(trial, tables)]
    if case and tables and trial.evidence.models:
        responses = HeatResponses(trial)
        found += known_values(trial, case, case.to_dict())
        for more in (heat_losses, missing_physics, hidden_sources):
            found += more(case, tables, responses)
    return found
