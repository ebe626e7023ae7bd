"""Write out a case's shorthands, so that it no longer depends on other files: tables, and strings of sensors.

Then its `[changes]` are made. TOML lets no table be opened twice, so without them no line could simply be appended.
"""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from romassim.case.physics import Physics
from romassim.case.schema_errors import plain, validated
from romassim.case.side_files import read_points, read_positions
from romassim.case.table_units import is_called, standard_points
from romassim.core import limits
from romassim.core.errors import InputError
from romassim.core.text.axis_names import profile_label

CHANGES = "changes"
"""Keys that are added to the other tables, or that replace theirs. TOML lets no table be opened twice, so this is how
you append lines to a case. `romassim diagnose` writes its suggestions in this form.

```toml
[changes.lag_TC1]
parameters.lag_TC1 = { median = 0.48, log_std = 0.5 }
sensors.TC1.time_constant = "lag_TC1"
```

NAME is only a label, and the changes are made in their order. A sensor of a string goes by its own name. A change
cannot remove a key, nor hold `[tables]` or a mesh file. If its numbers leave the [unit of a table](#tables-in-files)
unclear, the table keeps the one that the case's own formulas gave it.
"""


def expanded(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """With its `[changes]` made. Whatever is not such a shorthand is left for the schema to judge."""
    own, changes = _split_changes(tables)
    result = _written_out(own, folder)
    for change in changes:
        _refuse_files(change)
        result = _changed(result, change)
    return result


def overlaid(base: Any, changes: Any) -> Any:
    """Tables are merged key by key, and any other value is replaced. None removes a key."""
    if not isinstance(changes, Mapping):
        return changes
    base = dict(base) if isinstance(base, Mapping) else {}
    merged = base | {key: overlaid(base.get(key), value) for key, value in changes.items()}
    return {key: value for key, value in merged.items() if value is not None}


def _split_changes(tables: Mapping[str, Any]) -> tuple[dict[str, Any], list[Mapping[str, Any]]]:
    """The case's own tables, and its changes in their order."""
    own = dict(tables)
    changes = own.pop(CHANGES, {})
    if not isinstance(changes, Mapping):
        raise InputError("Each change needs a table with a name of its own, as in [changes.lag].")
    for name, change in changes.items():
        if not isinstance(change, Mapping) or not all(isinstance(table, Mapping) for table in change.values()):
            raise InputError(
                f"[changes.{name}] must give each key with its table, as in sensors.TC1.time_constant = 0.5."
            )
    return own, list(changes.values())


def _changed(tables: Mapping[str, Any], change: Mapping[str, Any]) -> dict[str, Any]:
    """With one change. An input in its short form keeps its column."""
    inputs = tables.get("inputs")
    if isinstance(inputs, Mapping):
        long_forms = {name: {"column": each} for name, each in inputs.items() if isinstance(each, str)}
        tables = {**tables, "inputs": {**inputs, **long_forms}}
    return overlaid(tables, change)


def _refuse_files(change: Mapping[str, Any]) -> None:
    if "tables" in change or "file" in change.get("mesh", ()):
        raise InputError("[changes] cannot hold [tables] or a mesh file. Give those in their own tables.")


def _written_out(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    result = dict(tables)
    if isinstance(curves := tables.get("tables"), Mapping):
        result["tables"] = {name: _curve(value, folder) for name, value in curves.items()}
    if isinstance(sensors := tables.get("sensors"), Mapping):
        result["sensors"] = {}
        for entry, table in sensors.items():
            for name, sensor in _sensors(entry, table, folder).items():
                if name in result["sensors"]:
                    raise InputError(
                        f"[sensors] two sensors are called {name!r}. Those of a string take their columns' names."
                    )
                result["sensors"][name] = sensor
            check_sensor_count(len(result["sensors"]))
    return result


def converted_tables(case: Physics, tables: Mapping[str, Any], folder: Path) -> dict[str, list[list[float]]]:
    """The points of those of a valid case's tables that come from files, in the units that its formulas need.

    Where the numbers in a change leave those units unclear, the case's own formulas say what they are.
    """
    files = {name: value["file"] for name, value in tables.get("tables", {}).items() if _is_file(value)}
    points = {}
    for name, file in files.items():
        try:
            points[name] = standard_points(case, name, path_in(folder, file))
        except InputError:
            if (unchanged := _without_changes(case, tables, folder)) is None or not is_called(unchanged, name):
                raise
            points[name] = standard_points(unchanged, name, path_in(folder, file))
    return points


def _without_changes(case: Physics, tables: Mapping[str, Any], folder: Path) -> Physics | None:
    """None if it has no changes, or is not valid without them."""
    own, changes = _split_changes(tables)
    try:
        return validated(type(case), _written_out(plain(own), folder), "") if changes else None
    except InputError:
        return None


def check_sensor_count(count: int) -> None:
    if count > limits.SENSORS:
        raise InputError(
            f"There are more sensors than the limit of {limits.SENSORS:,}. Average neighbours, or use only some."
        )


def named_files(tables: Mapping[str, Any], folder: Path) -> list[Path]:
    """Those that a valid case's tables and sensors are read from."""
    curves = [table["file"] for table in tables.get("tables", {}).values() if _is_file(table)]
    sensors = tables.get("sensors", {}).values()
    strings = [table["table"] for table in sensors if isinstance(table, Mapping) and "table" in table]
    return [path_in(folder, name) for name in curves + strings]


def path_in(folder: Path, name: str) -> Path:
    return folder / name.replace("\\", "/")


def _is_file(table: Any) -> bool:
    return isinstance(table, Mapping) and table.keys() == {"file"} and isinstance(table["file"], str)


def _curve(value: Any, folder: Path) -> Any:
    if not _is_file(value):
        return value
    x, y, _ = read_points(path_in(folder, value["file"]))
    return [list(point) for point in zip(x.numbers, y.numbers, strict=True)]


def _sensors(entry: str, table: Any, folder: Path) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        return {entry: table}
    at, columns, file = (table.get(key) for key in ("at", "columns", "table"))
    nested = isinstance(at, list) and bool(at) and isinstance(at[0], list)
    if columns is None and file is None and not nested:
        return {entry: table}
    is_misplaced = "lump" in table or ("column" in table and (file is None or columns is not None))
    if is_misplaced or (file is None) == (at is None) or not isinstance(file, str | None):
        raise InputError(f'[sensors.{entry}] several sensors take at and columns, or table = "positions.csv".')
    if file is not None:
        named, at = read_positions(path_in(folder, file))
        if named and (columns is not None or "column" in table):
            raise InputError(f"[sensors.{entry}] its table names the columns already, so leave out columns.")
        columns = columns or named or None
    are_names = isinstance(columns, list | None) and all(type(column) in (str, int) for column in columns or ())
    if not isinstance(at, list) or not are_names:
        raise InputError(f"[sensors.{entry}] at must be a list of positions, and columns a list of names or numbers.")
    check_sensor_count(len(at))
    columns = [f"{entry}{number}" for number in range(1, len(at) + 1)] if columns is None else columns
    if len(columns) != len(at) or not at:
        raise InputError(f"[sensors.{entry}] has {len(at)} positions in at, but {len(columns)} columns.")
    if len(set(columns)) < len(columns):
        raise InputError(f"[sensors.{entry}] lists the column {Counter(columns).most_common(1)[0][0]!r} twice.")
    shared = {key: value for key, value in table.items() if key not in ("at", "columns", "table")}
    sensors = {}
    for number, (column, position) in enumerate(zip(columns, at, strict=True), 1):
        if isinstance(column, int):
            sensors[f"{entry}{number}"] = shared | {"at": position, "column": column}
        elif "column" in table:  # a profile's, which each sensor reads at its own position
            sensors[column] = shared | {"at": position, "column": profile_label(str(table["column"]), position)}
        else:
            sensors[column] = shared | {"at": position}
    return sensors
