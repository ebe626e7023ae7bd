"""What PBDW needs to know of a model, in the coordinates of a basis that holds the sensors' Riesz representers."""

from dataclasses import dataclass

import numpy as np

from romassim.core.arrays import Array


@dataclass(frozen=True, eq=False)
class BackgroundSpace:
    """The states of one time window, less their known boundary values."""

    mean: Array
    modes: Array  # orthonormal rows; the background space of dimension d is spanned by the first d
    lower: Array  # the range of each mode's coefficient over the training states
    upper: Array
    spread: Array  # the second moment about `mean` of the validation states
    distance: Array  # by dimension from 0: the largest distance of any of those states from the space


@dataclass(frozen=True, eq=False)
class Interpolant:
    """GEIM's function for each sensor that adds information, and its coefficient's statistics in training."""

    functions: Array
    sensors: Array  # the index of each function's sensor
    mean: Array
    std: Array


@dataclass(frozen=True, eq=False)
class Recovery:
    """The basis is orthonormal in the energy product, but for the liftings, which PBDW takes as known."""

    free: Array  # false for the liftings
    mass: Array  # the mean square of a field over the body is xᵀ mass x
    noise: Array  # the sensors' variances
    duration: float  # of training
    variation: float  # the root mean square of the states about their mean, over the body, the times and the priors
    edges: Array  # of the time windows; the first window starts at 0
    backgrounds: tuple[BackgroundSpace, ...]  # one for each window, then one for all times
    geim: Interpolant

    def window(self, time: float) -> int:
        """The index of a time's background."""
        return int(np.searchsorted(self.edges, time * (1 - 1e-9)))


def inf_sup(representers: Array, modes: Array) -> float:
    """β: the cosine of the widest angle from the span of orthonormal `modes` to the span of the representers."""
    if not len(modes):
        return 1.0
    _, sizes, directions = np.linalg.svd(representers, full_matrices=False)
    seen = directions[sizes > 1e-10 * sizes.max(initial=0)]
    return float(np.linalg.svd(modes @ seen.T, compute_uv=False)[-1]) if len(seen) >= len(modes) else 0.0
