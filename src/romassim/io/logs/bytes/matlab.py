"""The vectors of a MATLAB file as tab-separated text, which is then read like any other log."""

import io
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from romassim.core import limits
from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.io.logs.bytes.matlab_tags import check_tags
from romassim.io.logs.wording import counted

_NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")
_DEEPEST = 20  # structs within structs; the links of a damaged file may run in a circle

Variables = Iterator[tuple[str, Array | None]]
"""Each variable's dotted path, and its numbers if it holds any."""


def is_matlab(data: bytes) -> bool:
    return data.startswith(b"MATLAB ") and data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def matlab_as_text(data: bytes, notes: list[str]) -> bytes:
    """A header and a row for each element of the vectors that have the commonest length."""
    variables = _load(data)
    arrays = {path: array for path, array in variables.items() if array is not None and array.ndim in (1, 2)}
    arrays = {path: array for path, array in arrays.items() if array.size > 1}
    if not arrays:
        raise InputError(
            f"The MATLAB file has no vector of real numbers among {listing(variables)}. Save the readings as vectors, "
            "or write a table, a timetable or a timeseries as CSV."
        )
    votes: Counter[int] = Counter()
    for array in arrays.values():
        votes[max(array.shape)] += array.size // max(array.shape)
    length = max(votes, key=lambda length: (votes[length], length))
    arrays = {path: array for path, array in arrays.items() if length in array.shape}
    if left_out := [path for path in variables if path not in arrays]:
        notes.append(f"Left out what is not a vector of {counted(length, 'number')}: {listing(left_out)}.")
    if (width := sum(array.size for array in arrays.values()) // length) > limits.LOG_COLUMNS:
        raise InputError(f"The file has {width:,} columns, and the limit is {limits.LOG_COLUMNS:,}.")
    table = pd.DataFrame(dict(_columns(arrays, length)))
    return table.to_csv(sep="\t", index=False, na_rep="NaN", lineterminator="\n").encode(errors="replace")


def _columns(arrays: dict[str, Array], length: int) -> Iterator[tuple[str, Array]]:
    last_names = Counter(path.rpartition(".")[2] for path in arrays)
    for path, array in arrays.items():
        name = path if last_names[last := path.rpartition(".")[2]] > 1 else last
        array = array.astype(float if array.dtype.kind == "f" else np.int64)
        if array.ndim == 1:
            yield name, array
        else:
            for number, column in enumerate(array.T if len(array) == length else array, start=1):
                yield f"{name}_{number}", column


def _load(data: bytes) -> dict[str, Array | None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return dict(_version_7_3(data) if 2 in data[124:126] else _version_5(data))
    except InputError:
        raise
    except Exception as error:  # both libraries let through whatever a damaged file makes them raise
        raise InputError(f"The MATLAB file is damaged or cut short ({error}).") from None


def _real(value: Any) -> Array | None:
    return np.squeeze(value) if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" else None


def _version_5(data: bytes) -> Variables:
    from scipy.io import loadmat

    def walk(path: str, value: Any) -> Variables:
        if type(value) is np.ndarray and value.dtype.names:
            for number, struct in enumerate(value.ravel(order="F"), start=1):
                for field in value.dtype.names:
                    yield from walk(f"{path}({number}).{field}" if value.size > 1 else f"{path}.{field}", struct[field])
        else:
            yield path, _real(value)

    check_tags(data)
    for name, value in loadmat(io.BytesIO(data)).items():
        if not name.startswith("__"):
            yield from walk(name, value)


def _version_7_3(data: bytes) -> Variables:
    import h5py

    def walk(path: str, node: Any) -> Variables:
        kind = np.bytes_(node.attrs.get("MATLAB_class", b""))
        if isinstance(node, h5py.Group) and kind == b"struct" and path.count(".") < _DEEPEST:
            yield from members(f"{path}.", node)
        elif isinstance(node, h5py.Group) or "MATLAB_empty" in node.attrs or not kind.startswith(_NUMERIC_CLASSES):
            yield path, None
        elif node.nbytes > limits.LOG_BYTES:
            raise InputError(f"{path!r} unpacks to {node.nbytes:,} bytes, and the limit is {limits.LOG_BYTES:,}.")
        else:
            yield path, None if node.external or node.is_virtual else _real(np.asarray(node).T)

    def members(prefix: str, group: Any) -> Variables:
        for name in group:
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
                yield from walk(prefix + name, group[name])

    with h5py.File(io.BytesIO(data), "r") as file:
        yield from members("", file)
