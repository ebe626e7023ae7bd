"""Least squares for the operators of A(θ) = Σ θ_q A_q, such that no state can grow for any θ in a box.

The least eigenvalue of A's symmetric part is concave in θ, so it is enough to keep it positive at the box's corners.
That is done by cutting planes: each direction v that grows at a corner adds the linear constraint vᵀ A v > 0.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from romassim.core.arrays import Array

# The inverse of the normal equations, for several right-hand sides (count, terms, size, size).
Solve = Callable[[Array], Array]

_ROUNDS = 16
_CUTS_A_ROUND = 40
_MARGIN = 0.2  # a direction that grew must decay by this share of its mean rate, which ends the rounds early


def general_solver(gram: Array, terms: int) -> Solve:
    """`gram` is that of the regressors θ_q x_j. Each row of the operators is then a problem of its own."""
    factor, size = scipy.linalg.cho_factor(gram), len(gram) // terms

    def solve(moments: Array) -> Array:
        rows = moments.swapaxes(1, 2).reshape(-1, len(gram))
        return scipy.linalg.cho_solve(factor, rows.T).T.reshape(-1, size, terms, size).swapaxes(1, 2)

    return solve


def symmetric_solver(gram: Array, terms: int) -> Solve:
    """The same among symmetric operators, which have half the unknowns: one for each pair of modes."""
    size = len(gram) // terms
    upper = np.triu_indices(size)
    blocks, pairs = gram.reshape(terms, size, terms, size), len(upper[0])
    normal = np.zeros((terms, pairs, terms, pairs))
    # Two pairs meet in the equation of each mode that they share.
    for row, column in (upper, upper[::-1]):
        for other_row, other_column in (upper, upper[::-1]):
            one, other = np.nonzero(row[:, None] == other_row)
            normal[:, one, :, other] += blocks[:, column[one], :, other_column[other]]
    factor = scipy.linalg.cho_factor(normal.reshape(terms * pairs, -1).T, overwrite_a=True, check_finite=False)

    def solve(moments: Array) -> Array:
        packed = (moments + moments.mT)[..., *upper].reshape(len(moments), -1)
        found, halves = scipy.linalg.cho_solve(factor, packed.T, check_finite=False), np.zeros(moments.shape)
        halves[..., *upper] = found.T.reshape(len(moments), terms, pairs)
        return halves + halves.mT

    return solve


def stable_operators(solve: Solve, moments: Array, corners: Array) -> Array:
    """The operators (terms, size, size). `corners` is (count, terms), and the first term is the constant 1."""
    operators = unconstrained = solve(moments[None])[0]
    cuts = responses = np.zeros((0, *moments.shape))
    bounds = np.zeros(0)
    for _ in range(_ROUNDS):
        rates, directions = _decay_rates(operators, corners)
        if rates.min() >= 0:
            break
        worst = np.argsort(rates, axis=None)[: min(np.count_nonzero(rates < 0), _CUTS_A_ROUND)]
        corner, mode = np.unravel_index(worst, rates.shape)
        squares = np.einsum("ci,cj->cij", directions[corner, :, mode], directions[corner, :, mode])
        added = corners[corner, :, None, None] * squares[:, None]
        cuts, responses = np.concatenate([cuts, added]), np.concatenate([responses, solve(added)])
        bounds = np.r_[bounds, _MARGIN * np.abs(np.tensordot(squares, operators[0], 2))]
        multipliers = _multipliers(
            np.tensordot(cuts, responses, ([1, 2, 3],) * 2), bounds - np.tensordot(cuts, unconstrained, 3)
        )
        operators = unconstrained + np.tensordot(multipliers, responses, 1)
        cuts, responses, bounds = (each[multipliers > 0] for each in (cuts, responses, bounds))
    return _damped(operators, corners)


def _decay_rates(operators: Array, corners: Array) -> tuple[Array, Array]:
    return np.linalg.eigh(np.tensordot(corners, operators + operators.mT, 1) / 2)


def _multipliers(coupling: Array, shortfalls: Array) -> Array:
    """The solution of the dual problem: the least of m·Cm / 2 − m·s over m ≥ 0."""
    scales = np.sqrt(coupling.diagonal())
    values, vectors = np.linalg.eigh(coupling / np.outer(scales, scales))
    roots = np.sqrt(np.maximum(values, 1e-10))
    matrix, right = (vectors * roots).T, shortfalls / scales @ vectors / roots
    return scipy.optimize.nnls(matrix, right, maxiter=100 * len(scales))[0] / scales


def _damped(operators: Array, corners: Array) -> Array:
    """Whatever growth the cuts have left is taken out of the constant term. That can only help the other corners."""
    operators = operators.copy()
    for corner in corners[_decay_rates(operators, corners)[0][:, 0] < 0]:
        rates, directions = _decay_rates(operators, corner)
        operators[0] -= 1.01 * (directions * np.minimum(rates, 0)) @ directions.T
    return operators
