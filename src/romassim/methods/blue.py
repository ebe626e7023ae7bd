"""The best linear unbiased estimate: one Kalman analysis."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from romassim.core.arrays import Array
from romassim.core.covariance import Covariance
from romassim.core.errors import InputError
from romassim.core.gaussian import Gaussian, spread_of
from romassim.core.operators import as_matrix
from romassim.methods.noise import floored, whiten, whitener
from romassim.methods.transform import Transform, root_of

_DEPENDENT = 1e-12  # a sensor that the others predict to this share of its variance adds nothing


class Analysis(Gaussian):
    """The result of `blue`: a Gaussian, with the `gain` that led to it."""

    gain: Array


def blue(background: Gaussian, y: ArrayLike, H: Any, R: Any) -> Analysis:
    """Combine a background N(x, B) with readings y = H x + N(0, R), in which NaN marks a missing one.

    K = B Hᵀ (H B Hᵀ + R)⁻¹, the mean is x + K (y − H x), and the covariance is (I − K H) B.
    """
    if not isinstance(background, Gaussian):
        raise InputError(f"The background must be Gaussian(mean, cov), not {type(background).__name__}.")
    H = as_matrix(H, len(background.mean), "H")
    try:
        y = np.array(y, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError("y must be a vector of numbers.") from error
    if y.shape != H.shape[:1] or np.isinf(y).any():
        raise InputError(f"y must hold {H.shape[0]} finite values or NaN, one for each row of H; it has {y.size}.")
    R = Covariance.of(R, len(y), "R")
    mean, root, K = background.mean, spread_of(background).root, np.zeros(H.shape[::-1])
    if len(present := np.flatnonzero(~np.isnan(y))) and len(root):
        Y = root @ H[present].T
        W = whitener(R.select(present), np.vecdot(Y.T, Y.T), y[present])
        transform = Transform(whiten(Y, W))
        K[:, present] = transform.increments(np.diag(W) if W.ndim == 1 else W, root).T
        mean, root = mean + K[:, present] @ (y - H @ mean)[present], transform.shrink(root)
    analysis = Analysis(mean, Covariance("root", root))
    analysis.gain = K
    return analysis


def solve_innovations(P: Array, H: Array, R: Covariance, values: Array, right: Array | None = None) -> Array:
    """S⁻¹ `right` for S = H P Hᵀ + R. By default `right` is H P, which gives the transposed gain."""
    HP = H.dot(P)
    if R.whitener is None:
        R = floored(R, (H * H).dot(P.diagonal()), values)
    S, right = HP.dot(H.T) + R.matrix, HP if right is None else right
    factor, solution, failed = lapack.dposv(S, right)
    if not failed and min((factor.diagonal() ** 2 / S.diagonal()).tolist()) > _DEPENDENT:
        return solution
    std = np.sqrt(np.maximum(S.diagonal(), R.diagonal))[:, None]
    return np.linalg.pinv(S / std / std.T, rtol=_DEPENDENT, hermitian=True) @ (right / std) / std


def joseph(P: Array, K: Array, H: Array, R: Covariance) -> Array:
    """(I − K H) P (I − K H)ᵀ + K R Kᵀ: a sum of two covariances, whatever the rounding errors in K."""
    A = K.dot(-H)
    A.ravel()[:: len(A) + 1] += 1
    P = A.dot(P).dot(A.T) + K.dot(R.matrix).dot(K.T)
    P += P.T.copy()
    P *= 0.5
    return P


def root_update(root: Array, H: Array, R: Covariance, values: Array, innovation: Array) -> tuple[Array, Array]:
    """The mean's increment and the new root, for P = rootᵀ root. No matrix is larger than the state."""
    Y = root @ H.T
    W = whitener(R, np.vecdot(Y.T, Y.T), values)
    transform = Transform(whiten(Y, W))
    return transform.weights(whiten(innovation, W)) @ root, transform.shrink(root)


def update(
    P: Array, H: Array, R: Covariance, values: Array, innovation: Array, form: str = "auto"
) -> tuple[Array, Array]:
    """The mean's increment and the new covariance.

    The information form is P ← Sᵀ (I + S Hᵀ R⁻¹ H Sᵀ)⁻¹ S with P = Sᵀ S, so that P may be singular.
    """
    if form == "information" or (form == "auto" and len(H) > len(P)):
        increment, root = root_update(root_of(P), H, R, values, innovation)
        return increment, root.T @ root
    K = solve_innovations(P, H, R, values).T
    return K.dot(innovation), joseph(P, K, H, R)
