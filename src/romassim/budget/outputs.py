"""The interval of an output: its range over the region in which the parameters may lie.

For one parameter, that region is its interval. For several, a fit takes all values whose cost is within 1.96² of a
minimum, and finds the ends by refitting. A filter knows only a mean and a covariance, so it takes the range along the
direction in which the output changes most.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from romassim.case.expressions import Expression
from romassim.core.arrays import Array
from romassim.core.parameters import Parameters
from romassim.core.statespace import differentiate
from romassim.diagnostics.innovations import Z95
from romassim.methods.least_squares.minimise import Objective, Point
from romassim.methods.least_squares.profiles import extremes

_SAMPLES = 201  # along a line, so that an output which turns on it shows its peak


@dataclass(frozen=True)
class Posterior:
    """What a fit knows of the posterior's shape, beyond its covariance."""

    objective: Objective
    minima: Sequence[Point]  # the lowest, and then the others that the intervals cover
    stretch: Array  # by parameter: the factor by which that shape has widened its interval


@dataclass(frozen=True)
class Output:
    parameters: Parameters
    expression: Expression

    def __call__(self, z_scores: Array) -> Array:
        """Its value for each row. Columns beyond the parameters' are ignored."""
        with np.errstate(all="ignore"):
            values = self.expression(self.parameters.named(z_scores[:, : len(self.parameters)]))
        return np.broadcast_to(values, len(z_scores)).astype(float)

    @property
    def depends_on(self) -> list[int]:
        return [k for k, name in enumerate(self.parameters.names) if name in self.expression.names]

    def slopes(self, z: Array) -> Array:
        return differentiate(lambda rows: self(rows)[:, None], z)[1][0] if len(z) else z

    def range_between(self, segments: Sequence[tuple[Array, Array]]) -> tuple[float, float]:
        """Its least and greatest value on straight lines between pairs of z-scores."""
        values = self(np.vstack([np.linspace(first, last, _SAMPLES) for first, last in segments]))
        return values.min(), values.max()

    def interval(self, z: Array, step: Array, margin: Array, posterior: Posterior | None) -> tuple[float, float]:
        """`step` moves the z-scores as they follow one standard deviation of this output, if all is linear and normal.

        The `margin` below and above the estimate z would then be so many of those.
        """
        if posterior is None or not posterior.minima:
            return self._range_within_reach([(z - margin[0] * step, z + margin[1] * step)], z)
        segments, beyond = [], np.maximum(margin - Z95, 0)
        for minimum in posterior.minima:
            level = np.sqrt(max(Z95**2 - (minimum.cost - posterior.minima[0].cost), 0))
            centre = minimum.z[: len(z)]
            low, high = (end[: len(z)] for end in extremes(posterior.objective, minimum, self, level))
            # The region may be curved, so its ends are not joined to its centre.
            segments += [(centre, centre), (low, low - beyond[0] * step), (high, high + beyond[1] * step)]
        return self._range_within_reach(segments, z, *(start for start, _ in segments))

    def _range_within_reach(
        self, segments: Sequence[tuple[Array, Array]], z: Array, *reached: Array
    ) -> tuple[float, float]:
        """Misfit widens no parameter's interval past its prior's width, so an output gets no value that needs more.

        Without this, a wide margin would carry a poorly known parameter to any value, and a sum of it too.
        """
        lowest, highest = np.min([z - Z95, *reached], axis=0), np.max([z + Z95, *reached], axis=0)
        rises = self.slopes(z) > 0
        diagonal = np.where(rises, lowest, highest), np.where(rises, highest, lowest)
        inside = [(first.clip(lowest, highest), last.clip(lowest, highest)) for first, last in segments]
        low, high = np.clip(self.range_between(segments), *self.range_between([diagonal, *inside]))
        return low, high
