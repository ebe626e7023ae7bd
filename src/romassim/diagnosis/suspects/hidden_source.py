"""Heat that enters, or leaves, at a constant rate where the case has no source for it."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.diagnosis.courses import Course
from romassim.diagnosis.heat_responses import HeatResponses
from romassim.diagnosis.suspects.case_edits import Tables, less, place_text, plus, rounded
from romassim.diagnosis.suspects.suspect import Guess, Judge, NewParameter, Probed, Shape, Suspect
from romassim.diagnosis.trials import Trial
from romassim.fem.meshes.round_bodies import ROUND_AXES

_MOST_LUMPS = 12
_PLACES = {1: 25, 2: 11, 3: 6}  # that are tried at first along each axis, by dimension
_WIDTHS = np.array([0.06, 0.15, 0.4])  # of the body's length
_REFINEMENTS = 5
_HANDICAP = 3.0  # for each of its coordinates and its width, which are all fitted


def hidden_sources(case: Case, tables: Tables, responses: HeatResponses) -> Iterator[Suspect]:
    if case.materials:
        yield HiddenSource(case, tables, responses)
    yield from (SourceInLump(case, tables, name, responses.conductance) for name in list(case.lumps)[:_MOST_LUMPS])


class HiddenSource(NewParameter):
    """A Gaussian spot. Its size is its whole power, which the sensors tell far better than its peak or its width."""

    kind, is_settled_by_a_refit = "source", False

    def __init__(self, case: Case, tables: Tables, responses: HeatResponses) -> None:
        super().__init__(tables, "hidden_power")
        self._responses, self._mesh = responses, responses.projection.mesh
        mesh, volume = self._mesh, responses.projection.problem.volume[:, : len(self._mesh.points)]
        self.where = next(iter(case.materials)) if len(case.materials) == 1 else None
        self.unit = ["W/m²", "W/m", "W"][mesh.dim + ROUND_AXES[mesh.geometry] - 1]
        self.handicap = _HANDICAP * (mesh.dim + 1)
        self._length = float(np.ptp(mesh.extent, axis=1).max())
        self._volumes = volume.sum(axis=0)
        self._nodal_loads = volume.T @ (responses.felt_loads @ responses.modes).T  # (nodes, effects)
        cell = (np.prod(np.ptp(mesh.extent, axis=1)) / len(mesh.points)) ** (1 / mesh.dim)
        self._narrowest = min(max(cell, self._length * _WIDTHS[0] / 2), self._length * _WIDTHS[-1])

    def effects(self, course: Course) -> Array:
        return self._responses.to_lasting_loads(course, self._responses.felt_loads)

    def at_values_of(self, trial: Trial) -> Suspect:
        assert trial.case is not None
        return HiddenSource(trial.case, trial.case.to_dict(), HeatResponses(trial))

    def best_shape(self, judge: Judge, count: int) -> Shape | None:
        """A spot is its place and the logarithm of its width. A coarse grid of them is refined about the best."""
        extent = self._mesh.extent
        low, high = np.r_[extent[:, 0], np.log(self._narrowest)], np.r_[extent[:, 1], np.log(self._length)]
        axes = [np.linspace(a, b, _PLACES[self._mesh.dim]) for a, b in extent] + [np.log(self._length * _WIDTHS)]
        spots, steps = np.array(list(product(*axes))), np.array([axis[1] - axis[0] for axis in axes])
        for _ in range(_REFINEMENTS + 1):
            spots = spots.clip(low, high)
            falls = judge(self._mixes(spots)[:, None])[0]
            best, steps = spots[falls.argmax()], steps / 1.6
            spots = best + steps * np.array(list(product((0, -1, 1), repeat=len(steps))))
        digits = 2 - int(np.floor(np.log10(self._length / 2)))
        at, width = np.round(best[:-1], digits), rounded(np.exp(best[-1]), 2)
        return Shape(self._mixes(np.r_[at, np.log(width)][None]), tuple(at.tolist()), width)

    def _mixes(self, spots: Array) -> Array:
        """For a power of 1, (spots, effects). One that misses the body has none."""
        parts = []
        for some in np.array_split(spots, len(spots) * len(self._volumes) // 1_000_000 + 1):
            profiles = self._profiles(some[:, :-1], np.exp(some[:, -1]))
            is_inside = profiles.max(axis=1, initial=0) > 0.3
            parts.append(profiles @ self._nodal_loads / np.where(is_inside, profiles @ self._volumes, np.inf)[:, None])
        return np.concatenate(parts)

    def _profiles(self, places: Array, widths: Array) -> Array:
        squares = sum((nodes - own[:, None]) ** 2 for nodes, own in zip(self._mesh.points.T, places.T, strict=True))
        return np.exp(-np.minimum(squares / widths[:, None] ** 2, 50))

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        volume = self._profiles(np.array([guess.at]), np.array([guess.width]))[0] @ self._volumes
        squares = " + ".join(f"{less(axis, x)}**2" for axis, x in zip(self._mesh.axes, guess.at, strict=False))
        spot = f"{name} / {volume:.4g} * exp(-({squares}) / {guess.width:g}**2)"
        for material in tables["materials"].values():
            material["source"] = plus(material.get("source"), spot)

    def describe(self, guess: Guess) -> str:
        what = "source" if guess.size > 0 else "sink"
        return f"there is a {what} of {abs(guess.size):.3g} {self.unit} near {place_text(guess.at)}"


class SourceInLump(Probed):
    kind = "source"

    def __init__(self, case: Case, tables: Tables, lump: str, conductance: float) -> None:
        super().__init__(tables, "hidden_power", lump)
        self.where, self.unit, self.step = lump, case.unit_of(f"lumps.{lump}", "source"), conductance

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        lump = tables["lumps"][self.where]
        lump["source"] = plus(lump.get("source"), name)

    def describe(self, guess: Guess) -> str:
        amount = f"{abs(guess.size):.3g} {self.unit}".strip()
        return f"{self.where} {'gains' if guess.size > 0 else 'loses'} a further {amount}"
