"""Reduced models that are nonlinear or not symmetric, laid out for the compiled march in `dense_kernel`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.kernels.compiling import kernel
from romassim.fem.stepping.newton import unsettled
from romassim.fem.stepping.programs import Code, TermPrograms
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import Conditions, Stepping, Term

SPARE = 32  # the kernel takes so many numbers at a time, and so may go as far beyond the end of a row


class Stack(NamedTuple):
    """Rows in one flat array, which has `SPARE` numbers after the last."""

    values: Array
    starts: Array
    length: int

    @classmethod
    def of(cls, rows: Array) -> "Stack":
        count, length = rows.shape
        return cls(np.r_[rows.ravel(), np.zeros(SPARE)], np.arange(count) * length, length)


class Layout(NamedTuple):
    """What the kernel knows of a model. Its weights are those of the masses, the stiffnesses and then the loads.

    A matrix is flat, with entry (i, j) at `offsets[i] + j`. Of a symmetric one, only those with j ≥ i are held.
    """

    symmetric: bool
    offsets: Array
    matrices: Stack  # a row for each part
    masses: int
    mass_columns: Stack  # a row for each coordinate: that column of every mass part in turn
    loads: Stack
    probe: Stack  # a row for each coordinate: what it adds to the temperature at each point
    given: Array  # the places of the weights that do not depend on T
    found: Array  # and of those at the points
    code: Code


def dense_kernel() -> Callable[..., Any] | None:
    return kernel("romassim.reduction.models.dense_kernel", "march")


class DenseMarch:
    """`terms` are the mass, stiffness and load terms, in that order, with their stacks of parts."""

    def __init__(self, terms: list[Term], symmetric: bool) -> None:
        self._terms = terms
        self._given = [term for term in terms if term.probe is None]
        in_T = [replace(term.secant, uptake=None) for term in terms if term.probe is not None]
        self._programs = TermPrograms(in_T)
        self._operator_names = frozenset().union(*(term.coefficient.names for term in terms if term.role != "load"))
        matrices = np.concatenate([term.part for term in terms if term.role != "load"])
        _, free, size = matrices.shape
        masses = sum(len(term.part) for term in terms if term.role == "mass")
        held = np.triu(np.ones((free, size), bool), 0 if symmetric else -free)
        is_found = np.concatenate([np.full(term.count, term.probe is not None) for term in terms])
        self._layout = Layout(
            bool(symmetric),
            np.cumsum(held.sum(axis=1)) - size,
            Stack.of(matrices[:, held]),
            masses,
            Stack.of(matrices[:masses].reshape(-1, size).T),
            Stack.of(np.vstack([np.empty((0, free)), *(term.part for term in terms if term.role == "load")])),
            Stack.of(np.vstack([np.empty((0, size)), *(term.probe for term in in_T)]).T),
            np.flatnonzero(~is_found),
            np.flatnonzero(is_found),
            self._programs.code,
        )

    def march(self, states: Array, stages: Stages, fixed: Array) -> Array:
        """The states after each θ-step, given the `fixed` coordinates there, (θ-steps, members, fixed)."""
        march, members = dense_kernel(), len(states)
        assert march is not None
        with np.errstate(all="ignore"):
            weights, samples = stages.weights(self._given, members), self._programs.samples(stages, members)
        varying = not self._operator_names.isdisjoint(("t", *stages.conditions.inputs))
        arrays = map(np.ascontiguousarray, (weights, fixed, states, stages.lengths, stages.thetas))
        result, stage, member, change = march(self._layout, samples, *arrays, varying)
        if stage < 0:
            return result
        raise unsettled(self._terms, result[stage, member], change, stages.conditions.times[stage + 1], member)

    def load_kernel(self) -> None:
        march, nothing = dense_kernel(), np.empty((0, 0, 0))
        assert march is not None
        samples = TermPrograms([]).samples(Stages.of(Stepping(), Conditions(np.zeros(2))), 0)
        march(self._layout, samples, nothing, nothing, np.empty((0, 0)), np.empty(0), np.empty(0), False)
