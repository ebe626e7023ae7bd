"""The callback through which long loops report their progress."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

# Called with the items, a label and their number; yields the same items.
Progress: TypeAlias = Callable[[Iterable[Any], str, int], Iterable[Any]]


def silent(items: Iterable[Any], label: str, total: int) -> Iterable[Any]:
    return items


@contextmanager
def stage(progress: Progress, label: str) -> Iterator[None]:
    """Show a piece of work that has no steps to count."""
    steps = iter(progress(range(1), label, 1))
    next(steps)
    yield
    next(steps, None)
