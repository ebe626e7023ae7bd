"""A heat problem as a sum of terms, each a coefficient times a matrix or a vector:

    M(θ) u′ + A(θ) u = f(θ) on the free unknowns,   u = g(θ) on the fixed ones,   u(0) = u₀(θ).

The full-order and the reduced model differ only in the size of those matrices and vectors.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from romassim.case.expressions import Expression, Scope
from romassim.case.physics import Time
from romassim.core import limits
from romassim.core.arrays import Array
from romassim.core.errors import InputError

Role = Literal["mass", "stiffness", "load", "boundary", "initial"]
ROLES: tuple[Role, ...] = ("mass", "stiffness", "load", "boundary", "initial")

NONLINEAR_TOLERANCE = 1e-9
NONLINEAR_ITERATIONS = 200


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

    def evaluate(self, scope: Scope, states: Array | None = None) -> Any:
        """Values that broadcast to (times, members, points)."""
        if self.points is None:
            return self.coefficient(scope)
        local = {**scope, "x": self.points[:, 0], "y": self.points[:, 1], "z": self.points[:, 2]}
        if isinstance(self.probe, np.ndarray) and states is not None:
            local["T"] = np.einsum("ms,ks->mk", states, self.probe)  # unlike BLAS, the same in any chunk of members
        elif self.probe is not None and states is not None:
            local["T"] = (self.probe @ states.T).T
        return self.coefficient(local)

    def averaged(self, scope: Scope, members: int, states: Array | None = None) -> Array:
        """The mean over the scope's times, (members, points)."""
        values = np.asarray(self.evaluate(scope, states))
        values = values.mean(axis=0) if values.ndim == 3 else values
        return np.broadcast_to(values, (members, self.count))

    @property
    def count(self) -> int:
        """How many values the coefficient has."""
        return 1 if self.points is None else len(self.points)


@dataclass(frozen=True)
class MeasuredInput:
    """A measured input, and the range that it is trained on."""

    column: str
    low: float
    high: float
    noise: float = 0.0
    temperature: bool = False


@dataclass(frozen=True)
class Stepping:
    """The θ-scheme: `implicitness` is 1 for implicit Euler and 1/2 for Crank-Nicolson. Steady if `step` is None."""

    step: float | None = None
    end: float = 0.0
    implicitness: float = 1.0

    @classmethod
    def of(cls, time: Time) -> Stepping:
        return cls(time.step, time.end, 1.0 if time.scheme == "implicit-euler" else 0.5)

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
    """What drives some members over equal steps: parameters (members,) and inputs (times, members), by name."""

    times: Array
    parameters: Mapping[str, Array] = field(default_factory=dict)
    inputs: Mapping[str, Array] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def duration(self) -> float:
        """The length of one step, in seconds."""
        return float(self.times[-1] - self.times[0]) / self.steps

    def scope(self, times: slice | Array) -> dict[str, Array]:
        """The variables of expressions at these time indices. They broadcast to (times, members, points)."""
        scope = {name: values[:, None] for name, values in self.parameters.items()}
        for name, values in self.inputs.items():
            scope[name] = values[times, :, None]
        scope["t"] = self.times[times, None, None]
        return scope

    def of_members(self, members: Any) -> Conditions:
        return Conditions(
            self.times,
            {name: values[members] for name, values in self.parameters.items()},
            {name: values[:, members] for name, values in self.inputs.items()},
        )

    def halved(self) -> Conditions:
        """The same conditions with steps half as long; the inputs are interpolated linearly."""

        def finer(values: Array) -> Array:
            doubled = np.repeat(values, 2, axis=0)
            return (doubled[:-1] + doubled[1:]) / 2

        return Conditions(finer(self.times), self.parameters, {name: finer(v) for name, v in self.inputs.items()})

    def pieces(self, steps: int) -> Iterator[Conditions]:
        """The same conditions, at most so many steps at a time."""
        if self.steps <= steps:
            yield self
            return
        for first in range(0, self.steps, steps):
            rows = slice(first, first + steps + 1)
            yield replace(self, times=self.times[rows], inputs={name: v[rows] for name, v in self.inputs.items()})


def weights_of(terms: list[Term], scope: Scope, times: int, members: int, states: Array | None = None) -> Array:
    """The values of all the terms' coefficients, (times, members, values)."""
    weights = np.empty((times, members, sum([term.count for term in terms])))
    first = 0
    for term in terms:
        weights[:, :, first : (first := first + term.count)] = term.evaluate(scope, states)
    return weights


def step_weights(
    terms: list[Term], conditions: Conditions, implicitness: float, members: int, states: Array | None = None
) -> Array:
    """The coefficients in each step, (steps, members, values): at its end for implicit Euler, else both ends' mean."""
    if implicitness == 1:
        return weights_of(terms, conditions.scope(slice(1, None)), conditions.steps, members, states)
    weights = weights_of(terms, conditions.scope(slice(None)), conditions.steps + 1, members, states)
    return (weights[:-1] + weights[1:]) / 2
