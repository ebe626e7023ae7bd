"""A kept sparse Cholesky factorisation for large solids, by the PARDISO of Intel's MKL where that is installed.

Whether a matrix gets one depends on the matrix and the machine alone, so every worker decides alike.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse

from romassim.core.arrays import Array, Sparse

SWITCH = "ROMASSIM_PARDISO"  # with this variable at 0, it is not used
_POSITIVE_DEFINITE = 2
_ANALYSE, _FACTORISE, _SOLVE, _FORWARD, _RELEASE = 11, 22, 33, 331, -1
# Places in PARDISO's settings, from 0, and the values for: not the defaults, METIS, count the factor, indices from 0.
_SETTINGS = {0: 1, 1: 2, 17: -1, 34: 1}
_ORDERING, _GIVEN, _RETURNED = 4, 1, 2
_FACTOR_ENTRIES, _SINGLE = 17, 27
_HELD_BY_BUILD = 4  # factors that a build holds at a time. Each worker holds one more
_LEAST_FILL, _MOST_FILL = 5, 80  # a factor's entries over the triangle's. With more, multigrid is the quicker
_KEPT_ORDERINGS = 4
_orderings: dict[bytes, Array | None] = {}  # by pattern; None for one whose factor is too large


class Cholesky:
    @classmethod
    def of(cls, matrix: Sparse, rough: bool = False) -> Cholesky | None:
        """None without PARDISO, or if the factor would be too large or the matrix is not positive definite.

        A `rough` one has single precision, which does for a preconditioner and takes half the time and memory.
        """
        if os.environ.get(SWITCH) == "0" or (library := _library()) is None:
            return None
        upper = sparse.triu(matrix, format="csr").astype(float, copy=False)
        upper.sort_indices()
        if _LEAST_FILL * upper.nnz > _room() or not (upper.diagonal() > 0).all() or not np.isfinite(upper.data).all():
            return None
        if (order := _ordering(library, upper)) is None:
            return None
        solver = cls(library, upper.astype(np.float32) if rough else upper, order, _GIVEN)
        return solver if solver._run(_ANALYSE) and solver._run(_FACTORISE) else None

    def __init__(self, library: ctypes.CDLL, upper: Sparse, order: Array, ordering: int) -> None:
        self._type = upper.dtype
        self._settings, handle = np.zeros(64, np.int32), np.zeros(64, np.int64)
        self._settings[[*_SETTINGS, _ORDERING, _SINGLE]] = [*_SETTINGS.values(), ordering, self._type == np.float32]
        arrays = upper.data, upper.indptr.astype(np.int32), upper.indices.astype(np.int32), order
        self._size, self._arguments = len(order), (library, handle, arrays, self._settings)
        weakref.finalize(self, _pardiso, *self._arguments, _RELEASE, np.zeros((2, 1, 1)))

    def solve(self, right: Array, accuracy: float | None = None) -> Array:
        return self._substituted(_SOLVE, right)

    def precondition(self, right: Array) -> Array:
        return self.solve(right)

    def whitened(self, right: Array) -> Array:
        """L⁻¹ times the columns, where the matrix is L Lᵀ. Their products are those of the matrix's inverse."""
        return self._substituted(_FORWARD, right)

    def _substituted(self, phase: int, right: Array) -> Array:
        if not right.size:
            return np.zeros(right.shape)
        sides = _aligned((2, right.size // self._size, self._size), self._type)
        sides[0] = right.T
        if not self._run(phase, sides):
            raise MemoryError(f"PARDISO could not solve. Set {SWITCH}=0 for multigrid, which needs less memory.")
        return sides[1].T.reshape(right.shape).astype(float)

    def _run(self, phase: int, sides: Array | None = None) -> bool:
        return _pardiso(*self._arguments, phase, np.zeros((2, 1, 1)) if sides is None else sides)


def _ordering(library: ctypes.CDLL, upper: Sparse) -> Array | None:
    """It takes about as long as a factorisation, and serves every matrix with the same pattern."""
    key = hashlib.sha256(upper.indptr.tobytes() + upper.indices.tobytes()).digest()
    if key in (known := dict(_orderings)):  # a copy, since a cluster's threads share them
        return known[key]
    order = np.zeros(upper.shape[0], np.int32)
    trial = Cholesky(library, upper, order, _RETURNED)
    fits = trial._run(_ANALYSE) and 0 < trial._settings[_FACTOR_ENTRIES] <= min(_room(), _MOST_FILL * upper.nnz)
    if len(known) >= _KEPT_ORDERINGS:
        _orderings.clear()
    found = _orderings[key] = order if fits else None
    return found


def _pardiso(
    library: ctypes.CDLL, handle: Array, arrays: tuple[Array, ...], settings: Array, phase: int, sides: Array
) -> bool:
    """`sides` holds the right sides as rows, and then room for the solutions. Returns whether it succeeded."""
    numbers = (1, 1, _POSITIVE_DEFINITE, phase, len(arrays[-1]), sides.shape[1], 0, 0)
    *leading, count, verbosity, error = (np.array([number], np.int32) for number in numbers)
    arguments = handle, *leading, *arrays, count, settings, verbosity, *sides, error
    threads = library.MKL_Set_Num_Threads_Local(1)  # so that sums keep their order
    try:
        library.pardiso(*(ctypes.c_void_p(each.ctypes.data) for each in arguments))
    finally:
        library.MKL_Set_Num_Threads_Local(threads)
    return not error[0]


def _aligned(shape: tuple[int, ...], kind: np.dtype) -> Array:
    """Zeros that start on a cache line. MKL's rounding may depend on where an array starts."""
    count = int(np.prod(shape))
    block = np.zeros(count + 64, kind)
    return block[-block.ctypes.data % 64 // kind.itemsize :][:count].reshape(shape)


@cache
def _library() -> ctypes.CDLL | None:
    for path in _library_paths():
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(path)
            library.pardiso.restype = None
            library.MKL_Set_Num_Threads_Local.argtypes = [ctypes.c_int]
            return library
    return None


def _library_paths() -> Iterator[str]:
    """Of pip's package `mkl`. A copy from elsewhere may have been set up with integers of another size."""
    from importlib import metadata

    if "ILP64" not in os.environ.get("MKL_INTERFACE_LAYER", "").upper():
        with suppress(metadata.PackageNotFoundError):
            yield from (str(file.locate()) for file in metadata.files("mkl") or () if "mkl_rt" in file.name)


@cache
def _room() -> float:
    """The entries that one factor may have, so that all those of a build and its workers fill half the memory."""
    return min(_memory() / 2 / (_HELD_BY_BUILD + (os.cpu_count() or 1)) / 8, 2**31 - 1)


def _memory() -> float:
    """In bytes: the machine's, or its container's limit. Not what is free, which differs from moment to moment."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            sizes.append(int(Path(limit).read_text()))
    return min(sizes, default=8e9)
