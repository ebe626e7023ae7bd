"""The tables of a case file that say what a log measures, its inputs and its sensors, and what to watch without one."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from romassim.case.values import AS_LIST, Lengths, NonNegative, NonNegativeValue, Range, Table, number_in
from romassim.core import limits

WATCH_KINDS = ("at", "max", "min", "mean", "flow")


def _formula(text: Any) -> str:
    if not isinstance(text, str) or number_in(text) is not None:
        raise ValueError(f'must be a formula of value, the logged number, such as "100 * value - 50", not {text!r}')
    return text


_Convert = Annotated[Any, PlainValidator(_formula)]


def column_name(column: Any) -> str:
    """A number stands for the name that the column would have in a file without a header."""
    if isinstance(column, int) and not isinstance(column, bool) and 1 <= column <= limits.LOG_COLUMNS:
        return f"column {column}"
    if not isinstance(column, str):
        raise ValueError(f"must be a name in quotes, or a column's number counted from 1, not {column!r}")
    return column


class Input(Table):
    column: Annotated[str, BeforeValidator(column_name)] | None = None
    convert: _Convert | None = None
    unknown: bool = False
    range: Range | None = None
    noise: NonNegative = 0.0
    between: Literal["linear", "hold"] = "linear"
    delay: Annotated[float, Field(ge=-limits.LONGEST, le=limits.LONGEST)] = 0.0

    @model_validator(mode="after")
    def _measured_or_unknown(self) -> Self:
        if not self.unknown and self.column is None:
            raise ValueError("needs the key 'column', or else unknown = true")
        if self.unknown and (self.column is not None or self.noise):
            raise ValueError("no column measures an unknown input, so it takes neither column nor noise")
        if self.unknown and (self.convert is not None or self.between == "hold"):
            raise ValueError("no column measures an unknown input, so there is nothing to convert or to hold")
        if self.unknown and self.delay:
            raise ValueError("no column measures an unknown input, so there is nothing to delay")
        if self.unknown and self.range is None:
            raise ValueError("an unknown input needs range = [low, high], a rough guess of the values that it may take")
        return self


def _columns(value: Any) -> str | list[str]:
    if not isinstance(value, list):
        return column_name(value)
    names = [column_name(column) for column in value]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"must be one column, or a list of different names or numbers, not {value!r}")
    return names


class SensorTable(Table):
    at: Annotated[list[float], AS_LIST] | None = None
    lump: str | None = None
    quantity: Literal["temperature", "flux"] = "temperature"
    direction: Annotated[list[float], AS_LIST] | None = None
    noise: NonNegative | None = None
    noise_time: NonNegative | None = None
    column: Annotated[Any, PlainValidator(_columns)] | None = None
    convert: _Convert | None = None
    time_constant: NonNegativeValue | None = None
    radius: NonNegative = 0.0
    surface: bool = False
    offset_std: NonNegative = 0.0
    position_std: Lengths = 0.0
    gain_std: Annotated[float, Field(ge=0, lt=1)] = 0.0
    hold_out: bool = False

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if (self.at is None) == (self.lump is None):
            raise ValueError("needs the key 'at', or else the lump that it is in")
        if self.lump is not None and (self.radius or self.position_std or self.quantity == "flux"):
            raise ValueError("a lump has one temperature, so a sensor in it takes no radius, position_std or flux")
        if self.surface and not self.radius:
            raise ValueError("a surface average needs a radius")
        if self.quantity == "flux" and not any(self.direction or ()):
            raise ValueError("a flux sensor needs the direction in which it counts heat, such as direction = [1, 0]")
        if self.quantity != "flux" and self.direction is not None:
            raise ValueError('a direction is for a sensor with quantity = "flux"')
        return self

    def columns(self, name: str) -> tuple[str, ...]:
        """Those whose mean the sensor of that name reads."""
        return tuple(self.column) if isinstance(self.column, list) else (self.column or name,)


class WatchTable(Table):
    at: Annotated[list[float], AS_LIST] | None = None
    max: str | None = None
    min: str | None = None
    mean: str | None = None
    flow: str | None = None
    above: float | None = None
    below: float | None = None

    @model_validator(mode="after")
    def _one_quantity(self) -> Self:
        if len(given := [kind for kind in WATCH_KINDS if getattr(self, kind) is not None]) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"needs exactly one of the keys at, max, min, mean and flow{found}")
        if self.above is not None and self.below is not None and self.above <= self.below:
            raise ValueError(
                f"every value would pass a limit: one is passed above {self.above:g}, and one below {self.below:g}"
            )
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in WATCH_KINDS if getattr(self, kind) is not None)
