"""Open and write romassim's NetCDF files, whose attributes say what they are."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from romassim.core.errors import InputError, refusing
from romassim.io.files import PathLike, replacing
from romassim.io.stored.seals import check_seal, seal_of

if TYPE_CHECKING:
    import h5netcdf

_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError)


def opened(file: PathLike | io.BytesIO, mode: str) -> "h5netcdf.File":
    import h5netcdf  # a command that stores nothing need not wait for HDF5

    return h5netcdf.File(file, mode)


@contextmanager
def reading(path: PathLike, expected: Mapping[str, Any]) -> Iterator["h5netcdf.File"]:
    """Open a file of the `expected` format and version, or an older version. Any damage becomes an InputError."""
    kind = expected["format"]
    if not Path(path).is_file():
        raise InputError(f"Cannot read the {kind} {path}: there is no such file.")
    with refusing(_DAMAGE, f"{path} is not a {kind} file, or it is damaged or cut short."):
        check_seal(path)
        with opened(path, "r") as file:
            found = file.attrs.get("format")
            if found != kind:
                hint = f"it is a {found}" if str(found).startswith("romassim") else "romassim did not write it"
                advice = " Give the case, or the model that build wrote." if kind == "romassim model" else ""
                raise InputError(f"{path} is not a {kind} file: {hint}.{advice}")
            if (version := file.attrs["format_version"]) > expected["format_version"]:
                raise InputError(f"{path} has format version {version}, from a newer romassim. Upgrade to read it.")
            yield file


def format_of(path: PathLike) -> str | None:
    """What a file says that it is, if it can be read."""
    with suppress(*_DAMAGE):
        check_seal(path)
        with opened(path, "r") as file:
            return str(file.attrs["format"])
    return None


@contextmanager
def writing(path: PathLike) -> Iterator[io.BytesIO]:
    """Yield a buffer that is then sealed and written to `path`. HDF5 writes to memory: it can crash on a full disk."""
    buffer = io.BytesIO()
    yield buffer
    buffer.seek(0, io.SEEK_END)
    buffer.write(seal_of(buffer.getbuffer()))
    with replacing(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())
