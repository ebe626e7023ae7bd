"""The tables of a case file that describe the physics."""

import math
import unicodedata
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from romassim.case.curves import Curve
from romassim.case.expressions import FUNCTIONS, KEYWORDS, ONE, Expression, Tables
from romassim.case.lump_table import Lump, check_links, linked_groups
from romassim.case.measurements import Input
from romassim.case.values import (
    Box,
    Conductivity,
    Duration,
    Length,
    MeltingRange,
    NonNegative,
    NonNegativeValue,
    Positive,
    PositiveValue,
    Range,
    ShareValue,
    SteadyInputs,
    Table,
    TablePoints,
    Value,
)
from romassim.core import limits
from romassim.core.errors import listing, naming, suggestion
from romassim.core.parameters import Parameters, distribution

RESERVED = frozenset(["x", "y", "z", "t", "T", "pi", *KEYWORDS, *FUNCTIONS])
CROSS_CONDUCTIVITY = "conductivity off the diagonal"
_UNITS = {"conductivity": "W/m/K", "heat_capacity": "J/m³/K", "source": "W/m³", "velocity": "m/s", "loss": "W/m³/K"}
_UNITS |= {"flux": "W/m²", "htc": "W/m²/K", "touches": "W/m²/K", "latent_heat": "J/m³", "resistance": "m²K/W"}
_UNITS |= {CROSS_CONDUCTIVITY: "W/m/K", "capacity": "J/m²/K", "std": "K", "time_constant": "s"}
_UNITS |= dict.fromkeys(("temperature", "ambient", "mean", "initial", "melting"), "°C")
_EXTENSIVE_UNITS = {"capacity": "J/K", "source": "W", "links": "W/K", "loss": "W/K"}  # of the lumps of a network
_MOST_DRIFT = 1_000_000
_UNIFORM_KEYS = ("temperature", "mean", "initial", "steady", "time_constant")
_NOT_VALUES = {"box", "length", "correlation", "between", "steady"}


class Time(Table):
    """How far the model runs, and in what steps. Without this table the problem is steady.

    ```toml
    [time]
    end = 600
    ```

    Time 0 is the log's own 0, or its first stamp if it has dates. `[log] zero` chooses another. A log may begin later
    than time 0, and a note then says so. It is refused if it begins over 20,000 steps late, and also ten times later
    than both `end` and its own length, since its clock can hardly have started with the experiment.
    """

    step: Duration | None = None
    """The longest time step, in seconds. The time between two readings is cut into equal steps no longer than this.
    By default the step is chosen so that its error is small beside the sensors' noise."""
    end: Duration
    """The time in seconds up to which the model is trained and `simulate` runs. A log may run longer."""
    scheme: Literal["implicit-euler", "crank-nicolson", "sdirk2"] = Field(
        default_factory=lambda given: "implicit-euler" if given.get("step") else "sdirk2"
    )
    """How a step is taken. `"sdirk2"` is of second order and does not oscillate, and is the default without a
    `step`. `"implicit-euler"` is of first order, and is the default with one. `"crank-nicolson"` is of second order,
    but oscillates after a sudden change."""

    @model_validator(mode="after")
    def _few_enough_steps(self) -> Self:
        if self.step and self.end / self.step > limits.STEPS:
            raise ValueError(f"end / step is {self.end / self.step:.3g} steps, over the limit of {limits.STEPS:,}")
        return self


