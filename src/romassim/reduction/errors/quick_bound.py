"""The error bound of a large model, with each Riesz representer solved only as accurately as its mode's size needs."""

from dataclasses import replace

import numpy as np

from romassim.core.arrays import Array
from romassim.core.progress import Progress
from romassim.reduction.bases.growing import GrowingBasis
from romassim.reduction.errors.bound import BoundBuilder, ErrorBound
from romassim.reduction.models.galerkin import Projector
from romassim.reduction.models.reduced import ReducedModel

_SHARE = 0.004  # of the residual, that each representer's error may typically be
_FINEST, _COARSEST = 1e-11, 0.004
_SAFETY = 3.0  # on the error of a solve, which the preconditioner only estimates


class QuickBoundBuilder(BoundBuilder):
    """`known` are orthonormal fields from which the solves start. `sizes` has each mode's, then that of the next.

    The errors that the solves leave are added to the residual, so that the bound still holds. Their sizes are
    the preconditioner's estimates times a safety factor, which is the one step without a proof.
    """

    def __init__(self, projector: Projector, known: Array, sizes: Array, progress: Progress) -> None:
        self._known, self._progress = known, progress
        self._accuracies = np.clip(_SHARE * sizes[-1] / np.maximum(sizes, 1e-300), _FINEST, _COARSEST)
        self._errors: list[Array] = []  # for the liftings and the loads, then for the modes
        super().__init__(projector)

    def bound(self, modes: Array, model: ReducedModel) -> ErrorBound:
        found, parts = super().bound(modes, model), len(self.projector.matrices)
        of_liftings, of_loads = np.split(self._errors[0], [parts * (model.size - model.free)])
        of_modes = self._errors[1]
        errors = np.r_[np.vstack([of_modes.reshape(-1, parts), of_liftings.reshape(-1, parts)]).T.ravel(), of_loads]
        # By Cauchy and Schwarz, (Σ |c| ε)² is at most their number times Σ c² ε².
        added = np.diag(_SAFETY * errors * len(errors) ** 0.5)
        return replace(found, residual_rows=np.hstack([found.residual_rows, added]))

    def _add_representers(self, trial: Array, loads: Array) -> None:
        products, parts = self.projector.products, self.projector.matrices
        count, are_modes = len(trial) * len(parts) + len(loads), bool(self._errors)
        basis = GrowingBasis(products.energy, self._representers if are_modes else self._known, count)
        matrix, errors = products.model.free_block(products.energy), np.zeros(count)
        for k in self._progress(range(count), "Error bound", count):
            row, part = divmod(k, len(parts))
            functional = parts[part] @ trial[row] if row < len(trial) else loads[k - len(trial) * len(parts)]
            coordinates = basis.rows @ functional
            residual = functional - products.energy @ (coordinates @ basis.rows)
            size = np.hypot(np.linalg.norm(coordinates), products.dual_norm(products.solver, residual))
            accuracy = self._accuracies[row if are_modes else 0] * size
            missing = products.correction(matrix, products.solver, residual, accuracy)
            basis.add(missing)
            errors[k] = products.dual_norm(products.solver, residual - products.energy @ missing)
        self._representers = basis.rows
        self._errors.append(errors)
