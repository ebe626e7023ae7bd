"""Format numbers, and text from users' files, for display."""

import math
from collections.abc import Iterable, Mapping
from typing import Any


def interval(estimate: float, lower: float, upper: float) -> tuple[str, str, str]:
    """An estimate and its interval's ends as text, rounded to two digits of the distance to the nearer end."""
    distance, size = min(upper - estimate, estimate - lower), abs(estimate)
    digits = 6
    if 0 < distance < math.inf:
        decades = math.floor(math.log10(max(size, distance))) - math.floor(math.log10(distance))
        digits = min(decades + 2, 12)
    first, second, third = (_rounded(value, digits) for value in (estimate, lower, upper))
    return first, second, third


def with_range(estimate: float, lower: float, upper: float) -> tuple[str, str]:
    """As in "1.25" and "1.10 to 1.40"."""
    value, low, high = interval(estimate, lower, upper)
    return value, f"{low} to {high}"


def bracketed(estimate: float, lower: float, upper: float) -> str:
    """As in "1.25 (1.10 to 1.40)"."""
    return "{} ({})".format(*with_range(estimate, lower, upper))


def _rounded(value: float, digits: int) -> str:
    text = f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e6 else text


def series(items: Iterable[str], most: int = 8) -> str:
    """The items as in "a, b and c", with a long list cut short."""
    *first, last = items
    if len(first) >= most:
        first, last = first[:most], f"{len(first) + 1 - most} more"
    return f"{', '.join(first)} and {last}" if first else last


def printable(text: str) -> str:
    """The text with control characters escaped, so that a user's file cannot send commands to the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def limits_of(watch: Mapping[str, Any]) -> str:
    """A watch's limits in words, from its figures in a summary."""
    return " or ".join(f"{side} {watch[side]:g}" for side in ("above", "below") if side in watch)
