"""Operator inference (Peherstorfer and Willcox, 2016): fit M a′ + Σ θ_q A_q a = Σ f_l b_l to runs' coordinates a.

The θ_q are 1 and the archive's terms, and the loads' signals f_l are their products with the inputs. The equation is
integrated from each snapshot to the next, so that no derivative is needed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np
import scipy

from romassim.case.expressions import ONE, Expression, operation
from romassim.core.arrays import Array
from romassim.fem.terms import Term
from romassim.reduction.fitted.quadrature import Quadrature
from romassim.reduction.fitted.regression import Regression
from romassim.reduction.fitted.stable_least_squares import stable_operators
from romassim.reduction.models.reduced import ReducedModel
from romassim.reduction.runs.archive import ArchivedRun, RunArchive

_MEMORY = 0.8  # neighbouring equations are summed with this decay, so that a lasting residual counts most
_USUAL_DOUBTS = 2.0  # times the median
_EXACT = 1e-4  # a start that the terms give to this share of its spread is taken to follow from them


@dataclass(frozen=True)
class Form:
    """Conduction is `symmetric` in the product weighted by the heat capacity. A flow is not."""

    symmetric: bool
    learns_mass: bool  # otherwise the heat capacity is taken to be uniform


@dataclass(frozen=True, eq=False)
class Inference:
    """What all fits to the runs of one archive share."""

    archive: RunArchive
    quadrature: Quadrature
    box: Array  # (terms, 2): the model is stable between these values of each term, and holds a term to them
    _masses: dict[tuple[tuple[int, ...], int], Array] = field(default_factory=dict)  # by the runs and the size

    @cached_property
    def signals(self) -> list[Expression]:
        """A term that has an input or the time in it is a whole signal already."""
        archive, first = self.archive, self.archive.runs[0]
        drivers = [*archive.lifting_coefficients, *map(Expression, first.inputs)]
        factors = [term for term in (ONE, *archive.terms) if term.names <= first.parameters.keys()]
        return list(dict.fromkeys([*(term * driver for term in factors for driver in drivers), *archive.terms]))

    def fit(self, runs: list[int], turn: Array, form: Form) -> ReducedModel:
        """The model of these runs, on the modes that the orthonormal rows of `turn` make of the archive's."""
        regression, mass, key = self._regression(runs, turn), np.eye(len(turn)), (tuple(runs), len(turn))
        if form.learns_mass:
            if key not in self._masses:
                self._masses[key] = regression.learnt_mass()
            mass = self._masses[key]
        operators = stable_operators(regression.solver(form.symmetric), regression.moments(mass), self._corners)
        start, root = _start([self.archive.runs[k] for k in runs], turn, self.archive.terms)
        terms = (*self._terms(mass, operators, regression.loads(mass, operators)), *start)
        return ReducedModel(terms, self.quadrature.stepping(self.archive), np.eye(len(turn)), root, form.symmetric)

    def residual(self, size: int) -> float:
        """What a free fit of so many modes leaves unexplained in the leading half of its equations."""
        regression = self._regression(list(range(len(self.archive.runs))), np.eye(size, len(self.archive.modes)))
        operators = regression.solver(symmetric=False)(regression.moments(np.eye(size))[None])[0]
        residuals = regression.changes + regression.outflows(operators)
        return float(np.linalg.norm(residuals[:, : math.ceil(size / 2)]))

    def _terms(self, mass: Array, operators: Array, loads: Array) -> Iterator[Term]:
        """The fitted arrays as a reduced model has them: in the terms' own units, with columns for the liftings."""
        archive, size, (centres, widths) = self.archive, len(mass), self._scales
        of_signals, of_fixed_changes = np.split(loads, [len(self.signals)])
        # A consistent mass matrix passes a fixed temperature's change on to its neighbours.
        yield Term("mass", ONE, np.hstack([mass, np.zeros((size, 1)), -of_fixed_changes.T])[None])

        slopes = operators[1:] / widths[:, None, None]
        parts = [operators[0] - np.tensordot(centres, slopes, 1), *slopes]
        coefficients = [ONE]
        for term, (low, high) in zip(archive.terms, self.box.tolist(), strict=True):
            coefficients.append(operation("clip", term, Expression(low), Expression(high)))
        for coefficient, part in zip(coefficients, parts, strict=True):
            widened = np.pad(part, ((0, 0), (0, len(archive.liftings))))
            yield Term("stiffness", coefficient, widened[None], definite=False)
        for signal, row in zip(self.signals, of_signals, strict=True):
            yield Term("load", signal, row[None])
        for coefficient in archive.lifting_coefficients:
            yield Term("boundary", coefficient, np.zeros((1, size)))

    @cached_property
    def _integrals(self) -> list[tuple[Array, Array, Array]]:
        """For each run and interval: the integrals of the coordinates, the terms' means, and the loads' regressors."""
        found, archive = [], self.archive
        for run in archive.runs:
            means = self.quadrature.of_expressions(run, [ONE, *archive.terms]) / np.diff(run.times)[:, None]
            fixed_changes = np.diff(run.evaluated(archive.lifting_coefficients[1:]), axis=0)
            loads = np.hstack([self.quadrature.of_expressions(run, self.signals), fixed_changes])
            found.append((self.quadrature.of_states(run.times, run.coordinates), means[:, 1:], loads))
        return found

    @cached_property
    def _weights(self) -> list[Array]:
        """Of each run's equations. One whose integral is in doubt, as just after a jump, counts less."""
        runs = self.archive.runs
        plain = [1 / np.sqrt(np.diff(run.times)) for run in runs]
        doubts = [
            own * self.quadrature.doubts(run.times, run.coordinates) for run, own in zip(runs, plain, strict=True)
        ]
        usual = _USUAL_DOUBTS * np.median(np.concatenate(doubts)) + 1e-300
        return [own / np.hypot(1, doubt / usual) for own, doubt in zip(plain, doubts, strict=True)]

    @cached_property
    def _scales(self) -> tuple[Array, Array]:
        """Each term's mean and spread over the runs. The fit takes the terms in these units."""
        means = np.vstack([means for _, means, _ in self._integrals])
        return means.mean(axis=0), np.where(means.std(axis=0) > 0, np.sqrt(3) * means.std(axis=0), 1)

    @cached_property
    def _corners(self) -> Array:
        centres, widths = self._scales
        return np.array(list(product([1.0], *(self.box - centres[:, None]) / widths[:, None])))

    def _regression(self, runs: list[int], turn: Array) -> Regression:
        (centres, widths), blocks = self._scales, []
        for k in runs:
            run, (states, means, loads) = self.archive.runs[k], self._integrals[k]
            factors = np.column_stack([np.ones(len(means)), (means - centres) / widths])
            regressors = (factors[:, :, None] * (states @ turn.T)[:, None]).reshape(len(means), -1)
            rows = np.hstack([np.diff(run.coordinates, axis=0) @ turn.T, regressors, loads])
            rows = (rows * self._weights[k][:, None])[int(run.start_is_guessed) :]
            blocks.append(scipy.signal.lfilter([1], [1, -_MEMORY], rows, axis=0))
        return Regression.of(np.vstack(blocks), len(turn), loads.shape[1])


