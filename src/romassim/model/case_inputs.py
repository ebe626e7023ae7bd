"""The inputs that a case lists, each with the range on which it is trained."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from romassim.case.conversions import parsed_convert
from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.core.findings import Finding
from romassim.fem.full import FullModel
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.terms import Conditions, MeasuredInput

_SWING = 10.0  # K: how much an input without a range is assumed to move the temperature
_ROOM = 20.0  # °C: room temperature, at which an input's effect is probed
_UNKNOWN_RANGE = (1.0, 10.0)  # for an input whose range is neither given nor follows from its effect


def case_input(case: Case, mesh: Mesh, name: str) -> MeasuredInput:
    """An input is a temperature if a boundary or ambient temperature follows it about degree for degree. Sunshine in
    `air + 0.04 * sun` is not."""
    table = case.inputs[name]
    if table.column is None:
        assert table.range is not None
        return ranged_input(case, name, table.range)
    scope = {**case.medians, **dict.fromkeys([*case.inputs, "T"], _ROOM), **mesh.xyz(mesh.points), "t": 0}
    with np.errstate(all="ignore"):
        start = np.mean(case.parse(case.initial.mean)(scope))
        for _, key, value in case.expressions():
            if key in ("temperature", "ambient", "mean") and name in value.names:
                level, higher = np.mean(value(scope)), np.mean(value(scope | {name: _ROOM + 1}))
                if 0.2 < (slope := higher - level) < 1.5:
                    low, high = table.range or _ROOM + (start - level + np.array([-_SWING, _SWING]) / 2) / slope
                    return replace(
                        ranged_input(case, name, [round(float(low), 9), round(float(high), 9)]), temperature=True
                    )
    return ranged_input(case, name, table.range or _UNKNOWN_RANGE)


def ranged_input(case: Case, name: str, values: ArrayLike) -> MeasuredInput:
    """With the range of these values."""
    table, low, high = case.inputs[name], float(np.min(values)), float(np.max(values))
    if table.column is None:
        return MeasuredInput(name, low, high, unknown=True)
    convert = parsed_convert(case, f"inputs.{name}", table.convert)
    is_held = table.between == "hold"
    return MeasuredInput(table.column, low, high, table.noise, convert=convert, held=is_held, delay=table.delay)


def with_guessed_range(
    name: str, signal: MeasuredInput, model: FullModel, reference: Conditions, notes: list[Finding]
) -> MeasuredInput:
    """A range for an input in unknown units: from 0 to what warms the body by `_SWING`."""

    def temperature(value: float) -> Array:
        times = np.linspace(0, model.stepping.end, 2 if model.stepping.steady else 8)
        inputs = {other: np.full((len(times), 1), values[0, 0]) for other, values in reference.inputs.items()}
        conditions = Conditions(times, reference.parameters, inputs | {name: np.full((len(times), 1), value)})
        return np.array(list(model.march(model.initial(conditions, np.zeros((1, 0))), conditions)))

    if not any(name in term.coefficient.names for term in model.of("mass", "stiffness")):
        with suppress(ForecastError):
            # The response follows a power of the input: the first for a power, the second for a current.
            rest = temperature(0.0)
            one, two = (np.abs(temperature(value) - rest).max() for value in (1.0, 2.0))
            if 0 < one < two / 1.1:
                return replace(signal, low=0.0, high=float(f"{(_SWING / one) ** (1 / np.log2(two / one)):.2g}"))
    text = (
        f"The input {name!r} has no range, and none follows from its effect, so it is trained from {signal.low:g} to "
        f"{signal.high:g}. Give it one: {name} = {{ column = ..., range = [low, high] }}."
    )
    notes.append(Finding("input_without_range", text))
    return signal
