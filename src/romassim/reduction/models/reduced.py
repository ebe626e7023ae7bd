"""The reduced model: small dense terms, marched for all members at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.kernels.compiling import kernel
from romassim.fem.steady_start import NO_LEVEL, SteadyStart
from romassim.fem.stepping.modes import ModalScheme, modal_kernel
from romassim.fem.stepping.newton import NONLINEAR_ITERATIONS, NONLINEAR_TOLERANCE, solved, unsettled
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import AFTER, BEFORE, ROLES, Conditions, Role, States, Stepping, Term, weights_of
from romassim.reduction.models.dense import DenseMarch, dense_kernel
from romassim.reduction.models.fronts import FrontEquations
from romassim.reduction.models.march import march_numpy
from romassim.reduction.runs.snapshots import Scenario

_UNEVEN_STEPS_AT_ONCE = 1024  # a whole record is marched for few members
_STEPS_AT_ONCE = 128
_MODAL_STEPS_AT_ONCE, _FEWEST_MODAL_STEPS = 2048, 32
# Finding a member's modes costs as much as so many of its steps in the kernel, whose lanes take so many members.
_WORK_OF_MODES, _LANES = 600, 32
_SINGULAR = 1e10  # the condition of a stiffness that holds no level. At the priors' medians it is near 1


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """A state holds the coordinates of the `free` modes, then one for each lifting of a boundary temperature.

    Matrix parts are (points, free, size), and load and latent parts (points, free). Initial and boundary parts, and the
    rows of `initial_root`, are mass products with the modes, which `gram` turns into coordinates of the initial state.
    """

    terms: tuple[Term, ...]
    stepping: Stepping
    gram: Array
    initial_root: Array
    symmetric: bool
    steady_start: SteadyStart | None = field(default=None, kw_only=True)

    @property
    def free(self) -> int:
        return len(self.gram)

    @cached_property
    def size(self) -> int:
        return self.free + sum(len(term.part) for term in self.of("boundary"))

    @cached_property
    def nonlinear(self) -> bool:
        return any(term.probe is not None for term in self.terms)

    @property
    def depends_on_time(self) -> bool:
        """Whether a step depends on when it is taken, and not only on its length and its inputs."""
        return any("t" in term.coefficient.names for term in self.terms if term.role != "initial")

    def of(self, *roles: Role) -> list[Term]:
        """The terms of these roles, in the order of `ROLES`."""
        return [term for role in ROLES if role in roles for term in self.terms if term.role == role]

    def coordinates(self, modes: int) -> Array:
        """The coordinates that remain with only the leading modes."""
        return np.r_[: min(modes, self.free), self.free : self.size]

    def truncated(self, modes: int) -> ReducedModel:
        kept = self.coordinates(modes)

        def cut(term: Term) -> Term:
            part = term.part[:, :modes, kept] if term.part.ndim == 3 else term.part[:, :modes]
            return replace(term, part=part, probe=None if term.probe is None else term.probe[:, kept])

        gram, root = self.gram[:modes, :modes], self.initial_root[:, :modes]
        return replace(self, terms=tuple(map(cut, self.terms)), gram=gram, initial_root=root)

    def in_coordinates(self, change: Array, gram: Array) -> ReducedModel:
        """The same linear model, where its old coordinates are `change` times the new, whose modes have this `gram`."""
        columns = np.eye(self.size)
        columns[: self.free, : self.free] = change
        moments = np.linalg.solve((self.gram @ change).T, gram)

        def changed(term: Term) -> Term:
            if term.role in ("mass", "stiffness"):
                return replace(term, part=change.T @ term.part @ columns)
            return replace(term, part=term.part @ (change if term.role == "load" else moments))

        return replace(self, terms=tuple(map(changed, self.terms)), gram=gram, initial_root=self.initial_root @ moments)

    def initial(self, conditions: Conditions, draws: Array) -> Array:
        """The projection of the full-order model's initial states, or this model's own steady states."""
        if self.steady_start is None:
            return self._projected(self.of("boundary", "initial"), conditions, draws)
        before, no_draws = self.steady_start.before(conditions), draws[:, :0]
        steady = self.settled(self._projected(self.of("boundary", "initial"), before, no_draws), before)
        # At time 0 a fixed temperature may jump.
        return (
            steady
            + self._projected(self._boundary, conditions, draws)
            - self._projected(self._boundary, before, no_draws)
        )

    def settled(self, guess: Array, before: Conditions) -> Array:
        """The steady states under those conditions."""
        model = self._at_rest
        if not self._operator_names.isdisjoint(("t", *before.inputs)):  # else the build has found a level
            weights = weights_of(model.of("stiffness"), before.scope(slice(1)), 1, len(guess), guess)[0, 0]
            if np.linalg.cond(model._parts[0][:, : self.free] @ weights) > _SINGULAR:
                raise InputError(NO_LEVEL)
        return model.advance(guess, before)

    @cached_property
    def _at_rest(self) -> ReducedModel:
        terms = tuple(self.of("stiffness", "load", "boundary"))
        return ReducedModel(terms, Stepping(), self.gram, self.initial_root[:0], self.symmetric)

    def _projected(self, terms: list[Term], conditions: Conditions, draws: Array) -> Array:
        """The sum of these terms and the draws at the first time, projected in the mass product."""
        scope, members = conditions.scope(slice(1)), len(draws)
        weights = weights_of(terms, scope, 1, members)[0]
        moments = weights @ np.vstack([np.empty((0, self.free)), *(term.part for term in terms)])
        moments += draws @ self.initial_root[: draws.shape[1]]
        return np.hstack([np.linalg.solve(self.gram, moments.T).T, weights[:, : self.size - self.free]])

    def boundary_values(self, conditions: Conditions, members: int) -> Array:
        """The liftings' coordinates at every time, (times, members, liftings)."""
        return weights_of(self._boundary, conditions.scope(slice(None)), len(conditions.times), members)

    def march(self, states: Array, conditions: Conditions) -> Iterator[Array]:
        """The states after each step, in blocks (steps, members, size)."""
        if conditions.steps >= _FEWEST_MODAL_STEPS:
            work = self._work(conditions, len(states))
            if modal := self.modal_march(conditions.parameters, conditions.inputs, len(states), work):
                yield from modal(states, conditions)
                return
        for piece in conditions.pieces(_STEPS_AT_ONCE if conditions.even else _UNEVEN_STEPS_AT_ONCE):
            stages = Stages.of(self.stepping, piece)
            block = self.march_stages(states, stages)[stages.per_step - 1 :: stages.per_step]
            states = block[-1]
            yield block

    def modal_scheme(self, inputs: Iterable[str]) -> ModalScheme | None:
        """None unless the matrices are symmetric, and depend on neither T, the time nor these inputs."""
        is_constant = self._operator_names.isdisjoint(("t", *inputs)) and not self.nonlinear
        suits = is_constant and self.symmetric and self.free and self.of("mass") and not self.stepping.steady
        return self._modal_scheme if suits and modal_kernel() else None

    def modal_march(
        self, parameters: Mapping[str, Any], inputs: Iterable[str], members: int, work: float
    ) -> Callable[[Array, Conditions], Iterator[Array]] | None:
        """`march` in those members' modes. None where finding them fails, or costs more than so many plain steps."""
        if work < _WORK_OF_MODES or (scheme := self.modal_scheme(inputs)) is None:
            return None
        try:
            in_modes = scheme.at(parameters, members)
        except np.linalg.LinAlgError:
            return None

        def march(states: Array, conditions: Conditions) -> Iterator[Array]:
            for piece in conditions.pieces(_MODAL_STEPS_AT_ONCE):
                block, states = in_modes.march(states, scheme.forcing(piece))
                yield block

        return march

    def _work(self, conditions: Conditions, members: int) -> float:
        """Of the plain march for each member, in steps of a full set of lanes."""
        if conditions.even:  # these members may be one worker's share, so their number must not count
            return conditions.steps
        factorisations = np.count_nonzero(np.diff(conditions.times, 2))
        return (conditions.steps + factorisations * self.free / 6) * max(_LANES / members, 1)

    @cached_property
    def _modal_scheme(self) -> ModalScheme:
        return ModalScheme(self.of("mass"), self.of("stiffness"), self.of("load"), self._boundary, self.stepping)

    def march_stages(self, states: Array, stages: Stages) -> Array:
        """The states after each θ-step, (stages, members, size)."""
        if self._dense is not None and not (self.nonlinear and stages.conditions.has_maps):
            return self._dense.march(states, stages, stages.end_values(self._boundary, len(states)))
        if not self.nonlinear:
            return self._solve(states, stages, None)
        take_step = self._follow_front if self.of("latent") else self._iterate
        block = np.empty((len(stages), *states.shape))
        for k in range(len(stages)):
            block[k] = states = take_step(states, stages.one(k))
        return block

    def advance(self, states: Array, conditions: Conditions) -> Array:
        """The states after the last step."""
        for block in self.march(states, conditions):
            states = block[-1]
        return states

    def solve(self, scenario: Scenario, times: Array | None = None) -> Array:
        """The states at all times, the initial one included, or at those indices: (times, members, size)."""
        start = self.initial(scenario.conditions, scenario.draws)
        every = np.arange(scenario.conditions.steps + 1)
        wanted = np.isin(every, every if times is None else times)
        blocks, done = [start[None][wanted[:1]]], 1
        for block in self.march(start, scenario.conditions) if scenario.conditions.steps else ():
            blocks.append(block[wanted[done : done + len(block)]])
            done += len(block)
        return np.concatenate(blocks)

    def step_weights(self, stages: Stages, members: int, states: States = None) -> Array:
        """The weights of the mass, stiffness and load parts in each θ-step. `states` by variable give the secants."""
        return stages.weights(self._secants if isinstance(states, dict) else self._driving, members, states)

    def kernel_parts(self, inputs: Iterable[str]) -> tuple[tuple[Array, int, Array], bool]:
        """The first three arguments of `march_numpy`, and its last for a model with these `inputs`."""
        return self._parts, not self._operator_names.isdisjoint(("t", *inputs))

    def load_kernel(self) -> None:
        """Compile or load the kernel now, so that the first step is as quick as the others."""
        if self._dense is not None:
            self._dense.load_kernel()
            return
        nothing = np.empty((0, 0, 0))
        self._kernel(*self._parts, nothing, nothing, np.empty((0, self.size)), np.empty(0), np.empty(0), False)

    def _solve(self, states: Array, stages: Stages, middle: States) -> Array:
        weights = self.step_weights(stages, members := len(states), middle)
        fixed = stages.end_values(self._boundary, members) if self._boundary else np.empty((len(weights), members, 0))
        varying = not self._operator_names.isdisjoint(("t", *stages.conditions.inputs))
        states = np.ascontiguousarray(states)
        return self._kernel(*self._parts, weights, fixed, states, stages.lengths, stages.thetas, varying)

    def _iterate(self, old: Array, step: Stages) -> Array:
        """Picard's iteration. Each member stops on its own, so its result does not depend on the others."""
        theta, new, active = step.thetas[0], old.copy(), np.arange(len(old))
        previous, relaxation = np.full(len(old), np.inf), np.ones(len(old))
        for _ in range(NONLINEAR_ITERATIONS):
            middle = {"T": theta * new[active] + (1 - theta) * old[active], BEFORE: old[active], AFTER: new[active]}
            with np.errstate(all="ignore"):
                change = self._solve(old[active], step.of_members(active), middle)[0] - new[active]
            size = np.abs(change).max(axis=1)
            relaxation[active] = np.maximum(relaxation[active] / (1 + (size > 0.9 * previous[active])), 0.1)
            new[active] += relaxation[active, None] * change
            previous[active] = size
            moving = size > NONLINEAR_TOLERANCE * np.abs(new[active]).max(axis=1)
            active = active[moving]
            if not len(active):
                return new
        raise unsettled(list(self.terms), new[active[0]], change[moving][0], step.conditions.times[-1], int(active[0]))

    def _follow_front(self, old: Array, step: Stages) -> Array:
        """Picard's iteration would step over latent heat."""
        guess = np.hstack([old[:, : self.free], step.end_values(self._boundary, len(old))[0]])
        with np.errstate(all="ignore"):
            return solved(FrontEquations(self._secants, self.of("latent"), self._parts, old, step), guess)

    @cached_property
    def _dense(self) -> DenseMarch | None:
        suits = (self.nonlinear or not self.symmetric) and self.free and not self.of("latent")
        return DenseMarch(self._driving, self.symmetric) if suits and dense_kernel() else None

    @cached_property
    def _secants(self) -> list[Term]:
        return [term.secant for term in self._driving]

    @cached_property
    def _driving(self) -> list[Term]:
        return self.of("mass", "stiffness", "load")

    @cached_property
    def _boundary(self) -> list[Term]:
        return self.of("boundary")

    @cached_property
    def _operator_names(self) -> frozenset[str]:
        return frozenset().union(*(term.coefficient.names for term in self.of("mass", "stiffness")))

    @cached_property
    def _parts(self) -> tuple[Array, int, Array]:
        matrices = np.concatenate([term.part for term in self.of("mass", "stiffness")]).transpose(1, 2, 0)
        loads = np.vstack([np.empty((0, self.free)), *(term.part for term in self.of("load"))]).T
        masses = sum(len(term.part) for term in self.of("mass"))
        return np.ascontiguousarray(matrices), masses, np.ascontiguousarray(loads)

    @property
    def _kernel(self) -> Callable[..., Array]:
        return (self.symmetric and kernel("romassim.reduction.models.march_kernel", "march_compiled")) or march_numpy
