"""A reduced trajectory's true error, in the norm of the certified bound."""

import numpy as np

from romassim.core.arrays import Array, Sparse
from romassim.fem.terms import Conditions, Role, weights_of
from romassim.reduction.bases.pod import weigh
from romassim.reduction.bases.products import InnerProducts
from romassim.reduction.runs.snapshots import Trajectory

_MANY_NODES = 20_000
_VALUES_AT_ONCE = 4_000_000  # entries of the errors held at once, to bound the memory


def compacted(error: Trajectory) -> Trajectory:
    """On a large mesh, the same with the few modes that hold all but 1e-5 of it, so that its sums are quick."""
    if error.modes.shape[1] <= _MANY_NODES:
        return error
    turns, triangle = np.linalg.qr(error.coefficients)
    rows = triangle @ error.modes  # formed first, because the error's two halves nearly cancel
    sizes, mixes = np.linalg.eigh(rows @ rows.T)
    mixes = mixes[:, sizes >= 1e-10 * sizes[-1]]
    return Trajectory(turns @ mixes, mixes.T @ rows)


def energy_error(products: InnerProducts, error: Trajectory, conditions: Conditions) -> Array:
    """At every time, the error in the norm that `ErrorBound` bounds. Terms that are not separable count at their
    reference values. The error must have been `compacted`."""
    model, theta = products.model, products.model.stepping.implicitness
    middle = theta * error.coefficients[1:] + (1 - theta) * error.coefficients[:-1]

    def squares(role: Role, coefficients: Array, fallback: Sparse) -> Array:
        terms = model.of(role)
        if any(term.points is not None for term in terms):
            return _squares(coefficients, error.modes, [fallback])[0]
        weights = weights_of(terms, conditions.scope(slice(None)), len(conditions.times), 1)[:, 0].T.copy()
        weights = weights if role == "mass" else theta * weights[:, 1:] + (1 - theta) * weights[:, :-1]
        return (weights * _squares(coefficients, error.modes, [term.part for term in terms])).sum(axis=0)

    lengths = 1.0 if model.stepping.steady else np.diff(conditions.times)
    total = np.r_[0, np.cumsum(lengths * squares("stiffness", middle, products.energy))]
    if not model.stepping.steady:
        total += squares("mass", error.coefficients, products.mass)
    return np.sqrt(np.maximum(total, 0))


def _squares(coefficients: Array, modes: Array, matrices: list[Sparse]) -> Array:
    """eᵀ A e for every matrix and time. Unless it is compacted, e is formed first, as its two halves nearly cancel."""
    if modes.shape[1] > _MANY_NODES:
        return np.array([np.vecdot(coefficients @ (weigh(modes, each) @ modes.T), coefficients) for each in matrices])
    block_count = len(coefficients) * modes.shape[1] // _VALUES_AT_ONCE + 1
    blocks = (block @ modes for block in np.array_split(coefficients, block_count))
    return np.hstack([[np.vecdot(weigh(errors, matrix), errors) for matrix in matrices] for errors in blocks])
