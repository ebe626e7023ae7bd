"""What a saved run must share with the one that goes on from it: the model, the method, the settings and the seed.

Saved runs outlive releases. So a field at its default does not count in a hash, and a setting that a saved run does not
know is taken to have been at its default.
"""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from romassim.core.statespace import StateSpace
from romassim.core.system import System, parts_of
from romassim.methods.base import Method

_INCIDENTAL = {"name", "report"}  # of a model; its report holds timings, which differ from build to build


@dataclass(frozen=True)
class Opaque:
    """Stands for a setting that is not plain data, such as a function."""

    fingerprint: str


@dataclass(frozen=True)
class Identity:
    model: dict[str, str]  # a fingerprint of each part
    method: str
    method_settings: dict[str, Any]
    model_settings: dict[str, Any]
    full_order: bool
    seed: int | str | None  # a generator counts by the fingerprint of its first state

    @classmethod
    def of(cls, system: StateSpace, method: Method, full_order: bool, seed: int | str | None) -> Identity:
        settings = getattr(system, "settings", None)
        return cls(
            {name: fingerprint(part) for name, part in _parts(system).items()},
            method.name,
            {field.name: _storable(getattr(method, field.name)) for field in _fields(method)},
            settings.model_dump() if hasattr(system, "built") and settings else {},
            full_order,
            seed,
        )

    def differences(self, other: Identity, system: StateSpace, method: Method) -> list[str]:
        """How `other`, which is made from that system and method, differs from this saved identity."""
        found = []
        if parts := sorted({name for name, _ in self.model.items() ^ other.model.items()}):
            found.append(f"the model differs, in its {', '.join(parts).replace('_', ' ')}")
        before = {"the method": self.method, "the fidelity": _fidelity(self), "the seed": self.seed}
        now = {"the method": other.method, "the fidelity": _fidelity(other), "the seed": other.seed}
        if self.method == other.method:
            before |= {field.name: _default(field) for field in _fields(method)} | self.method_settings
            now |= other.method_settings
        if other.model_settings:
            before |= type(vars(system)["settings"])().model_dump() | self.model_settings
            now |= other.model_settings
        return found + [
            f"{name} was {_shown(before[name])} and is now {_shown(value)}"
            for name, value in now.items()
            if fingerprint(before[name]) != fingerprint(value)
        ]


def fingerprint(value: Any) -> str:
    """A hash of a value's contents. Classes' names, the order of fields and the types of numbers do not count."""
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(len(piece).to_bytes(8, "little"))
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if value is None or isinstance(value, str):
        yield b"none" if value is None else b"text " + value.encode(errors="replace")
    elif isinstance(value, int | np.integer) and abs(int(value)) > 2**53:
        yield str(value).encode()
    elif isinstance(value, int | float | np.generic | np.ndarray):
        yield str(np.shape(value)).encode()
        yield np.asarray(value, "<f8").tobytes()
    elif sparse.issparse(value):
        rows = sparse.csr_array(value, copy=True)
        rows.sum_duplicates()  # solvers sort the indices in place
        yield from _pieces((rows.shape, rows.data, rows.indices, rows.indptr))
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif dataclasses.is_dataclass(value):
        yield from _pieces(_given(value))
    else:
        yield b"code"  # what a function does cannot be compared


def _given(value: Any) -> dict[str, Any]:
    """A dataclass's fields that are not at their defaults, by name."""
    pairs = {field.name: (getattr(value, field.name), _default(field)) for field in _fields(value)}
    return {
        name: item
        for name, (item, default) in sorted(pairs.items())
        if default is dataclasses.MISSING or fingerprint(item) != fingerprint(default)
    }


def _parts(system: StateSpace) -> dict[str, Any]:
    if (built := getattr(system, "built", None)) is not None:
        return {name: part for name, part in _given(built).items() if name not in _INCIDENTAL}
    outline = {"size": system.size, "sensors": system.sensor_names, "parameters": system.parameters}
    return outline | (parts_of(system) if isinstance(system, System) else {})


def _fields(value: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(value) if field.init]


def _default(field: dataclasses.Field[Any]) -> Any:
    return field.default if field.default_factory is dataclasses.MISSING else field.default_factory()


def _storable(value: Any) -> Any:
    return value if _is_plain(value) else Opaque(fingerprint(value))


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float | np.generic | np.ndarray) or sparse.issparse(value)


def _fidelity(identity: Identity) -> str:
    return "full-order" if identity.full_order else "reduced"


def _shown(value: Any) -> str:
    is_short = (
        value is None or isinstance(value, int | float | np.generic) or (isinstance(value, str) and len(value) < 64)
    )
    return str(value) if is_short else f"the data {fingerprint(value)[:8]}"
