"""What a saved tracker holds. The names of these classes and of their fields are part of the format."""

from __future__ import annotations

import dataclasses
import importlib
import pkgutil
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from romassim import methods
from romassim.core import beliefs, covariance, statespace
from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.diagnostics.innovations import Evidence, InnovationMonitor
from romassim.diagnostics.quality import Habit, InputScreen, Screen
from romassim.methods.base import Method
from romassim.online.checkpoint.identity import Identity, Opaque
from romassim.online.input_history import Past
from romassim.online.inputs import Channel, InputTrack
from romassim.online.loop import Position
from romassim.online.recorder import Columns, Ledger

_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


@dataclass(frozen=True)
class Saved:
    identity: Identity
    random: dict[str, Any]  # the bit generator's state
    position: Position | None
    ledger: Ledger
    history: Columns | None
    frames: dict[int, Array]
    origin: str | None
    seconds: float
    notes: list[str]
    version: str  # of the package that wrote it

    def generator(self) -> np.random.Generator:
        if (name := self.random["bit_generator"]) not in _GENERATORS:
            raise InputError(f"The run was saved with the random generator {name!r}, which is not one of NumPy's.")
        source = getattr(np.random, name)()
        source.state = self.random
        return np.random.Generator(source)


def stored_classes(method: Method | None) -> list[type]:
    """All that a file may construct. A method's state is made of dataclasses from its own module, or from ours."""
    modules = [sys.modules[kind.__module__] for kind in type(method).__mro__] if method else []
    modules += [beliefs, covariance, statespace]
    modules += [importlib.import_module(m.name) for m in pkgutil.walk_packages(methods.__path__, "romassim.methods.")]
    states = [
        kind
        for module in reversed(modules)  # of two classes with one name, the last is used
        for kind in vars(module).values()
        if isinstance(kind, type) and dataclasses.is_dataclass(kind) and kind.__module__ == module.__name__
    ]
    own = (Saved, Identity, Opaque, Position, Ledger, InnovationMonitor, Evidence, Screen, Habit)
    return [*states, *own, InputTrack, Channel, InputScreen, Past]
