"""Checks of a method's settings, and of the systems that it can take."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from romassim.core.errors import InputError, listing
from romassim.core.statespace import StateSpace

DENSE_LIMIT = 3000  # one covariance of this size takes 72 MB, and a cycle some seconds


def whole_number(method: Any, setting: str, least: int, most: float = math.inf, optional: bool = False) -> None:
    value = getattr(method, setting)
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{method.name}: {setting} must be a whole number {bounds}, not {value!r}.")


def positive(method: Any, setting: str, most: float = math.inf, optional: bool = False) -> None:
    value = getattr(method, setting)
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= most or value == math.inf:
        bound = "" if most == math.inf else f" of at most {most:g}"
        raise InputError(f"{method.name}: {setting} must be a positive number{bound}, not {value!r}.")


def one_of(method: Any, setting: str, choices: Sequence[object]) -> None:
    if (value := getattr(method, setting)) not in choices:
        raise InputError(f"{method.name}: {setting} must be one of {listing(choices)}, not {value!r}.")


def fits_dense(method: Any, system: StateSpace) -> None:
    if system.size > DENSE_LIMIT:
        raise InputError(
            f"{method.name} holds a dense covariance, which is too large for {system.size:,} unknowns "
            f"(the limit is {DENSE_LIMIT:,}): use a reduced model, or an ensemble method such as etkf."
        )


def has_positions(method: Any, system: StateSpace) -> None:
    if system.layout() is None:
        raise InputError(
            f"{method.name} localises by distance, but this model's state has no positions (reduced coordinates have "
            "none): run it full-order, give a System its positions, or use etkf."
        )
