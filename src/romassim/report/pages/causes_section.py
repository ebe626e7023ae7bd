"""What might explain a misfit, with the residuals before and after the first cause."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from romassim.diagnosis.cause_wording import CAUSE_HEADER, cause_row
from romassim.diagnosis.run_causes import causes_in
from romassim.report.field_figures import sensor_units
from romassim.report.pages.markup import Html, figure, grid, note, section, table, tag
from romassim.report.style import BLUE, GREY, INK, RED, canvas, finish, plain, with_unit
from romassim.report.thinning import Timeline

_MOST_PANELS, _MOST_BARS = 4, 20
_LOOKS: dict[str, dict[str, Any]] = {
    "miss_before_cause": {"color": RED, "label": "as fitted"},
    "miss_after_cause": {"color": BLUE, "label": "with the cause"},
}
_SCREENED = (
    "Each cause was tried alone, as if it acted in proportion to its size, so the shares are rough. "
    "romassim diagnose refits the leaders, and looks for a second and a third cause."
)


def causes_section(run: xr.Dataset) -> tuple[str, Html] | None:
    found = causes_in(run)
    causes, notes = found["causes"], [tag("p", text) for text in found["notes"]]
    if not causes:
        return section("Causes of the misfit", *notes) if notes else None
    parts = [note(_SCREENED), table(CAUSE_HEADER, map(cause_row, causes)), *notes]
    if "miss_after_cause" in run:
        parts += [note(f"The readings less the model: as fitted, and if {causes[0]['text']}."), _residuals(run)]
    if change := causes[0]["change"].strip():
        parts += [note("To try the first cause, append this to the case:"), tag("pre", *_lines(change))]
    return section("Causes of the misfit", *parts)


def _lines(text: str) -> list[str | Html]:
    return [part for line in text.splitlines() for part in (line, Html("\n"))]


def _residuals(run: xr.Dataset) -> Html:
    """Of the sensors that are missed worst, for their noise."""
    before = run["miss_before_cause"].values
    noises = run["free_run_noise"].values if "free_run_noise" in run else np.ones(run.sizes["sensor"])
    read = np.flatnonzero(np.isfinite(before).any(axis=0))
    worst = read[np.argsort(-np.sqrt(np.nanmean(before[:, read] ** 2, axis=0)) / noises[read], kind="stable")]
    if run.sizes["time"] == 1:
        return figure(_by_sensor(run, worst[:_MOST_BARS]))
    shown = np.sort(worst[:_MOST_PANELS])
    columns = min(len(shown), 2)
    return grid((figure(_over_time(run, k, canvas(10.8 / columns, 2.6), k == shown[0])) for k in shown), columns)


def _over_time(run: xr.Dataset, sensor: int, ax: Axes, legend: bool) -> Axes:
    timeline = Timeline.of(run)
    ax.axhline(0, color=GREY, linewidth=0.6)
    for name, look in _LOOKS.items():
        timeline.dots(ax, run[name].values[:, sensor], color=look["color"])
        ax.plot([], [], "o", markersize=4, **look)  # the dots themselves are too small for a legend
    label = with_unit("residual", str(sensor_units(run)[sensor]))
    return timeline.finish(ax, plain(run["sensor"].values[sensor]), label, legend)


def _by_sensor(run: xr.Dataset, sensors: np.ndarray) -> Axes:
    ax, rows = canvas(10.8, 1.4 + 0.22 * len(sensors)), np.arange(len(sensors))
    ax.axvline(0, color=INK, linewidth=0.6)
    for name, look in _LOOKS.items():
        ax.plot(run[name].values[0, sensors], rows, "o", **look)
    ax.set_yticks(rows, [plain(name) for name in run["sensor"].values[sensors]])
    ax.invert_yaxis()
    return finish(ax, "Residuals", xlabel="reading less the model")
