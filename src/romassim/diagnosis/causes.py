"""The result of a diagnosis: its causes, best first, and what must be said about them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from romassim.core.arrays import Array


@dataclass(frozen=True)
class Cause:
    """A row of the table that `diagnose` returns, which explains the fields."""

    kind: str
    where: str | None
    size: float
    unit: str
    explains: float
    text: str
    moves: dict[str, dict[str, float]]
    at: list[float] | None
    step: int
    confirmed: bool
    plausible: bool
    alike: bool
    change: str


@dataclass(frozen=True)
class Diagnosis:
    causes: list[Cause] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # For each log, (rows, sensors): the misses as they are, and as the first cause would leave them.
    before: list[Array] = field(default_factory=list)
    after: list[Array] = field(default_factory=list)

    def records(self) -> list[dict[str, Any]]:
        return [asdict(cause) for cause in self.causes]

    def residuals(self, sensors: Sequence[str]) -> dict[str, dict[str, float]]:
        """Each sensor's RMS miss over all logs, `before` and `after` the first cause."""
        if not self.after:
            return {}
        before, after = np.concatenate(self.before).T, np.concatenate(self.after).T
        return {
            name: {"before": _rms(before[k]), "after": _rms(after[k])}
            for k, name in enumerate(sensors)
            if np.isfinite(before[k]).any()
        }

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.records(), columns=[each.name for each in fields(Cause)])
        table["where"] = pd.Series([cause.where for cause in self.causes], dtype=object)  # None stays None
        table.attrs["notes"] = list(self.notes)
        return table


def _rms(misses: Array) -> float:
    return float(np.sqrt(np.nanmean(misses**2)))
