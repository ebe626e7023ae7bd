"""What a saved run must share with the one that goes on from it: the model, the method, the settings and the seed.

A setting that a saved run does not know, because a later release added it, is taken to have been at its default.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from romassim.case.assimilation_table import ModelSettings
from romassim.core.errors import InputError
from romassim.core.statespace import StateSpace
from romassim.io.stored.fingerprint import default_of, fingerprint
from romassim.methods.base import Method
from romassim.methods.registry import METHODS, make_method


@dataclass(frozen=True)
class UnsavedSetting:
    """Stands for a setting that is not plain data, such as a function."""

    fingerprint: str


@dataclass(frozen=True)
class RunIdentity:
    model: dict[str, str]  # a fingerprint of each part
    method: str
    method_settings: dict[str, Any]
    model_settings: dict[str, Any]
    full_order: bool
    seed: int | str | None  # a generator counts by the fingerprint of its first state

    @classmethod
    def of(cls, system: StateSpace, method: Method, full_order: bool, seed: int | str | None) -> RunIdentity:
        settings = {field.name: getattr(method, field.name) for field in _settings(method)}
        return cls(
            {name: fingerprint(part) for name, part in system.offers.definition().items()},
            method.name,
            {name: each if _is_plain(each) else UnsavedSetting(fingerprint(each)) for name, each in settings.items()},
            system.offers.settings,
            full_order,
            seed,
        )

    def make_method(self) -> Method:
        incomplete = any(isinstance(each, UnsavedSetting) for each in self.method_settings.values())
        if self.method not in METHODS or incomplete:
            raise InputError(f"The method {self.method!r} could not be saved whole. Pass it to Tracker.load again.")
        return make_method(self.method, **self.method_settings)

    def differing_parts(self, other: RunIdentity) -> list[str]:
        """Of the models. The measured errors of the mesh and the step follow from the rest, and do not count."""
        return sorted({name for name, _ in self.model.items() ^ other.model.items()} - {"discretisation"})

    def differences(self, other: RunIdentity, method: Method, parts: list[str]) -> list[str]:
        """How `other`, which is made from that method and whose model differs in those `parts`, differs from this."""
        found = []
        if parts:
            found.append(f"the model differs, in its {', '.join(parts).replace('_', ' ')}")
        before = {"the method": self.method, "the fidelity": _fidelity(self), "the seed": self.seed}
        now = {"the method": other.method, "the fidelity": _fidelity(other), "the seed": other.seed}
        if self.method == other.method:
            before |= {field.name: default_of(field) for field in _settings(method)} | self.method_settings
            now |= other.method_settings
        if other.model_settings:
            before |= ModelSettings().model_dump() | self.model_settings
            now |= other.model_settings
        return found + [
            f"{name} was {_shown(before[name])} and is now {_shown(value)}"
            for name, value in now.items()
            if fingerprint(before[name]) != fingerprint(value)
        ]


def _settings(method: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(method) if field.init]


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float | np.generic | np.ndarray) or sparse.issparse(value)


def _fidelity(identity: RunIdentity) -> str:
    return "full-order" if identity.full_order else "reduced"


def _shown(value: Any) -> str:
    is_short = isinstance(value, int | float | np.generic | None) or (isinstance(value, str) and len(value) < 64)
    return str(value) if is_short else f"the data {fingerprint(value)[:8]}"
