"""The tables of a case file that describe the physics."""

import math
import unicodedata
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from romassim.case.expressions import FUNCTIONS, KEYWORDS, Expression
from romassim.core import limits
from romassim.core.errors import listing, suggestion
from romassim.core.parameters import Parameters, distribution

RESERVED = frozenset(["x", "y", "z", "t", "T", "pi", *KEYWORDS, *FUNCTIONS])
_UNITS = {"conductivity": "W/m/K", "heat_capacity": "J/m³/K", "source": "W/m³", "velocity": "m/s", "loss": "W/m³/K"}
_UNITS |= {"flux": "W/m²", "htc": "W/m²/K", "std": "K", **dict.fromkeys(("temperature", "ambient", "mean"), "°C")}


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


def _value(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"must be a number or an expression in quotes, not {value!r}")
    if not isinstance(value, str) and not math.isfinite(value):
        raise ValueError(f"must be a finite number, not {value}")
    Expression.parse(value)
    return value if isinstance(value, str) else float(value)


def _sign_check(zero: bool) -> AfterValidator:
    def check(value: float | str) -> float | str:
        number = Expression.parse(value).head
        if isinstance(number, float) and (number < 0 or (number == 0 and not zero)):
            raise ValueError(f"{'cannot be negative' if zero else 'must be positive'}, but is {number:g}")
        return value

    return AfterValidator(check)


def _ordered(pair: list[float]) -> list[float]:
    if len(pair) != 2 or pair[0] >= pair[1]:
        raise ValueError(f"must be [low, high] with low < high, not {pair}")
    return pair


Value = Annotated[Any, PlainValidator(_value)]
PositiveValue = Annotated[Value, _sign_check(zero=False)]
NonNegativeValue = Annotated[Value, _sign_check(zero=True)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Range = Annotated[list[float], AfterValidator(_ordered)]
# A 1D box may be written as [low, high].
_NESTED = BeforeValidator(lambda box: [box] if isinstance(box, list) and box and not isinstance(box[0], list) else box)
Box = Annotated[list[Range], Field(min_length=1, max_length=3), _NESTED]


class Time(Table):
    step: Positive | None = None
    end: Positive
    scheme: Literal["implicit-euler", "crank-nicolson", "sdirk2"] = Field(
        default_factory=lambda given: "implicit-euler" if given.get("step") else "sdirk2"
    )

    @model_validator(mode="after")
    def _few_enough_steps(self) -> Self:
        if self.step and self.end / self.step > limits.STEPS:
            raise ValueError(f"end / step is {self.end / self.step:.3g} steps, over the limit of {limits.STEPS:,}")
        return self


class Parameter(Table):
    median: Positive | None = None
    log_std: Positive | None = None
    mean: float | None = None
    std: Positive | None = None
    range: Range | None = None
    drift: NonNegative = 0.0
    unit: str | None = None

    @property
    def spec(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, exclude={"unit"})

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        distribution(self.spec)
        return self


class Input(Table):
    column: str
    range: Range | None = None
    noise: NonNegative = 0.0


class Material(Table):
    box: Box | None = None
    conductivity: PositiveValue
    heat_capacity: PositiveValue | None = None
    source: Value | None = None
    velocity: list[Value] | None = None
    loss: NonNegativeValue | None = None
    ambient: Value | None = None

    @model_validator(mode="after")
    def _loss_has_ambient(self) -> Self:
        if (self.loss is None) != (self.ambient is None):
            raise ValueError("loss and ambient go together: give both or neither")
        if self.velocity is not None and self.heat_capacity is None:
            raise ValueError("a velocity carries heat only with a heat_capacity")
        return self


class Boundary(Table):
    temperature: Value | None = None
    flux: Value | None = None
    htc: NonNegativeValue | None = None
    ambient: Value | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.htc is None) != (self.ambient is None):
            raise ValueError("htc and ambient go together: give both or neither")
        if (self.temperature is None) == (self.flux is None and self.htc is None):
            raise ValueError("give either a temperature, or a flux and/or htc with ambient")
        return self


class Initial(Table):
    mean: Value = 0.0
    std: NonNegativeValue = 0.0
    length: Positive | None = None
    correlation: Literal["gaussian", "soar", "matern"] = "gaussian"


class Physics(Table):
    time: Time | None = None
    parameters: dict[str, Parameter] = {}
    inputs: dict[str, Annotated[Input, BeforeValidator(lambda v: {"column": v} if isinstance(v, str) else v)]] = {}
    materials: Annotated[dict[str, Material], Field(min_length=1)]
    boundaries: dict[str, Boundary] = {}
    initial: Initial = Initial()

    @property
    def priors(self) -> Parameters:
        return Parameters.of({name: table.spec for name, table in self.parameters.items()})

    @property
    def units(self) -> dict[str, str]:
        """Each parameter's unit: as stated, or else that of a key whose value is just that parameter."""
        found = {value.head: _UNITS[key] for _, key, value in self.expressions() if not value.arguments}
        return {name: table.unit or found.get(name, "") for name, table in self.parameters.items()}

    def expressions(self) -> Iterator[tuple[str, str, Expression]]:
        """Every physical value, with its table and its key."""
        tables: dict[str, Table] = {f"materials.{name}": table for name, table in self.materials.items()}
        tables |= {f"boundaries.{name}": table for name, table in self.boundaries.items()}
        for place, table in (tables | {"initial": self.initial}).items():
            for key, value in table.model_dump(exclude_none=True, exclude={"box", "length", "correlation"}).items():
                for component in value if isinstance(value, list) else [value]:
                    yield place, key, Expression.parse(component)

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        declared = [*self.parameters, *self.inputs]
        check_names(declared)
        used: set[str] = set()
        for place, key, expression in self.expressions():
            allowed = {"x", "y", "z"} if key == "std" else {"x", "y", "z", "t", *declared}
            allowed |= set() if key in ("temperature", "mean", "std") else {"T"}
            for name in sorted(expression.names - allowed):
                raise ValueError(
                    f"[{place}] {key}: {name!r} is not among the names it may use: {listing(sorted(allowed))}."
                    f"{suggestion(name, allowed)}"
                )
            used |= expression.names
        if unused := [name for name in declared if name not in used]:
            raise ValueError(f"no value uses {listing(unused)}: use it, or remove it from [parameters] or [inputs]")
        for name, material in self.materials.items():
            if self.time is not None and material.heat_capacity is None:
                raise ValueError(f"[materials.{name}] needs a heat_capacity, since the case has a [time] table")
        return self


def check_names(names: list[str]) -> None:
    """Parameters and inputs must be usable in expressions."""
    for name in names:
        if name in RESERVED:
            raise ValueError(f"{name!r} cannot name a parameter or an input: expressions use it for something else")
        if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name:
            raise ValueError(f"{name!r} cannot name a parameter or an input: use letters, digits and underscores")
        if names.count(name) > 1:
            raise ValueError(f"{name!r} is both a parameter and an input")
