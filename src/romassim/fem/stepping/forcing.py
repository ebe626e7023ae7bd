"""What drives a linear model in each θ-step, as signals in time, each with a factor that the parameters give.

A fit runs one record for many values of the parameters. Taken apart so, its signals are worked out only once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from romassim.case.expressions import ONE, Expression
from romassim.core.arrays import Array
from romassim.fem.forms.separation import ProductSum, separate
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import Conditions, Term

# For a term: the conditions at some times, a factor for each, and where each θ-step's times start.
Sampler = Callable[[Term], tuple[Conditions, Array, Array]]


@dataclass(frozen=True)
class Signals:
    """The weights of some terms' parts. Each is the sum of its signals times their factors."""

    values: Array  # (stages, members, signals), with a single member if all share them
    factors: tuple[Expression, ...]
    parts: Array  # (signals, parts): a 1 at the part that each signal weighs

    @classmethod
    def of(cls, terms: list[Term], stages: Stages, sampler: Sampler) -> Signals:
        timed = frozenset(("t", *stages.conditions.inputs))
        values, factors, parts, first = [np.empty((len(stages), 1, 0))], list[Expression](), list[int](), 0
        for term in terms:
            sampled = sampler(term)
            for signal, factor in _products(term, timed):
                values.append(_summed(replace(term, coefficient=signal), *sampled))
                factors += [factor] * term.count
                parts += range(first, first + term.count)
            first += term.count
        members = max(each.shape[1] for each in values)
        stacked = np.concatenate([np.broadcast_to(each, (len(each), members, each.shape[2])) for each in values], 2)
        return cls(stacked, tuple(factors), np.eye(first)[parts])

    def mix(self, parameters: Mapping[str, Any], members: int) -> Array:
        """Turns a member's signals into its weights, (members, signals, parts)."""
        factors = np.empty((members, len(self.factors)))
        for k, factor in enumerate(self.factors):
            factors[:, k] = factor(parameters)
        return factors[..., None] * self.parts

    def __getitem__(self, stages: slice) -> Signals:
        return replace(self, values=self.values[stages])


@dataclass(frozen=True)
class Forcing:
    """The loads within each θ-step, and the fixed temperatures at its end."""

    lengths: Array
    thetas: Array
    per_step: int
    loads: Signals
    fixed: Signals

    @classmethod
    def of(cls, loads: list[Term], boundaries: list[Term], stages: Stages) -> Forcing:
        count = len(stages)
        ends = stages.conditions.part(1, count - 1), np.ones(count), np.arange(count)
        within, at_ends = Signals.of(loads, stages, stages.samples), Signals.of(boundaries, stages, lambda _: ends)
        return cls(stages.lengths, stages.thetas, stages.per_step, within, at_ends)

    @property
    def steps(self) -> int:
        return len(self.thetas) // self.per_step

    def part(self, first: int, steps: int) -> Forcing:
        own = slice(first * self.per_step, (first + steps) * self.per_step)
        return Forcing(self.lengths[own], self.thetas[own], self.per_step, self.loads[own], self.fixed[own])


def has_plain_signals(terms: list[Term], parameters: frozenset[str], inputs: frozenset[str]) -> bool:
    """Whether the terms' signals are the same for all values of the `parameters`."""
    signals = (signal for term in terms for signal, _ in _products(term, inputs | {"t"}))
    return all(signal.names.isdisjoint(parameters) for signal in signals)


def _products(term: Term, timed: frozenset[str]) -> ProductSum:
    """A coefficient that cannot be taken apart is a signal as a whole."""
    found = _separated(term.coefficient, timed) if term.points is None else None
    return found or [(term.coefficient, ONE)]


_separated = lru_cache(maxsize=1024)(separate)


def _summed(term: Term, conditions: Conditions, factors: Array, starts: Array) -> Array:
    values = np.asarray(term.evaluate(conditions.scope(slice(None))))
    values = np.broadcast_to(values, np.broadcast_shapes(values.shape, (len(factors), 1, term.count)))
    if len(factors) == len(starts):
        return values
    # Not 0 times a value, which may be infinite at time 0.
    factors = factors[:, None, None]
    return np.add.reduceat(np.where(factors == 0, 0, values) * factors, starts)
