"""A check of the tags in a MATLAB file before version 7.3. SciPy trusts them, and a damaged one crashes Python."""

import math
import struct
import zlib
from collections.abc import Iterator

from romassim.core import limits
from romassim.core.errors import InputError

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_CONTAINERS, _SPARSE, _PLAIN = (1, 2, 3), 5, range(4, 16)  # classes of arrays: cells, structs and objects; numbers


def check_tags(data: bytes) -> None:
    """Raises ValueError unless each element has a known type, lies within its parent, and has all its parts."""
    order, room = "<" if data[126:128] == b"IM" else ">", limits.LOG_BYTES
    for kind, body in _elements(memoryview(data)[128:], order):
        variables = [(kind, body)]
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            unpacked = unpacker.decompress(body, room + 1)
            if (room := room - len(unpacked)) < 0:
                raise InputError(f"The MATLAB file unpacks to over {limits.LOG_BYTES:,} bytes, which is the limit.")
            variables = list(_elements(memoryview(unpacked), order))
        for variable in variables:
            _check(*variable, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    place = 0
    while place < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, place)
        if kind >> 16:  # up to four bytes share the tag's eight
            kind, size, start, place = kind & 0xFFFF, kind >> 16, place + 4, place + 8
        else:
            start, place = place + 8, place + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(place, len(data)):
            raise ValueError("an element runs past its end")
        yield kind, data[start : start + size]


def _check(kind: int, body: memoryview, order: str) -> None:
    if kind != _MATRIX and kind not in _DATA_TYPES:
        raise ValueError(f"an element has the unknown type {kind}")
    if kind != _MATRIX or not body:
        return
    parts = list(_elements(body, order))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    array_class, is_complex = flags & 0xFF, bool(flags & 0x800)
    if array_class in _PLAIN:
        needed = (6 if array_class == _SPARSE else 4) + is_complex
        if len(parts[0][1]) != 8 or len(parts) < needed or any(kind == _MATRIX for kind, _ in parts):
            raise ValueError("an array lacks a part")
    if array_class in _CONTAINERS and math.prod(n for (n,) in struct.iter_unpack(f"{order}I", parts[1][1])) > len(body):
        raise ValueError("an array is larger than its contents")
    for part in parts:
        _check(*part, order)
