"""Bring a table from a file into SI units and °C, unless the case's formulas convert it themselves."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from romassim.case.conversions import parsed_convert
from romassim.case.expressions import Expression
from romassim.case.physics import Physics
from romassim.case.side_files import Column, read_points, refuse_remark
from romassim.core.arrays import Array
from romassim.core.errors import InputError, naming
from romassim.core.text.implied_units import UNCLEAR_TIME, unit_of_column
from romassim.core.text.names import names_difference, names_time, signal_unit
from romassim.core.text.stated_units import Unit, unit_in

_KINDS = {"t": "time", "T": "temperature", "x": "length", "y": "length", "z": "length"}
_TEMPERATURE_KEYS = ("temperature", "ambient", "mean", "melting")
_TEMPERATURE = re.compile(r"T\b|(?i:temp)")
_AS_WRITTEN = "To use the numbers as they are written, take the unit out of the file."


def standard_points(case: Physics, name: str, path: Path) -> list[list[float]]:
    """The points of the table `name`, which `case` holds as they are written in the file."""
    x, y, remarks = read_points(path)
    uses = [(key, value) for _, key, value in case.expressions() if any(_calls(value, name))]
    if calibrations := [value for value in _converts(case) if any(_calls(value, name))]:
        with naming(f"[tables] {name}"):
            return _calibration_points(name, x, y, calibrations, bool(uses))
    arguments = [call.arguments[0] for _, value in uses for call in _calls(value, name)]
    kinds = {_KINDS[variable] for argument in arguments for variable in argument.names & _KINDS.keys()}
    value_kind = "temperature" if any(key in _TEMPERATURE_KEYS for key, _ in uses) else "other"
    argument_kind = next(iter(kinds)) if len(kinds) == 1 else "other"
    x = x._replace(unit=unit_of_column(x.heading, argument_kind, x.unit))
    y = y._replace(unit=unit_of_column(y.heading, value_kind, y.unit))
    with naming(path):
        refuse_remark(x, [remark for remark in remarks if remark.unit.kind in kinds or not kinds])
        refuse_remark(y, [remark for remark in remarks if remark.unit.kind == value_kind])
    with naming(f"[tables] {name}"):
        _check_columns(x, y, kinds)
        _check_time_unit(x, arguments)
        xs = _converted(x, {_argument_needs(case, name, x, argument) for argument in arguments})
        ys = _converted(y, {_value_needs(name, y, key, value) for key, value in uses})
    return [list(point) for point in zip(xs, ys, strict=True)]


def is_called(case: Physics, name: str) -> bool:
    """Whether any formula of the case uses that table."""
    formulas = [*(value for _, _, value in case.expressions()), *_converts(case)]
    return any(any(_calls(value, name)) for value in formulas)


def _converts(case: Physics) -> Iterator[Expression]:
    for kind in ("sensors", "inputs"):
        for name, table in getattr(case, kind).items():
            if formula := parsed_convert(case, f"{kind}.{name}", table.convert):
                yield formula


def _calibration_points(
    name: str, x: Column, y: Column, formulas: list[Expression], has_other_uses: bool
) -> list[list[float]]:
    """The first column stays as it is written, like the logged numbers that it stands for."""
    if has_other_uses:
        raise InputError("a table from a file cannot serve both a convert and a property. Give it a second name.")
    if _TEMPERATURE.match(x.heading) and not _TEMPERATURE.match(y.heading) and signal_unit(y.heading):
        raise InputError(f"the logged signal, {y.heading!r}, must be the file's first column, and must rise.")
    y = y._replace(unit=unit_of_column(y.heading, "other", y.unit))
    _check_columns(x._replace(unit=None), y, set())
    key = "temperature" if _unit(y).kind == "temperature" else "convert"
    ys = _converted(y, {_value_needs(name, y, key, formula) for formula in formulas})
    return [list(point) for point in zip(x.numbers, ys, strict=True)]


def _calls(value: Expression, name: str) -> Iterator[Expression]:
    return (node for node in value.nodes() if node.curve is not None and node.curve.name == name)


def _check_columns(x: Column, y: Column, kinds: set[str]) -> None:
    if kinds == {"temperature"} and _TEMPERATURE.match(y.heading) and not _TEMPERATURE.match(x.heading):
        raise InputError(f"the temperature must be the file's first column, which is {x.heading!r}.")
    if kinds == {"time"} and names_time(y.heading) and not names_time(x.heading):
        raise InputError(f"the time must be the file's first column, which is {x.heading!r}.")
    is_unknown = kinds and not x.unit and re.search(r"[(\[][^\W\d]+[)\]]$", x.heading)
    for column in (x, y):
        if (column.unit and not column.unit.scale) or (column is x and is_unknown):
            raise InputError(
                f"the unit of {column.heading!r} is not known. Give the column in SI units or °C. {_AS_WRITTEN}"
            )


def _check_time_unit(x: Column, arguments: list[Expression]) -> None:
    """Refuse a heading such as 'time (m)', which is no length, unless the formulas scale the time themselves."""
    is_scaled = all(any(node.head in ("*", "/") for node in argument.nodes()) for argument in arguments)
    unclear = UNCLEAR_TIME.search(x.heading)
    if unclear and names_time(x.heading[: unclear.start()]) and not is_scaled:
        raise InputError(f"the unit of {x.heading!r} is not clear. Write it as min or years. {_AS_WRITTEN}")


def _unit(column: Column) -> Unit:
    unit = column.unit or Unit("", "other")
    return unit._replace(zero=0) if names_difference(column.heading) else unit


def _converted(column: Column, needs: set[bool]) -> list[float]:
    if len(needs) > 1:
        raise InputError(f"only some of its uses convert from {_unit(column).text}. Leave the conversion out of all.")
    return column.numbers if needs == {False} else [_unit(column).standard(number) for number in column.numbers]


def _argument_needs(case: Physics, name: str, x: Column, argument: Expression) -> bool:
    """Whether an argument is in SI units and °C, as in q(t), and not in the file's own unit, as in q(t / 3600)."""
    unit, inputs = _unit(x), argument.names & case.inputs.keys()
    variables = argument.names & _KINDS.keys()
    if x.unit and inputs and not variables and unit.kind != "temperature":  # only temperatures are converted in a log
        for logged in filter(None, (unit_in(case.inputs[each].column or "") for each in inputs)):
            if logged.scale != unit.scale and not argument.arguments:
                raise InputError(f"its first column is in {unit.text}, but the input is logged in {logged.text}.")
        return False
    if unit.is_standard:
        return True
    moved = variables | inputs or argument.names

    def at(values: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(argument(case.medians | dict.fromkeys(moved, values)) + 0 * values)

    if unit.zero:
        found, own = float(at(100.0)) / 100, (100 / unit.scale + unit.zero) / 100
    else:
        probes = np.geomspace(1.1e-3, 1.1e8, 200)
        slopes = np.abs(at(probes * 1.001) - at(probes)) / (probes * 0.001)
        found, own = float(np.median(slopes[slopes > 0])) if np.any(slopes > 0) else 1.0, 1 / unit.scale
    if math.isclose(found, own, rel_tol=0.01):
        return False
    if math.isclose(found, 1, rel_tol=0.3) and (not variables or unit.kind in map(_KINDS.get, variables)):
        return True
    raise InputError(
        f"its first column is in {unit.text}, and {name}({argument}) is neither in that unit nor in the s, m or °C "
        f"to which the column would be converted. {_AS_WRITTEN}"
    )


def _value_needs(name: str, y: Column, key: str, value: Expression) -> bool:
    """Whether a formula leaves the conversion to the table. One with numbers in it may hold the conversion already."""
    unit = _unit(y)
    if unit.is_standard:
        return True
    is_temperature = key in _TEMPERATURE_KEYS
    if value.curve and unit.kind != ("temperature" if is_temperature else "other"):
        raise InputError(f"its second column is in {unit.text}, which is no unit of {key}. {_AS_WRITTEN}")
    # Elsewhere than in a temperature, kelvins may be just what the formula wants.
    if set(_numbers(value)) <= {-1, 0, 1} and (is_temperature or not unit.zero):
        return True
    for node in value.nodes():
        subtracted = _numbers(node.arguments[1]) if node.head == "-" else []
        is_shifted = any(math.isclose(number, unit.zero, rel_tol=1e-3) for number in subtracted)
        is_scaled = math.isclose(abs(_factor(node)), unit.scale, rel_tol=1e-3)
        if any(_calls(node, name)) and (is_shifted if unit.zero else is_scaled):
            return False
    call = f"({name}(…) - {unit.zero:g})" if unit.zero else f"{name}(…)"
    formula = call if unit.scale == 1 else f"({unit.scale:.6g} * {call})"
    raise InputError(
        f"its second column is in {unit.text}, and it is not clear whether the formula for {key} converts that. "
        f"Write the conversion out, as in {formula}. {_AS_WRITTEN}"
    )


def _numbers(value: Expression) -> list[float]:
    """Those in a formula, outside the arguments of its tables."""
    if isinstance(value.head, float):
        return [value.head]
    return [] if value.curve else [number for argument in value.arguments for number in _numbers(argument)]


def _factor(value: Expression) -> float:
    """The product of the numbers that multiply a term."""
    if value.head in ("*", "/"):
        left, right = map(_factor, value.arguments)
        return left * right if value.head == "*" else left / (right or 1)
    return value.head if isinstance(value.head, float) else 1.0
