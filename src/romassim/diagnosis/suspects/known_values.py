"""Values that the case gives as known, temperatures that drift, and the start."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.core.text.formatting import series
from romassim.diagnosis.evidence import swings
from romassim.diagnosis.suspects.case_edits import KeyPath, Tables, plus, rounded, set_value, times, value_at
from romassim.diagnosis.suspects.suspect import Guess, Probed, Shape, Suspect
from romassim.diagnosis.trials import Trial

_MOST_VALUES = 40
_SHARE = 0.25  # by which a known value may well be off
_LEAST_FACTOR = 0.2
_KELVIN, _KELVIN_OF_SWING = 1.0, 0.05  # the same for a temperature; the larger counts
_PART_OF_A_GROUP = 3.0  # the handicap of one ambient alone, where several have the same value
_SCALED = {
    "materials": ("conductivity", "heat_capacity", "latent_heat", "source", "velocity", "loss"),
    "boundaries": ("flux", "htc", "emissivity", "capacity"),
    "contacts": ("resistance",),
    "lumps": ("capacity", "source", "loss", "links", "touches"),
    "sensors": ("time_constant",),
}
_STORING = ("heat_capacity", "latent_heat", "capacity", "time_constant")
_KINDS = {"time_constant": "lag", "resistance": "contact"}
_TEMPERATURES = {"materials": ("ambient",), "boundaries": ("ambient", "temperature"), "lumps": ("ambient",)}


def known_values(trial: Trial, case: Case, tables: Tables) -> Iterator[Suspect]:
    is_thermometer = [table.quantity == "temperature" for table in case.sensors.values()]
    swing = swings(trial.evidence.readings)[is_thermometer].max(initial=0)
    kelvin = max(_KELVIN, _KELVIN_OF_SWING * float(swing))
    scaled = [path for path in _paths(tables, _SCALED) if _can_be_scaled(case, tables, path)]
    yield from (ScaledValue(case, tables, path) for path in scaled[:_MOST_VALUES])
    for paths, handicap in _temperature_groups(tables):
        if case.parse(value_at(tables, paths[0])).names.isdisjoint(case.parameters):
            yield ShiftedTemperature(tables, paths, kelvin, handicap)
        if case.time is not None:
            yield Drift(tables, paths, 2 * kelvin / trial.evidence.span, handicap)
    if case.time is not None and not case.initial.is_steady:
        yield Start(tables, None, kelvin)
        yield from (Start(tables, name, kelvin) for name in case.lumps if len(case.lumps) > 1 or case.materials)


def _paths(tables: Tables, keys: dict[str, tuple[str, ...]]) -> Iterator[KeyPath]:
    """Of each single value under those keys. A matrix has none, since it must stay symmetric."""
    for kind, own_keys in keys.items():
        for name, table in tables.get(kind, {}).items():
            for key in (key for key in own_keys if key in table):
                value = table[key]
                if isinstance(value, dict):
                    yield from ((kind, name, key, other) for other in value)
                elif isinstance(value, list):
                    yield from ((kind, name, key, k) for k, part in enumerate(value) if not isinstance(part, list))
                else:
                    yield kind, name, key


def _can_be_scaled(case: Case, tables: Tables, path: KeyPath) -> bool:
    """A factor on a parameter is that parameter, and one on an input is that input's scale."""
    value = case.parse(value_at(tables, path))
    if value.head == 0 or (case.time is None and path[2] in _STORING):
        return False
    return value.names.isdisjoint([*case.parameters, *case.inputs])


def _temperature_groups(tables: Tables) -> Iterator[tuple[list[KeyPath], float]]:
    """Those with the same value are most likely the same air or the same bath."""
    groups = defaultdict(list)
    for path in list(_paths(tables, _TEMPERATURES))[:_MOST_VALUES]:
        groups[path[-1], value_at(tables, path)].append(path)
    for paths in groups.values():
        yield paths, 0.0
        if len(paths) > 1:
            yield from (([path], _PART_OF_A_GROUP) for path in paths)


