"""The callback through which long loops report their progress, and the list of what this process is doing."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

# Called with the items, a label and their number; yields the same items.
Progress: TypeAlias = Callable[[Iterable[Any], str, int], Iterable[Any]]


@dataclass(eq=False)
class Activity:
    label: str
    total: int = 0
    done: int = 0
    quiet: bool = False  # whether nothing need be said while it lasts

    def __str__(self) -> str:
        return f"{self.label} ({self.done:,} of {self.total:,})" if self.total > 1 else self.label


_activities: list[Activity] = []


def activities() -> list[Activity]:
    """Those that have begun and not ended, the earliest first. Any thread may ask."""
    return _activities.copy()


@contextmanager
def doing(label: str, total: int = 0, quiet: bool = False) -> Iterator[Activity]:
    """Name a piece of work, for a command to say if it takes long. It serves as a decorator too."""
    activity = Activity(label, total, quiet=quiet)
    _activities.append(activity)
    try:
        yield activity
    finally:
        _activities.remove(activity)


def silent(items: Iterable[Any], label: str, total: int) -> Iterable[Any]:
    return items


@contextmanager
def stage(progress: Progress, label: str) -> Iterator[None]:
    """Show a piece of work that has no steps to count."""
    steps = iter(progress(range(1), label, 1))
    next(steps)
    yield
    next(steps, None)
