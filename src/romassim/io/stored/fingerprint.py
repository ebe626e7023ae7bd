"""A hash of a value's contents, by which a saved run or a kept snapshot is matched to its model.

Saved runs hold these hashes, so one must never change. That is why a field at its default does not count: a later
release can add it. A field declared with `compare=False` never counts.
"""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse


def fingerprint(value: Any) -> str:
    """A hash of a value's contents. Classes' names, the order of fields and the types of numbers do not count."""
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(len(piece).to_bytes(8, "little"))
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if value is None or isinstance(value, str):
        yield b"none" if value is None else b"text " + value.encode(errors="replace")
    elif isinstance(value, int | np.integer) and abs(int(value)) > 2**53:
        yield str(value).encode()
    elif isinstance(value, int | float | np.generic | np.ndarray):
        yield str(np.shape(value)).encode()
        yield np.asarray(value, "<f8").tobytes()
    elif sparse.issparse(value):
        rows = sparse.csr_array(value, copy=True)
        rows.sum_duplicates()  # solvers sort the indices in place
        yield from _pieces((rows.shape, rows.data, rows.indices, rows.indptr))
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif dataclasses.is_dataclass(value):
        yield from _pieces(given_fields(value))
    else:
        yield b"code"  # what a function does cannot be compared


def given_fields(value: Any) -> dict[str, Any]:
    """A dataclass's fields that are not at their defaults, by name."""
    fields = [field for field in dataclasses.fields(value) if field.init and field.compare]
    pairs = {field.name: (getattr(value, field.name), default_of(field)) for field in fields}
    return {
        name: item
        for name, (item, default) in sorted(pairs.items())
        if default is dataclasses.MISSING or fingerprint(item) != fingerprint(default)
    }


def default_of(field: dataclasses.Field[Any]) -> Any:
    return field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
