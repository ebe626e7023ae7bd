"""A model at given parameters as M u′ + K u = F w, in reduced coordinates. Its fixed coordinates are G w."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from romassim.case.expressions import ONE, Expression
from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.core.maps import at_points
from romassim.exporting.operating_point import OperatingPoint
from romassim.exporting.signals import WeightedSum, name_of, weighted_sum
from romassim.fem.terms import Term, weights_of
from romassim.model.model import Model

_MOST_SIGNALS = 8  # of one term. With more, its shape in space changes with time
LINEARISE = "Ask for it to be linearised about a state, with linearise=True or --linearise."
_TERMS = {"mass": "heat capacity", "latent": "latent heat", "stiffness": "conductance", "load": "load"}


@dataclass(frozen=True)
class Equations:
    """M, K and F have a row for each free coordinate, and then for each of the `flows`, which is M u′ + K u − F w."""

    M: Array
    K: Array
    F: Array
    G: Array
    signals: list[Expression]  # w, with 1 as the last
    start: Array  # u at time 0
    start_inputs: dict[str, float]
    flows: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, model: Model, point: OperatingPoint) -> Equations:
        """Exactly, for a linear model."""
        data, reduced = model.data, model.data.reduced
        refuse_what_changes(model)
        flows = [watch for watch in data.watches if watch.rows is None]
        # Each term with the first of its rows, and its parts as (points, rows, ...).
        terms = [(0, term, term.part) for term in reduced.of("mass", "stiffness", "load")]
        for row, watch in enumerate(flows, reduced.free):
            terms += [(row, term, term.part[:, None] * (-1 if term.role == "load" else 1)) for term in watch.terms]
        scope, count = point.conditions({}).scope(slice(1)), reduced.free + len(flows)
        matrices = {role: np.zeros((count, reduced.size)) for role in ("mass", "stiffness")}
        loads: dict[Expression, Array] = {}
        for row, term, parts in terms:
            rows = slice(row, row + parts.shape[1])
            if term.role != "load":
                matrices[term.role][rows] += np.tensordot(weights_of([term], scope, 1, 1)[0, 0], parts, 1)
                continue
            for part, weights in zip(parts, _weighted_sums(term, point), strict=True):
                for signal, weight in weights.items():
                    loads.setdefault(signal, np.zeros(count))[rows] += weight * part
        fixed = [weights for term in reduced.of("boundary") for weights in _weighted_sums(term, point)]

        inputs = [Expression(name) for name in data.inputs]
        used = dict.fromkeys([*loads, *(signal for weights in fixed for signal in weights)])
        # An input that acts only through an expression of it would be a column of zeros.
        hidden = {name for signal in used if signal not in inputs for name in signal.names}
        plain = [signal for signal in inputs if signal in used or signal.head not in hidden]
        signals = [*plain, *(signal for signal in used if signal not in (*inputs, ONE)), ONE]
        F = np.column_stack([loads.get(signal, np.zeros(count)) for signal in signals])
        G = np.array([[weights.get(signal, 0.0) for signal in signals] for weights in fixed]).reshape(-1, len(signals))
        start_inputs = _start_inputs(model, point)
        start = reduced.initial(point.conditions(start_inputs), np.zeros((1, 0)))[0]
        return cls(
            matrices["mass"], matrices["stiffness"], F, G, signals, start, start_inputs, [watch.name for watch in flows]
        )


def refuse_what_changes(model: Model) -> None:
    """By its place in the case, if there is one."""
    data, reduced = model.data, model.data.reduced
    varying = {"t", "T", *data.inputs}
    terms = [term for term in reduced.of("mass", "latent", "stiffness") if term.coefficient.names & varying]
    if not (reduced.nonlinear or terms):
        return
    for place, key, expression in model.case.expressions() if model.case else ():
        is_load = key in ("source", "flux", "temperature", "ambient", "mean", "initial", "std")
        if key in ("emissivity", "latent_heat") or "T" in expression.names:
            raise InputError(f"The model is not linear, because of [{place}] {key}. {LINEARISE}")
        if not is_load and (names := expression.names & varying):
            raise InputError(
                f"The model is not constant in time: [{place}] {key} depends on {listing(names)}. {LINEARISE}"
            )
    term = (terms or [term for term in reduced.terms if term.probe is not None])[0]
    raise InputError(f"The {_TERMS[term.role]} {name_of(term.coefficient)} is not constant. {LINEARISE}")


def _weighted_sums(term: Term, point: OperatingPoint) -> list[WeightedSum]:
    """One for each of the term's parts."""
    found = [weighted_sum(term.coefficient, numbers) for numbers in _numbers_at_points(term, point)]
    if len({signal for weights in found for signal in weights}) > _MOST_SIGNALS and term.points is not None:
        raise InputError(f"The load {name_of(term.coefficient)} changes its shape in space with time. {LINEARISE}")
    return found


def _numbers_at_points(term: Term, point: OperatingPoint) -> Iterator[dict[str, float]]:
    if term.points is None:
        yield point.numbers
        return
    scope = {name: value for name, value in point.conditions({}).scope(slice(1)).items() if name != "t"}
    local = at_points(scope, term.points, term.coefficient.names)
    known = {name: np.broadcast_to(local[name], (1, term.count))[0] for name in term.coefficient.names & local.keys()}
    yield from ({name: values[k] for name, values in known.items()} for k in range(term.count))


def _start_inputs(model: Model, point: OperatingPoint) -> dict[str, float]:
    """At time 0. Without a value, a temperature is taken to be the initial one, and any other input does not matter."""
    data, reduced = model.data, model.data.reduced
    known = point.first_inputs | point.given_inputs
    needed = {name for term in reduced.of("initial") for name in term.coefficient.names}
    if model.case is not None and model.case.initial.is_steady:
        stated = model.case.initial.steady
        needed = set(data.inputs) - set(stated if isinstance(stated, dict) else ())
    if lacking := (needed & data.inputs.keys()) - known.keys():
        raise InputError(
            f"The initial state depends on the input {listing(lacking)}. Give its value at time 0 with the parameters."
        )
    middle = {name: (signal.low + signal.high) / 2 for name, signal in data.inputs.items()}
    state = reduced.initial(point.conditions(middle | known), np.zeros((1, 0)))[0]
    level = float(np.median(state @ data.fields[: reduced.size]))
    return {name: level if each.temperature else middle[name] for name, each in data.inputs.items()} | known
