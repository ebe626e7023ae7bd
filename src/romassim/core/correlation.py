"""Correlation as a function of distance."""

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError


def correlation(kind: str, distance: Array, length: float) -> Array:
    """The "gaussian", "soar" (second-order autoregressive) or "matern" (smoothness 5/2) correlation."""
    r = np.asarray(distance) / length
    if kind == "gaussian":
        return np.exp(-(r**2) / 2)
    if kind == "soar":
        return (1 + r) * np.exp(-r)
    if kind == "matern":
        return (1 + np.sqrt(5) * r + 5 * r**2 / 3) * np.exp(-np.sqrt(5) * r)
    raise InputError(f"The correlation must be 'gaussian', 'soar' or 'matern', not {kind!r}.")


def correlation_root(points: Array, kind: str, length: float, most: int = 80, tolerance: float = 1e-5) -> Array:
    """At most `most` rows S, largest first, with SᵀS close to the points' correlation matrix, which is never formed.

    A pivoted Cholesky factorisation, rescaled so that every point keeps a variance of 1.
    """
    root = np.zeros((min(most, len(points)), len(points)))
    unexplained = np.ones(len(points))
    rank = 0
    while rank < len(root) and unexplained.max() > tolerance:
        pivot = np.argmax(unexplained)
        column = correlation(kind, np.linalg.norm(points - points[pivot], axis=1), length)
        root[rank] = (column - root[:rank, pivot] @ root[:rank]) / np.sqrt(unexplained[pivot])
        unexplained -= root[rank] ** 2
        rank += 1
    root = root[:rank] / np.maximum(np.linalg.norm(root[:rank], axis=0), 1e-3)
    return np.linalg.eigh(root @ root.T)[1].T[::-1] @ root
