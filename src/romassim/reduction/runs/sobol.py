"""Scrambled Sobol' points, the same as those of `scipy.stats.qmc`, whose import takes longer than a small build.

The direction numbers are Joe and Kuo's, as SciPy has them. A random triangular matrix and a shift scramble them.
"""

import warnings

import numpy as np

from romassim.core.arrays import Array

_BITS = 30
# For each dimension after the first: a primitive polynomial, with its coefficients as bits, and the first numbers.
_DIRECTIONS = (
    (3, (1,)),
    (7, (1, 3)),
    (11, (1, 3, 1)),
    (13, (1, 1, 1)),
    (19, (1, 1, 3, 3)),
    (25, (1, 3, 5, 13)),
    (37, (1, 1, 5, 5, 17)),
    (41, (1, 1, 5, 5, 5)),
    (47, (1, 1, 7, 11, 19)),
    (55, (1, 1, 5, 1, 1)),
    (59, (1, 1, 1, 3, 11)),
)


def sobol_points(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """(count, dimension), in the unit cube."""
    if dimension > len(_DIRECTIONS) + 1:
        from scipy.stats import qmc

        with warnings.catch_warnings(action="ignore"):  # the points are most even in powers of two
            return qmc.Sobol(dimension, rng=rng).random(count)
    own, places = rng.spawn(1)[0], np.arange(_BITS)
    shift = own.integers(2, size=(dimension, _BITS), dtype=np.uint32)[:, ::-1]  # the highest bit first
    mixing = np.tril(own.integers(2, size=(dimension, _BITS, _BITS), dtype=np.uint32))
    mixing[:, places, places] = 1
    numbers = np.array([[1] * _BITS, *(_continued(*each) for each in _DIRECTIONS[: dimension - 1])])
    directions = _bits(numbers << places[::-1])[..., ::-1] @ mixing.mT
    index = np.arange(count)
    gray_codes = _bits(index ^ (index >> 1))
    return (((gray_codes @ directions + shift[:, None]) % 2) @ 0.5 ** (places + 1)).T.copy()


def _continued(polynomial: int, first: tuple[int, ...]) -> list[int]:
    numbers, degree = list(first), len(first)
    while len(numbers) < _BITS:
        new = numbers[-degree]
        for back in range(1, degree + 1):
            if polynomial >> (degree - back) & 1:
                new ^= numbers[-back] << back
        numbers.append(new)
    return numbers


def _bits(numbers: Array) -> Array:
    """Along a new last axis, the lowest first."""
    return numbers[..., None] >> np.arange(_BITS) & 1
