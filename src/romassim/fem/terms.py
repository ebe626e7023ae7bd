"""A heat problem as a sum of terms, each a coefficient times a matrix or a vector:

    M(θ) u′ + A(θ) u = f(θ) on the free unknowns,   u = g(θ) on the fixed ones,   u(0) = u₀(θ).

The full-order and the reduced model differ only in the size of those matrices and vectors.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from romassim.case.expressions import Expression, Scope, operation
from romassim.case.physics import Time
from romassim.core import limits
from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.maps import at_points, is_in_space
from romassim.fem.stepping.jumps import jumps_with, switches_of

# "latent" is a heat capacity with a peak. It is kept apart from "mass" because it cannot be interpolated.
Role = Literal["mass", "latent", "stiffness", "load", "boundary", "initial"]
ROLES: tuple[Role, ...] = ("mass", "latent", "stiffness", "load", "boundary", "initial")
BEFORE, AFTER = "T before", "T after"  # the variables for the temperature at a step's ends
States = Array | Mapping[str, Array] | None  # (members, size) for T, or by variable

FIRST_STEPS = 100  # from the start to `end`, if the case gives no step and so many are enough
SAME_LENGTH = 1 + 1e-6  # steps within this ratio differ only by the rounding of their times
_RESOLVED_CHANGE = 1e-5  # K; over a smaller one, rounding would spoil a difference of enthalpies


@dataclass(frozen=True)
class Term:
    """`coefficient` × `part`.

    A coefficient that cannot be separated from space is evaluated at `points` (k, 3), where `probe` gives the
    temperature. In a full-order model `part` then assembles from those k values; in a reduced one it is a stack with
    one matrix or vector for each (and a stack of one for a separable term).
    """

    role: Role
    coefficient: Expression
    part: Any
    points: Array | None = None
    probe: Any = None
    definite: bool = True  # a matrix that is symmetric and positive semi-definite
    uptake: Expression | None = None  # of a heat capacity that depends on T: its integral from BEFORE to AFTER

    def evaluate(self, scope: Scope, states: States = None) -> Any:
        """Values that broadcast to (times, members, points)."""
        if self.points is None:
            return self.coefficient(scope)
        local = at_points(scope, self.points, self.coefficient.names)
        if self.probe is not None and states is not None:
            named = {"T": states} if isinstance(states, np.ndarray) else states
            local |= {name: self.temperatures(named[name]) for name in self.coefficient.names & named.keys()}
        return self.coefficient(local)

    def temperatures(self, states: Array) -> Array:
        """At the points, (members, points)."""
        if isinstance(self.probe, np.ndarray):
            return np.einsum("ms,ks->mk", states, self.probe)  # unlike BLAS, the same in any chunk of members
        return (self.probe @ states.T).T

    @cached_property
    def taken_up(self) -> Term:
        """The same term with its `uptake` as the coefficient."""
        assert self.uptake is not None
        return replace(self, coefficient=self.uptake, uptake=None)

    @cached_property
    def secant(self) -> Term:
        """The same term with the mean heat capacity from BEFORE to AFTER, if it depends on T."""
        if self.uptake is None:
            return self
        change = Expression(AFTER) - Expression(BEFORE)
        is_resolved = operation(">", operation("abs", change), Expression(_RESOLVED_CHANGE))
        return replace(self, coefficient=operation("where", is_resolved, self.uptake / change, self.coefficient))

    @cached_property
    def jumps_with_temperature(self) -> bool:
        return self.uptake is None and jumps_with(self.coefficient, "T")

    def assembled(self, values: Array) -> Any:
        """A full-order term's matrix or vector, for one member's values of the coefficient."""
        return values[0] * self.part if self.points is None else self.part(values)

    def averaged(self, scope: Scope, states: Array | None = None) -> Array:
        """A single member's mean over the scope's times, (points,)."""
        values = np.asarray(self.evaluate(scope, states))
        values = values.mean(axis=0) if values.ndim == 3 else values
        return np.broadcast_to(values, (1, self.count))[0]

    @cached_property
    def switches(self) -> tuple[Expression, ...]:
        return switches_of(self.coefficient)

    @property
    def count(self) -> int:
        """How many values the coefficient has."""
        return 1 if self.points is None else len(self.points)


@dataclass(frozen=True)
class MeasuredInput:
    """An input, and the range that it is trained on. The `column` of one that is `unknown` is just its name."""

    column: str
    low: float
    high: float
    noise: float = 0.0
    temperature: bool = False
    unknown: bool = False
    convert: Expression | None = None  # of `value`, the logged number
    held: bool = False  # whether a value stands until the next one
    delay: float = 0.0  # it acts so many seconds later than its column says


@dataclass(frozen=True)
class Stepping:
    """A time scheme, which `fem.stepping.stages` describes. The problem is steady if `step` is None."""

    step: float | None = None
    end: float = 0.0
    implicitness: float = 1.0  # 1 for implicit Euler, 1/2 for a second-order scheme
    stages: int = 1  # 2 for the L-stable second-order scheme
    splits: int = 1  # every step is taken in so many parts
    input_step: float = 0.0  # if longer than `step`, made-up inputs vary as slowly as for this one
    shortest: float = 0.0  # the least time between two rows of the logs that the model is built for, if there are any

    @classmethod
    def of(cls, time: Time, steps: int = FIRST_STEPS) -> Stepping:
        """Without a step in the case, this has the first one to try: that of so many `steps`."""
        step = time.step or time.end / steps
        theta = 1.0 if time.scheme == "implicit-euler" else 0.5
        stages = 2 if time.scheme == "sdirk2" else 1
        return cls(step, time.end, theta, stages, input_step=0.0 if time.step else step)

    def finer(self, splits: int) -> Stepping:
        """The same steps, each taken in so many parts by the L-stable second-order scheme."""
        return self if self.steady else replace(self, implicitness=0.5, stages=2, splits=splits * self.splits)

    @property
    def steady(self) -> bool:
        return self.step is None

    def counts(self, durations: Array) -> Array:
        """How many steps `times` takes for each of these durations, or none if it has no length."""
        return np.ceil(durations / self.step * (1 - 1e-9)).astype(int)

    def times(self, start: float = 0.0, end: float | None = None) -> Array:
        """Equal steps, none longer than `step`. A steady problem takes a single one, of no length."""
        end = self.end if end is None else end
        if self.step is None:
            return np.array([end, end])
        count = math.ceil((end - start) / self.step * (1 - 1e-9))
        if count <= 1:
            return np.array([start, end])
        if count > limits.STEPS:
            raise InputError(
                f"Going from time {start:g} to {end:g} takes {count:.3g} steps, over the limit of {limits.STEPS:,}. "
                "The model starts at time 0: check the log's time column and its unit."
            )
        return np.linspace(start, end, count + 1)


@dataclass(frozen=True)
class Conditions:
    """What drives some members over some steps: parameters (members,) and inputs (times, members), by name.

    A parameter that varies in space is an `InSpace`. An input follows straight lines between the times, unless it is
    `held`: then its value at each time is the one that it had throughout the step that ends there.
    """

    times: Array
    parameters: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, Array] = field(default_factory=dict)
    even: bool = True  # whether all steps have one length
    held: frozenset[str] = frozenset()

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def duration(self) -> float:
        """The mean length of a step, in seconds."""
        return float(self.times[-1] - self.times[0]) / self.steps

    def scope(self, times: slice | Array) -> dict[str, Array]:
        """The variables of expressions at these time indices. They broadcast to (times, members, points)."""
        scope = {name: v if is_in_space(v) else v[:, None] for name, v in self.parameters.items()}
        for name, values in self.inputs.items():
            scope[name] = values[times, :, None]
        scope["t"] = self.times[times, None, None]
        return scope

    @property
    def has_maps(self) -> bool:
        return any(map(is_in_space, self.parameters.values()))

    def of_members(self, members: Any) -> Conditions:
        parameters = {name: values[members] for name, values in self.parameters.items()}
        inputs = {name: values[:, members] for name, values in self.inputs.items()}
        return Conditions(self.times, parameters, inputs, self.even, self.held)

    def as_logged(self, name: str) -> Array:
        """An input as a log has it, (times, members). There, a held value stands until the next row."""
        values = self.inputs[name]
        return np.concatenate([values[1:], values[-1:]]) if name in self.held else values

    def at(self, places: Array, steps: Array | None = None) -> Conditions:
        """At fractional indices of the times. A whole one belongs to the step before it, unless `steps` say which."""
        before = np.minimum(places.astype(int), self.steps - 1)
        share = places - before
        inputs = {name: v[before] + share[:, None] * (v[before + 1] - v[before]) for name, v in self.inputs.items()}
        ends = np.ceil(places).astype(int) if steps is None else steps + 1
        inputs |= {name: self.inputs[name][ends] for name in self.held}
        times = np.interp(places, np.arange(len(self.times)), self.times)
        return Conditions(times, self.parameters, inputs, self.even, self.held)

    def part(self, first: int, steps: int) -> Conditions:
        rows = slice(first, first + steps + 1)
        inputs = {name: values[rows] for name, values in self.inputs.items()}
        return Conditions(self.times[rows], self.parameters, inputs, self.even, self.held)

    def even_pieces(self) -> Iterator[Conditions]:
        """The same conditions, in stretches whose steps have one length."""
        for first, last in pairwise(stretches(self.times, SAME_LENGTH)):
            yield replace(self.part(first, last - first), even=True)

    def pieces(self, steps: int) -> Iterator[Conditions]:
        """The same conditions, at most so many steps at a time."""
        if self.steps <= steps:
            yield self
            return
        for first in range(0, self.steps, steps):
            yield self.part(first, steps)


def held_names(inputs: Mapping[str, MeasuredInput], stepping: Stepping) -> frozenset[str]:
    """For `Conditions.held`. A steady problem has no steps to hold a value over."""
    return frozenset(name for name, each in inputs.items() if each.held and not stepping.steady)


def held_means(times: Array, logged: Array, values: Array) -> Array:
    """A held input as `Conditions` have it at the `times`, from its `values` at the `logged` times.

    A step in which it switches gets its mean.
    """
    standing = values[np.maximum(np.searchsorted(logged, times, "right") - 1, 0)]
    means = np.r_[standing[0], standing[:-1]]
    for switch, jump in zip(logged[1:].tolist(), np.diff(values).tolist(), strict=True):
        if jump and times[0] < switch < times[-1]:
            end = np.searchsorted(times, switch)
            means[end] += jump * (times[end] - switch) / (times[end] - times[end - 1])
    return means


def stretches(times: Array, ratio: float) -> list[int]:
    """The indices that divide the times into stretches, in which no step is over `ratio` times as long as another."""
    edges, shortest, longest = [0], math.inf, 0.0
    for index, length in enumerate(np.diff(times).tolist()):
        shortest, longest = min(shortest, length), max(longest, length)
        if longest > ratio * shortest:
            edges.append(index)
            shortest = longest = length
    return [*edges, len(times) - 1]


def weights_of(terms: list[Term], scope: Scope, times: int, members: int, states: States = None) -> Array:
    """The values of all the terms' coefficients, (times, members, values)."""
    weights = np.empty((times, members, sum([term.count for term in terms])))
    first = 0
    for term in terms:
        last = first + term.count
        weights[:, :, first:last] = term.evaluate(scope, states)
        first = last
    return weights
