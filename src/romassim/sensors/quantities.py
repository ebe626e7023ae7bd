"""What a sensor or a measured input reads."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    """Quality control sets aside as impossible a reading outside `lowest` to `highest`."""

    unit: str
    lowest: float = -math.inf
    highest: float = math.inf
    plateau: tuple[float, float] | None = None  # a range in which it can truly stay constant for days

    def may_rest_at(self, value: float) -> bool:
        return self.plateau is not None and self.plateau[0] <= value <= self.plateau[1]

    def is_possible(self, value: float) -> bool:
        return self.lowest <= value <= self.highest


TEMPERATURE = Quantity("°C", -273.15, 5000.0, plateau=(-2.0, 0.5))  # where the water in soil or a wall freezes
FLUX = Quantity("W/m²", -1e9, 1e9)
UNKNOWN = Quantity("")  # read from a user's own model or matrices
QUANTITIES = {"temperature": TEMPERATURE, "flux": FLUX, "": UNKNOWN}  # by the name that a model file stores
