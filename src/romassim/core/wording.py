"""Numbers and users' names, as people read them."""

import math


def interval(estimate: float, lower: float, upper: float) -> tuple[str, str, str]:
    """An estimate and its ends, with the digits that the nearer end warrants."""
    reach, size = min(upper - estimate, estimate - lower), abs(estimate)
    digits = 6
    if 0 < reach < math.inf:
        digits = min(max(math.floor(math.log10(max(size, reach))) - math.floor(math.log10(reach)) + 2, 2), 12)
    first, second, third = (_rounded(value, digits) for value in (estimate, lower, upper))
    return first, second, third


def _rounded(value: float, digits: int) -> str:
    text = f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e6 else text


def printable(text: str) -> str:
    """Control characters from a user's file must not steer the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
