"""Expressions as programs for a stack machine, so that one compiled solver serves every case."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from romassim.case.curves import Curve
from romassim.case.expressions import Expression
from romassim.core.arrays import Array
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import AFTER, BEFORE, Term

VARIABLES = ("T", BEFORE, AFTER, "x", "y", "z")  # what differs from point to point
_BINARY = ("+", "-", "*", "/", "min", "max", "**", "%", "<", "<=", ">", ">=", "and", "or", "fmax", "atan2", "hypot")
_UNARY = ("abs", "exp", "log", "sqrt", "tanh", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh")
_UNARY_TOO = ("log10", "sign", "floor", "ceil", "erf", "erfc")
CODES = ("variable", "slot", "curve", "integral", "where", *_BINARY, *_UNARY, *_UNARY_TOO)
VARIABLE, SLOT, CURVE, INTEGRAL, WHERE, FIRST_BINARY = range(6)
FIRST_UNARY = FIRST_BINARY + len(_BINARY)


@dataclass
class Program:
    """Pairs of a code and its operand. A slot is a part without `variables`, which NumPy evaluates beforehand."""

    curves: list[Curve]
    slots: list[Expression] = field(default_factory=list)
    steps: list[tuple[int, int]] = field(default_factory=list)
    variables: tuple[str, ...] = VARIABLES

    def add(self, expression: Expression) -> int:
        """Append the steps that push the expression's value. Returns the depth of stack that they need."""
        head, arguments = expression.head, expression.arguments
        if expression.names.isdisjoint(self.variables):
            if expression not in self.slots:
                self.slots.append(expression)
            self.steps.append((SLOT, self.slots.index(expression)))
            return 1
        if not arguments:
            self.steps.append((VARIABLE, self.variables.index(str(head))))
            return 1
        if head == "clip":
            return self.add(Expression("min", (Expression("max", arguments[:2]), arguments[2])))
        if head in ("min", "max") and len(arguments) > 2:
            return self.add(Expression(head, (Expression(head, arguments[:-1]), arguments[-1])))
        depth = max([below + self.add(argument) for below, argument in enumerate(arguments)])
        if expression.curve is not None and expression.curve not in self.curves:
            self.curves.append(expression.curve)
        self.steps.append((CODES.index(str(head)), self.curves.index(expression.curve) if expression.curve else 0))
        return depth


def curve_tables(curves: list[Curve]) -> tuple[Array, Array]:
    """For the interpreter: where each curve starts, and the x, y and area so far of them all."""
    starts = np.cumsum([0, *(len(curve.x) for curve in curves)])
    return starts, np.hstack([np.zeros((3, 0)), *([curve.x, curve.y, curve.areas] for curve in curves)])


class Code(NamedTuple):
    """Some terms' programs, as a kernel takes them."""

    bounds: Array  # for each term: its first and last point, and three bounds of its expressions' steps
    steps: Array
    depth: int
    xyz: Array  # (3, points)
    curve_starts: Array
    curves: Array  # x, y and the area so far


class Samples(NamedTuple):
    """The values of the programs' slots, as from `Stages.samples`."""

    starts: Array  # (terms, θ-steps + 1)
    factors: Array
    slots: Array  # (samples, members, slots)


class TermPrograms:
    """For terms that are given point by point: each one's coefficient, and then its `uptake` if it has one."""

    def __init__(self, terms: Sequence[Term]) -> None:
        curves: list[Curve] = []
        self._terms, self._programs = terms, [Program(curves) for _ in terms]
        bounds, steps, depth, last = [], list[tuple[int, int]](), 1, 0
        for term, program in zip(terms, self._programs, strict=True):
            depth, first = max(depth, program.add(term.coefficient)), len(steps)
            middle = first + len(program.steps)
            depth = depth if term.uptake is None else max(depth, program.add(term.uptake))
            steps += program.steps
            bounds.append([last, last + term.count, first, middle, len(steps)])
            last += term.count
        self.code = Code(
            np.array(bounds, np.int64).reshape(-1, 5),
            np.array(steps, np.int64).reshape(-1, 2),
            depth,
            np.vstack([np.zeros((0, 3)), *(term.points for term in terms if term.points is not None)]).T.copy(),
            *curve_tables(curves),
        )

    def samples(self, stages: Stages, members: int) -> Samples:
        found = [stages.samples(term) for term in self._terms]
        factors = np.concatenate([np.zeros(0), *(each for _, each, _ in found)])
        slots = np.zeros((len(factors), members, max((len(program.slots) for program in self._programs), default=0)))
        starts, first = np.empty((len(found), len(stages) + 1), np.int64), 0
        for program, (conditions, own, offsets), row in zip(self._programs, found, starts, strict=True):
            row[:-1], row[-1] = first + offsets, first + len(own)
            scope = conditions.scope(slice(None)) if program.slots else {}
            for k, slot in enumerate(program.slots):
                slots[first : row[-1], :, k : k + 1] = slot(scope)
            first += len(own)
        return Samples(starts, factors, slots)
