"""Find the times at which an expression jumps, such as the ends of a pulse, so that no step can miss them."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from romassim.case.expressions import Expression, operation
from romassim.core import limits
from romassim.core.arrays import Array
from romassim.core.errors import InputError

_JUMPING = {"<", "<=", ">", ">=", "floor", "ceil", "sign"}
_SAMPLES = 4  # a step is searched in so many parts, in case a test turns true and false again within it
_HALVINGS = 44  # of the bracket around a jump, which leaves it near rounding
_MOST_ROUNDS = 22  # each finds at least one more jump of a switch in every part that still has one


def switches_of(expression: Expression) -> tuple[Expression, ...]:
    """Expressions that are constant in time except where this one jumps; the inner ones first."""
    found = list(dict.fromkeys(_switches(expression)))
    return tuple(switch for switch, _ in found) if any(jumps for _, jumps in found) else ()


def jumps_with(expression: Expression, name: str) -> bool:
    """Whether the expression can jump as that variable changes."""
    return any(node.head in (*_JUMPING, "%") and name in node.names for node in expression.nodes())


def is_stepwise(node: Expression, parameters: Iterable[str]) -> bool:
    """Whether it is constant between the times that `jump_times` finds."""
    if node.names <= {*parameters, "x", "y", "z"}:
        return True
    if node.head in _JUMPING and node.names <= {"t", *parameters}:
        return True
    return bool(node.arguments) and all(is_stepwise(argument, parameters) for argument in node.arguments)


def _switches(node: Expression) -> Iterator[tuple[Expression, bool]]:
    for argument in node.arguments:
        yield from _switches(argument)
    if "t" not in node.names or node.names & {"x", "y", "z", "T"}:
        return
    if node.head in _JUMPING:
        yield node, True
    elif node.head == "%":
        yield operation("floor", operation("/", *node.arguments)), True
    elif node.head == "abs":  # no jump itself, but the middle of a pulse such as abs(t - 5) < 0.1
        yield operation("sign", *node.arguments), False


def jump_times(switches: tuple[Expression, ...], times: Array, parameters: Mapping[str, Array]) -> Array:
    """Times between which no member has a jump, from the first of `times` to the last.

    A switch on an input is not followed.
    """
    edges = np.interp(np.arange(_SAMPLES * (len(times) - 1) + 1) / _SAMPLES, np.arange(len(times)), times)
    for switch in switches:
        if switch.names <= {"t", *parameters}:
            values = {name: parameters[name] for name in switch.names - {"t"}}
            check_jumps([switch], edges, values)
            edges = np.union1d(edges, _jumps_of(switch, edges, values))
    return edges


def check_jumps(switches: Iterable[Expression], times: Array, parameters: Mapping[str, Array]) -> None:
    """Refuse a switch with too many jumps to find. Each changes its level by about 1, so the levels count them."""
    scope = {**parameters, "t": times[:, None]}
    for switch in switches:
        if switch.names <= scope.keys():
            with np.errstate(all="ignore"):
                changes = np.abs(np.diff(switch(scope), axis=0))
            if (count := changes.sum(axis=0, where=np.isfinite(changes)).max()) > limits.JUMPS:
                raise InputError(
                    f"An expression jumps {count:.3g} times between {times[0]:g} and {times[-1]:g} s, as {switch} "
                    f"does, and the limit is {limits.JUMPS:,}. Check its period, or give its mean over a period."
                )


def _jumps_of(switch: Expression, edges: Array, parameters: Mapping[str, Array]) -> Array:
    # Each part is looked at just inside its ends, which may themselves be jumps.
    members, margin = max(map(len, parameters.values()), default=1), 1e-12 * np.abs(edges).max()
    starts, ends = np.repeat(edges[:-1] + margin, members), np.repeat(edges[1:] - margin, members)
    owners, found = np.tile(np.arange(members), len(edges) - 1), []

    def at(times: Array) -> Array:
        return switch({name: values[owners] for name, values in parameters.items()} | {"t": times})

    for _ in range(_MOST_ROUNDS):
        changes = (starts < ends) & (at(starts) != at(ends))
        if not changes.any():
            break
        starts, ends, owners = starts[changes], ends[changes], owners[changes]
        # The level half way, so that a part with many jumps is halved and not shortened by one.
        first, low, high = at(starts), starts, ends
        half = np.abs(at(ends) - first) / 2
        for _ in range(_HALVINGS):
            before = np.abs(at(middle := (low + high) / 2) - first) < half
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        found.append(high)
        starts, ends, owners = np.r_[starts, high + margin], np.r_[low - margin, ends], np.r_[owners, owners]
    return np.concatenate([np.zeros(0), *found])
