"""Numba kernels, loaded on first use. Each has a NumPy path beside it."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def kernel(module: str, name: str) -> Callable[..., Any] | None:
    """Returns the compiled function; None with NUMBA_DISABLE_JIT=1, or where Numba finds no folder for its cache."""
    import numba

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return None
    try:
        return getattr(importlib.import_module(module), name)
    except RuntimeError:
        return None
