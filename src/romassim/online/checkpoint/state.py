"""What a saved tracker holds. The names of its fields are part of the format."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.online.checkpoint.identity import RunIdentity
from romassim.online.loop import LoopState
from romassim.results.columns import Columns, RunTotals

_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


@dataclass(frozen=True)
class SavedTracker:
    identity: RunIdentity
    random: dict[str, Any]  # the bit generator's state
    loop: LoopState | None
    totals: RunTotals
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
