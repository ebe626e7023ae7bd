"""Figures of a run's parameters, sensors, watches, inputs and state over time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing, suggestion
from romassim.diagnostics.innovations import Z95
from romassim.io.logs.time.clock import Clock
from romassim.report.field_figures import common_unit, sensor_units
from romassim.report.style import (
    BLUE,
    DASHED,
    GREY,
    INK,
    RED,
    SIGNED,
    axes,
    finish,
    line_look,
    plain,
    remark,
    sensor_look,
    with_unit,
)
from romassim.report.thinning import Timeline, settled, zoom
from romassim.results.histories import courses
from romassim.results.run_contents import ends_of, held_inputs
from romassim.results.summary import units

MOST_ROWS = 40  # of a figure with a row for each sensor


def plot_parameter(
    run: xr.Dataset, name: str | None = None, truth: float | None = None, ax: Axes | None = None
) -> Axes:
    """Plot a parameter's estimate over time with its 95% interval. Returns the axes.

    run: a dataset from `assimilate` or `load_run`.
    name: the parameter; by default the first.
    truth: the true value, in the parameter's unit, to draw as a dashed line.
    ax: the Matplotlib axes to draw on; by default those of a new figure.

    The vertical axis ignores the first tenth of the run, so the prior may lie beyond it.
    """
    index = index_of(run, "parameter", name)
    return draw_parameter(axes(ax), {"estimate": run}, index, truth, {"estimate": line_look(0)})


def draw_parameter(
    ax: Axes, runs: dict[str, xr.Dataset], index: int, truth: float | None, looks: dict[str, dict[str, Any]]
) -> Axes:
    shown = []
    for label, run in runs.items():
        timeline, name = Timeline.of(run), str(run["parameter"].values[index])
        estimate, lower, upper = ends_of(run)[..., index]
        timeline.line(ax, estimate, label=plain(label), **looks[label])
        timeline.band(ax, lower, upper, looks[label]["color"], "95% interval" if len(runs) == 1 else "")
        shown += [settled(lower), settled(upper)]
    if truth is not None:
        ax.axhline(truth, color=INK, linestyle="--", linewidth=1, label="truth")
        shown.append(np.array([truth]))
    zoom(ax, *shown, margin=0.35)
    return timeline.finish(ax, plain(name), axis_label(run, name))


def plot_sensor(run: xr.Dataset, name: str | None = None, residual: bool = False, ax: Axes | None = None) -> Axes:
    """Plot a sensor's readings and their prediction over time, with a 95% band. Returns the axes.

    run: a dataset from `assimilate` or `load_run`.
    name: the sensor; by default the first.
    residual: plot the readings minus the prediction instead.
    ax: the Matplotlib axes to draw on; by default those of a new figure.

    The band includes the sensor's noise. Readings that were set aside are crosses, on the frame if they lie beyond it.
    Those that the case skips or excludes are grey, and do not set the scale.
    """
    index, timeline, ax = index_of(run, "sensor", name), Timeline.of(run), axes(ax)
    observed, predicted, margin = (values[:, index] for values in predictions(run))
    flagged = run["sensor_flag"].values[:, index] > 0
    if residual:
        observed, predicted = observed - predicted, np.zeros_like(predicted)
    skipped = (run["sensor_flag"].values[:, index] < 0) & np.isfinite(observed)
    kept = np.where(flagged | skipped, np.nan, observed)
    timeline.band(ax, predicted - margin, predicted + margin, label="95% band")
    timeline.dots(ax, kept, label="reading", zorder=2)
    timeline.line(ax, predicted, color=BLUE, linewidth=0.9, label="prediction", zorder=3)
    usual = np.median(margin)  # the prior, or a gap in the log, can widen the band far past the readings
    zoom(ax, kept, predicted - usual, predicted + usual, margin=0.1)
    if skipped.any():
        timeline.dots(ax, np.where(skipped, observed, np.nan), label="not used", color=GREY, alpha=0.4, scaley=False)
    crosses = np.where(flagged, np.clip(observed, *ax.get_ylim()), np.nan)
    look = {"marker": "x", "markersize": 4, "markeredgewidth": 1, "color": RED, "clip_on": False, "zorder": 4}
    crosses[timeline.x < timeline.start] = np.nan
    timeline.dots(ax, crosses, label="set aside", scaley=False, **look)
    unit = str(sensor_units(run)[index])
    reading = {"": "reading", "K": "temperature (°C)"}.get(unit, f"heat flux ({unit})")
    label = with_unit("residual", unit) if residual else reading
    held_out = ", held out" if run["held_out"].values[index] else ""
    return timeline.finish(ax, plain(run["sensor"].values[index]) + held_out, label, legend=not residual)


def plot_watch(run: xr.Dataset, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot a watch over time, with its 95% band and its limit. Returns the axes.

    run: a run or a forecast of a case with a `[watch]`.
    name: the watch; by default the first.
    ax: the Matplotlib axes to draw on; by default those of a new figure.
    """
    if "watch" not in run.coords:
        raise InputError("This run has no watch. Add one to the case, under [watch], and build again.")
    watch, ax, timeline = run.isel(watch=index_of(run, "watch", name)), axes(ax), Timeline.of(run)
    mean, lower, upper = (watch[f"watch_{key}"].values for key in ("mean", "lower", "upper"))
    timeline.estimate(ax, mean, lower, upper)
    limits = np.array([watch["watch_above"], watch["watch_below"]])
    for number, limit in enumerate(limits[~np.isnan(limits)]):
        ax.axhline(limit, color=RED, linestyle="--", linewidth=1, label="" if number else "limit")
    zoom(ax, settled(lower), settled(upper), mean if run.attrs["method"] == "forecast" else settled(mean), limits)
    quantity = "heat inwards" if watch["watch_kind"] == "flow" else "temperature"
    return timeline.finish(ax, plain(watch["watch"].item()), with_unit(quantity, watch["watch_unit"].item()))


