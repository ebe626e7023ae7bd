"""The vectors of a MATLAB file as tab-separated text, which is then read like any other log.

Versions 4 to 7.3 are read, with structs at any depth. An array takes the time vector in its own struct or the nearest,
but a struct that has a time never borrows from one beside it.

`exp.Tr1` is named `Tr1`, or by its whole path if two share that name. A matrix `T` gives `T_1`, `T_2` and so on, or
`T(:,1)` if a vector is called `T_1`. A file is refused if its structs link in a circle, or if it unpacks to more than 4
million numbers and to more than ten for each of its bytes.
"""

import io
import math
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from romassim.case.log import LogSettings
from romassim.core import limits
from romassim.core.arrays import Array
from romassim.core.errors import CAUSE, InputError, listing, refusing, suggestion
from romassim.core.text.decoding import MATLAB_4
from romassim.core.text.names import names_setting, names_time
from romassim.io.logs.bytes.matlab_tags import check_tags
from romassim.io.logs.wording import counted

_NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")
_DEEPEST = 20  # structs within structs
# Readings take a byte or more each, however they are compressed. Arrays that were never filled take next to nothing.
_NUMBERS_PER_BYTE, _FEW_NUMBERS = 10, 4_000_000

Variables = Iterator[tuple[str, Array | None]]
"""Each variable's dotted path, and its numbers if it holds any."""
Arrays = dict[str, Array]


def is_matlab(data: bytes) -> bool:
    is_marked = data.startswith(b"MATLAB ") and data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")
    return is_marked or bool(MATLAB_4.match(data))


