"""The vector that estimators work on, as a table of named blocks."""

from __future__ import annotations

from dataclasses import dataclass, fields
from itertools import accumulate, pairwise


@dataclass(frozen=True)
class Blocks:
    """Where each block lies. They follow each other in this order, and any may be empty.

    All that follows the parameters is called nuisance: it must be estimated, but is not what a user asked for.
    """

    state: slice
    parameters: slice  # as z-scores
    maps: slice  # the coefficients of parameters that vary in space
    offsets: slice  # of the sensors that have an offset_std
    input_errors: slice  # for an unknown input, its departure from a given value
    history_rates: slice  # how fast each unknown input changes
    mounting: slice  # standard normal draws of the sensors' positions and gains
    corrections: slice  # what those, a lag or a gauge's conductivity add to a reading. Every step computes them
    flows: slice  # the heat flows that are watched. Every step computes them
    expected_noise: slice  # of each sensor with a noise_time, given its last reading. Every step computes it

    @classmethod
    def of(cls, **sizes: int) -> Blocks:
        edges = accumulate((sizes.pop(block.name, 0) for block in fields(cls)), initial=0)
        blocks = cls(*(slice(start, stop) for start, stop in pairwise(edges)))
        assert not sizes, f"There is no block {list(sizes)}."
        return blocks

    @property
    def size(self) -> int:
        return self.expected_noise.stop

    @property
    def shared(self) -> slice:
        """What all experiments on one part have in common."""
        return slice(self.parameters.start, self.maps.stop)

    @property
    def drawn(self) -> slice:
        """What a prior draws directly. The state, the corrections and the flows follow from it."""
        return slice(self.parameters.start, self.mounting.stop)

    def among_nuisance(self, block: slice) -> slice:
        """Where a block lies in a run's `nuisance_mean`."""
        return slice(block.start - self.maps.start, block.stop - self.maps.start)
