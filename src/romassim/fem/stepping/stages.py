"""Every scheme as a sequence of θ-steps, M (new − old) + dt A (θ new + (1 − θ) old) = dt f.

Implicit Euler and Crank-Nicolson take one for each step. The second-order scheme is Alexander's L-stable SDIRK
method, with γ = 1 − 1/√2. It takes two: θ = γ / (1 − γ) over the share 1 − γ of the step, and then θ = 1 over the
rest. Both have the same θ dt, and so the same matrix.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from romassim.core.arrays import Array
from romassim.fem.stepping.jumps import is_stepwise, jump_times
from romassim.fem.terms import Conditions, States, Stepping, Term, weights_of

_GAMMA = 1 - 1 / math.sqrt(2)
_GAUSS, _MIDPOINT = map(np.polynomial.legendre.leggauss, (4, 1))  # for the mean of a coefficient between two jumps


@dataclass
class Stages:
    """The θ-steps of some steps. The times of `conditions` are their ends."""

    conditions: Conditions
    thetas: Array
    lengths: Array  # 1 for a steady problem
    per_step: int

    @classmethod
    def of(cls, stepping: Stepping, conditions: Conditions) -> Stages:
        """Even steps get exactly the same length."""
        steps = conditions.steps
        thetas, shares = _pattern(stepping.implicitness, stepping.stages, stepping.splits, steps)
        per_step = len(thetas) // steps
        if stepping.steady or conditions.even:
            lengths = shares * (1.0 if stepping.steady else conditions.duration)
        else:
            lengths = shares * np.repeat(np.diff(conditions.times), per_step)
        if per_step > 1:
            ends = np.r_[0, np.cumsum(shares[: per_step - 1])]
            conditions = conditions.at(np.r_[(np.arange(steps)[:, None] + ends).ravel(), steps])
        return cls(conditions, thetas, lengths, per_step)

    def __len__(self) -> int:
        return len(self.thetas)

    def one(self, stage: int) -> Stages:
        own = slice(stage, stage + 1)
        return Stages(self.conditions.part(stage, 1), self.thetas[own], self.lengths[own], 1)

    def of_members(self, members: Array) -> Stages:
        return Stages(self.conditions.of_members(members), self.thetas, self.lengths, self.per_step)

    def end_values(self, terms: list[Term], members: int) -> Array:
        """The coefficients at the end of each θ-step, (stages, members, values)."""
        return weights_of(terms, self.conditions.scope(slice(1, None)), len(self), members)

    def weights(self, terms: list[Term], members: int, states: States = None) -> Array:
        """The coefficients in each θ-step, (stages, members, values). One that jumps in time enters as its mean."""
        conditions = self.conditions
        if self.per_step == 1 and self.thetas[0] == 1:
            weights = weights_of(terms, conditions.scope(slice(1, None)), len(self), members, states)
        elif conditions.held:  # a step does not start with the values with which the one before it ended
            sides, factors, starts = self._at_both_ends()
            parts = weights_of(terms, sides.scope(slice(None)), len(factors), members, states)
            parts[factors == 0] = 0
            weights = np.add.reduceat(parts * factors[:, None, None], starts)
        else:
            ends, thetas = weights_of(terms, conditions.scope(slice(None)), len(self) + 1, members, states), self.thetas
            weights = thetas[:, None, None] * ends[1:]
            # Not 0 times the start, which may be infinite at time 0.
            weights[thetas < 1] += (1 - thetas[thetas < 1, None, None]) * ends[:-1][thetas < 1]
        last = 0
        for term in terms:
            last += term.count
            if term.switches and conditions.times[-1] > conditions.times[0]:
                weights[..., last - term.count : last] = self._means(term, members, states)
        return weights

    def samples(self, term: Term) -> tuple[Conditions, Array, Array]:
        """`weights` as sums: the conditions at some times, a factor for each, and where each θ-step's times start."""
        conditions, count = self.conditions, len(self)
        if term.switches and conditions.times[-1] > conditions.times[0]:
            return self._between_jumps(term)
        if (self.thetas == 1).all() or term.coefficient.names.isdisjoint(("t", *conditions.inputs)):
            return conditions.part(1, count - 1), np.ones(count), np.arange(count)
        return self._at_both_ends()

    def _at_both_ends(self) -> tuple[Conditions, Array, Array]:
        steps = np.arange(len(self))
        conditions = self.conditions.at((steps[:, None] + [0.0, 1.0]).ravel(), steps.repeat(2))
        return conditions, np.column_stack([1 - self.thetas, self.thetas]).ravel(), 2 * steps

    def _means(self, term: Term, members: int, states: States) -> Array:
        conditions, factors, starts = self._between_jumps(term)
        parts = weights_of([term], conditions.scope(slice(None)), len(factors), members, states)
        return np.add.reduceat(parts * factors[:, None, None], starts)

    def _between_jumps(self, term: Term) -> tuple[Conditions, Array, Array]:
        times = self.conditions.times
        edges = jump_times(term.switches, times, self.conditions.parameters)
        halves, firsts = np.diff(edges)[:, None] / 2, np.searchsorted(edges, times)
        shares, weights = _MIDPOINT if is_stepwise(term.coefficient, self.conditions.parameters) else _GAUSS
        nodes = (edges[:-1, None] + halves * (1 + shares)).ravel()
        factors = halves * weights / np.diff(times).repeat(np.diff(firsts))[:, None]
        places = np.interp(nodes, times, np.arange(len(times)))
        return self.conditions.at(places), factors.ravel(), len(shares) * firsts[:-1]


@lru_cache(maxsize=256)
def _pattern(theta: float, stages: int, splits: int, steps: int) -> tuple[Array, Array]:
    """The θ of each θ-step, and its share of a step."""
    thetas, shares = ([theta], [1.0]) if stages == 1 else ([_GAMMA / (1 - _GAMMA), 1.0], [1 - _GAMMA, _GAMMA])
    return np.tile(thetas, splits * steps), np.tile(shares, splits * steps) / splits
