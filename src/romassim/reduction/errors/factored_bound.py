"""The error bound of a large model whose energy product has a Cholesky factor, which needs no Riesz representers."""

import numpy as np
import scipy.linalg

from romassim.core.arrays import Array
from romassim.fem.large_systems.cholesky import Cholesky
from romassim.reduction.errors.bound import BoundBuilder


class FactoredBoundBuilder(BoundBuilder):
    """With X = L Lᵀ, a residual's dual norm is the length of L⁻¹ times it, and a QR factorisation keeps lengths."""

    def _add_representers(self, trial: Array, loads: Array) -> None:
        """There are none."""

    def _residual_rows(self, trial: Array) -> Array:
        projector, columns = self.projector, np.ascontiguousarray(trial.T)
        solver, free = projector.products.solver, projector.products.model.free
        assert isinstance(solver, Cholesky)
        functionals = np.hstack([*(part @ columns for part in projector.matrices), projector.parts("load").T])
        whitened = solver.whitened(functionals[free])
        return scipy.linalg.qr(whitened, overwrite_a=True, mode="raw", check_finite=False)[1].T
