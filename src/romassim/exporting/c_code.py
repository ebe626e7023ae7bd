"""C99 for a linear system, from the files in `templates`."""

from collections.abc import Iterable
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.exporting.data_sheet import Port, data_sheet, identifiers, in_ascii, input_ports, output_ports
from romassim.exporting.linear import Realisation
from romassim.exporting.modal_form import ModalForm
from romassim.exporting.steady_filter import SteadyFilter

PRECISIONS: dict[str, Any] = {"double": np.float64, "single": np.float32}


def filled(template: str, name: str, **values: object) -> str:
    text = (files("romassim.exporting") / "templates" / template).read_text(encoding="ascii")
    return Template(text).substitute(values, name=name, NAME=name.upper())


def model_code(export: Realisation, form: ModalForm, name: str, precision: str) -> dict[str, str]:
    """The parts of the templates that `init` and `step` need."""
    inputs, outputs = input_ports(export), output_ports(export)
    arrays = {"rates": form.rates, "turns": form.turns, "B": form.B, "C": form.C, "D": form.D}
    places = [_enumeration(name, "IN", inputs), _enumeration(name, "OUT", outputs)]
    declarations = filled(
        "model.h",
        name,
        real="float" if precision == "single" else "double",
        modes=len(form.rates),
        inputs=len(inputs),
        outputs=len(outputs),
        places="\n".join(filter(None, places)),
    )
    is_held = _braced([*(str(int(port.is_held)) for port in inputs), "1"])
    numbers = {key: _numbers(values, precision) for key, values in arrays.items()}
    definitions = filled("model.c", name, partners=_braced(map(str, form.partners)), is_held=is_held, **numbers)
    return {"sheet": _comment(data_sheet(export)), "declarations": declarations, "definitions": definitions}


def c_files(
    export: Realisation, name: str, header: str, precision: str, step: float, model_noise: float | None
) -> tuple[str, str]:
    """The source and its header, whose file is called `header`."""
    form = ModalForm.of(export.system, PRECISIONS[precision])
    found, parts = SteadyFilter.of(export, form, step, model_noise), model_code(export, form, name, precision)
    outputs = output_ports(export)
    # C has no empty arrays, so each has one entry more.
    gains = {key: _numbers(np.pad(getattr(found, key), ((0, 0), (0, 1))), precision) for key in ("first_gain", "gain")}
    source = filled("filter.c", name, header=header, sensors=_braced(map(str, [*found.sensors, 0])), **gains, **parts)
    readings = _enumeration(name, "READING", [outputs[k] for k in found.sensors])
    figures = {"step": f"{step:.10g}", "model_noise": f"{found.model_noise:g}", "count": len(found.sensors)}
    return source, filled("filter.h", name, readings=readings, **figures, **parts)


def _enumeration(name: str, kind: str, ports: list[Port]) -> str:
    constants = identifiers(port.name for port in ports)
    pairs = zip(constants, ports, strict=True)
    lines = [f"    {name.upper()}_{kind}_{each.upper()}, /* {_harmless(port.name)} */" for each, port in pairs]
    return "\n".join(["enum {", *lines, "};"]) if ports else ""


def _comment(lines: list[str]) -> str:
    return "\n".join(["/*", *(f" * {_harmless(line)}" for line in lines), " */"])


def _harmless(text: str) -> str:
    """Nothing in it can end a comment, start another, or join two lines."""
    text = in_ascii(text).replace("\\", "_").replace("?", "_")
    return text.replace("*/", "* /").replace("/*", "/ *")


def _numbers(values: Array, precision: str) -> str:
    if values.ndim > 1:
        return "{\n" + "".join(f"    {_numbers(row, precision)},\n" for row in values) + "}"
    limits = np.finfo(PRECISIONS[precision])
    if np.abs(values).max() > limits.max:
        raise InputError("The model has numbers that are too large for single precision.")
    values = np.where(np.abs(values) < limits.tiny, 0, values)
    return _braced(f"{value:.8e}f" if precision == "single" else f"{value:.16e}" for value in values)


def _braced(items: Iterable[str]) -> str:
    return "{" + ", ".join(items) + "}"
