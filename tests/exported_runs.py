"""Run each kind of export in a program that is not ours. Each takes times and inputs by name, and gives the outputs."""

import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat

import romassim as ra
from romassim.case.expressions import Expression


def needs(program):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed")


def signals(names, times, inputs):
    """The export's inputs, from the model's: each name is an expression of those."""
    scope = {name: signal(times) for name, signal in inputs.items()} | {"t": times, "one": 1.0}
    return np.column_stack([np.broadcast_to(Expression.parse(name)(scope), len(times)) for name in names])


def by_control(path, names, times, u):
    import control

    stored = np.load(path) if path.suffix == ".npz" else loadmat(path)
    assert [str(np.ravel(name)[0]) for name in np.ravel(stored["inputs"])] == names
    system = control.ss(*(stored[name] for name in "ABCD"))
    return control.forced_response(system, times, u.T, stored["x0"].ravel(), squeeze=False).y.T


def by_fmpy(path, names, times, u):
    import fmpy
    from fmpy.validation import validate_fmu

    needs("cc")
    assert validate_fmu(str(path)) == []
    # An FMU holds its inputs over a step, so it is given their means.
    means = np.vstack([(u[1:] + u[:-1]) / 2, u[-1:]])
    table = np.rec.fromarrays([times, *means.T[:-1]], names=["time", *names[:-1]])
    found = fmpy.simulate_fmu(
        str(path), stop_time=times[-1], output_interval=times[1], input=table if names[1:] else None
    )
    return np.column_stack([np.interp(times, found["time"], found[name]) for name in found.dtype.names[1:]])


def by_ngspice(path, names, times, u):
    needs("ngspice")
    text = path.read_text()
    name, *pins = re.search(r"^\.subckt (.*(?:\n\+.*)*)", text, re.MULTILINE)[1].replace("+", "").split()
    lines = ["a test", f'.include "{path.name}"', f"X1 {' '.join(pins)} {name}"]
    for k, (pin, values) in enumerate(zip(pins, u.T[:-1], strict=False)):
        source = f"I{k} 0 {pin}" if re.search(f"Pin {pin}: .* a current", text) else f"V{k} {pin} 0"
        lines += [f"{source} PWL(", *(f"+ {t:.12g} {v:.12g}" for t, v in zip(times, values, strict=True)), "+ )"]
    outputs = " ".join(f"v({pin})" for pin in pins[len(names) - 1 :])
    lines += [".control", f"tran {times[1]} {times[-1]}", f"wrdata found.txt {outputs}", "quit", ".endc", ".end"]
    (path.parent / "test.sp").write_text("\n".join(lines))
    subprocess.run(["ngspice", "-b", "test.sp"], cwd=path.parent, check=True, capture_output=True)
    found = np.loadtxt(path.parent / "found.txt", ndmin=2)
    return np.column_stack([np.interp(times, found[:, 0], column) for column in found.T[1::2]])


class CompiledModel:
    """With every warning as an error, and without any library."""

    def __init__(self, path):
        needs("gcc")
        library, flags = path.with_suffix(".so"), ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]
        subprocess.run(
            ["gcc", *flags, "-ffreestanding", "-nostdlib", "-shared", "-fPIC", "-o", library, path], check=True
        )
        (header,) = (each.read_text() for each in path.parent.glob("*.h"))
        kind, self._name = re.search(r"typedef (\w+) (\w+)_real", header).groups()
        self._real, self._library = getattr(ctypes, f"c_{kind}"), ctypes.CDLL(str(library))
        self._state = (self._real * 5000)()
        self._outputs = int(re.search(r"_OUTPUTS = (\d+)", header)[1])

    def call(self, function, values, *numbers):
        array = (self._real * len(values))(*values)
        getattr(self._library, f"{self._name}_{function}")(self._state, array, *map(self._real, numbers))
        return self._state[: self._outputs]


def by_gcc(path, names, times, u):
    model = CompiledModel(path)
    first = model.call("init", u[0])
    return np.array([first, *(model.call("step", row, dt) for row, dt in zip(u[1:], np.diff(times), strict=True))])


RUNNERS = {"npz": by_control, "mat": by_control, "fmu": by_fmpy, "cir": by_ngspice, "c": by_gcc, "single.c": by_gcc}


def exported_outputs(model, kind, folder, parameters, inputs, times):
    path, options = folder / f"part.{kind}", {"precision": "single"} if kind == "single.c" else {}
    ra.export_model(model, path, parameters, **options)
    names = ra.linear_system(model, parameters).inputs
    return RUNNERS[kind](path, names, times, signals(names, times, inputs))
