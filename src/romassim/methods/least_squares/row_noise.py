"""The covariance of each row of a record: (rows, sensors, sensors), or (rows, sensors) if it is diagonal."""

import numpy as np
from scipy.linalg import solve_triangular

from romassim.core.arrays import Array
from romassim.core.intervals import Record
from romassim.core.statespace import StateSpace

_FEW = 40  # sensors, up to which one call for all rows is quicker than a triangular solve for each


def row_noises(system: StateSpace, record: Record, means: Array, as_matrices: bool = False) -> Array:
    """R at each row, given the `means` there. One that is diagonal stays so, unless they are wanted `as_matrices`."""
    if as_matrices or not system.diagonal_noise:
        return system.sensor_noises(record, means)
    return np.array([system.sensor_noise(record.interval(row), mean.copy).diagonal for row, mean in enumerate(means)])


def variances_of(S: Array) -> Array:
    """A view of the diagonals."""
    return S if S.ndim == 2 else np.einsum("kii->ki", S)


def whitened(values: Array, S: Array) -> Array:
    """For `values` (rows, members, sensors), as in the next functions."""
    if S.ndim == 2 or S.shape[1] <= _FEW:
        return whitened_by(values, whiteners(S))
    pairs = zip(np.linalg.cholesky(S), values, strict=True)
    return np.array([solve_triangular(L, rows.T, lower=True, check_finite=False).T for L, rows in pairs])


def whitened_by(values: Array, whiteners: Array) -> Array:
    return values * whiteners[:, None] if whiteners.ndim == 2 else values @ whiteners


def whiteners(S: Array) -> Array:
    """L⁻ᵀ for S = L Lᵀ. Substitution for all rows at once is far quicker than an inverse for each."""
    if S.ndim == 2 or S.shape[1] == 1:
        return 1 / np.sqrt(variances_of(S))
    L = np.ascontiguousarray(np.linalg.cholesky(S).transpose(1, 2, 0))
    inverse = np.zeros_like(L)
    for i, row in enumerate(L):
        inverse[i, :i] = -np.einsum("jk,jlk->lk", row[:i], inverse[:i, :i]) / row[i]
        inverse[i, i] = 1 / row[i]
    return np.ascontiguousarray(inverse.transpose(2, 1, 0))


def weighted(values: Array, S: Array) -> Array:
    """The values times S⁻¹."""
    if S.ndim == 2:
        return values / S[:, None]
    if S.shape[1] > _FEW:
        return values @ np.linalg.inv(S)
    W = whiteners(S)
    return whitened_by(whitened_by(values, W), W.mT if W.ndim == 3 else W)


def log_determinant(S: Array) -> float:
    return float(np.log(S).sum() if S.ndim == 2 else np.linalg.slogdet(S)[1].sum())
