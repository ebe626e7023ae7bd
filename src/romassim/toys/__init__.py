"""Small models with twin experiments, on which methods are compared."""

import inspect
import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

from romassim.core.errors import InputError, listing, suggestion
from romassim.toys import lorenz, simple
from romassim.toys.twin import Toy

TOYS: dict[str, Callable[..., Toy]] = {
    "lorenz63": lorenz.lorenz63,
    "lorenz96": lorenz.lorenz96,
    "sine-map": simple.sine_map,
    "decay": simple.decay,
    "oscillator": simple.oscillator,
    "lotka-volterra": simple.lotka_volterra,
    "double-well": simple.double_well,
    "heat1d": simple.heat1d,
}


def toy(name: str, **options: Any) -> Toy:
    """Returns a bundled model: a `Toy` with its `system`, `simulate` for twin data, and `tuned` for method settings.

    name: the model, such as "lorenz96". docs/how-to/own-model.md lists them.
    options: that model's own numbers, such as the time between readings `interval` or their noise variance `R`.
    """
    if name not in TOYS:
        raise InputError(f"No toy model {name!r}; there are: {listing(TOYS)}.{suggestion(name, TOYS)}")
    known = inspect.signature(TOYS[name]).parameters
    for option, value in options.items():
        if option not in known:
            raise InputError(f"{name} has no option {option!r}; it has: {listing(known)}.{suggestion(option, known)}")
        whole = known[option].annotation is int
        if not isinstance(value, Integral if whole else Real) or not int(whole) <= float(value) < math.inf:
            rule = "a positive whole number" if whole else "a number that is not negative"
            raise InputError(f"{name}: {option} must be {rule}, not {value!r}.")
    return TOYS[name](**options)
