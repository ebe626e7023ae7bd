"""The times of a file that has none, from `[log] step` and the place of each row.

The first row is at time 0. If a blank line follows every row, those lines take no step.
"""

import numpy as np
import pandas as pd

from romassim.case.log import LogSettings
from romassim.core.text.cell_kinds import Kind, kind_of
from romassim.core.text.names import folded
from romassim.io.logs.table.layout import Layout
from romassim.io.logs.wording import counted, on_lines


class RowCounter:
    """Every line takes a step, even if it is blank or damaged, so that later rows keep their times. Remarks do not."""

    def __init__(self, step: float, layout: Layout, settings: LogSettings, notes: list[str]) -> None:
        self._step, self._layout, self._notes = step, layout, notes
        self._markers = {folded(marker) for marker in settings.missing if isinstance(marker, str)}
        self.steps_taken = 0

    def read(self, text: bytes, first_line: int, cells: pd.DataFrame) -> pd.Index:
        """The time of each row of `cells`, which came from the lines of `text`. A remark has NaN."""
        count = text.count(b"\n") + (bool(text) and not text.endswith(b"\n"))
        places = cells.index.to_numpy(int) - first_line
        is_read, takes_step = np.zeros(count, bool), np.ones(count, bool)
        is_read[places] = True
        is_doubtful = ~is_read
        if cells[0].dtype.kind == "O":
            is_doubtful[places] = pd.to_numeric(cells[0], errors="coerce").isna()
        if is_doubtful.any():
            lines = text.decode(errors="replace").split("\n")
            takes_step[is_doubtful] = [self._is_row(lines[place]) for place in np.flatnonzero(is_doubtful)]
            remarks = [place for place in np.flatnonzero(~takes_step) if lines[place].strip()]
            self._report(first_line + np.flatnonzero(takes_step & ~is_read), "without readings", "one step each")
            self._report(first_line + np.array(remarks, int), "of text", "no step")
        steps = self.steps_taken + np.cumsum(takes_step) - 1
        self.steps_taken += int(takes_step.sum())
        # Dividing by a rate such as 10 Hz gives 0.3, where multiplying gives 0.30000000000000004.
        rate = 1 / self._step
        seconds = steps / rate if rate.is_integer() else steps * self._step
        return pd.Index(np.where(takes_step, seconds, np.nan)[places])

    def _is_row(self, line: str) -> bool:
        if not line.strip():
            return not self._layout.is_double_spaced
        kinds = [kind_of(cell) for cell in self._layout.cells(line) if folded(cell) not in self._markers]
        is_comment = line.lstrip().startswith(("# ", "%", "//"))
        return not is_comment and (Kind.TEXT not in kinds or (Kind.NUMBER in kinds and len(kinds) > 1))

    def _report(self, lines: np.ndarray, what: str, outcome: str) -> None:
        if len(lines):
            self._notes.append(f"Counted {outcome} for {counted(len(lines), 'line')} {what} ({on_lines(lines)}).")
