"""A sequence that is never changed in place, yet grows without being copied whole."""

from typing import Any, TypeAlias

History: TypeAlias = tuple[tuple[Any, ...], ...]

_PAGE = 256  # items in one inner tuple; appending copies only the last of them


def appended(history: History, *items: Any) -> History:
    if history and len(history[-1]) < _PAGE:
        return (*history[:-1], history[-1] + items)
    return (*history, items)


def with_page(history: History, *items: Any) -> History:
    """For large items: they open a page, so that the one before it is finished and a checkpoint writes it only once."""
    return (*history, items)


def entries(history: History) -> list[Any]:
    return [item for page in history for item in page]
