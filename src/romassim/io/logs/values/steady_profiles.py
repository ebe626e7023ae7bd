"""A steady state's table of positions and readings, as a log with a column for each position.

The coordinates are headed `x`, `y`, `z` or `r`; in one dimension also `position`, `distance`, `depth`, `height` or
`radius`. They are in metres unless the heading has a unit. A column is named like `T (C) at 0.1 m`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from romassim.core.errors import InputError, listing
from romassim.core.text.axis_names import axis_of, metres_per_unit, profile_label
from romassim.core.text.cell_kinds import Kind
from romassim.core.text.names import find_column
from romassim.io.logs.table.layout import Layout

_NEAR = 1e-3  # of the profile's length


def position_columns(layout: Layout) -> dict[str, str]:
    """The columns that are coordinates, in their order, each with its name and its unit as one text."""
    found = [(axis, k) for k in layout.columns_of(Kind.NUMBER) if (axis := axis_of(layout.title(k))) is not None]
    if len({axis for axis, _ in found}) < len(found):
        return {}  # such as x_1 and x_2, which are sensors
    return {layout.names[column]: layout.title(column) for _, column in sorted(found)}


def as_profile(table: pd.DataFrame, axes: dict[str, str]) -> pd.DataFrame:
    """One row at time 0, and a further one for each time that a position is repeated.

    axes: the columns of the coordinates, each with its name and unit as one text.
    """
    table = table.dropna(how="all")
    readings = [column for column in table if column not in axes]
    if table[list(axes)].isna().any(axis=None):
        raise InputError("The table has no time, so it was taken for a steady profile. But a row lacks its position.")
    scales = [metres_per_unit(title) for title in axes.values()]
    places = [tuple(float(f"{x:.12g}") for x in row) for row in table[list(axes)].to_numpy() * scales]
    columns, positions, heading_of = {}, {}, {}
    for reading in readings:
        values: dict[tuple[float, ...], list[float]] = {}
        for at, value in zip(places, table[reading], strict=True):
            values.setdefault(at, []).append(value)
        for at, repeats in values.items():
            label = profile_label(reading, at)
            columns[label], positions[label], heading_of[label] = pd.Series(repeats), [reading, *at], reading
    log = pd.DataFrame(columns)
    log.index = pd.Index(log.index, float, name="time")
    log.attrs = table.attrs | {"positions": positions, "numbers": {}}
    for key in ("units", "written"):
        known = table.attrs[key]
        log.attrs[key] = {label: known[heading] for label, heading in heading_of.items() if heading in known}
    return log


def column_at(positions: Mapping[str, Sequence[Any]], at: Sequence[float], wanted: str | None) -> str:
    """The profile's column at a sensor's position, given its `attrs["positions"]`, and the heading if it is known."""
    headings = list(dict.fromkeys(heading for heading, *_ in positions.values()))
    if wanted is None and len(headings) > 1:
        raise InputError(f"The profile has the readings {listing(headings)}. Name one as the sensor's column.")
    heading = headings[0] if wanted is None else find_column(headings, wanted.rpartition(" at ")[0] or wanted)
    labels = [label for label, entry in positions.items() if entry[0] == heading]
    places = np.array([positions[label][1:] for label in labels])
    if places.shape[1] != len(at):
        raise InputError(f"Its position has {len(at)} coordinates, and those of the profile have {places.shape[1]}.")
    distances = np.linalg.norm(places - at, axis=1)
    if distances.min() > _NEAR * np.linalg.norm(np.ptp(places, axis=0)):
        raise InputError(
            f"The profile has no reading at {list(at)}; the nearest is {labels[distances.argmin()]!r}. "
            "Its positions are in metres, unless their heading gives a unit."
        )
    return labels[distances.argmin()]
