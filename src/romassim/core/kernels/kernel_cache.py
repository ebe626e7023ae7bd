"""A cache for Numba that compiles a stale or damaged entry again, and does without one that cannot be written.

Numba's own misses a change in any file but the kernel's, runs machine code without checking it, and raises on errors.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_args

import numpy as np
from numba.core import caching, dispatcher, event
from numba.core.runtime import rtsys

from romassim.core.progress import doing

_DIGEST_BYTES = 32
_LIBRARIES = {"numpy", "scipy", "numba", "llvmlite", *sys.stdlib_module_names}  # Numba stamps its own version


def _stamp(kernel: Callable[..., Any]) -> bytes:
    """A digest of all that goes into a kernel: the functions that it reaches, and the constants that they read."""
    return hashlib.sha256(repr(_described(kernel, (), set())).encode()).digest()


def _described(value: Any, names: tuple[str, ...], seen: set[Any]) -> Any:
    """The value as plain data that is the same in every process. Of a module, only the attributes in `names` count."""

    def each(values: Any) -> list[Any]:
        return [_described(item, names, seen) for item in values]

    value = getattr(value, "__wrapped__", value)  # the Python function of a compiled one, or of an intrinsic
    if isinstance(value, FunctionType | ModuleType):
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if str(module).partition(".")[0] in _LIBRARIES or (value, names) in seen:
            return module, value.__name__
        seen.add((value, names))
    if isinstance(value, FunctionType):
        return _described_function(value, seen)
    if isinstance(value, ModuleType):
        return each(vars(value).get(name) for name in names)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, each(value.co_consts)
    if isinstance(value, type):  # a named tuple's fields are compiled to their positions
        return value.__name__, getattr(value, "_fields", None)
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), each(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, int | float | complex | str | bytes | np.ufunc | np.dtype):
        return repr(value)
    return type(value).__name__, each(get_args(value))


def _described_function(function: FunctionType, seen: set[Any]) -> Any:
    names = tuple(_names_in(function.__code__))
    used = [function.__globals__.get(name) for name in names]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = [function.__code__, function.__defaults__, *function.__annotations__.values(), *used, *enclosed]
    # The file also holds what the code does not name: the options of its decorator, and overloaded operators.
    file = Path(function.__code__.co_filename)
    digest = hashlib.sha256(file.read_bytes()).digest() if file.is_file() else None
    return digest, _described(parts, names, seen)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each pickle is followed by a SHA-256 of the stamp and itself, which Numba's own reader passes over.

    The stamp is in it because Numba writes a new index first, which then names old code if the second write fails.
    """

    def _digest(self, pickled: bytes) -> bytes:
        return hashlib.sha256(self._source_stamp + pickled).digest()

    def _dump(self, value: Any) -> bytes:
        pickled = super()._dump(value)
        return pickled + self._digest(pickled)

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        intact = self._digest(content[:-_DIGEST_BYTES]) == content[-_DIGEST_BYTES:]
        return pickle.loads(content) if intact else None

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:  # a damaged pickle can raise anything
            return {}


class _ForgivingCache(caching.FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba tries this before each compilation. Only by then do the helpers further down a kernel's file exist.
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, _stamp(self._py_func))
        with suppress(Exception):
            # Numba's own method first imports all that it can compile, of which finished code needs only the runtime.
            rtsys.initialize(context)
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, ValueError):  # a damaged index may name an impossible file
            super().save_overload(signature, compiled)


class _Compiling(event.Listener):
    """Numba compiles under one lock, so its events are nested."""

    def __init__(self) -> None:
        self._open: list[ExitStack] = []

    def on_start(self, _: Any) -> None:
        self._open.append(stack := ExitStack())
        stack.enter_context(doing("Compiling, which later runs will not repeat"))

    def on_end(self, _: Any) -> None:
        if self._open:  # it may have been registered in the middle of one
            self._open.pop().close()


event.register("numba:compile", _Compiling())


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
