"""The prior of an unknown input over time: its value takes a random walk, and so does its rate.

The first walk suits jumps, and the second ramps and curves. Their variances per second are the input's roughness.
"""

import numpy as np

from romassim.core.arrays import Array


def roughness_roots(roughness: Array, spans: Array, responses: Array, rates: slice) -> Array:
    """The root of each interval's noise, (intervals, histories, 3, size). The first of the three is the value's walk.

    `roughness` is (histories, 2). `responses` (intervals, histories, size) are those to each value at the end.
    """
    of_value, of_rate = np.sqrt(spans[:, None, None] * roughness).transpose(2, 0, 1)
    moved = of_rate * spans[:, None]
    roots = np.stack([of_value, moved / 2, moved / 12**0.5], axis=2)[..., None] * responses[:, :, None]
    roots[:, :, 1, rates] += of_rate[..., None] * np.eye(len(roughness))
    return roots
