"""A coefficient as a weighted sum of signals: the inputs, the constant `one`, and whatever is not linear in them."""

import ast
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from romassim.case.expressions import ONE, Expression, operation

WeightedSum = dict[Expression, float]


def weighted_sum(expression: Expression, numbers: Mapping[str, Any]) -> WeightedSum:
    """The names in `numbers` get those values. So 3 k I² + 2 gives {I²: 3 k, 1: 2}."""
    if expression.names <= numbers.keys():
        return {ONE: float(expression(numbers))}
    parts = [weighted_sum(argument, numbers) for argument in expression.arguments]
    match expression.head, parts:
        case "+", [left, right]:
            return _added(left, right, 1.0)
        case "-", [left, right]:
            return _added(left, right, -1.0)
        case "/", [left, right] if right.keys() == {ONE}:
            return _added({}, left, 1 / right[ONE])
        case "*", [left, right] if left.keys() == {ONE}:
            return _added({}, right, left[ONE])
        case "*", [left, right] if right.keys() == {ONE}:
            return _added({}, left, right[ONE])
        case "*", [left, right] if len(left) == len(right) == 1:
            ((first, a),), ((second, b),) = left.items(), right.items()
            return {operation("*", first, second): a * b}
    for name in expression.names & numbers.keys():
        expression = expression.with_name(name, Expression(float(numbers[name])))
    return {expression: 1.0}


def _added(left: WeightedSum, right: WeightedSum, factor: float) -> WeightedSum:
    total: Any = Counter(left)
    total.update({signal: factor * weight for signal, weight in right.items()})
    return dict(total)


def name_of(signal: Expression) -> str:
    """As one would write it in a case, such as I**2."""
    if signal == ONE:
        return "one"
    text = str(signal)
    with suppress(SyntaxError):  # an input may be called by a word that Python keeps for itself
        text = ast.unparse(ast.parse(text, mode="eval"))
    return re.sub(r"(?<![\w.])(\d+)\.0\b", r"\1", text).replace(" ** ", "**")
