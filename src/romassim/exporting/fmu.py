"""An FMU for co-simulation by FMI 2.0: its description, its C source, and a binary if a compiler is at hand."""

import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
import zipfile
from io import BytesIO
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from romassim.core.version import __version__
from romassim.exporting.c_code import filled, model_code
from romassim.exporting.data_sheet import data_sheet, input_ports, output_ports
from romassim.exporting.linear import Realisation
from romassim.exporting.modal_form import ModalForm

_PLATFORMS = {"Linux": "linux64/{}.so", "Darwin": "darwin64/{}.dylib", "Windows": "win64/{}.dll"}
_UNITS = {"°C": "degC", "W": "W", "W/m": "W/m", "W/m²": "W/m2"}
_BASE_UNITS = {
    "degC": {"K": "1", "offset": "273.15"},
    "W": {"kg": "1", "m": "2", "s": "-3"},
    "W/m": {"kg": "1", "m": "1", "s": "-3"},
    "W/m2": {"kg": "1", "s": "-3"},
}


def fmu_file(export: Realisation, name: str) -> tuple[bytes, list[str]]:
    """With a note if it has no binary."""
    parts = model_code(export, ModalForm.of(export.system), "model", "double")
    guid = hashlib.sha256(parts["definitions"].encode()).hexdigest()[:32]
    starts = [
        _start(value, port.is_temperature) for value, port in zip(export.start, input_ports(export), strict=False)
    ]
    source = filled("fmu.c", "model", guid=guid, starts=", ".join([*map(repr, starts), "0"]), **parts)
    contents = {"modelDescription.xml": _description(export, name, guid, starts), f"sources/{name}.c": source.encode()}
    notes = []
    if isinstance(binary := _compiled(source), bytes):
        contents[f"binaries/{_PLATFORMS[platform.system()].format(name)}"] = binary
    else:
        notes.append(f"The FMU holds only its C source, since {binary}. The program that imports it must compile that.")
    with zipfile.ZipFile(stream := BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in contents.items():
            archive.writestr(path, content)
    return stream.getvalue(), notes


def _start(value: float, is_temperature: bool) -> float:
    """An input that is left unconnected heats nothing."""
    return float(value) if is_temperature else 0.0


def _description(export: Realisation, name: str, guid: str, starts: list[float]) -> bytes:
    inputs, outputs, stepping = input_ports(export), output_ports(export), export.model.data.reduced.stepping
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid)
    root.attrib |= {"description": _text(" ".join(data_sheet(export))), "generationTool": f"romassim {__version__}"}
    abilities = ("canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate")
    simulation = SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=name)
    SubElement(SubElement(simulation, "SourceFiles"), "File", name=f"{name}.c")
    units = SubElement(root, "UnitDefinitions")
    for unit, base in _BASE_UNITS.items():
        SubElement(SubElement(units, "Unit", name=unit), "BaseUnit", base)
    SubElement(root, "DefaultExperiment", startTime="0", stopTime=repr(stepping.end), stepSize=repr(stepping.step))

    variables = SubElement(root, "ModelVariables")
    for k, port in enumerate((*inputs, *outputs)):
        is_input, about = k < len(inputs), {"name": _text(port.name), "description": _text(port.description)}
        kind = {"valueReference": str(k), "causality": "input" if is_input else "output"}
        real = SubElement(SubElement(variables, "ScalarVariable", about | kind), "Real")
        real.attrib |= {"unit": _UNITS[port.unit]} if port.unit in _UNITS else {}
        real.attrib |= {"start": repr(starts[k])} if is_input else {}
    structure = SubElement(root, "ModelStructure")
    for section in (SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")):
        for k, direct in enumerate(export.system.D[:, :-1], len(inputs) + 1):
            through = " ".join(str(number) for number, gain in enumerate(direct, 1) if gain)
            SubElement(section, "Unknown", index=str(k), dependencies=through)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _text(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", "_", text)


def _compiled(source: str) -> bytes | str:
    """The shared library, or why there is none."""
    compiler = shlex.split(os.environ.get("CC", "")) or [*filter(shutil.which, ("cc", "gcc", "clang"))][:1]
    if not compiler or not shutil.which(compiler[0]) or platform.system() not in _PLATFORMS:
        return "no C compiler was found (CC may name one)"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.c").write_text(source, encoding="ascii")
        command = [*compiler, "-std=c99", "-O2", "-shared", "-fPIC", "model.c", "-o", "model.library"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
        if done.returncode:
            return f"{compiler[0]} failed: {done.stderr.strip()[:300]}"
        return Path(folder, "model.library").read_bytes()
