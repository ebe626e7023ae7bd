"""The callback through which long loops report their progress."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

# Called with the items, a label and their number; yields the same items.
Progress: TypeAlias = Callable[[Iterable[Any], str, int], Iterable[Any]]


def silent(items: Iterable[Any], label: str, total: int) -> Iterable[Any]:
    return items