class Parameter(Table):
    """The unknown values that are to be estimated. Expressions use a parameter by its name. Each has a *prior*, which
    says what you believe before any reading, in one of three forms:

    ```toml
    [parameters]
    kappa = { median = 90, log_std = 0.35 }  # log-normal, for a positive value
    room = { mean = 21, std = 0.5 }          # normal
    share = { range = [0.2, 0.9] }           # uniform
    ```

    An estimate never leaves the values that its prior allows. A prior must be physical out to 3.3 standard deviations,
    so a wide one on a conductivity needs `median` or `range`.
    """

    median: Positive | None = None
    """The median of a log-normal prior, in the parameter's own unit."""
    log_std: Annotated[Positive, Field(le=100)] | None = None
    """The standard deviation of its natural logarithm. 0.35 means "very likely within a factor of two"."""
    mean: float | None = None
    """The mean of a normal prior."""
    std: Positive | None = None
    """The standard deviation of a normal prior."""
    range: Range | None = None
    """`[low, high]` of a uniform prior."""
    drift: NonNegative = 0.0
    """Lets the value wander over time. It is the standard deviation of the change after one second, and the change
    grows with the square root of the time. With a `median` it refers to the logarithm, and otherwise to the value."""
    length: Length | None = None
    """Makes the parameter a [map in space](docs/how-to/unknowns.md), whose values are alike over this many metres.
    It cannot go with `drift`."""
    unit: str | None = None
    """The unit to show in reports. A parameter that is the whole value of some key, as in `conductivity = "kappa"`,
    gets that key's unit by default."""

    @property
    def spec(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, exclude={"unit", "length"})

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        distribution(self.spec)
        if self.length and self.drift:
            raise ValueError("a parameter may vary in space, with a length, or in time, with a drift, but not both")
        return self


class Material(Table):
    """What a part of the body is made of, and the heat that arises or is lost within it. NAME is a group of the mesh,
    unless the material has a `box`.

    ```toml
    [materials.steel]
    conductivity = "kappa"
    heat_capacity = 3.7e6
    ```

    A later material overrides an earlier one. The only material fills the whole mesh, and so does the first one if all
    the others have a `box`.
    """

    box: Box | None = None
    """One `[low, high]` in metres for each axis. The material takes the cells whose centres lie inside."""
    conductivity: Conductivity
    """The thermal conductivity in W/m/K: one value, one for each axis, or a symmetric, positive definite matrix."""
    heat_capacity: PositiveValue | None = None
    """The density times the specific heat, in J/m³/K. A steady case needs it only with a `velocity`."""
    latent_heat: NonNegativeValue | None = None
    """The heat of melting in J/m³, which is taken up evenly over the range `melting`. A flow does not carry it."""
    melting: MeltingRange | None = None
    """`[solidus, liquidus]` in °C: where melting begins and where it ends. For a pure substance, put them 0.1 K
    apart."""
    source: Value | None = None
    """The heat that is generated, in W/m³."""
    velocity: list[Value] | None = None
    """The speed at which the material flows, in m/s, with one value for each axis. There is no upwinding, so a cell
    Péclet number above 2 gets a warning."""
    loss: NonNegativeValue | None = None
    """The heat lost through the sides of a thin rod or plate, in W/m³/K. It is the heat transfer coefficient × the
    perimeter / the cross-section."""
    ambient: Value | None = None
    """The temperature in °C to which the `loss` goes."""

    @model_validator(mode="after")
    def _loss_has_ambient(self) -> Self:
        if (self.loss is None) != (self.ambient is None):
            raise ValueError("loss and ambient go together: give both or neither")
        if self.velocity is not None and self.heat_capacity is None:
            raise ValueError("a velocity carries heat only with a heat_capacity")
        if (self.latent_heat is None) != (self.melting is None):
            raise ValueError("latent_heat and melting = [solidus, liquidus] go together: give both or neither")
        return self

    def tensor(self, dimension: int) -> list[list[float | str]]:
        """The conductivity as a matrix."""
        given = self.conductivity if isinstance(self.conductivity, list) else [self.conductivity] * dimension
        if isinstance(given[0], list):
            return given
        return [[along if i == j else 0.0 for j in range(len(given))] for i, along in enumerate(given)]


class Contact(Table):
    """A thermal resistance where two materials meet, such as a bolted joint or a layer of grease.

    ```toml
    [contacts.joint]
    between = ["chip", "sink"]
    resistance = 2e-5
    ```

    The mesh is cut along the joint, so a field has two nodes at each point there. Parts that were meshed separately are
    joined wherever their surfaces touch, whether their nodes match or not.
    """

    between: Annotated[list[str], Field(min_length=2, max_length=2)]
    """The names of the two materials."""
    resistance: PositiveValue
    """The resistance of the joint, in m²K/W."""


