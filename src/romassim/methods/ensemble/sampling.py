"""Random draws for ensembles, with as little sampling error as the number of members allows."""

import math
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from romassim.core.arrays import Array
from romassim.core.beliefs import average
from romassim.core.covariance import Covariance
from romassim.core.statespace import StateSpace
from romassim.methods.transform import compressed

SPARE_DRAWS = 8  # normal draws with so many more rows than columns are well conditioned


def unrelated_draws(columns: Array, width: int, rng: Generator, exact: bool = True) -> Array:
    """Standard normal draws, one row a member, with zero mean and no sample correlation with `columns`.

    If `exact` and the members leave room, their sample covariance is the identity as well (Pham 2001).
    """
    count, taken = len(columns), columns.shape[1] + 1
    free = count - taken
    draws = rng.standard_normal((width, free)).T
    draws = (_orthonormal(draws) if exact and width <= free else draws / math.sqrt(free)) * math.sqrt(count - 1)
    # The reflections that make [1, columns] triangular carry the last `free` axes to its orthogonal complement.
    avoided = np.ones((count, taken), order="F")
    avoided[:, 1:] = columns
    reflections, factors, _, _ = lapack.dgeqrf(avoided, overwrite_a=True)
    padded = np.zeros((count, width), order="F")
    padded[taken:] = draws
    return lapack.dormqr("L", "N", reflections, factors, padded, width, overwrite_c=True)[0]


def protected(X: Array, system: StateSpace) -> Array:
    """The columns whose variance chance correlations would reduce permanently: parameters, then nuisance quantities.

    They may take up to half of the ensemble's degrees of freedom.
    """
    return X[:, system.state_size : system.state_size + (len(X) - 1) // 2]


def with_noise(members: Array, Q: Covariance | None, system: StateSpace, rng: Generator) -> Array:
    """The members plus N(0, Q). With more members than unknowns, their covariance grows by exactly Q."""
    if Q is None or not Q.rank:
        return members
    count, size = members.shape
    mean = average(members)
    X = members - mean
    if count > size + Q.rank:
        return members + Q.colour(unrelated_draws(X, Q.rank, rng))
    noisy = X + Q.colour(unrelated_draws(protected(X, system), Q.rank, rng))
    if count <= size:
        return mean + noisy
    # No room for draws unrelated to the whole state, so correct the sample's moments afterwards. The correction
    # is triangular with the parameters first, which leaves them as they are.
    order = np.roll(np.arange(size), -system.state_size)
    target = _qr(np.vstack([X, math.sqrt(count - 1) * Q.root])[:, order])[1]
    noisy[:, order] = _qr(np.column_stack([np.ones(count), noisy[:, order]]))[0][:, 1:] @ target
    return mean + noisy


def rotated(X: Array, rng: Generator) -> Array:
    """Anomalies with the same zero mean and covariance, mixed by a uniformly random rotation."""
    count, size = X.shape
    root = compressed(X) if 2 * size < count else _contrasts(count).T @ X
    draws = rng.standard_normal((count, len(root)))
    return _orthonormal(draws - average(draws), count - 1) @ root


@lru_cache(maxsize=4)
def _contrasts(count: int) -> Array:
    """An orthonormal basis of the vectors with zero mean."""
    return np.linalg.qr(np.ones((count, 1)), mode="complete")[0][:, 1:].copy()


def _orthonormal(draws: Array, freedom: int | None = None) -> Array:
    """The Q of a QR factorisation with a positive diagonal, so that normal draws give a uniformly random frame."""
    if (freedom or len(draws)) >= draws.shape[1] + SPARE_DRAWS:  # Cholesky's quicker way is then accurate
        return draws.dot(lapack.dtrtri(lapack.dpotrf(draws.T.dot(draws))[0])[0])
    reflections, factors, _, _ = lapack.dgeqrf(draws)
    return lapack.dorgqr(reflections, factors)[0] * np.sign(reflections.diagonal())


def _qr(matrix: Array) -> tuple[Array, Array]:
    Q, R = np.linalg.qr(matrix)
    signs = np.where(R.diagonal() < 0, -1, 1)
    return Q * signs, R * signs[:, None]
