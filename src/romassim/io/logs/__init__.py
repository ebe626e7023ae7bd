"""Logger files, read as they were saved.

A file passes through `decoding` (or `workbook`), `layout`, `table`, `timeline` and `readings`; `parser` joins these
steps for `reader` and `follow`. Names load on first use, so that checking a case file does not import pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .describe import describe_log
    from .follow import follow_log
    from .names import find_column
    from .reader import read_log
    from .settings import LogSettings

__all__ = ["LogSettings", "describe_log", "find_column", "follow_log", "read_log"]

_MODULES = {
    "LogSettings": "settings",
    "describe_log": "describe",
    "find_column": "names",
    "follow_log": "follow",
    "read_log": "reader",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
