"""The case: every table of a case file, checked."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PrivateAttr, WrapValidator, model_validator

from romassim.case.assimilation_table import Assimilation, ModelSettings
from romassim.case.expansion import converted_tables, expanded, named_files, overlaid, path_in
from romassim.case.expressions import Expression
from romassim.case.log import LogSettings
from romassim.case.measurements import SensorTable, WatchTable
from romassim.case.physics import Physics
from romassim.case.schema_errors import plain, validated
from romassim.case.snapshots_table import Snapshots, conflicts
from romassim.case.values import AS_LIST, Box, Count, Length, Lengths, NonNegative, Runs, Table, Value
from romassim.core import limits
from romassim.core.errors import listing, naming, suggestion

_AS_GIVEN = PlainSerializer(lambda given: given)


class MeshTable(Table):
    file: str | None = None
    scale: Length = 1.0
    box: Box | None = None
    cells: Annotated[list[Count], AS_LIST] | None = None
    lines: list[list[float]] | None = None
    grading: Annotated[list[Annotated[float, Field(ge=1e-6, le=1e6)]], AS_LIST] | None = None
    refine: Annotated[int, Field(ge=0, le=24)] = 0
    order: Literal[1, 2] | None = None
    geometry: Literal["cartesian", "axisymmetric", "spherical"] = "cartesian"
    depth: Literal["x", "y", "z"] | None = None

    @model_validator(mode="after")
    def _file_or_box(self) -> Self:
        if (self.file is None) == (self.box is None) or (self.box is None) != (self.cells is None):
            raise ValueError("give either a file, or a box with its cells")
        if self.box and self.cells and len(self.box) != len(self.cells):
            raise ValueError(f"cells needs one number for each of the box's {len(self.box)} axes")
        if self.lines is not None and len(self.lines) != len(self.box or ()):
            raise ValueError("lines is for a box, and needs one list of coordinates for each of its axes")
        for (low, high), lines in zip(self.box or (), self.lines or (), strict=False):
            if outside := [line for line in lines if not low <= line <= high]:
                raise ValueError(f"lines has {outside[0]:g}, which lies outside the box's {low:g} to {high:g}")
        if self.grading is not None and len(self.grading) != len(self.box or ()):
            raise ValueError("grading is for a box, and needs one ratio for each of its axes")
        if self.box and self.scale != 1:
            raise ValueError("scale is for a mesh file; give a box in metres")
        if self.box_nodes > limits.MESH_NODES:
            raise ValueError(
                f"cells, order and refine would give {Decimal(self.box_nodes):.3g} nodes, and the limit is "
                f"{limits.MESH_NODES:,}. Lower one of them"
            )
        return self

    @property
    def box_nodes(self) -> int:
        """Without those that further grid lines add."""
        return math.prod((self.order or 1) * count * 2**self.refine + 1 for count in self.cells or ())


class Placement(Table):
    count: Annotated[int, Field(ge=0, le=10_000)]
    method: Literal["geim", "sgreedy", "qr", "information", "random"] = "geim"
    noise: NonNegative
    radius: NonNegative = 0.0
    offset_std: NonNegative = 0.0
    position_std: Lengths = 0.0
    gain_std: Annotated[float, Field(ge=0, lt=1)] = 0.0
    on: Annotated[list[str], AS_LIST] = []
    spacing: NonNegative = 0.0
    seed: Annotated[int, Field(ge=0)] = 0

    @property
    def names(self) -> list[str]:
        return [f"s{number:02}" for number in range(1, self.count + 1)]


class Reduction(Table):
    method: Literal["pod", "greedy", "dmd", "resolvent"] = "pod"
    modes: Annotated[int, Field(gt=0, le=2000)] | None = None
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    inner_product: Literal["energy", "mass"] = "energy"
    training: Runs | None = None
    validation: Runs | None = None
    interpolation_tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-5


class OutputTable(Table):
    value: Value
    unit: str = ""


def _short_or_long(output: Any, validate: Callable[[Any], OutputTable]) -> Any:
    """The short form stays as it was written."""
    return validate(output) if isinstance(output, dict) else validate({"value": output}).value


class Case(Physics):
    """A heat problem, its sensors, and how to reduce it. `load_case` reads one from a case file."""

    mesh: MeshTable | None = None
    snapshots: Snapshots | None = None
    sensors: dict[str, SensorTable] = {}
    placement: Placement | None = None
    reduction: Reduction = Reduction()
    outputs: dict[str, Annotated[OutputTable, WrapValidator(_short_or_long), _AS_GIVEN]] = {}
    watch: dict[str, WatchTable] = {}
    log: Annotated[LogSettings, Field(strict=False)] = LogSettings()
    assimilation: Assimilation = Assimilation()
    _folder: Path = PrivateAttr(default_factory=Path)
    _name: str = PrivateAttr(default="case")
    _files: list[Path] = PrivateAttr(default_factory=list)

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], folder: str | Path = ".", name: str = "case") -> Case:
        """Check nested dictionaries that are laid out like a case file. Returns the `Case`.

        tables: the file's tables by name, such as `{"mesh": {...}, "materials": {...}}`.
        folder: the folder from which the files that the case names are found.
        name: what error messages and reports call the case.
        """
        with naming(name):
            whole = expanded(plain(tables), Path(folder)) if isinstance(tables, Mapping) else tables
        case = validated(cls, whole, name)
        with naming(name):  # a table's units depend on how the case calls it
            converted = converted_tables(case, tables, Path(folder))
        if converted:
            case = validated(cls, {**whole, "tables": whole["tables"] | converted}, name)
        case._folder, case._name = Path(folder).absolute(), name
        case._files = named_files(tables, case._folder)
        return case

    @property
    def name(self) -> str:
        return self._name

    @property
    def mesh_path(self) -> Path | None:
        return None if self.mesh is None or self.mesh.file is None else path_in(self._folder, self.mesh.file)

    @property
    def units(self) -> dict[str, str]:
        """Those of the parameters and the unknown inputs, and of the outputs that state one."""
        stated = {name: each.unit for name, each in self.outputs.items() if isinstance(each, OutputTable)}
        return super().units | stated

    def to_dict(self) -> dict[str, Any]:
        """Returns the keys that were given, as nested dictionaries that `from_dict` and `json.dumps` accept."""
        return self.model_dump(mode="json", exclude_unset=True, exclude_none=True)

    def updated(self, **tables: Any) -> Case:
        """Returns a checked copy with some keys changed, as in `case.updated(reduction={"modes": 10})`.

        tables: the keys to change, by table. They are merged into the present ones; None removes a key.
        """
        return Case.from_dict(overlaid(self.to_dict(), tables), self._folder, self._name)

    def _names_used_elsewhere(self) -> set[str]:
        return set() if self.snapshots is None else {*self.parameters, *self.inputs}

    def _values(self) -> Iterator[tuple[str, str, float | str]]:
        yield from super()._values()
        if self.snapshots is not None:
            yield from (("snapshots", "terms", term) for term in self.snapshots.terms or ())
        for name, sensor in self.sensors.items():
            if sensor.time_constant is not None:
                yield f"sensors.{name}", "time_constant", sensor.time_constant

    @model_validator(mode="after")
    def _has_a_body(self) -> Self:
        if self.snapshots is not None:
            for conflict in conflicts(self):
                raise ValueError(conflict)
            return self
        if self.mesh is None and not self.is_network:
            raise ValueError("the table [mesh] is missing")
        if self.mesh is not None and not self.materials:
            hint = ". For a network of lumps alone, leave out [mesh]" if self.lumps else ""
            raise ValueError(f"the table [materials] is missing or empty{hint}")
        return self

    @model_validator(mode="after")
    def _network_has_no_space(self) -> Self:
        if not self.is_network:
            return self
        for key in self._keys_in_space():
            raise ValueError(f"{key} needs a [mesh]. Without one, the case is a network of lumps")
        for name in (name for name, sensor in self.sensors.items() if sensor.lump is None):
            raise ValueError(f"[sensors.{name}] at: a network has no positions. Name the lump that the sensor is in")
        for key in sorted(self.reduction.model_fields_set & {"method", "modes", "tolerance"}):
            raise ValueError(f"[reduction] {key}: a network keeps all its unknowns, so it is not reduced")
        return self

    def _keys_in_space(self) -> Iterator[str]:
        yield from (f"[{table}]" for table in ("boundaries", "contacts", "placement") if getattr(self, table))
        yield from (f"[watch.{name}] at" for name, watch in self.watch.items() if watch.at is not None)
        yield from (f"[lumps.{name}] touches" for name, lump in self.lumps.items() if lump.touches)
        yield from (f"[parameters.{name}] length" for name in self.map_priors.names)
        yield from (f"[initial] {key}" for key in ("length", "correlation") if key in self.initial.model_fields_set)

    @model_validator(mode="after")
    def _basis_suits_the_start(self) -> Self:
        if self.initial.is_steady and self.reduction.method != "pod":
            raise ValueError(
                f'[reduction] method = "{self.reduction.method}" cannot follow [initial] steady: use "pod"'
            )
        return self

    @model_validator(mode="after")
    def _lumps_exist(self) -> Self:
        for name, sensor in self.sensors.items():
            if sensor.lump is not None and sensor.lump not in self.lumps:
                hint = suggestion(sensor.lump, self.lumps) or f" The lumps are: {listing(self.lumps)}."
                raise ValueError(f"[sensors.{name}] lump: there is no {sensor.lump!r} under [lumps].{hint}")
        return self

    @model_validator(mode="after")
    def _columns_are_distinct(self) -> Self:
        placed = self.placement.names if self.placement else []
        if taken := self.sensors.keys() & {*placed, *self.inputs}:
            raise ValueError(f"[sensors] {listing(taken)}: that name belongs to an input or to a placed sensor")
        read = [(column, sensor) for name, sensor in self.sensors.items() for column in sensor.columns(name)]
        columns = Counter(column for column, sensor in read if not sensor.hold_out)
        if "time" in dict(read) or any(table.column == "time" for table in self.inputs.values()):
            raise ValueError("the column 'time' is the log's clock, so no sensor or input can read it")
        if twice := [column for column, count in columns.items() if count > 1]:
            raise ValueError(f"[sensors] two sensors would assimilate the same column: {listing(twice)}")
        return self

    @model_validator(mode="after")
    def _outputs_use_parameters(self) -> Self:
        for name, value in outputs_of(self).items():
            if name in self.inputs and isinstance(self.outputs[name], OutputTable):
                raise ValueError(f"[outputs] {name!r} is an input already: give the output another name")
            if name in self.parameters:
                raise ValueError(f"[outputs] {name!r} is a parameter already: give the output another name")
            if maps := value.names & self.map_priors.priors.keys():
                raise ValueError(f"[outputs] {name} is one number, so it cannot use the map {listing(maps)}")
            for used in sorted(value.names - self.parameters.keys()):
                raise ValueError(
                    f"[outputs] {name}: {used!r} is not a parameter, and an output may use only those: "
                    f"{listing(self.parameters)}.{suggestion(used, self.parameters)}"
                )
        return self


def split_settings(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Split command-line overrides into those of the model, of the method, and (`log.KEY`) of the log reader."""
    of_model = {key: value for key, value in settings.items() if key in ModelSettings.model_fields}
    of_log = {key.removeprefix("log."): value for key, value in settings.items() if key.startswith("log.")}
    return of_model, {k: v for k, v in settings.items() if k not in of_model and not k.startswith("log.")}, of_log


def outputs_of(case: Case) -> dict[str, Expression]:
    values = {name: each.value if isinstance(each, OutputTable) else each for name, each in case.outputs.items()}
    return {name: case.parse(value) for name, value in values.items()}


def files_of(case: Case) -> list[Path | None]:
    """Those that the case names, which no output may replace."""
    return [case.mesh_path, runs_path(case), *case._files]


def runs_path(case: Case) -> Path | None:
    """The table of another solver's runs."""
    return None if case.snapshots is None else path_in(case._folder, case.snapshots.runs)
