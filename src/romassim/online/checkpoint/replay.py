"""When a run resumes from a checkpoint: skip the rows already assimilated, and refuse a log in which they differ."""

from collections.abc import Iterable

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.observations import Observations
from romassim.results.columns import Columns


class Replay:
    """The log may begin anywhere in the history or after it, as a rotated one does, but must agree from there on."""

    def __init__(self, history: Iterable[Columns], until: float, names: tuple[str, ...], checkpoint: str) -> None:
        self._history = map(_readings, history)
        self._until, self._names, self._checkpoint = until, ("time", *names), checkpoint
        self._known = np.empty((0, len(self._names)))
        self._last: float | None = None  # the time of the last row that agreed

    def new_rows(self, table: Observations) -> Observations:
        count = int(np.searchsorted(table.times, self._until, side="right"))
        rows = np.c_[table.times[:count], table.values[:count]]
        while len(rows):
            known = self._ahead(rows[0, 0])
            size = min(len(rows), len(known))
            self._compare(rows[:size], known[:size])
            self._last, self._known, rows = rows[size - 1, 0], known[size:], rows[size:]
        if count < len(table) and self._last is not None and self._last < self._until:
            raise self._refusal(f"it lacks the row at {self._ahead(self._last)[0, 0]:.10g} s")
        return Observations(table.times[count:], table.values[count:]) if count else table

    def _ahead(self, first: float) -> Array:
        """Some rows of the history: the next to be compared, or at the start those from the time `first` on."""
        while not len(self._known):
            self._known = next(self._history)
            if self._last is None:
                self._known = self._known[self._known[:, 0] >= first]
        return self._known

    def _compare(self, rows: Array, known: Array) -> None:
        if not len(places := np.argwhere((rows != known) & ~(np.isnan(rows) & np.isnan(known)))):
            return
        row, column = places[0]
        now, before = rows[row, column], known[row, column]
        if column:
            raise self._refusal(f"{self._names[column]!r} at {rows[row, 0]:.10g} s was {before} and is now {now}")
        cause = f"its row at {now:.10g} s is new" if now < before else f"it lacks the row at {before:.10g} s"
        raise self._refusal(cause)

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"The log is not the one that the checkpoint {self._checkpoint} has assimilated: {cause}. "
            "To start anew, use another folder."
        )


def _readings(columns: Columns) -> Array:
    return np.column_stack([columns[name] for name in ("time", "sensor_observed", "input_observed") if name in columns])
