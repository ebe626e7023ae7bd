"""`export_model`: write a model in the format that a file's name asks for."""

import re
import warnings
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import xarray as xr

from romassim.core.errors import InputError, listing
from romassim.exporting.c_code import PRECISIONS, c_files
from romassim.exporting.data_sheet import identifiers, remarks
from romassim.exporting.fmu import fmu_file
from romassim.exporting.linear import Realisation
from romassim.exporting.matrix_files import mat_file, npz_file
from romassim.exporting.modal_form import ModalForm
from romassim.exporting.spice import foster_table, subcircuit
from romassim.io.files import PathLike, check_writable, replacing
from romassim.io.tables import write_csv
from romassim.model.model import Model

SUFFIXES = (".npz", ".mat", ".fmu", ".cir", ".c")


def export_model(
    model: Model,
    path: PathLike,
    parameters: Mapping[str, Any] | None = None,
    *,
    run: xr.Dataset | None = None,
    linearise: bool = False,
    precision: str = "double",
    step: float | None = None,
    model_noise: float | None = None,
) -> list[Path]:
    """Write a model for use outside Python. Returns the paths. What a user must know of it comes as warnings.

    model: a `Model` from `build` or `load_model`.
    path: a name that ends in .npz or .mat for matrices, .fmu for an FMU, .cir for SPICE, or .c for C with its header.
    parameters, run, linearise: as for `linear_system`.
    precision: of the C code, "double" or "single".
    step: the seconds between two of the C filter's updates. By default it is the model's time step.
    model_noise: how far that filter trusts the sensors, as under `[assimilation]`. By default it is the case's.
    """
    path, options = Path(path), {"step": step, "model_noise": model_noise}
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(f"A model's export must end in one of {listing(SUFFIXES)}, and {path.name!r} does not.")
    if precision not in PRECISIONS:
        raise InputError(f'precision is "double" or "single", not {precision!r}.')
    for key, value in options.items():
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < float("inf")):
            raise InputError(f"{key} must be a positive number, not {value!r}.")
    if suffix != ".c" and (precision != "double" or any(options.values())):
        raise InputError("precision, step and model_noise are for C code, whose file ends in .c.")
    for each in files_beside(path):
        check_writable(each)

    export, (name,) = Realisation.of(model, parameters, run, linearise), identifiers([path.stem])
    if not export.system.outputs:
        raise InputError("The model has neither a sensor nor a linear watch, so its export would have no output.")
    contents, notes, foster = dict[Path, bytes](), remarks(export), None
    if suffix == ".c":
        header = files_beside(path)[1]
        texts = c_files(
            export, name, header.name, precision, step or model.data.reduced.stepping.step or 0, model_noise
        )
        contents = {path: texts[0].encode(), header: texts[1].encode()}
    elif suffix == ".cir":
        form = ModalForm.of(export.system)
        contents[path], foster = subcircuit(export, form, name).encode(), foster_table(export, form)
    elif suffix == ".fmu":
        contents[path], more = fmu_file(export, name)
        notes += more
    else:
        contents[path] = npz_file(export) if suffix == ".npz" else mat_file(export)

    for each, content in contents.items():
        with replacing(each) as temporary:
            temporary.write_bytes(content)
    if foster is not None:
        write_csv(foster.set_index("source"), files_beside(path)[1])
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return files_beside(path) if foster is not None else list(contents)


def files_beside(path: Path) -> list[Path]:
    """The file, and any that may be written with it. A header's name must be fit for an #include."""
    if path.suffix.lower() == ".c":
        return [path, path.with_name(re.sub(r"[^\w.-]", "_", path.stem, flags=re.ASCII) + ".h")]
    return [path, path.with_name(f"{path.stem}-foster.csv")] if path.suffix.lower() == ".cir" else [path]
