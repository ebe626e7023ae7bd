"""A covariance held as a diagonal, a matrix or a low-rank root, and made dense only on request."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.linalg import lapack

from romassim.core.arrays import Array, masked_as_nan
from romassim.core.errors import InputError

_ROUNDING = 1e-10  # the rounding error that is tolerated in a user's matrix, scaled to unit variances


@dataclass(frozen=True)
class Covariance:
    """C = diag(values), C = values or C = valuesᵀ values, according to `form`."""

    form: Literal["diagonal", "matrix", "root"]
    values: Array

    @classmethod
    def of(cls, value: Any, size: int, name: str) -> Covariance:
        """Check a user's variance, vector of variances or matrix. `name` is what messages call it."""
        if isinstance(value, Covariance):
            if value.size != size:
                raise InputError(f"{name} has size {value.size}, but {size} is needed.")
            return value
        try:
            values = np.array(value.toarray() if hasattr(value, "toarray") else masked_as_nan(value), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a variance, a vector of variances or a matrix.") from error
        if values.shape not in {(), (size,), (size, size)}:
            raise InputError(f"{name} has shape {values.shape}; it must be a number, ({size},) or ({size}, {size}).")
        if not np.isfinite(values).all():
            raise InputError(f"{name} holds NaN or infinity, or is masked.")
        variances = np.diag(values) if values.ndim == 2 else np.broadcast_to(values, (size,))
        if (variances < 0).any():
            raise InputError(f"{name} is not positive semi-definite: it has a negative variance.")
        if values.ndim < 2 or np.count_nonzero(values) == np.count_nonzero(variances):
            return cls("diagonal", variances.copy())
        correlation, _ = _standardise(values)
        if np.abs(correlation - correlation.T).max() > 100 * _ROUNDING:
            raise InputError(f"{name} is not symmetric.")
        if np.linalg.eigvalsh(correlation)[0] < -_ROUNDING * size:
            raise InputError(f"{name} is not positive semi-definite.")
        return cls("matrix", (values + values.T) / 2)

    @property
    def size(self) -> int:
        return self.values.shape[-1]

    @cached_property
    def diagonal(self) -> Array:
        if self.form == "root":
            return np.einsum("ij,ij->j", self.values, self.values)
        return self.values if self.form == "diagonal" else self.values.diagonal()

    @cached_property
    def matrix(self) -> Array:
        if self.form == "root":
            return self.values.T @ self.values
        return self.values if self.form == "matrix" else np.diag(self.values)

    @cached_property
    def root(self) -> Array:
        """Rows S with C = Sᵀ S, no more of them than the rank."""
        if self.form == "root":
            return self.values
        if self.form == "diagonal":
            return self.colour(np.eye(self.rank))
        correlation, scale = _standardise(self.values)
        variances, directions = np.linalg.eigh(correlation)
        kept = variances > np.finfo(float).eps * self.size * variances[-1]
        return np.ascontiguousarray((directions[:, kept] * np.sqrt(variances[kept])).T[::-1] * scale)

    @cached_property
    def rank(self) -> int:
        """The number of independent draws behind one sample."""
        return int(np.count_nonzero(self.values)) if self.form == "diagonal" else len(self.root)

    @cached_property
    def whitener(self) -> Array | None:
        """W with Wᵀ C W = I, as a vector if it is diagonal; None if C is singular."""
        if self.form == "diagonal":
            return 1 / np.sqrt(self.values) if self.values.all() else None
        factor, failed = lapack.dpotrf(self.matrix)
        if failed or min((factor.diagonal() ** 2 / self.diagonal).tolist()) < 1e-14:
            return None
        return lapack.dtrtri(factor)[0]

    def colour(self, draws: Array) -> Array:
        """Turn standard normal rows of length `rank` into rows with this covariance."""
        if self.form != "diagonal":
            return draws @ self.root
        if self.rank == self.size:
            return draws * np.sqrt(self.values)
        coloured = np.zeros((len(draws), self.size))
        coloured[:, self.values > 0] = draws * np.sqrt(self.values[self.values > 0])
        return coloured

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self.colour(rng.standard_normal((count, self.rank)))

    def select(self, indices: Array) -> Covariance:
        """The marginal covariance of some components."""
        if self.form == "matrix":
            return Covariance("matrix", self.values[indices][:, indices].copy())
        return Covariance(self.form, self.values[..., indices])

    def scaled(self, factor: float) -> Covariance:
        return Covariance(self.form, self.values * (np.sqrt(factor) if self.form == "root" else factor))


def _standardise(matrix: Array) -> tuple[Array, Array]:
    """The correlation matrix and the standard deviations, so that no test of rank depends on units."""
    scale = np.sqrt(np.maximum(matrix.diagonal(), 0))
    divisor = np.where(scale > 0, scale, 1)
    return matrix / np.outer(divisor, divisor), scale
