"""A heat capacity at a heated face, a contact, a conductivity that depends on T, and an uneven start.

Each acts, to first order, as a load that follows from the fitted field u.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.core.correlation import correlation_root
from romassim.diagnosis.courses import Course
from romassim.diagnosis.evidence import Logged
from romassim.diagnosis.heat_responses import HeatResponses
from romassim.diagnosis.suspects.case_edits import Tables, less, rounded, times
from romassim.diagnosis.suspects.suspect import Guess, Judge, NewParameter, Shape, Suspect
from romassim.diagnosis.trials import Trial
from romassim.fem.forms.domain import Domain
from romassim.fem.forms.materials import material_cells
from romassim.model.heat_system import HeatSystem
from romassim.sensors.sensor_rows import rows_at

_MOST_PLACES = 8  # of each kind
_CHANGE_OF_K = 0.2  # that is plausible, over the temperatures of the run
_LINEAR_UP_TO = 0.35  # with a larger change, a straight line might reach 0 within its prior
_MOST_FIELDS = 10  # to which a run, or an uneven start, is condensed
_UNEVEN_KELVIN = 1.0


def missing_physics(case: Case, tables: Tables, responses: HeatResponses) -> Iterator[Suspect]:
    mesh = responses.projection.mesh
    if case.time is not None:
        heated = [name for name, each in case.boundaries.items() if each.flux and not each.capacity]
        yield from (FaceCapacity(tables, responses, name) for name in heated[:_MOST_PLACES])
        if not case.initial.std and (case.materials or case.initial.is_steady):
            yield UnevenStart(responses, case.initial.length, case.initial.correlation)
    if case.is_network:
        return
    cells = list(material_cells(case, mesh).items())[:_MOST_PLACES]
    parts = [_Part(case, responses, name, Domain.of_cells(mesh, own)) for name, own in cells]
    yield from (VaryingConductivity(tables, responses, part) for part in parts)
    listed = [set(contact.between) for contact in case.contacts.values()]
    for one, other in combinations(parts, 2):
        if {one.name, other.name} not in listed and (contact := Contact(tables, responses, one, other)).touches:
            yield contact


class _Part:
    """One material, with its conductivity at the quadrature points as the fit has it on average."""

    def __init__(self, case: Case, responses: HeatResponses, name: str, domain: Domain) -> None:
        mesh, self.name, self.domain = responses.projection.mesh, name, domain
        self.temperatures = domain.interpolation @ responses.projection.temperatures.T  # (points, times)
        self.gradients, self.index = domain.gradients(), list(case.materials).index(name)
        scope = responses.typical_values | mesh.xyz(domain.points) | {"T": self.temperatures.mean(axis=1)}
        material = case.materials[name]
        self._tensor = [[case.parse(entry)(scope) for entry in row] for row in material.tensor(mesh.dim)]
        capacity = case.parse(material.heat_capacity or 0)(scope)
        self._flows = [capacity * case.parse(speed)(scope) for speed in material.velocity or [0] * mesh.dim]

    def fluxes(self, fields: Array) -> list[Array]:
        """k ∇u along each axis, times the quadrature's weights, (fields, points)."""
        slopes = [(rows @ fields.T).T * self.domain.weights for rows in self.gradients]
        return [np.sum([k * slope for k, slope in zip(row, slopes, strict=True)], axis=0) for row in self._tensor]

    def conducted(self, fields: Array) -> Array:
        """∫ k ∇u · ∇v for every node's v, (fields, nodes). On the material's edge it is the heat that enters."""
        return np.sum([flux @ rows for flux, rows in zip(self.fluxes(fields), self.gradients, strict=True)], axis=0)

    def carried(self, fields: Array) -> Array:
        """∫ u ρc velocity · ∇v, which a flow adds to `conducted` for a test field u."""
        values = (self.domain.interpolation @ fields.T).T * self.domain.weights
        return np.sum([(flow * values) @ rows for flow, rows in zip(self._flows, self.gradients, strict=True)], axis=0)

    @property
    def normals(self) -> Array:
        """∫ ∇v, (axes, nodes). On the material's edge it is the outward normal times the node's area."""
        return np.array([self.domain.weights @ rows for rows in self.gradients])


