"""The full-order model: sparse terms, marched in time for one member or many."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from romassim.case.expressions import ONE
from romassim.core.arrays import Array
from romassim.core.errors import ForecastError, InputError
from romassim.fem.steady_start import NO_LEVEL, SteadyStart, has_fixed_level
from romassim.fem.stepping.banded import BandedSolver
from romassim.fem.stepping.bands import LinearBands
from romassim.fem.stepping.equations import Equations
from romassim.fem.stepping.nodal_modes import NodalModes
from romassim.fem.stepping.stages import Stages
from romassim.fem.stepping.steppers import AffineStepper, PointwiseStepper
from romassim.fem.terms import Conditions, Stepping, Term

_VALUES_AT_ONCE = 1_000_000  # entries of the states that are computed at a time, to bound the memory


@dataclass(frozen=True)
class FullModel(Equations):
    steady_start: SteadyStart | None = None  # with one, the initial terms are only a first guess

    def initial(self, conditions: Conditions, draws: Array) -> Array:
        if self.steady_start is None:
            return super().initial(conditions, draws)
        before, no_draws = self.steady_start.before(conditions), draws[:, :0]
        guess = super().initial(before, no_draws)
        self.check_level(guess, before)
        states = self.at_rest.advance(guess, before) + draws @ self.initial_root[: draws.shape[1]]
        states[:, self.fixed] = super().initial(conditions, no_draws)[:, self.fixed]
        return states

    def check_level(self, guess: Array, before: Conditions) -> None:
        """Refuse a steady start that the first member does not have."""
        stiffness = self.matrix(self.of("stiffness"), before.of_members([0]).scope(slice(1)), guess[:1])
        if not has_fixed_level(stiffness, self.fixed):
            raise InputError(NO_LEVEL)

    @cached_property
    def at_rest(self) -> "FullModel":
        """The steady problem with the same terms."""
        terms = tuple(self.of("stiffness", "load", "boundary"))
        return FullModel(terms, Stepping(), self.fixed, self.initial_root[:0], self.dimension, self.symmetric)

    def march(self, states: Array, conditions: Conditions) -> Iterator[Array]:
        """The states after each step."""
        if self._is_fixed_by_parameters(conditions):
            runs = (self._frozen(states, conditions.of_members([k]), k) for k in range(len(states)))
            yield from map(np.concatenate, zip(*runs, strict=True))
            return
        done = 0
        for block in self._quick_blocks(states, conditions):
            if not np.isfinite(block[-1]).all():  # the plain march names the cause
                break
            yield from block
            states, done = block[-1], done + len(block)
        if done < conditions.steps:
            yield from self._march_plainly(states, conditions.part(done, conditions.steps - done))

    def _quick_blocks(self, states: Array, conditions: Conditions) -> Iterator[Array]:
        """For a small linear model whose matrix differs from step to step, the states after each. Else nothing."""
        is_constant = all(_is_constant(term, conditions) for term in self.of("mass", "stiffness"))
        if self._reassembles or self.stepping.steady or (is_constant and conditions.even):
            return
        if is_constant and self._modes is not None and (blocks := self._modes.march(states, conditions)):
            yield from blocks
        elif self._linear_bands is not None:
            for piece in self._pieces(conditions, states):
                stages = Stages.of(self.stepping, piece)
                with np.errstate(all="ignore"):
                    block = self._linear_bands.march(states, stages)[stages.per_step - 1 :: stages.per_step]
                states = block[-1]
                yield block

    def _pieces(self, conditions: Conditions, states: Array) -> Iterator[Conditions]:
        return conditions.pieces(max(_VALUES_AT_ONCE // (states.size * self.stepping.splits), 1))

    def _march_plainly(self, states: Array, conditions: Conditions) -> Iterator[Array]:
        if not conditions.even:  # each length of step has its own factorisation
            for piece in conditions.even_pieces():
                for after in self._march_plainly(states, piece):
                    yield after
                states = after
            return
        affine, steppers = None, [PointwiseStepper(self) for _ in states]
        for piece in self._pieces(conditions, states):
            stages = Stages.of(self.stepping, piece)
            if self._reassembles:
                block = self.march_pointwise(states, stages, None, steppers)
            else:
                # Twelve digits, so that steps which differ by rounding share a factorisation.
                affine = affine or AffineStepper(self, float(f"{stages.lengths[0]:.12g}") * stages.thetas[0])
                with np.errstate(all="ignore"):
                    block = np.array(list(affine.march(states, stages)))
            yield from block[stages.per_step - 1 :: stages.per_step]
            states = block[-1]

    def march_pointwise(
        self, states: Array, stages: Stages, fixed: Array | None, steppers: list[PointwiseStepper] | None = None
    ) -> Array:
        """The states after each θ-step, (θ-steps, members, size). `fixed` takes the place of the boundary terms."""
        if fixed is None:
            fixed = self.vectors("boundary", stages.end_values, (len(stages), len(states)), self.fixed)
        if self.banded is not None and not stages.conditions.has_maps:
            return self.banded.march(states, stages, fixed)
        block = np.empty((len(stages), *states.shape))
        for member, stepper in enumerate(steppers or [PointwiseStepper(self) for _ in states]):
            rows = np.array([member])
            try:
                with np.errstate(all="ignore"):
                    block[:, rows] = list(stepper.march(states[rows], stages.of_members(rows), fixed[:, member]))
            except ForecastError as error:
                raise ForecastError(error.cause, member) from error
        return block

    def advance(self, states: Array, conditions: Conditions) -> Array:
        """The states after the last step."""
        together = self.symmetric and not self._reassembles and conditions.steps * self.stepping.stages <= 3
        if len(states) > 1 and not together and self.banded is None:
            return np.concatenate([self._advance_member(states, conditions, member) for member in range(len(states))])
        return deque(self.march(states, conditions), maxlen=1)[0]

    def _advance_member(self, states: Array, conditions: Conditions, member: int) -> Array:
        try:
            return self.advance(states[[member]], conditions.of_members([member]))
        except ForecastError as error:
            raise ForecastError(error.cause, member) from error

    def _is_fixed_by_parameters(self, conditions: Conditions) -> bool:
        """Whether the matrices need assembling, but only once for each member."""
        pointwise = (term for term in self.of("mass", "stiffness") if term.points is not None)
        return self._reassembles and not self.nonlinear and all(_is_constant(term, conditions) for term in pointwise)

    def _frozen(self, states: Array, own: Conditions, member: int) -> Iterator[Array]:
        """One member's march, with its constant terms assembled."""
        terms = tuple(_assembled_once(term, own, member) for term in self.terms)
        try:
            yield from replace(self, terms=terms).march(states[[member]], own)
        except ForecastError as error:
            raise ForecastError(error.cause, member) from error

    @cached_property
    def banded(self) -> BandedSolver | None:
        """The compiled solver, for a small nonlinear model."""
        return BandedSolver.of(self) if self.nonlinear else None

    @cached_property
    def _modes(self) -> NodalModes | None:
        return NodalModes.of(self)

    @cached_property
    def _linear_bands(self) -> LinearBands | None:
        return LinearBands.of(self)

    @cached_property
    def _reassembles(self) -> bool:
        return self.nonlinear or any(term.points is not None for term in self.of("mass", "stiffness"))


def _is_constant(term: Term, conditions: Conditions) -> bool:
    return term.coefficient.names.isdisjoint(("t", *conditions.inputs))


def _assembled_once(term: Term, own: Conditions, member: int) -> Term:
    """One member's term as a fixed matrix or load, if it is given point by point and is constant in time."""
    if term.points is None or term.role not in ("mass", "stiffness", "load") or not _is_constant(term, own):
        return term
    with np.errstate(all="ignore"):
        if not np.isfinite(values := term.averaged(own.scope(slice(1)))).all():
            raise ForecastError("a coefficient is NaN or infinite", member)
        return Term(term.role, ONE, term.assembled(values), definite=term.definite)
