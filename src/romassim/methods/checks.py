"""Checks of the systems that a method can take."""

from typing import Any

from romassim.core.errors import InputError
from romassim.core.statespace import StateSpace

DENSE_LIMIT = 3000  # one covariance of this size takes 72 MB, and a cycle some seconds


def fits_dense(method: Any, system: StateSpace) -> None:
    if system.size > DENSE_LIMIT:
        raise InputError(
            f"{method.name} holds a dense covariance, which is too large for {system.size:,} unknowns "
            f"(the limit is {DENSE_LIMIT:,}): use a reduced model, or an ensemble method such as etkf."
        )
