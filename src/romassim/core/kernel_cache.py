"""A cache for Numba in which a damaged entry is compiled again, and one that cannot be written is done without.

Numba's own raises in both cases, and runs machine code without checking it.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import caching, dispatcher

_DIGEST_BYTES = 32


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each pickle is followed by its SHA-256, which Numba's own reader passes over."""

    def _dump(self, value: Any) -> bytes:
        pickled = super()._dump(value)
        return pickled + hashlib.sha256(pickled).digest()

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        intact = hashlib.sha256(content[:-_DIGEST_BYTES]).digest() == content[-_DIGEST_BYTES:]
        return pickle.loads(content) if intact else None

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:  # a damaged pickle can raise anything
            return {}


class _ForgivingCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, ValueError):  # a damaged index may name an impossible file
            super().save_overload(signature, compiled)


@contextmanager
def forgiving_caches() -> Iterator[None]:
    """Within this, `cache=True` means this cache. A function with a signature loads its entry as it is defined."""
    usual, dispatcher.FunctionCache = dispatcher.FunctionCache, _ForgivingCache  # type: ignore[attr-defined]
    try:
        yield
    finally:
        dispatcher.FunctionCache = usual  # type: ignore[attr-defined]


def replace_caches(names: dict[str, Any]) -> None:
    """Give this cache to the compiled functions among a module's `names`, and to those that they can call."""
    waiting, seen = [names], {id(names)}
    while waiting:
        compiled: list[Any] = [each for each in waiting.pop().values() if isinstance(each, dispatcher.Dispatcher)]
        for function in compiled:
            if type(function._cache) is caching.FunctionCache:
                function._cache = _ForgivingCache(function.py_func)
            if id(scope := function.py_func.__globals__) not in seen:
                seen.add(id(scope))
                waiting.append(scope)