def _start(runs: list[ArchivedRun], turn: Array, terms: tuple[Expression, ...]) -> tuple[list[Term], Array]:
    """The initial state's terms and its root. What the parameters and inputs do not give is left uncertain."""
    starts = np.array([run.coordinates[0] for run in runs]) @ turn.T
    mean, size = starts.mean(axis=0), max(np.abs(run.coordinates).max() for run in runs)
    if (spread := np.linalg.norm(starts - mean)) <= _EXACT * size:
        return [Term("initial", ONE, mean[None])], starts[:0]
    factors = list(dict.fromkeys([ONE, *terms, *map(Expression, [*runs[0].parameters, *runs[0].inputs])]))
    values = np.array([run.evaluated(factors)[0] for run in runs])
    lengths = np.linalg.norm(values, axis=0) + 1e-300
    parts = np.linalg.lstsq(values / lengths, starts, rcond=1e-9)[0] / lengths[:, None]
    if len(runs) > len(factors) and np.linalg.norm(values @ parts - starts) <= _EXACT * spread:
        return [Term("initial", each, row[None]) for each, row in zip(factors, parts, strict=True)], starts[:0]
    _, sizes, directions = np.linalg.svd(starts - mean, full_matrices=False)
    root = sizes[:, None] * directions / np.sqrt(max(len(runs) - 1, 1))
    return [Term("initial", ONE, mean[None])], root[sizes > _EXACT * sizes[0]]
