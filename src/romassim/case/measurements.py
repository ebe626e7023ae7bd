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
    """Signals that drive the model over time, such as a heater's power or the air's temperature. Expressions use an
    input by its name. Write `name = "column"` to read it from that column of the log, or use the long form.

    ```toml
    [inputs]
    outside = "T_out"
    power = { column = "P (W)", range = [0, 50], between = "hold" }
    ```
    """

    column: Annotated[str, BeforeValidator(column_name)] | None = None
    """Its heading in the log, or the column's number, counted from 1. Every measured input needs one."""
    convert: _Convert | None = None
    """The calibration of a raw signal, as for a sensor. `noise` and `range` refer to the converted value."""
    unknown: bool = False
    """True if no column measures it. It is then [estimated as a history](docs/how-to/unknowns.md), and needs a
    `range` as a rough guess."""
    range: Range | None = None
    """`[low, high]`: the values on which the model is trained and validated. By default a temperature gets the
    initial mean ± 5 K, and a load gets 0 up to what warms the body by 10 K. A linear model answers any size of
    input. Give the range if the input changes a material or an `htc`, or if a value depends on `T`. A run then warns
    if the log leaves it."""
    noise: NonNegative = 0.0
    """The standard deviation of a reading, in the input's own unit."""
    between: Literal["linear", "hold"] = "linear"
    """What the input does between two readings. `"linear"` is a straight line. With `"hold"`, a value stands until
    the next one, and a long wait is not a gap. That suits a switched heater, or a logger that writes only on a
    change. A held load delivers its exact energy, and a held `temperature` reaches its new value over one step."""
    delay: Annotated[float, Field(ge=-limits.LONGEST, le=limits.LONGEST)] = 0.0
    """The input acts this many seconds later than its column says, or earlier if negative. It is read anew at each
    row, so a jump between two rows is spread over both. Beyond the log's ends it keeps its value. A delay needs the
    whole log, so `Tracker.update` and `--follow` refuse it."""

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
    """What the log's columns measure, and how well. A sensor reads the column of its own name, unless you give another.

    ```toml
    [sensors]
    near = { at = [0.02], noise = 0.05 }
    check = { at = [0.10], noise = 0.05, column = "CH 4", hold_out = true }
    ```

    A sensor without a `convert` refuses a column whose header states the wrong kind of unit: W/m² for a temperature, °C
    for a flux, and mV or Ω for either.

    ### Many like sensors

    One entry can stand for a string or a grid of sensors that share their other keys. Give `at` and `columns` as lists
    of equal length, or name a file of positions as `table`:

    ```toml
    [sensors.string]
    at = [[0.1], [0.2], [0.3]]
    columns = ["top", "middle", "bottom"]
    noise = 0.05
    ```

    Each sensor takes its column's name. Where `columns` holds numbers or is left out, the sensors are named after their
    entry: `string1`, `string2` and so on.

    With `table = "positions.csv"`, the file has the header `column,x,y`, and is read as the file of a [table](#tables)
    is. A heading may give a unit, as in `x (mm)`, and a column of `remarks` is ignored. A sensor's name may start with
    `#`, as in `#1`, so put a blank after the `#` of a comment. The file may also be a [steady
    profile](docs/how-to/logs.md) of positions and readings. A steady case without sensors takes them from such a log.

    ### Sensors in round and flat models

    In an axisymmetric or a spherical model, a sensor reads what it would in the whole 3D body.

    - A `radius` gives a ball, or with `surface` a spot. Off the axis it is still a ball, and not a ring or a shell. A
      ball that holds the whole body reads the mean over its volume.
    - The axis and the centre are not a surface. A ball reaches across them, and so does an error of position.
    - The radial `position_std` also holds sideways, out of the mesh's plane. So a sensor that is meant to be on the
      axis can only be off it.
    - A flux sensor is a flat plate, so its `direction` is the same throughout its ball. On the axis it reads no radial
      flux.

    A flat 1D or 2D mesh does not say how thick the body is. There a `radius` gives the plain average over a segment or
    a disc, which is what a ball reads in a thin rod or plate. For a ball deep in a thick wall, give 0.77 times its
    radius in 1D, and 0.89 times in 2D. Those read the same as the ball in a quadratic field.
    """

    at: Annotated[list[float], AS_LIST] | None = None
    """Its position in metres, with a coordinate for each axis of the mesh."""
    lump: str | None = None
    """In place of `at`: the name of the lump whose temperature it reads."""
    quantity: Literal["temperature", "flux"] = "temperature"
    """`"temperature"` in °C, or `"flux"`, the conducted heat in W/m². A flux sensor's `noise` and `offset_std` are
    in W/m² too. A column in kW/m² is converted."""
    direction: Annotated[list[float], AS_LIST] | None = None
    """For a flux sensor: the vector along which heat counts as positive, such as `[1, 0]`."""
    noise: NonNegative | None = None
    """The standard deviation of a reading, in K. If you leave it out, it is [estimated from the
    log](docs/how-to/fit.md), and like sensors with few readings each share one estimate. `simulate` then adds no
    noise, and `compare` refuses the case."""
    noise_time: NonNegative | None = None
    """The time in seconds over which the noise is correlated. 0 says that each reading's noise is independent. By
    default this is recognised from the log."""
    column: Annotated[Any, PlainValidator(_columns)] | None = None
    """Its heading in the log, or the column's number, counted from 1 with the time and any columns of text. By
    default it is the sensor's name. Of a list of columns the mean is read, and it is missing where one of them is."""
    convert: _Convert | None = None
    """The calibration of a [raw signal](docs/how-to/logs.md), such as volts or ohms. It is an expression of `value`,
    the logged number, that gives °C, or W/m² for a flux. It may call tables. `noise` refers to the converted value."""
    time_constant: NonNegativeValue | None = None
    """How slowly the sensor follows, as a first-order lag in s. It may use parameters. By default there is no lag."""
    radius: NonNegative = 0.0
    """The sensor averages over the part of the body within this many metres. See
    [below](#sensors-in-round-and-flat-models) for a 1D or 2D mesh."""
    surface: bool = False
    """With a `radius`: average over the body's surface, and not over its volume."""
    offset_std: NonNegative = 0.0
    """The likely size in K of an unknown, constant error in its readings. The offset is then estimated too."""
    position_std: Lengths = 0.0
    """How far it may be from `at`, as a standard deviation in metres: one length, or one for each axis. The position
    is then estimated too."""
    gain_std: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The likely size of an unknown error in the factor on its reading in °C, where 0.01 is 1%. The gain is then
    estimated too."""
    hold_out: bool = False
    """True keeps its readings out of the estimate. They are only compared with the prediction, as a test of the
    result."""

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
    """A quantity that matters where there is no sensor, with a limit if it has one. Every run reports it with its band,
    and a [forecast](docs/how-to/forecasts.md) tells whether it will pass the limit.

    ```toml
    [watch.conductor]
    max = "copper"
    above = 80
    ```

    Give exactly one of `at`, `max`, `min`, `mean` and `flow`. Watches are part of the model, so build again after you
    change one.
    """

    at: Annotated[list[float], AS_LIST] | None = None
    """Watches the temperature at this point, in metres."""
    max: str | None = None
    """Watches the highest temperature of a material, a boundary, a lump or `"all"`. On a mesh, `"all"` leaves out
    the lumps. In a network it is all the lumps."""
    min: str | None = None
    """Watches the lowest temperature of such a part."""
    mean: str | None = None
    """Watches the mean temperature of such a part. The mean of a network's lumps is a plain one, without weights."""
    flow: str | None = None
    """Watches the heat that enters through this boundary, in W, or per unit area or length as the mesh is. It is
    negative where heat leaves."""
    above: float | None = None
    """The limit is passed above this value, in °C or in the flow's unit."""
    below: float | None = None
    """The limit is passed below this value."""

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
