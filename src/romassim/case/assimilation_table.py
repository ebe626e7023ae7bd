"""The `[assimilation]` table of a case file."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import ConfigDict, PlainValidator, model_validator

from romassim.case.values import NonNegative, Table
from romassim.core import limits
from romassim.core.errors import listing, suggestion
from romassim.methods.registry import make_method, settings_of


def _windows(value: Any) -> list[list[float]]:
    def is_window(pair: Any) -> bool:
        return isinstance(pair, list) and len(pair) == 2 and all(type(end) in (int, float) for end in pair)

    windows = [value] if is_window(value) else value
    if not isinstance(windows, list) or not all(map(is_window, windows)):
        raise ValueError(f"must be a list of windows in seconds, as in [[100, 160], [900, 960]], not {value!r}")
    for start, end in windows:
        if not start <= end:
            raise ValueError(f"a window is [from, to], but {end:g} does not come after {start:g}")
    return [np.clip(window, -limits.NUMBER, limits.NUMBER).astype(float).tolist() for window in windows]


class ModelSettings(Table):
    """The `[assimilation]` keys that concern the model, whatever the method."""

    model_noise: NonNegative = 0.0
    """Allows for errors in the model itself, by adding a smooth random field as it runs. It is that field's standard
    deviation in K after one second. It can [bias the parameters](docs/explanation/uncertainty.md)."""
    reduction_error: bool = True
    """Whether the error bars allow for the reduced model's own error."""
    discretisation_error: bool = True
    """Whether the error bars allow for the error of the mesh and the time step. Set it to false for simulated truths
    that have the model's own mesh and step. `build` then does not measure that error."""
    quality_control: bool = True
    """Whether [faulty readings](docs/how-to/live.md), such as spikes and those of a stuck sensor, are set aside. It
    is off when every sensor's noise is 0."""
    restarts: bool = True
    """Whether a filter that strays is [restarted from a fit](docs/explanation/choosing.md) of its recent readings."""
    skip: NonNegative = 0.0
    """Readings before this time, in seconds, are not used. The inputs still drive the model."""
    exclude: Annotated[Any, PlainValidator(_windows)] = []
    """`[[from, to], …]` in seconds. The readings in these windows, ends included, are not used either."""


class Assimilation(ModelSettings):
    """Which estimator runs, and how it treats the model and the readings. On the command line, `--set KEY=VALUE`
    overrides any of these keys.

    ```toml
    [assimilation]
    method = "etkf"
    members = 128
    skip = 60
    ```

    Any other key is a setting of the method, such as `members` or `inflation`. The [page of
    methods](docs/reference/methods.md) lists each one's settings. An ensemble has 64 members by default, or more if the
    case has more uncertain directions. The ETKF on an unreduced model may take 32.
    """

    model_config = ConfigDict(extra="allow")
    method: str = "etkf"
    """The name of the [estimator](docs/reference/methods.md) that `assimilate` and `serve` use. `fit` has no method."""

    @model_validator(mode="after")
    def _method_accepts(self) -> Self:
        # `members` and `inflation` are always allowed, since the command line may choose an ensemble method instead.
        own, extra = settings_of(self.method), self.model_extra or {}
        known = own | {"members", "inflation", *type(self).model_fields}
        for key in extra.keys() - known:
            raise ValueError(f"unknown key {key!r}.{suggestion(key, known) or f' It takes {listing(sorted(known))}.'}")
        make_method(self.method, **{key: value for key, value in extra.items() if key in own})
        make_method("etkf", **{key: value for key, value in extra.items() if key not in own})
        return self
