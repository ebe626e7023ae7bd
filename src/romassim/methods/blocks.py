"""What a method gives when it takes a block of rows in one call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Moments
from romassim.core.covariance import Covariance
from romassim.core.intervals import Record
from romassim.core.statespace import StateSpace


@dataclass(frozen=True)
class MomentSeries(Sequence[tuple[float, Moments]]):
    """A sequence of (time, moments), held as three arrays."""

    times: Array  # (rows,), increasing
    means: Array  # (rows, size)
    covariances: Array  # (rows, size, size)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return MomentSeries(self.times[rows], self.means[rows], self.covariances[rows])
        return float(self.times[rows]), Moments(self.means[rows], self.covariances[rows])


@dataclass
class Stretch:
    """Cycles made ahead of the loop's stages, as if no reading were set aside. The first `count` are valid."""

    system: StateSpace
    record: Record
    count: int
    forecasts: list[Belief]
    analyses: list[Belief]
    forecast_readings: Array  # of the mean, (rows, sensors), as are the next and the variances
    analysis_readings: Array
    noises: list[Covariance]
    noise_variances: Array
    state_after: Callable[[int], Any]  # the method's, after a row
    following: Array | None = None


class FilteredBlock(NamedTuple):
    state: Any  # the method's, after the last row
    forecasts: MomentSeries
    analyses: MomentSeries


# Called with a state, later times (rows,) and their readings (rows, sensors), in which NaN marks a missing one.
# It may stop before a row that it cannot take, and returns None if that is the first.
BlockFilter: TypeAlias = Callable[[Any, Array, Array], FilteredBlock | None]