class Boundary(Table):
    """What happens at a surface. NAME is a group of the mesh, or a face of its box. A surface that is not named is
    insulated.

    ```toml
    [boundaries]
    xmin = { temperature = 20 }
    xmax = { htc = 10, emissivity = 0.9, ambient = 25 }
    ```

    Give either a `temperature`, or any of the other keys. Where two fixed temperatures meet, the later one holds.
    """

    temperature: Value | None = None
    """Holds the surface at this temperature, in °C."""
    flux: Value | None = None
    """The heat that enters the body, in W/m²."""
    htc: NonNegativeValue | None = None
    """The heat transfer coefficient to the `ambient`, in W/m²/K."""
    emissivity: ShareValue | None = None
    """Makes the surface radiate to the `ambient`. It lies between 0 and 1."""
    ambient: Value | None = None
    """The temperature of the surroundings in °C, which `htc` and `emissivity` need."""
    capacity: PositiveValue | None = None
    """The heat capacity of a thin layer at the surface's own temperature, such as a heater foil, in J/m²/K. The
    layer counts as part of the body."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.emissivity is not None and self.ambient is None:
            raise ValueError("an emissivity needs the ambient temperature to which the surface radiates")
        if self.emissivity is None and (self.htc is None) != (self.ambient is None):
            raise ValueError("htc and ambient go together: give both or neither")
        if self.temperature is not None and self.capacity is not None:
            raise ValueError("a capacity does nothing where the temperature is fixed")
        if (self.temperature is None) == (self.flux is None and self.ambient is None and self.capacity is None):
            raise ValueError("give either a temperature, or a flux and/or htc or emissivity with ambient")
        return self


class Initial(Table):
    """The temperature at time 0, and how well you know it. A start with a `std` is estimated along with the parameters.

    ```toml
    [initial]
    mean = 21
    std = 0.3
    ```

    The uncertainty is held as at most 80 modes, which are scaled to keep `std` at every node. So a `length` far below
    the body's size acts as a longer one.
    """

    mean: Value = 0.0
    """The starting temperature in °C. It may vary in space, and use parameters and inputs. A boundary with a fixed
    temperature starts at its own value."""
    std: NonNegativeValue = 0.0
    """The standard deviation of that temperature, in K. It may vary in space."""
    length: Length | None = None
    """The distance in metres over which errors of the start are alike. By default it is half the body's size."""
    correlation: Literal["gaussian", "soar", "matern"] = "gaussian"
    """How that likeness fades with distance: `"gaussian"`, `"soar"` (second-order autoregressive) or `"matern"`
    (with smoothness 5/2)."""
    steady: SteadyInputs = False
    """True starts from the steady state that holds just before time 0, with each input at its first reading. A table
    such as `{ P = 1 }` does the same, but with those values of the inputs, which may be parameters. `std` adds to
    that state, and `mean` is only the first guess for a nonlinear case."""

    @property
    def is_steady(self) -> bool:
        return self.steady is not False

    @property
    def steady_inputs(self) -> dict[str, float | str]:
        return self.steady if isinstance(self.steady, dict) else {}


