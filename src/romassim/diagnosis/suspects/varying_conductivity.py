"""A conductivity that depends on the temperature."""

from typing import Any

import numpy as np

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.diagnosis.courses import Course
from romassim.diagnosis.evidence import Logged
from romassim.diagnosis.heat_responses import HeatResponses
from romassim.diagnosis.suspects.case_edits import Tables, less, rounded, times
from romassim.diagnosis.suspects.material_parts import MaterialPart
from romassim.diagnosis.suspects.suspect import Guess, NewParameter
from romassim.diagnosis.trials import Trial
from romassim.model.heat_system import HeatSystem
from romassim.sensors.sensor_rows import rows_at

_CHANGE_OF_K = 0.2  # that is plausible, over the temperatures of the run
_LINEAR_UP_TO = 0.35  # with a larger change, a straight line might reach 0 within its prior
_MOST_FIELDS = 10  # to which the run is condensed


class VaryingConductivity(NewParameter):
    """k (1 + β (T − T₀)), with the load −∫ (u − T₀) k ∇u · ∇v.

    It would make every run of a linear model's refit far slower. So one run of the changed model gives what it adds to
    the readings, the linear model is refitted to the rest, and the two take turns.
    """

    kind, unit = "nonlinear", "1/K"
    _first_guess: Guess | None = None

    def __init__(self, tables: Tables, responses: HeatResponses, part: MaterialPart) -> None:
        super().__init__(tables, "k_slope", part.name)
        self.where, self._responses, self._part = part.name, responses, part
        self.changes_model = responses.projection.reduced.nonlinear
        self._reference = float(np.round(np.average(part.temperatures.mean(axis=1), weights=part.domain.weights)))
        self._furthest = max(float(np.abs(part.temperatures - self._reference).max()), 1.0)
        self.plausible = _CHANGE_OF_K / max(float(np.ptp(part.temperatures)), 20.0)

    def effects(self, course: Course) -> Array:
        part, modes, states = self._part, self._responses.modes, course.history[1]
        mixes = np.linalg.eigh(states.T @ states)[1].T[::-1][:_MOST_FIELDS]
        fields, weights = mixes @ self._responses.projection.fields, states @ mixes.T
        excess = np.vstack([(part.domain.interpolation @ fields.T).T, np.full(part.domain.size, -self._reference)])
        tests = [rows @ modes.T for rows in part.gradients]
        pairs = sum((excess[:, None] * flux) @ test for flux, test in zip(part.fluxes(fields), tests, strict=True))
        products = np.column_stack([weights, np.ones(len(weights))])[:, :, None] * weights[:, None]
        return self._responses.to_history(course, -np.tensordot(products, pairs, 2)[:, None]) + self._on_gauges(course)

    def corrected(self, trial: Trial, guess: Guess) -> list[Logged]:
        assert trial.case is not None and trial.evidence.models is not None
        self.write(tables := trial.case.to_dict(), self._first_guess or guess, is_rough=True)
        self._first_guess = self._first_guess or guess  # so that all rounds share one model
        system = trial.evidence.models.system(Case.from_dict(tables, name=trial.case.name))
        z_score = system.parameters.priors[self.name].score(np.array(guess.size))
        errors = (course.predicted_by(system, float(z_score)) - course.predicted for course in trial.courses)
        return [log.less(error) for log, error in zip(trial.logs, errors, strict=True)]

    def _on_gauges(self, course: Course) -> Array:
        """A flux gauge in the material reads the conductivity itself too."""
        assert isinstance(course.system, HeatSystem)
        projection, effect = self._responses.projection, np.zeros(course.record.values.shape)
        for k, sensor in enumerate(course.system.data.sensors.items):
            if sensor.gauge is not None and sensor.gauge.material == self._part.index:
                row = rows_at(projection.mesh, np.array([sensor.at]), np.zeros(1), False)
                temperature = course.row_states @ (row @ projection.fields.T)[0]
                effect[:, k] = course.predicted[:, k] * (temperature - self._reference)
        return effect

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        def varied(value: Any) -> Any:
            return [varied(each) for each in value] if isinstance(value, list) else value and times(value, factor)

        change = f"{name} * {less('T', self._reference)}"
        is_slight = abs((self._first_guess or guess).size) * self._furthest < _LINEAR_UP_TO
        factor = f"(1 + {change})" if is_slight else f"exp({change})"
        material = tables["materials"][self.where]
        material["conductivity"] = varied(material["conductivity"])

    def prior(self, size: float, is_rough: bool) -> dict[str, Any]:
        return {"mean": rounded(size), "std": rounded(abs(size) / (2 if is_rough else 4), 2)}

    def describe(self, guess: Guess) -> str:
        trend = "rises" if guess.size > 0 else "falls"
        return f"the conductivity of {self.where} {trend} by {100 * abs(guess.size):.3g}% for each kelvin"