class ScaledValue(Probed):
    """A number becomes a parameter, and a formula gets a factor."""

    plausible = _SHARE

    def __init__(self, case: Case, tables: Tables, path: KeyPath) -> None:
        table, self.where, self._key, *part = map(str, path)
        part = ["xyz"[path[3]]] if part and isinstance(path[3], int) else part
        self.kind, self._path, value = _KINDS.get(self._key, "value"), path, value_at(tables, path)
        self._label = f"{self._key} of {self.where}" + (f" ({part[0]})" if part else "")
        self._is_number, self._has_a_sign = not isinstance(value, str), self._key in ("source", "flux", "velocity")
        self.origin = self.per_amount = value if self._is_number else 1.0
        self.unit = case.unit_of(f"{table}.{self.where}", self._key) if self._is_number else ""
        super().__init__(tables, None if self._is_number else "factor", self._key, self.where, *part)

    def guess(self, shape: Shape, amounts: Array) -> Guess:
        """One that is positive stays so, however far a straight line would take it."""
        return super().guess(shape, amounts if self._has_a_sign else np.maximum(amounts, _LEAST_FACTOR - 1))

    def amount(self, guess: Guess) -> float:
        return super().amount(guess) if self._has_a_sign else float(np.log(guess.size / self.origin))

    def probe(self, tables: Tables, name: str) -> None:
        set_value(tables, self._path, times(value_at(tables, self._path), f"(1 + {name})"))

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        set_value(tables, self._path, name if self._is_number else times(value_at(tables, self._path), name))

    def prior(self, size: float, is_rough: bool) -> dict[str, Any]:
        if self._key == "emissivity" and self._is_number:
            size = float(np.clip(size, 0.05, 0.95))
            return {"range": [max(rounded(size - 0.2, 2), 0.0), min(rounded(size + 0.2, 2), 1.0)]}
        if self._has_a_sign:
            return super().prior(size, is_rough)
        return {"median": rounded(size), "log_std": 0.6 if is_rough else _SHARE}

    def describe(self, guess: Guess) -> str:
        if self._is_number:
            return f"the {self._label} is {f'{guess.size:.3g} {self.unit}'.strip()}, not {self.origin:.4g}"
        return f"the {self._label} is {guess.size:.3g} times what the case says"


class _Temperatures(Probed):
    """One ambient or fixed temperature, or several that have the same value."""

    def __init__(self, tables: Tables, paths: list[KeyPath], plausible: float, handicap: float, word: str) -> None:
        self._paths, self.plausible, self.step, self.handicap = paths, plausible, plausible, handicap
        self.where = str(paths[0][1]) if len(paths) == 1 else None
        self._label = f"the {paths[0][-1]} of {series([str(path[1]) for path in paths], 3)}"
        super().__init__(tables, str(paths[0][-1]), word, self.where)

    def _add(self, tables: Tables, term: str) -> None:
        for path in self._paths:
            set_value(tables, path, plus(value_at(tables, path), term))


class ShiftedTemperature(_Temperatures):
    kind, unit = "value", "K"

    def __init__(self, tables: Tables, paths: list[KeyPath], plausible: float, handicap: float) -> None:
        super().__init__(tables, paths, plausible, handicap, "shift")

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        self._add(tables, name)

    def describe(self, guess: Guess) -> str:
        return f"{self._label} is {_higher(guess.size)} than the case says"


class Drift(_Temperatures):
    kind, unit = "ambient", "K/s"

    def __init__(self, tables: Tables, paths: list[KeyPath], plausible: float, handicap: float) -> None:
        super().__init__(tables, paths, plausible, handicap, "drift")

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        self._add(tables, f"{name} * t")

    def describe(self, guess: Guess) -> str:
        return f"{self._label} {'rises' if guess.size > 0 else 'falls'} by {3600 * abs(guess.size):.3g} K an hour"


class Start(Probed):
    """Of the whole body, or of one lump."""

    kind, unit = "start", "K"

    def __init__(self, tables: Tables, lump: str | None, plausible: float) -> None:
        self.where, self.plausible, self.step = lump, plausible, plausible
        self.handicap = _PART_OF_A_GROUP * (lump is not None)
        super().__init__(tables, "start_shift", lump)

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        initial, lumps = tables.setdefault("initial", {}), tables.get("lumps", {})
        if self.where is not None:
            lumps[self.where]["initial"] = plus(lumps[self.where].get("initial", initial.get("mean")), name)
            return
        initial["mean"] = plus(initial.get("mean"), name)
        for lump in (lump for lump in lumps.values() if "initial" in lump):
            lump["initial"] = plus(lump["initial"], name)

    def describe(self, guess: Guess) -> str:
        return f"{self.where or 'the body'} starts {_higher(guess.size)} than the case says"


def _higher(kelvin: float) -> str:
    return f"{abs(kelvin):.3g} K {'warmer' if kelvin > 0 else 'colder'}"
