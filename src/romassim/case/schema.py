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
    """The shape of the body: either a mesh `file`, or a `box` that is divided into `cells`.

    ```toml
    [mesh]
    box = [[0, 0.12], [0, 0.08]]
    cells = [24, 16]
    order = 2
    ```

    A flat 1D model stands for one square metre of the body, so its powers and capacities are per unit area. Those of a
    flat 2D model, and of an axisymmetric 1D one, are per unit length. A case without this table is a [network of
    lumps](docs/how-to/networks.md).
    """

    file: str | None = None
    """The path of a [mesh file](docs/how-to/meshes.md). Its named groups become the materials and the boundaries."""
    scale: Length = 1.0
    """The factor from the file's unit of length to metres, such as 0.001 for millimetres."""
    box: Box | None = None
    """In place of a file: one `[low, high]` in metres for each axis. The box's faces are the boundaries `xmin`,
    `xmax`, `ymin` and so on. Its grid gets a line wherever a material's own `box` ends."""
    cells: Annotated[list[Count], AS_LIST] | None = None
    """The number of cells along each axis of the box."""
    lines: list[list[float]] | None = None
    """For each axis of the box, a list of further coordinates in metres that get a grid line. Use it to make the
    cells small near a corner. These lines count towards `cells`."""
    grading: Annotated[list[Annotated[float, Field(ge=1e-6, le=1e6)]], AS_LIST] | None = None
    """For each axis of the box, the size of its last cell divided by that of its first."""
    refine: Annotated[int, Field(ge=0, le=24)] = 0
    """How many times every cell is halved."""
    order: Literal[1, 2] | None = None
    """1 for linear cells, or 2 for quadratic ones, which are far more accurate. By default a file keeps its own
    order, and a box gets 1."""
    geometry: Literal["cartesian", "axisymmetric", "spherical"] = "cartesian"
    """`"cartesian"` is a flat or a solid body. `"axisymmetric"` is a round one in 1D or 2D, where x is the radius
    and y runs along the axis. `"spherical"` is a ball in 1D. The axis and the centre need no boundary."""
    depth: Literal["x", "y", "z"] | None = None
    """The axis that points down: `"x"`, `"y"` or `"z"`. Pictures then call it depth and have it run downward."""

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
    """Asks `build` to choose places for new sensors. It names them `s01`, `s02` and so on, and adds them to those under
    `[sensors]`.

    ```toml
    [placement]
    count = 6
    noise = 0.1
    on = ["plate"]
    ```

    [Build a basis](docs/how-to/basis.md) says which method suits what.
    """

    count: Annotated[int, Field(ge=0, le=limits.PLACED_SENSORS)]
    """How many sensors to place."""
    method: Literal["geim", "sgreedy", "qr", "information", "random"] = "geim"
    """How to choose them. `"geim"`, the generalised empirical interpolation method, suits most uses. `"sgreedy"`
    improves the worst case of PBDW. `"information"` aims at narrow intervals for the parameters. `"qr"` and
    `"random"` are baselines to compare with."""
    noise: NonNegative
    """The standard deviation of each new sensor's readings, in K."""
    radius: NonNegative = 0.0
    """Each new sensor averages within this many metres of its place. On a boundary, it averages over the surface."""
    offset_std: NonNegative = 0.0
    """The size of each new sensor's unknown offset in K, as under `[sensors]`."""
    position_std: Lengths = 0.0
    """How far each new sensor may be misplaced in metres, as under `[sensors]`. Places where that matters much, such
    as steep gradients, are then avoided."""
    gain_std: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The relative error of each new sensor's gain, as under `[sensors]`. Places where that matters much are then
    avoided."""
    on: Annotated[list[str], AS_LIST] = []
    """The materials, regions and boundaries where a sensor may go. By default it may go anywhere."""
    spacing: NonNegative = 0.0
    """The least distance in metres from a new sensor to any other, those under `[sensors]` included."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed of the `"random"` method."""

    @property
    def names(self) -> list[str]:
        return [f"s{number:02}" for number in range(1, self.count + 1)]


class Reduction(Table):
    """How `build` [reduces the model](docs/explanation/reduction.md) to a few basis fields, its *modes*. Most cases can
    leave this table out.

    ```toml
    [reduction]
    modes = 30
    ```
    """

    method: Literal["pod", "greedy", "dmd", "resolvent"] = "pod"
    """How the modes are found. `"pod"` is the proper orthogonal decomposition (POD) of runs on the mesh.
    `"resolvent"` finds the same basis without time stepping, for a linear model without a velocity or a map.
    `"greedy"` solves only where the error bound is largest. `"dmd"`, the dynamic mode decomposition, fits a linear
    step to the runs and allows no parameters. If you name no method, a large linear model gets `"resolvent"`."""
    modes: Annotated[int, Field(gt=0, le=limits.MODES)] | None = None
    """The most modes to keep. Without this key or a `tolerance`, `build` takes the fewest that bring the error below
    a tenth of every sensor's noise and below 0.1% of the field's variation."""
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Sets the number of modes by an error: the share of the snapshots' norm that POD may drop, or the largest
    relative error bound for `"greedy"`."""
    inner_product: Literal["energy", "mass"] = "energy"
    """The norm in which POD is optimal: `"energy"`, which weighs gradients, or `"mass"`, which weighs temperatures."""
    training: Runs | None = None
    """The number of runs on the mesh from which the modes are found. For `"greedy"` it counts the parameter values
    whose bound is watched, and for `"resolvent"` the reduced runs. By default it follows from the number of
    parameters and the size of the mesh."""
    validation: Runs | None = None
    """The number of further runs on the mesh on which the reduced model's error is measured. By default there are
    32, or 8 on a large mesh."""
    interpolation_tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-5
    """The relative accuracy to which a value that does not separate into simple terms is interpolated, by the
    empirical interpolation method (EIM) or its discrete form (DEIM). A case with a map has the default 0.001."""


class OutputTable(Table):
    """Quantities that follow from the parameters, such as a wall's U-value. Each is reported with its own interval and
    its [error budget](docs/explanation/uncertainty.md). Write `name = "expression"`, or use the long form to give a
    unit.

    ```toml
    [outputs]
    R = "0.2 / k"
    U = { value = "1 / (0.17 + 0.2 / k)", unit = "W/m²/K" }
    ```
    """

    value: Value
    """An expression of the parameters. It cannot use a map."""
    unit: str = ""
    """The unit to show beside it."""


def _short_or_long(output: Any, validate: Callable[[Any], OutputTable]) -> Any:
    """The short form stays as it was written."""
    return validate(output) if isinstance(output, dict) else validate({"value": output}).value


class Case(Physics):
    """A heat problem, its sensors, and how to reduce it. `load_case` reads one from a case file.

    Its attributes are the tables of docs/reference/case-file.md, such as `case.log` and `case.sensors`.
    """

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
