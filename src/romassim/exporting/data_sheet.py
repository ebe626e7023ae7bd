"""What every export says of itself: its units, its parameters, its trained ranges and its measured error."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from romassim.core.version import __version__
from romassim.exporting.linear import Realisation
from romassim.reduction.runs.training import TRAINED_Z


@dataclass(frozen=True)
class Port:
    """An input or an output."""

    name: str
    unit: str
    remark: str
    is_held: bool = False  # for an input: whether its value stands until the next one

    @property
    def is_temperature(self) -> bool:
        return self.unit == "°C"

    @property
    def description(self) -> str:
        return "; ".join(filter(None, [f"in {self.unit}" if self.unit else "in the unit of the case", self.remark]))


def input_ports(export: Realisation) -> list[Port]:
    """Without `one`."""
    data, ports = export.model.data, []
    for name, signal in zip(export.system.inputs[:-1], export.signals, strict=False):
        used = {each: data.inputs[each] for each in sorted(signal.names) if each != "t"}
        remarks = [f"{each} was trained from {own.low:.6g} to {own.high:.6g}" for each, own in used.items()]
        remarks += ["t is the time in seconds"] if "t" in signal.names else []
        remarks += [f"{each} is the value after convert" for each, own in used.items() if own.convert]
        unit = ("°C" if used[name].temperature else data.units.get(name, "")) if name in used else ""
        is_held = "t" not in signal.names and all(own.held for own in used.values())
        ports.append(Port(name, unit, "; ".join(remarks), is_held))
    return ports


def output_ports(export: Realisation) -> list[Port]:
    errors, has_case = export.model.data.report["validation"]["sensor_rmse"], export.model.case is not None
    return [
        Port(name, unit if has_case else "", f"RMS error {errors[name]:.2g}" if name in errors else "a watch")
        for name, unit in zip(export.system.outputs, export.output_units, strict=True)
    ]


def remarks(export: Realisation) -> list[str]:
    """What a user must know beside the ports."""
    data, notes = export.model.data, list(export.notes)
    low, high = data.parameters.values(np.outer([-TRAINED_Z, TRAINED_Z], np.ones(len(data.parameters))))
    for name, least, most in zip(data.parameters.names, low, high, strict=True):
        if not least <= export.point.numbers[name] <= most:
            notes.append(f"{name} lies outside its trained range, so the model may be far less accurate than stated.")
    for name, table in export.model.case.inputs.items() if export.model.case else ():
        if table.delay:
            notes.append(f"The input {name} acts at once here. Delay it by {table.delay:g} s first, as the case does.")
    if any(sensor.offset_std or sensor.gain_std or any(sensor.position_std) for sensor in data.sensors.items):
        notes.append("The outputs are those of perfect sensors, without any error of offset, gain or position.")
    return notes


def data_sheet(export: Realisation) -> list[str]:
    """As lines of text."""
    data, point, stepping = export.model.data, export.point, export.model.data.reduced.stepping
    low, high = data.parameters.values(np.outer([-TRAINED_Z, TRAINED_Z], np.ones(len(data.parameters))))
    lines = [f"{data.name}: a thermal model with {len(export.system.A)} states, from romassim {__version__}."]
    lines.append(f"Time is in seconds. The model was trained on runs of {stepping.end:g} s.")
    for name, least, most in zip(data.parameters.names, low, high, strict=True):
        value = f"{point.numbers[name]:.10g} {data.units.get(name, '')}".strip()
        lines.append(f"Parameter {name} = {value}; trained from {least:.4g} to {most:.4g}.")
    lines += [f"Parameter {name} is a map in space." for name in data.maps.items]
    lines += [f"Input {port.name}: {port.description}." for port in input_ports(export)]
    lines += [f"Output {port.name}: {port.description}." for port in output_ports(export)]
    lines.append(
        "The errors are those of the reduction, on runs that it was not trained on; over the whole field, "
        f"{data.report['validation']['field_rmse']:.2g} RMS. Those of the mesh and of the parameters come on top."
    )
    lines.append(f"It is exact in time, and so lacks the error that the model's own steps of {stepping.step:g} s have.")
    return [*lines, *remarks(export)]


def in_ascii(text: str) -> str:
    """On one line, for a comment in a language that knows no other letters."""
    for sign, spelling in {"°": "deg ", "²": "^2", "³": "^3", "−": "-"}.items():
        text = text.replace(sign, spelling)
    return re.sub(r"[^ -~]", "_", text)


def identifiers(names: Iterable[str]) -> list[str]:
    """Of letters, digits and underscores, and distinct even where case does not count."""
    found: list[str] = []
    for name in names:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        plain = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")[:40] or "x"
        plain, taken = plain if plain[0].isalpha() else f"x{plain}", {each.lower() for each in found}
        numbered = (plain, *(f"{plain}_{number}" for number in range(2, len(found) + 3)))
        found.append(next(each for each in numbered if each.lower() not in taken))
    return found
