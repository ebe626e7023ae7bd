"""A checksum of a whole NetCDF file, after its end, where other readers do not look.

It is checked before HDF5 reads anything, since damaged metadata can make that library hang. A file from an earlier
release has none, nor has one that another program has rewritten.
"""

import hashlib
import struct
from typing import BinaryIO

from romassim.core.errors import InputError
from romassim.io.files import PathLike

_MARK = b"romassim sha256\n"
_LENGTH = len(_MARK) + 32
_HDF5 = b"\x89HDF\r\n\x1a\n"
_END_FIELD = {0: 40, 1: 44, 2: 28, 3: 28}  # where the superblock gives the file's length, by the superblock's version


def seal_of(content: memoryview) -> bytes:
    return _MARK + hashlib.sha256(content).digest()


def check_seal(path: PathLike) -> None:
    """Refuse a file that has a checksum, or the place for one, and does not fit it."""
    with open(path, "rb") as file:  # noqa: PTH123
        stated, size = _stated_length(file.read(64)), file.seek(0, 2)
        length = file.seek(max(size - _LENGTH, 0))
        seal = file.read()
        sealed = seal.startswith(_MARK) or (stated is not None and 0 < size - stated <= _LENGTH)
        if sealed and seal != _MARK + _digest(file, length):
            raise InputError(f"{path} is damaged or cut short: its checksum does not fit.")


def _stated_length(head: bytes) -> int | None:
    if len(head) < 64 or not head.startswith(_HDF5) or head[8] not in _END_FIELD:
        return None
    return struct.unpack_from("<Q", head, _END_FIELD[head[8]])[0]


def _digest(file: BinaryIO, length: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, length, 2**20):
        digest.update(file.read(min(2**20, length - start)))
    return digest.digest()
