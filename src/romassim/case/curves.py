"""Piecewise-linear functions, as expressions call them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from romassim.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight between its points, and constant beyond the first and the last."""

    name: str
    x: Array
    y: Array

    def __call__(self, at: Any) -> Any:
        return np.interp(at, self.x, self.y)

    @cached_property
    def areas(self) -> Array:
        """The integral from the first point to each."""
        return np.r_[0, np.cumsum(np.diff(self.x) * (self.y[1:] + self.y[:-1]) / 2)]

    def integral(self, at: Any) -> Any:
        """From the first point."""
        inside = np.clip(at, self.x[0], self.x[-1])
        below, value = np.searchsorted(self.x, inside, "right") - 1, self(inside)
        return self.areas[below] + (inside - self.x[below]) * (self.y[below] + value) / 2 + (at - inside) * value
