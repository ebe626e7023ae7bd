"""A SPICE subcircuit, with temperatures as voltages and watts as currents. Each mode is one node with a capacitor."""

from collections.abc import Iterator

import pandas as pd

from romassim.exporting.data_sheet import data_sheet, identifiers, in_ascii, input_ports, output_ports
from romassim.exporting.linear import Realisation
from romassim.exporting.modal_form import ModalForm

_PINS_PER_LINE = 8


def subcircuit(export: Realisation, form: ModalForm, name: str) -> str:
    inputs, outputs = input_ports(export), output_ports(export)
    names = identifiers(port.name for port in (*inputs, *outputs))
    pins = [f"{'in' if k < len(inputs) else 'out'}_{each}" for k, each in enumerate(names)]
    comments = [*data_sheet(export), ""]
    for pin, port in zip(pins, (*inputs, *outputs), strict=True):
        is_current = pin.startswith("in") and not port.is_temperature
        comments.append(f"Pin {pin}: {port.name}, as {'a current into the pin' if is_current else 'a voltage'}.")
    comments.append("A transient run starts from the model's initial state. Voltages are against node 0.")
    if (table := foster_table(export, form)) is not None and len(table[["source", "output"]].drop_duplicates()) == 1:
        comments += ["", "Foster table:", *table[["R", "tau", "C"]].to_string(index=False).splitlines()]

    lines = [f"* {in_ascii(comment)}".rstrip() for comment in comments]
    groups = [" ".join(pins[first : first + _PINS_PER_LINE]) for first in range(0, len(pins), _PINS_PER_LINE)]
    lines += [f".subckt {name} " + "\n+ ".join(groups), "Vone one 0 1"]
    signals = []
    for k, (pin, port) in enumerate(zip(pins, inputs, strict=False)):
        signals.append(pin if port.is_temperature else f"u{k}")
        if not port.is_temperature:  # turn the current into a voltage
            lines += [f"Vsense{k} {pin} 0 0", f"Hsense{k} u{k} 0 Vsense{k} 1"]
    modes = [f"z{k}" for k in range(len(form.rates))]
    sources, slowest = [*modes, *signals, "one"], 1 / export.model.data.reduced.stepping.end
    for node, rate, of_modes, of_inputs in zip(modes, form.rates, form.A, form.B, strict=True):
        # With this capacity, a mode's currents are as large as its voltage.
        capacity, gains = 1 / max(abs(rate), slowest), dict(zip(sources, (*of_modes, *of_inputs), strict=True))
        lines += [f"C{node} {node} 0 {capacity:.17g} IC=0", f".ic v({node})=0"]
        lines += _currents(node, {source: capacity * gain for source, gain in gains.items()})
    for k, (pin, of_modes, of_inputs) in enumerate(zip(pins[len(inputs) :], form.C, form.D, strict=True)):
        lines += _currents(f"y{k}", dict(zip(sources, (*of_modes, *of_inputs), strict=True)))
        lines += [f"Ry{k} y{k} 0 1", f"Ey{k} {pin} 0 y{k} 0 1"]
    return "\n".join([*lines, f".ends {name}", ""])


def _currents(node: str, gains: dict[str, float]) -> Iterator[str]:
    """Into the node: each gain times its source's voltage. One against the node's own is a resistor."""
    for k, (source, gain) in enumerate(gains.items()):
        if source == node and gain < 0:
            yield f"R{node} {node} 0 {-1 / gain:.17g}"
        elif gain:
            yield f"G{node}_{k} 0 {node} {source} 0 {gain:.17g}"


def foster_table(export: Realisation, form: ModalForm) -> pd.DataFrame | None:
    """For each pair of a source and a temperature. None if there is no such pair, or if a flow makes the modes turn."""
    sources = [(k, port) for k, port in enumerate(input_ports(export)) if not port.is_temperature]
    outputs = [(k, port) for k, port in enumerate(output_ports(export)) if port.is_temperature or not port.unit]
    if form.turns.any() or not sources or not outputs:
        return None
    tables = {(source.name, port.name): form.foster(k, row) for k, source in sources for row, port in outputs}
    return pd.concat(tables, names=["source", "output", "stage"]).reset_index()
