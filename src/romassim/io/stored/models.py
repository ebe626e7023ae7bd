"""Model files: NetCDF with every array as a variable, and the structure that holds them as JSON."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import h5netcdf
import numpy as np

from romassim.core.arrays import Array
from romassim.core.version import __version__
from romassim.io.files import PathLike
from romassim.io.stored import netcdf
from romassim.io.stored.tree import flatten, rebuild

MODEL_FORMAT = {"format": "romassim model", "format_version": 1}


def write_model(model: Any, case: str | None, path: PathLike) -> None:
    arrays: dict[str, Array] = {}
    structure = json.dumps(flatten(model, arrays))
    arrays["structure"] = np.frombuffer(structure.encode(), np.uint8)
    with netcdf.writing(path) as buffer, h5netcdf.File(buffer, "w") as file:
        file.attrs.update({**MODEL_FORMAT, "romassim_version": __version__, "case": case or ""})
        stored = {name: np.atleast_1d(values) for name, values in arrays.items() if values.size}
        for name, values in stored.items():
            dimensions = {f"axis{axis}_{length}": length for axis, length in enumerate(values.shape)}
            file.dimensions.update({key: length for key, length in dimensions.items() if key not in file.dimensions})
            data = values.astype(np.int8) if values.dtype == bool else values
            file.create_variable(name, tuple(dimensions), data=data, fletcher32=True)


def read_model(path: PathLike, classes: Iterable[type]) -> Any:
    with netcdf.reading(path, MODEL_FORMAT) as file:
        return rebuild(json.loads(file.variables["structure"][...].tobytes()), file.variables, classes)


def fingerprint(value: Any) -> str:
    """A hash of all that would be stored of a value."""
    arrays: dict[str, Array] = {}
    digest = hashlib.sha256(json.dumps(flatten(value, arrays)).encode())
    for values in arrays.values():
        digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()