class Physics(Table):
    time: Time | None = None
    parameters: dict[str, Parameter] = {}
    inputs: dict[str, Annotated[Input, BeforeValidator(lambda v: {"column": v} if isinstance(v, str) else v)]] = {}
    materials: dict[str, Material] = {}
    boundaries: dict[str, Boundary] = {}
    contacts: dict[str, Contact] = {}
    lumps: dict[str, Lump] = {}
    tables: dict[str, TablePoints] = {}
    """Measured curves, such as a conductivity against the temperature. Each becomes a function that expressions can
    call, as in `conductivity = "k(T)"`.

    ```toml
    [tables]
    k = [[20, 52], [400, 41]]
    ```

    The function is straight between its points. The first number of each pair must rise, and the second may be an
    expression of the parameters. Beyond its ends a table keeps the last value, and a run that gets there says so.

    ### Tables in files

    `k = { file = "k.csv" }` reads two columns, with or without a header. The model keeps the numbers, so it does not
    need the file afterwards. The file may have any encoding, separator and decimal mark that a
    [log](docs/how-to/logs.md) may, and comments after `#` or `%`. A cell that is not a number, such as `#REF!`, is
    refused.

    The file may state a unit in a heading, in a row below it, in a header within a comment, or in the cells. The table
    is then converted to SI units and °C, unless your formula does that itself:

    | Heading | Converted if you write | Left as it is if you write |
    |---|---|---|
    | First column `time (h)`, `x (mm)` | `q(t)`, `q(t - 600)`, `k(x)` | `q(t / 3600)`, `k(1000 * x)` |
    | First column `T (K)`, `T (°F)` | `k(T)` | `k(T + 273.15)`, `k(1.8 * T + 32)` |
    | Second column `q (kW/m²)`, `c (kJ/kg/K)` | `q(t)`, `share * q(t)` | `1000 * q(t)` |
    | Second column `wall (K)` | `temperature = "wall(t)"` | `wall(t) - 273.15` |

    A unit needs no brackets: `time_h`, `TK` and `cp_kJ_kgK` are converted, and so is a bare `K` above temperatures. A
    table of an input other than a temperature stays in the unit in which that input is logged.

    Where the units are in doubt, the case is refused:

    - A formula fits neither column above. In `0.9 * q(t)`, the number may or may not hold the conversion.
    - A unit is unknown or unclear, as in `time (m)` and `k × 10³ (W/m/K)`.
    - A heading only seems to state a unit, as `t (1000 s)`, `time_m`, `T_R` and `P (kWe)` do. If the letters are a
      label, add the real unit: `T_R (°C)`.
    - A comment or a title mentions a unit, or a name such as `time_h`, while the column states none.
    """
    initial: Initial = Initial()

    @property
    def priors(self) -> Parameters:
        """Of the parameters that are one number."""
        return Parameters.of({name: table.spec for name, table in self.parameters.items() if not table.length})

    @property
    def map_priors(self) -> Parameters:
        """Of the parameters that vary in space, at any one point."""
        return Parameters.of({name: table.spec for name, table in self.parameters.items() if table.length})

    @property
    def medians(self) -> dict[str, float]:
        return self.priors.complete(None) | self.map_priors.complete(None)

    @property
    def units(self) -> dict[str, str]:
        """Of each parameter and unknown input: as stated, or else that of a key whose value is just that name."""
        found = {
            value.head: unit
            for place, key, value in self.expressions()
            if not value.arguments and (unit := self.unit_of(place, key))
        }
        unknown = {name: found.get(name, "") for name, table in self.inputs.items() if table.unknown}
        return {name: table.unit or found.get(name, "") for name, table in self.parameters.items()} | unknown

    def unit_of(self, place: str, key: str) -> str:
        """Returns the unit of a `key` in the table at `place`, such as "lumps.die"; or nothing if it has none."""
        if place.startswith("lumps.") and key in _EXTENSIVE_UNITS:
            return _EXTENSIVE_UNITS[key] if self.is_network else ""  # else it is per unit area or length as the mesh is
        return _UNITS.get(key, "")

    @property
    def is_network(self) -> bool:
        """Whether there are only lumps, and no meshed body."""
        return bool(self.lumps) and not self.materials

    @property
    def is_nonlinear(self) -> bool:
        return (
            any("T" in value.names for _, _, value in self.expressions())
            or any(boundary.emissivity is not None for boundary in self.boundaries.values())
            or (self.time is not None and any(material.melting for material in self.materials.values()))
        )

    def parse(self, value: float | str) -> Expression:
        """Returns `value` as an expression, which may call this case's tables."""
        return Expression.parse(value, self._table_calls)

    def expressions(self) -> Iterator[tuple[str, str, Expression]]:
        """Every physical value, with its table and its key."""
        for place, key, value in self._values():
            with naming(f"[{place}] {key}"):
                expression = self.parse(value)
            yield place, key, expression

    def _values(self) -> Iterator[tuple[str, str, float | str]]:
        kinds = ("materials", "boundaries", "contacts", "lumps")
        tables = {f"{kind}.{name}": table for kind in kinds for name, table in getattr(self, kind).items()}
        for place, table in (tables | {"initial": self.initial}).items():
            for key, value in table.model_dump(exclude_none=True, exclude=_NOT_VALUES).items():
                parts = list(value.values()) if isinstance(value, dict) else value
                for i, part in enumerate(parts if isinstance(parts, list) else [parts]):
                    for j, entry in enumerate(part) if isinstance(part, list) else [(i, part)]:
                        yield place, key if i == j else CROSS_CONDUCTIVITY, entry
        for value in self.initial.steady_inputs.values():
            yield "initial", "steady", value

    @cached_property
    def _table_calls(self) -> Tables:
        return {name: _TableCall(name, points) for name, points in self.tables.items()}

    def _names_used_elsewhere(self) -> set[str]:
        """The parameters and inputs that act although no value here has them."""
        return set()

    def _usable_names(self, key: str) -> set[str]:
        if key in ("time_constant", "steady"):
            return set(self.parameters)
        if key == "terms":
            return {"t", *self.parameters, *self.inputs}
        space = set() if self.is_network else {"x", "y", "z"}
        if key == "std":
            return space
        variables = "t" if key in ("temperature", "mean", "initial", "melting") else "tT"
        return {*space, *variables, *self.parameters, *self.inputs}

    @model_validator(mode="after")
    def _tables_are_usable(self) -> Self:
        for name, points in self.tables.items():
            if name in FUNCTIONS or name in KEYWORDS or not name.isidentifier():
                raise ValueError(f"[tables] {name!r} cannot name a table: use letters, and no function's name")
            for used in (used for _, y in points for used in Expression.parse(y).names - self.parameters.keys()):
                raise ValueError(f"[tables] {name}: its values may use parameters alone, and {used!r} is none")
        return self

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        declared = [*self.parameters, *self.inputs]
        check_names(declared)
        used = self._names_used_elsewhere()
        for place, key, expression in self.expressions():
            allowed = self._usable_names(key)
            for name in sorted(expression.names - allowed):
                hint = f" It is a table: write {name}(T)." if name in self.tables else suggestion(name, allowed)
                raise ValueError(
                    f"[{place}] {key}: {name!r} is not among the names it may use: {listing(sorted(allowed))}.{hint}"
                )
            if key in _UNIFORM_KEYS and (maps := expression.names & self.map_priors.priors.keys()):
                raise ValueError(f"[{place}] {key} cannot use {listing(maps)}, which has a length and so is a map")
            used |= expression.names
        if unused := [name for name in declared if name not in used]:
            raise ValueError(f"no value uses {listing(unused)}: use it, or remove it from [parameters] or [inputs]")
        return self

    @model_validator(mode="after")
    def _drifts_are_moderate(self) -> Self:
        for name, prior in self.priors.priors.items():
            if prior.score_drift * math.sqrt(self.time.end if self.time else 1) > _MOST_DRIFT:
                raise ValueError(
                    f"[parameters.{name}] drift would carry it over {_MOST_DRIFT:,} times the width of its prior. "
                    "It is the standard deviation after one second"
                )
        return self

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        lacking = [f"[materials.{n}] needs a heat_capacity" for n, m in self.materials.items() if not m.heat_capacity]
        lacking += [f"[lumps.{n}] needs a capacity" for n, lump in self.lumps.items() if not lump.capacity]
        if self.time is not None and lacking:
            raise ValueError(f"{lacking[0]}, since the case has a [time] table")
        if self.time is None and (unknown := [name for name, table in self.inputs.items() if table.unknown]):
            raise ValueError(
                f"[inputs] {listing(unknown)}: a steady case has no history. Use a parameter, or add [time]"
            )
        if self.time is None and (delayed := [name for name, table in self.inputs.items() if table.delay]):
            raise ValueError(f"[inputs] {listing(delayed)}: a delay needs a [time] table")
        pairs = [frozenset(contact.between) for contact in self.contacts.values()]
        for name, pair in zip(self.contacts, pairs, strict=True):
            for material in sorted(pair - self.materials.keys()):
                hint = suggestion(material, self.materials) or f" There are {listing(self.materials)}."
                raise ValueError(f"[contacts.{name}] between: {material!r} is not a material.{hint}")
            if len(pair) < 2 or pairs.count(pair) > 1:
                raise ValueError(f"[contacts.{name}] between needs two different materials, and each pair only once")
        return self

    @model_validator(mode="after")
    def _steady_start_is_usable(self) -> Self:
        if not self.initial.is_steady:
            return self
        if self.time is None:
            raise ValueError("[initial] steady is how a run in time starts, but the case has no [time] table")
        for name in sorted(self.initial.steady_inputs.keys() - self.inputs.keys()):
            hint = suggestion(name, self.inputs) or f" The inputs are: {listing(self.inputs)}."
            raise ValueError(f"[initial] steady: {name!r} is not an input.{hint}")
        for name in (name for name, lump in self.lumps.items() if lump.initial is not None):
            raise ValueError(
                f"[lumps.{name}] initial cannot go with [initial] steady, which sets where all lumps start"
            )
        return self

    @model_validator(mode="after")
    def _lumps_have_a_level(self) -> Self:
        check_links(self.lumps)
        for group in linked_groups(self.lumps):
            lumps = [self.lumps[name] for name in group]
            if any(each.touches or each.loss or "T" in self.parse(each.source or 0).names for each in lumps):
                continue
            if self.materials and len(group) == 1:
                raise ValueError(
                    f"[lumps.{group[0]}] is joined to nothing: it needs the key 'touches', links or a loss"
                )
            floats = f"[lumps] the network of {listing(group)} floats: no loss ties it to an ambient temperature"
            remedy = "Give one of these lumps a loss with its ambient"
            if self.time is None:
                raise ValueError(f"{floats}, so its steady state has no level. {remedy}, or link it to one that has")
            if self.initial.is_steady:
                raise ValueError(f"{floats}, so [initial] steady has no level. {remedy}, or give a mean in its place")
            if self.initial.model_fields_set.isdisjoint(("mean", "std")) and all(
                each.initial is None for each in lumps
            ):
                raise ValueError(
                    f"{floats}, and no start is given, so it has no level. {remedy}, or give [initial] mean"
                )
        return self


