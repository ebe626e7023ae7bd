"""Model files: NetCDF with every array as a variable, and the structure that holds them as JSON."""

from typing import Any

import numpy as np

from romassim.core.progress import doing
from romassim.core.version import __version__
from romassim.io.files import PathLike
from romassim.io.stored import netcdf
from romassim.io.stored.migrations import MODEL_STEPS, migrated
from romassim.io.stored.tags import Tags
from romassim.io.stored.tree import as_arrays, rebuild, structure_of

MODEL_FORMAT = {"format": "romassim model", "format_version": len(MODEL_STEPS) + 1}


def write_model(model: Any, case: str | None, path: PathLike, tags: Tags) -> None:
    arrays = as_arrays(model, tags)
    with netcdf.writing(path) as buffer, netcdf.opened(buffer, "w") as file:
        file.attrs.update({**MODEL_FORMAT, "romassim_version": __version__, "case": case or ""})
        stored = {name: np.atleast_1d(values) for name, values in arrays.items() if values.size}
        for name, values in stored.items():
            dimensions = {f"axis{axis}_{length}": length for axis, length in enumerate(values.shape)}
            file.dimensions.update({key: length for key, length in dimensions.items() if key not in file.dimensions})
            data = values.astype(np.int8) if values.dtype == bool else values
            file.create_variable(name, tuple(dimensions), data=data, fletcher32=True)


@doing("Reading the model")
def read_model(path: PathLike, tags: Tags) -> Any:
    with netcdf.reading(path, MODEL_FORMAT) as file:
        tree = migrated(structure_of(file.variables), int(file.attrs["format_version"]), MODEL_STEPS, tags)
        return rebuild(tree, file.variables, tags)