def draw_plan(ax: Axes, run: xr.Dataset, index: int) -> Axes:
    """One input of a forecast."""
    name, timeline = str(run["input"].values[index]), Timeline.of(run)
    style = "steps-post" if name in held_inputs(run) else "default"
    timeline.line(ax, run["input_observed"].values[:, index], color=INK, drawstyle=style)
    return timeline.finish(ax, f"Planned {plain(name)}", axis_label(run, name), legend=False)


def plot_residuals(run: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot each sensor's last reading minus its prediction, with the 95% band. Returns the axes.

    run: a dataset from `assimilate` or `load_run`.
    ax: the Matplotlib axes to draw on; by default those of a new figure.

    Held-out sensors come first, and at most 40 sensors are shown.
    """
    ax, rows = axes(ax), display_order(run)[:MOST_ROWS]
    observed, predicted, margin = (values[-1, rows] for values in predictions(run))
    ax.barh(range(len(rows)), 2 * margin, 0.6, -margin, color=BLUE, alpha=0.22, label="95% band")
    for held_out in np.unique(run["held_out"].values[rows]):
        chosen = np.flatnonzero(run["held_out"].values[rows] == held_out)
        ax.plot((observed - predicted)[chosen], chosen, **sensor_look(held_out))
    ax.use_sticky_edges = False
    name_rows(ax, run["sensor"].values[rows])
    return finish(ax, "Residuals", xlabel=with_unit("reading − prediction", common_unit(run)))


def plot_state(run: xr.Dataset, index: int = 0, truth: Array | None = None, ax: Axes | None = None) -> Axes:
    """Plot one component of the state over time with its 95% band. Returns the axes.

    run: a dataset from `assimilate` or `load_run`.
    index: the component, counted from 0.
    truth: that component's true values, (times,), to draw as a dashed line.
    ax: the Matplotlib axes to draw on; by default those of a new figure.
    """
    if not 0 <= index < run.sizes["state"]:
        raise InputError(f"The state has components 0 to {run.sizes['state'] - 1}, not {index}.")
    ax, timeline = axes(ax), Timeline.of(run)
    mean, std = run["state_mean"].values[:, index], run["state_std"].values[:, index]
    timeline.line(ax, mean, color=BLUE, label="estimate")
    timeline.band(ax, mean - Z95 * std, mean + Z95 * std, label="95% band")
    _draw_truth(ax, timeline, truth)
    return timeline.finish(ax, f"Component {index}", f"x[{index}]")


def plot_input(
    run: xr.Dataset,
    name: str | None = None,
    truth: Array | None = None,
    ax: Axes | None = None,
    measured: pd.Series | None = None,
) -> Axes:
    """Plot an unknown input, or a parameter that drifts, over time with its 95% band. Returns the axes.

    run: a dataset from `fit`, `assimilate` or `load_run`.
    name: by default the first.
    truth: its true values, (times,), to draw as a dashed line.
    ax: the Matplotlib axes to draw on; by default those of a new figure.
    measured: a column of a log, to draw over the estimate. It has its own times, in seconds or as dates.
    """
    found = courses(run)
    name = one_of(list(found), name, "history")
    ax, timeline, (estimate, lower, upper) = axes(ax), Timeline.of(run), found[name]
    timeline.estimate(ax, estimate, lower, upper)
    _draw_truth(ax, timeline, truth)
    usual = np.median(upper - lower) / 2  # the band is far wider where the sensors cannot see
    shown = np.zeros(0) if measured is None else _draw_measured(ax, run, timeline, measured)
    zoom(ax, estimate - usual, estimate + usual, shown)
    return timeline.finish(ax, plain(name), axis_label(run, name))


def _draw_measured(ax: Axes, run: xr.Dataset, timeline: Timeline, measured: pd.Series) -> Array:
    """Returns the values that lie within the run."""
    if not isinstance(measured, pd.Series) or measured.dtype.kind not in "fiu":
        raise InputError("measured must be a column of numbers from a log, as in log['flux'].")
    if isinstance(measured.index, pd.DatetimeIndex) and "start" not in run.attrs:
        raise InputError(f"The column {measured.name!r} has dates, but the run has none to set them against.")
    times, values = run["time"].values, measured.to_numpy(float)
    seconds = Clock(run.attrs.get("start")).seconds(measured.index)
    if not (within := (seconds >= times[0]) & (seconds <= times[-1]) & np.isfinite(values)).any():
        raise InputError(f"The column {measured.name!r} has no reading from {times[0]:g} to {times[-1]:g} s.")
    label = "measured" if measured.name is None else plain(f"measured: {measured.name}")
    own = replace(timeline, x=np.interp(seconds[within], times, timeline.x))
    own.dots(ax, values[within], label=label, color=RED, zorder=1.5)
    return values[within]


def _draw_truth(ax: Axes, timeline: Timeline, truth: Array | None) -> None:
    if truth is not None:
        if np.shape(truth) != timeline.x.shape:
            raise InputError(f"truth needs one value for each of the run's {len(timeline.x)} times.")
        timeline.line(ax, np.asarray(truth, float), label="truth", **DASHED)


def axis_label(run: xr.Dataset, name: str) -> str:
    return with_unit(plain(name), plain(units(run).get(name, "")))


def predictions(run: xr.Dataset) -> tuple[Array, Array, Array]:
    """Over (time, sensor): the readings, their predictions, and half the width of a reading's 95% band.

    An assimilated reading is set against the forecast, which has not seen it yet. A steady run's only forecast is the
    prior, so there it is set against the estimate.
    """
    observed, estimated = run["sensor_observed"].values, run["held_out"].values | (run.sizes["time"] == 1)
    predicted, std = run["sensor_forecast"].values, run["innovation_std"].values
    if "sensor_noise" in run:
        predicted = np.where(estimated, run["sensor_mean"].values, predicted)
        std = np.where(estimated, np.hypot(run["sensor_std"].values, run["sensor_noise"].values), std)
    return observed, predicted, Z95 * std


def display_order(run: xr.Dataset) -> Array:
    """Sensor indices in display order: held-out ones first. Of over 12, flagged and ill-fitted ones come next."""
    held_out = run["held_out"].values
    if len(held_out) <= 12:
        return np.argsort(~held_out, kind="stable")
    misfit = np.nan_to_num(run["innovation_mean"].values ** 2 + run["innovation_variance"].values)
    return np.lexsort((-misfit, ~(run["sensor_flag"].values > 0).any(axis=0), ~held_out))


def name_rows(ax: Axes, names: Array) -> None:
    """Label rows 0, 1, ... from the top."""
    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    ax.set(ylim=(max(len(names), 1) - 0.4, -0.6), ylabel="sensor")
    if not len(names):
        remark(ax, "no sensors")


def index_of(run: xr.Dataset, dimension: str, name: str | None) -> int:
    names = [str(known) for known in run[dimension].values]
    return names.index(one_of(names, name, dimension))


def one_of(names: Sequence[str], name: str | None, kind: str) -> str:
    """That name, or by default the first."""
    if name is None and names:
        return names[0]
    if name is None or name not in names:
        which, hint = ("", "") if name is None else (f" {name!r}", suggestion(str(name), names))
        raise InputError(f"The run has no {kind}{which}; there are: {listing(names)}.{hint}")
    return name


def plot_correlations(run: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the correlations of the parameters' final errors. Returns the axes.

    run: a dataset from `fit`, `assimilate` or `load_run`.
    ax: the Matplotlib axes to draw on; by default those of a new figure.

    Near ±1, the data determine a combination of two parameters much better than either.
    """
    index_of(run, "parameter", None)
    ax, correlation = axes(ax), run["parameter_correlation"].values
    names = [plain(name) for name in run["parameter"].values]
    ax.pcolormesh(*[np.arange(len(names))] * 2, correlation, cmap=SIGNED, vmin=-1, vmax=1, edgecolors="white")
    for (row, column), value in np.ndenumerate(correlation if len(names) <= 12 else np.empty((0, 0))):
        ax.text(column, row, f"{value:+.2f}", ha="center", va="center", color="white" if abs(value) > 0.6 else INK)
    ax.set_xticks(range(len(names)), names, rotation=90 if len(names) > 6 else 0)
    ax.set_yticks(range(len(names)), names)
    ax.invert_yaxis()
    ax.grid(False)
    return finish(ax, "Correlations", legend=False, xlabel="parameter", ylabel="parameter")