class _TableCall:
    """A table as a sum: the curve of its numbers, and each of its expressions times a curve that is 1 at that point."""

    def __init__(self, name: str, points: list[list[Any]]) -> None:
        x, values = np.array([x for x, _ in points]), [Expression.parse(y) for _, y in points]
        numbers = np.array([0.0 if value.names else value.head for value in values])
        self._parts = [(ONE, Curve(name, x, numbers))]
        for value in dict.fromkeys(value for value in values if value.names):
            self._parts.append((value, Curve(name, x, np.array([float(other == value) for other in values]))))

    def __call__(self, argument: Expression) -> Expression:
        first, *rest = (factor * Expression("curve", (argument,), curve) for factor, curve in self._parts)
        return sum(rest, first)


def check_names(names: list[str]) -> None:
    """Parameters and inputs must be usable in expressions."""
    if len(names) > limits.PARAMETERS:
        raise ValueError(f"there are {len(names):,} parameters and inputs, and the limit is {limits.PARAMETERS:,}")
    for name in names:
        if name in RESERVED:
            raise ValueError(f"{name!r} cannot name a parameter or an input: expressions use it for something else")
        if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name:
            raise ValueError(f"{name!r} cannot name a parameter or an input: use letters, digits and underscores")
        if names.count(name) > 1:
            raise ValueError(f"{name!r} is both a parameter and an input")
