"""A basis that grows by one field at a time."""

import numpy as np

from romassim.core.arrays import Array, Sparse
from romassim.reduction.bases.pod import weigh

_DEPENDENT = 1e-11  # a field with no more than this share outside the basis adds only rounding errors
_WELL_APART = 1e-3  # with so much of their squares outside the basis and each other, fields need one pass


class GrowingBasis:
    """Its rows are 0 on the fixed nodes, and orthonormal in the energy product. It starts with such `rows`."""

    def __init__(self, energy: Sparse, rows: Array, room: int) -> None:
        self._energy, self._count = energy, len(rows)
        self._rows = np.empty((len(rows) + room, rows.shape[1]))
        self._rows[: len(rows)] = rows

    @property
    def rows(self) -> Array:
        return self._rows[: self._count]

    def add_block(self, fields: Array) -> int:
        """Add what is new in these rows, as far as there is room. Returns how many rows that took."""
        new = fields[: len(self._rows) - self._count]
        for _ in range(2):  # the second pass removes the first one's rounding errors
            images = weigh(new, self._energy)
            coordinates, gram = images @ self.rows.T, images @ new.T
            lengths = np.sqrt(gram.diagonal()).clip(1e-300)
            squares, turns = np.linalg.eigh((gram - coordinates @ coordinates.T) / np.outer(lengths, lengths))
            is_new = squares > _DEPENDENT  # of squares, here, since these are differences
            mixes = turns.T[is_new] / np.sqrt(squares[is_new, None]) / lengths
            new = mixes @ new - (mixes @ coordinates) @ self.rows
            if squares.min(initial=1) > _WELL_APART or not len(new):
                break
        self._rows[self._count : self._count + len(new)] = new
        self._count += len(new)
        return len(new)

    def add(self, field: Array) -> bool:
        """Returns whether the field had anything new."""
        energy, rows = self._energy, self.rows
        whole = size = np.sqrt(abs(field @ (image := energy @ field)))
        for _ in range(3):
            field, before = field - (rows @ image) @ rows, size
            size = np.sqrt(abs(field @ (image := energy @ field)))
            if size > before / 100:  # else so much has cancelled that rounding errors need removing too
                break
        if not size > _DEPENDENT * whole:
            return False
        self._rows[self._count], self._count = field / size, self._count + 1
        return True