class FaceCapacity(NewParameter):
    """The load is −u′ on the face."""

    kind, unit, is_positive = "capacity", "J/m²/K", True

    def __init__(self, tables: Tables, responses: HeatResponses, boundary: str) -> None:
        super().__init__(tables, "capacity", boundary)
        self.where, self._responses = boundary, responses

    def effects(self, course: Course) -> Array:
        projection, (moments, states) = self._responses.projection, course.history
        face = Domain.of_facets(projection.mesh, projection.mesh.boundary(str(self.where))).mass()
        rates = np.diff(states, axis=0) / np.maximum(np.diff(moments), 1e-100)[:, None]
        loads = -rates @ (projection.fields @ (face @ self._responses.modes.T))
        return self._responses.to_loads(course, loads[:, None], np.zeros((1, loads.shape[1])))

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        tables["boundaries"][self.where]["capacity"] = name

    def describe(self, guess: Guess) -> str:
        return f"the heater at {self.where} stores {guess.size:.3g} J/m²/K"


class Contact(NewParameter):
    """A resistance R makes a jump of R q, where the flux q crosses. The load is ∫ q(u) q(v) over the joint."""

    kind, unit, is_positive = "contact", "m²K/W", True

    def __init__(self, tables: Tables, responses: HeatResponses, one: _Part, other: _Part) -> None:
        super().__init__(tables, "resistance", one.name, other.name)
        self.where, self._responses, self._parts = one.name, responses, (one, other)
        shared = np.intersect1d(one.domain.interpolation.indices, other.domain.interpolation.indices)
        areas = np.linalg.norm(one.normals - other.normals, axis=0)[shared] / 2
        self._nodes, self._areas = shared[areas > 0], areas[areas > 0]
        # Materials that meet only at a corner or along an edge share no more than that.
        self.touches = (
            len(shared) > 0 and _dimension(responses.projection.mesh.points[shared]) >= len(one.gradients) - 1
        )

    def effects(self, course: Course) -> Array:
        (one, other), fields, modes = self._parts, self._responses.projection.fields, self._responses.modes
        crossing = (one.conducted(fields) - other.conducted(fields))[:, self._nodes] / 2
        tested = crossing[: len(modes)] + (one.carried(modes) - other.carried(modes))[:, self._nodes] / 2
        loads = course.history[1] @ (crossing / self._areas @ tested.T)
        return self._responses.to_history(course, loads[:, None])

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        tables.setdefault("contacts", {})[name] = {"between": [part.name for part in self._parts], "resistance": name}

    def describe(self, guess: Guess) -> str:
        one, other = self._parts
        return f"{one.name} and {other.name} have a contact resistance of {guess.size:.3g} m²K/W"


def _dimension(points: Array) -> int:
    return int(np.linalg.matrix_rank(points - points[0], rtol=1e-6))


class VaryingConductivity(NewParameter):
    """k (1 + β (T − T₀)), with the load −∫ (u − T₀) k ∇u · ∇v.

    It would make every run of a linear model's refit far slower. So one run of the changed model gives what it adds to
    the readings, the linear model is refitted to the rest, and the two take turns.
    """

    kind, unit = "nonlinear", "1/K"
    _first_guess: Guess | None = None

    def __init__(self, tables: Tables, responses: HeatResponses, part: _Part) -> None:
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


class UnevenStart(Suspect):
    """A smooth field, as `[initial] std` allows for. Its size is that field's root mean square."""

    kind, unit, plausible = "start", "K", _UNEVEN_KELVIN

    def __init__(self, responses: HeatResponses, length: float | None, correlation: str) -> None:
        self._responses, self._length, self._correlation = responses, length, correlation

    @cached_property
    def _fields(self) -> Array:
        mesh, model = self._responses.projection.mesh, self._responses.projection.problem.model
        if not len(mesh.points):
            return np.eye(model.size)
        length = self._length or np.ptp(mesh.points, axis=0).max() / 2
        fields = correlation_root(mesh.positions, self._correlation, length, 2 * _MOST_FIELDS)[:_MOST_FIELDS]
        fields[:, model.fixed] = 0
        return fields

    def effects(self, course: Course) -> Array:
        return self._responses.to_starts(course, self._fields)

    def best_shape(self, judge: Judge, count: int) -> Shape:
        return Shape(np.eye(count))

    def guess(self, shape: Shape, amounts: Array) -> Guess:
        return Guess(float(np.sqrt(np.mean((amounts @ self._fields) ** 2))))

    def write(self, tables: Tables, guess: Guess, is_rough: bool = False) -> None:
        tables.setdefault("initial", {})["std"] = rounded(1.5 * guess.size, 2)

    def refitted(self, guess: Guess, trial: Trial) -> Guess:
        assert isinstance(trial.system, HeatSystem)
        fields = trial.system.data.fields
        departures = [course.start_departure[: len(fields)] @ fields for course in trial.courses]
        return Guess(float(np.sqrt(np.mean(np.square(departures)))))

    def describe(self, guess: Guess) -> str:
        return f"the body does not start as the case says, but {guess.size:.2g} K RMS from that"