def matlab_tables(data: bytes, settings: LogSettings, notes: list[str]) -> tuple[list[bytes], bool]:
    """A table for each time vector; or, without one, a table of the vectors that have the commonest length.

    Also returns whether the columns have an order that the user knows: a matrix's, or that of `[log] variables`.
    """
    variables = _load(data, settings)
    arrays = {path: array for path, array in variables.items() if array is not None and array.ndim in (1, 2)}
    arrays = {path: array for path, array in arrays.items() if array.size > 1}
    if not arrays:
        raise InputError(
            f"The MATLAB file has no vector of real numbers among {listing(variables)}. Save the readings as vectors, "
            "or write a table, a timetable or a timeseries as CSV."
        )
    _check_size(sum(array.size for array in arrays.values()), data)
    if len(arrays) > limits.LOG_COLUMNS:
        raise InputError(f"The file has {len(arrays):,} arrays, and the limit is {limits.LOG_COLUMNS:,} columns.")
    names = _short_names(arrays)
    tables = _by_clock(arrays, names, settings) or [_of_commonest_length(arrays)]
    if settings.step or settings.column_names or settings.time_column:  # which describe one table
        tables = [_chosen(tables, names, settings)]
    kept = {path for _, table in tables for path in table}
    if left_out := [path for path in variables if path not in kept]:
        what = f"a vector of {counted(tables[0][0], 'number')}" if len(tables) == 1 else "tied to one of the times"
        notes.append(f"Left out what is not {what}: {listing(left_out)}.")
    width = sum(array.size // length for length, table in tables for array in table.values())
    if width > limits.LOG_COLUMNS:
        raise InputError(f"The file has {width:,} columns, and the limit is {limits.LOG_COLUMNS:,}.")
    frames = (pd.DataFrame(dict(_columns(table, length, names, notes))) for length, table in tables)
    texts = [frame.to_csv(sep="\t", index=False, na_rep="NaN", lineterminator="\n") for frame in frames]
    is_as_listed = not left_out and all(any(_is_in(path, name) for name in settings.variables or ()) for path in kept)
    return [text.encode(errors="replace") for text in texts], len(tables) == 1 and (len(kept) == 1 or is_as_listed)


def _is_in(path: str, name: str) -> bool:
    """Whether a name in `[log] variables` is this array's, with or without its structs, or one of those structs'."""
    return bool(re.search(rf"(^|\.){re.escape(name)}($|[.(])", path))


def _listed(paths: Collection[str], settings: LogSettings) -> list[str]:
    """The paths that `[log] variables` asks for, in its order. If none is a time, the file's times are added."""
    if settings.variables is None:
        return list(paths)
    listed = []
    for name in settings.variables:
        found = [name] if name in paths else [path for path in paths if _is_in(path, name)]
        if not found:
            hint = suggestion(name, paths)
            raise InputError(f"[log] variables: the file has no {name!r}.{hint} It has {listing(paths)}.")
        listed += found
    clocks = [path for path in paths if _names_clock(path.rpartition(".")[2], settings) and not settings.step]
    return list(dict.fromkeys(listed if set(clocks) & set(listed) else clocks + listed))


def _names_clock(name: str, settings: LogSettings) -> bool:
    return name == settings.time_column or (names_time(name) and not names_setting(name))


def _check_size(numbers: int, data: bytes) -> None:
    if numbers > min(max(_FEW_NUMBERS, _NUMBERS_PER_BYTE * len(data)), limits.LOG_BYTES // 8):
        raise InputError(
            f"The MATLAB file's {len(data):,} bytes unpack to {numbers:,} numbers or more, which is over the limit. "
            "Save only the time and the readings, with -nocompression if they are nearly constant."
        )


def _short_names(arrays: Arrays) -> dict[str, str]:
    """The last part of each path, or all of it if two end alike."""
    endings = {path: path.rpartition(".")[2] for path in arrays}
    counts = Counter(endings.values())
    return {path: ending if counts[ending] == 1 else path for path, ending in endings.items()}


def _of_commonest_length(arrays: Arrays) -> tuple[int, Arrays]:
    votes: Counter[int] = Counter()
    for array in arrays.values():
        votes[max(array.shape)] += array.size // max(array.shape)
    length = max(votes, key=lambda length: (votes[length], length))
    return length, {path: array for path, array in arrays.items() if length in array.shape}


def _by_clock(arrays: Arrays, names: dict[str, str], settings: LogSettings) -> list[tuple[int, Arrays]]:
    """The length and the arrays of each table, longest first. An array joins the nearest time vector that it fits."""
    clocks: dict[tuple[str, int], str] = {}  # by struct and length
    for path, array in arrays.items():
        struct, _, name = path.rpartition(".")
        is_named = names[path] == settings.time_column or _names_clock(name, settings)
        if array.ndim == 1 and is_named:
            clocks.setdefault((struct, len(array)), path)
    tables: dict[str, Arrays] = {clock: {} for clock in clocks.values()}
    timed = {struct for struct, _ in clocks}
    for path, array in arrays.items():
        home, longest = path.rpartition(".")[0], max(array.shape)
        candidates = clocks
        if (home, longest) in clocks:
            candidates = {(home, longest): clocks[home, longest]}
        elif home in timed:  # a struct beside this one holds another recording
            candidates = {key: clock for key, clock in clocks.items() if not key[0] or path.startswith(f"{key[0]}.")}
        fitting = {
            clock: (_kinship(path, struct), length)
            for (struct, length), clock in candidates.items()
            if length in array.shape
        }
        best = max(fitting.values(), default=None)
        nearest = [clock for clock, rank in fitting.items() if rank == best]
        if nearest and all(np.array_equal(arrays[clock], arrays[nearest[0]]) for clock in nearest):
            tables[nearest[0]][path] = array
    filled = [(len(arrays[clock]), table) for clock, table in tables.items() if len(table) > 1]
    return sorted(filled, key=lambda table: -table[0])


def _kinship(path: str, struct: str) -> tuple[int, int]:
    """How many structs a variable shares with a clock, and then how few others the clock lies in."""
    around_clock = struct.split(".") if struct else []
    shared = sum(path.split(".")[:depth] == around_clock[:depth] for depth in range(1, len(around_clock) + 1))
    return shared, -len(around_clock)


def _chosen(tables: list[tuple[int, Arrays]], names: dict[str, str], settings: LogSettings) -> tuple[int, Arrays]:
    named = (table for table in tables if settings.time_column in [names[path] for path in table[1]])
    return next(named, tables[0])


def _columns(arrays: Arrays, length: int, names: dict[str, str], notes: list[str]) -> Iterator[tuple[str, Array]]:
    taken = set(names.values())
    for path, array in arrays.items():
        array = array.astype(float if array.dtype.kind == "f" else np.int64)
        if array.ndim == 1:
            yield names[path], array
            continue
        for number, column in enumerate(array.T if len(array) == length else array, start=1):
            name = f"{names[path]}_{number}"
            if name in taken:
                notes.append(
                    f"Column {name!r} is the vector of that name; the matrix's is '{names[path]}(:,{number})'."
                )
                name = f"{names[path]}(:,{number})"
            elif array.shape == (length, length):
                notes.append(f"Column {name!r} is from the square matrix {path!r}, read with a row for each time.")
            yield name, column


def _load(data: bytes, settings: LogSettings) -> dict[str, Array | None]:
    is_hdf5 = data.startswith(b"MATLAB ") and 2 in data[124:126]
    # Both libraries let through whatever a damaged file makes them raise.
    damage = refusing(Exception, f"The MATLAB file is damaged or cut short ({CAUSE}).")
    with damage, warnings.catch_warnings(action="ignore"):
        if is_hdf5:
            return dict(_version_7_3(data, settings))
        variables = dict(_before_version_7_3(data))
    return {path: variables[path] for path in _listed(variables, settings)}


def _real(value: Any) -> Array | None:
    return np.squeeze(value) if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" else None


def _before_version_7_3(data: bytes) -> Variables:
    from scipy.io import loadmat

    def walk(path: str, value: Any) -> Variables:
        if type(value) is np.ndarray and value.dtype.names:
            for number, struct in enumerate(value.ravel(order="F"), start=1):
                for field in value.dtype.names:
                    yield from walk(f"{path}({number}).{field}" if value.size > 1 else f"{path}.{field}", struct[field])
        else:
            yield path, _real(value)

    if not MATLAB_4.match(data):
        check_tags(data)
    for name, value in loadmat(io.BytesIO(data)).items():
        if not name.startswith("__"):
            yield from walk(name, value)


def _version_7_3(data: bytes, settings: LogSettings) -> Variables:
    import h5py

    structs: set[Any] = set()

    def walk(path: str, node: Any) -> Iterator[tuple[str, Any]]:
        kind = np.bytes_(node.attrs.get("MATLAB_class", b""))
        if isinstance(node, h5py.Group) and kind == b"struct" and path.count(".") < _DEEPEST:
            yield from members(f"{path}.", node)
        elif isinstance(node, h5py.Dataset) and kind.startswith(_NUMERIC_CLASSES) and _may_be_readings(node):
            yield path, node
        else:
            yield path, None

    def members(prefix: str, group: Any) -> Iterator[tuple[str, Any]]:
        if group.id in structs:
            raise ValueError(
                f"{prefix[:-1]!r} links back to a struct that came before, so its links may run in a circle"
            )
        structs.add(group.id)
        for name in group:
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
                yield from walk(prefix + name, group[name])

    with h5py.File(io.BytesIO(data), "r") as file:
        nodes = dict(members("", file))
        nodes = {path: nodes[path] for path in _listed(nodes, settings)}
        # Counted before any is unpacked. A chunk is unpacked whole, even if it is larger than its array.
        sizes = [max(node.size, math.prod(node.chunks or ())) for node in nodes.values() if node is not None]
        _check_size(sum(sizes), data)
        for path, node in nodes.items():
            yield path, None if node is None else _real(np.asarray(node).T)


def _may_be_readings(dataset: Any) -> bool:
    is_elsewhere = dataset.external or dataset.is_virtual
    is_table = dataset.dtype.kind in "fiub" and sum(length > 1 for length in dataset.shape) <= 2
    return is_table and not is_elsewhere and "MATLAB_empty" not in dataset.attrs
