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

    name: the model, from the list below.
    options: that model's own numbers. `interval` is the time between readings, and `R` and `Q` are the variances of
        the readings' noise and the model's.

    - "lorenz63" has three chaotic variables, all read: `interval=0.25`, `R=2`.
    - "lorenz96" is a chaotic ring: `size=40`, `forcing=8`, `interval=0.05`, `R=1`, and `stride=1` between its sensors.
    - "sine-map" is v ← gain × sin v: `gain=2.5`, `Q=0.09`, `R=1`.
    - "decay" is x ← γ x, with the prior variance B: `gamma=0.9`, `B=1`, `Q=0.1`, `R=0.25`.
    - "oscillator" is harmonic, and its position is read: `frequency=1`, `interval=0.5`, `Q=0`, `R=0.25`.
    - "lotka-volterra" has the logarithms of prey and predators, and two unknown rates: `interval=0.25`, `R=0.01`.
    - "double-well" is x′ = 4 x (1 − x²), with kicks that make it change sides: `interval=0.25`, `Q=0.16`, `R=0.25`.
    - "heat1d" is a rod with an unknown initial profile: `size=31`, `sensors=3`, `interval=0.002`, `R=1e-4`.

    `simulate(seed)` returns the readings, the true states (time, state) and the true parameters. Scores should leave
    out the first `burn_in` of the time. Every toy has an adjoint.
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
