"""The last of the readings that share a stamp, which a held input takes in place of their mean.

Some loggers write the old and the new value at the stamp of a switch. The input takes their mean only with `[log]
repeated_stamps = "mean"`, or if most stamps have three rows or more. A live log drops the second row as repeated, so
there the input keeps the old value until its next reading.
"""

from collections.abc import Iterable
from typing import Any, Self

import pandas as pd

_MOST_AT_A_SWITCH = 2  # the old value and the new. Where more rows usually share a stamp, the clock is just coarse


class LastReadings(dict[str, Any]):
    """Those of one column that differ from the mean. Like `SourceRows`, they are an empty dictionary to JSON."""

    def __init__(self, parts: Iterable[pd.Series]) -> None:
        self.parts = list(parts)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def put_into(self, column: pd.Series) -> pd.Series:
        values = column.to_numpy(copy=True)
        for part in self.parts:
            places = column.index.get_indexer(part.index)
            values[places[places >= 0]] = part.to_numpy()[places >= 0]
        return pd.Series(values, column.index)


def last_readings(frame: pd.DataFrame, differs: pd.DataFrame) -> dict[str, LastReadings]:
    """By column. `differs` says at which of the frame's repeated stamps each column has unequal readings."""
    groups = frame.loc[:, differs.any()].groupby(level=0)
    is_switched = groups.count().where(lambda count: count > 0).median() <= _MOST_AT_A_SWITCH
    last = groups.last().loc[differs.index, is_switched]
    return {column: LastReadings([last[column][differs[column]]]) for column in last}


def gathered(sources: Iterable[dict[str, LastReadings]]) -> dict[str, LastReadings]:
    """Where two have the same stamp, the later one counts."""
    whole: dict[str, LastReadings] = {}
    for source in sources:
        for column, readings in source.items():
            whole.setdefault(column, LastReadings([])).parts.extend(readings.parts)
    return whole
