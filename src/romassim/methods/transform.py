"""The Kalman update in square-root form, which most of the estimators share."""

import numpy as np
from scipy.linalg import lapack

from romassim.core.arrays import Array

STIFF = 1e6  # past this tr(YYᵀ), squaring Y would cost more than six digits
_TALL = 1000


class Transform:
    """Functions of C = I + Y Yᵀ, through the smaller of Y Yᵀ and Yᵀ Y.

    If the rows of X are a root of the forecast covariance, P = Xᵀ X, and Y = X Hᵀ R^(-1/2), then the analysis has
    the mean x + `weights`(d) X and the root `shrink`(X), for the whitened innovation d. Y may be a stack of matrices.
    """

    def __init__(self, Y: Array) -> None:
        # Y = U Z, where the columns of U are eigenvectors of Y Yᵀ: of unit length, or of length √λ if by sensor.
        by_sensor = Y.shape[-1] < Y.shape[-2]
        gram = Y.mT @ Y if by_sensor else Y @ Y.mT
        self.spectrum, vectors = _eigh(gram)
        if self.spectrum.max() > STIFF:
            self._U, singular, right = np.linalg.svd(Y, full_matrices=False)
            singular *= singular > 1e-14 * singular[..., :1]  # what duplicate exact sensors leave is rounding
            self.spectrum, self._Z = singular**2, singular[..., None] * right
            by_sensor = False
        elif by_sensor:
            self._U, self._Z = Y @ vectors, vectors.mT
        else:
            self._U, self._Z = vectors, vectors.mT @ Y
        self._precision = 1 + self.spectrum[..., None]
        self._root = np.sqrt(self._precision)
        self._growth = (1 if by_sensor else self.spectrum[..., None]) / (1 + self._root)

    def analysis(self, mean: Array, X: Array, d: Array) -> tuple[Array, Array]:
        """The analysis's mean and root."""
        return mean + self.weights(d) @ X, self.shrink(X)

    def weights(self, d: Array) -> Array:
        """C⁻¹ Y d."""
        return (self._U @ (self._Z @ d[..., None] / self._precision))[..., 0]

    def gain(self, X: Array) -> Array:
        """Yᵀ C⁻¹ X, the transposed gain of the whitened sensors."""
        return (self._Z / self._precision).mT @ (self._U.mT @ X)

    def increments(self, D: Array, X: Array) -> Array:
        """`weights`(d) X for every row d of D, without forming the gain."""
        return (D @ (self._Z / self._precision).mT) @ (self._U.mT @ X)

    def shrink(self, X: Array) -> Array:
        """C^(-1/2) X, with the symmetric root."""
        return X - self._U @ (self._growth / self._root * (self._U.mT @ X))

    def grow(self, X: Array) -> Array:
        """C^(1/2) X."""
        return X + self._U @ (self._growth * (self._U.mT @ X))

    def energies(self, d: Array) -> Array:
        """(Y d)² along each eigenvector of `spectrum`."""
        return (self._Z @ d) ** 2 * np.vecdot(self._U.T, self._U.T)


def _eigh(matrix: Array) -> tuple[Array, Array]:
    if matrix.ndim == 2:
        values, vectors, failed = (lapack.dsyev if len(matrix) < 32 else lapack.dsyevd)(matrix.T, lower=True)
        if not failed:
            return values, vectors
    return np.linalg.eigh(matrix)


def compressed(rows: Array) -> Array:
    """Rows with the same rowsᵀ rows, and no more of them than there are columns."""
    if rows.ndim == 2 and len(rows) > _TALL > rows.shape[1] > 0:  # NumPy would copy them three times
        return np.triu(lapack.dgeqrf(rows)[0][: rows.shape[1]])
    return np.asarray(np.linalg.qr(rows, mode="r"))


def root_of(P: Array) -> Array:
    """Rows S with P = Sᵀ S, as many as P's rank but at least one. The rank does not depend on the units."""
    std = np.sqrt(np.maximum(P.diagonal(), 0))
    inverse = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
    factor, order, rank, _ = lapack.dpstrf(P * inverse * inverse[:, None], tol=1e-14)
    root = np.zeros((max(rank, 1), len(P)))
    root[:rank, order - 1] = np.triu(factor[:rank])
    return root * std
