"""Series over time, thinned to what a figure can show without losing a spike."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from romassim.core.arrays import Array
from romassim.diagnostics.log_spacing import is_logarithmic
from romassim.report.style import BLUE, INK, SHADED, finish, label_in_unit, logarithmic, with_unit

BINS = 300
_DOTS = 4000
_UNITS = (("days", 86400.0), ("h", 3600.0), ("min", 60.0))


def edges(count: int, bins: int = BINS) -> Array:
    """The bounds that split `count` rows into at most `bins` nearly equal bins."""
    return np.unique(np.linspace(0, count, bins + 1).round().astype(int))


def extremes(values: Array, bins: int = BINS) -> Array:
    """The rows to draw: both ends, and the lowest and the highest of each bin."""
    if len(values) <= 2 * bins:
        return np.arange(len(values))
    low, high = (np.where(np.isnan(values), fill, values) for fill in (np.inf, -np.inf))
    found = [(a + low[a:b].argmin(), a + high[a:b].argmax()) for a, b in pairwise(edges(len(values), bins))]
    return np.unique(np.r_[0, np.ravel(found), len(values) - 1])


def envelope(x: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """A band of few points that holds the whole of the given one."""
    if len(x) <= 2 * BINS:
        return x, lower, upper
    bounds = edges(len(x))
    ends = np.column_stack([x[bounds[:-1]], x[bounds[1:] - 1]]).ravel()
    return ends, np.fmin.reduceat(lower, bounds[:-1]).repeat(2), np.fmax.reduceat(upper, bounds[:-1]).repeat(2)


def settled(values: Array) -> Array:
    """All but the first tenth, where the prior's width would set every scale."""
    return values[len(values) // 10 :]


def zoom(ax: Axes, *values: Array, margin: float = 0.15, across: bool = False) -> None:
    """Fit the vertical axis, or the one `across`, to these values alone."""
    shown = np.concatenate([np.ravel(part) for part in values])
    if len(shown := shown[np.isfinite(shown)]) and (size := np.abs(shown).max()):
        span = np.ptp(shown) if np.ptp(shown) > 1e-10 * size else size  # a constant must not show its rounding
        set_limits = ax.set_xlim if across else ax.set_ylim
        set_limits(shown.min() - margin * span, shown.max() + margin * span)


@dataclass(frozen=True)
class Timeline:
    """A run's times on a horizontal axis: Matplotlib's dates for a dated log, and else seconds."""

    x: Array
    dated: bool
    unit: str
    factor: float
    logarithmic: bool = False
    zero: float = 0.0  # where time 0 lies among the dates

    @classmethod
    def of(cls, run: xr.Dataset) -> Timeline:
        times = run["time"].values
        unit = "s" if "date" in run.coords or run["time"].attrs.get("unit") == "s" else ""
        if is_logarithmic(times):
            return cls(times, False, unit, 1.0, logarithmic=True)
        if "date" in run.coords:
            days = matplotlib.dates.date2num(run["date"].values)
            return cls(days, True, "", 1.0, zero=days[0] - times[0] / 86400)
        if not unit:
            return cls(times, False, "", 1.0)
        return cls(times, False, *next((unit for unit in _UNITS if times[-1] > 12 * unit[1]), ("s", 1.0)))

    @property
    def start(self) -> float:
        """Of the axis. A logarithmic one has no place for time 0."""
        return float(self.x[self.x > 0][0] if self.logarithmic else self.x[0])

    def text(self, cycle: int) -> str:
        return self._text(self.x[cycle])

    def text_at(self, seconds: float) -> str:
        return self._text(self.zero + seconds / 86400 if self.dated else seconds)

    def _text(self, x: float) -> str:
        if self.dated:
            stamp = pd.Timestamp(matplotlib.dates.num2date(x)).round("s")
            return f"{stamp:%Y-%m-%d %H:%M:%S}".removesuffix(":00")
        return f"t = {x / self.factor:.5g} {self.unit}".strip()

    def when(self, cycle: int) -> str:
        """To append to a title or a sentence; nothing if there is only one time."""
        return f", {self.text(cycle)}" if len(self.x) > 1 else ""

    def label(self, ax: Axes) -> None:
        if self.logarithmic:
            ax.set(xlim=(self.start, self.x[-1]), xlabel=with_unit("time", self.unit))
            logarithmic(ax, "x")
            return
        if self.dated:
            ax.xaxis_date()
            ax.xaxis.set_major_locator(locator := matplotlib.dates.AutoDateLocator(minticks=3, maxticks=8))
            ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
            ax.set_xlabel("date")
        else:
            label_in_unit(ax.xaxis, "time", self.unit, self.factor)
        if self.x[-1] > self.x[0]:
            ax.set_xlim(self.x[0], self.x[-1])

    def finish(self, ax: Axes, title: str, ylabel: str, legend: bool = True) -> Axes:
        self.label(ax)
        return finish(ax, title, legend, ylabel=ylabel)

    def estimate(self, ax: Axes, mean: Array, lower: Array, upper: Array, color: str = BLUE) -> None:
        self.band(ax, lower, upper, color, "95% band")
        self.line(ax, mean, color=color, label="estimate")

    def line(self, ax: Axes, values: Array, **look: Any) -> None:
        rows = extremes(values)
        look.setdefault("linewidth", 1.3)
        ax.plot(self.x[rows], values[rows], marker="o" if len(rows) == 1 else "", **look)

    def band(self, ax: Axes, lower: Array, upper: Array, color: str = BLUE, label: str = "") -> None:
        if len(self.x) == 1:
            ax.vlines(self.x, lower, upper, color=color, alpha=0.3, linewidth=8, label=label)
        else:
            ax.fill_between(*envelope(self.x, lower, upper), color=color, label=label, **SHADED)

    def dots(self, ax: Axes, values: Array, **look: Any) -> None:
        """An even sample shows where the values crowd; the extremes are added to it."""
        present = np.flatnonzero(np.isfinite(values))
        rows = np.union1d(present[extremes(values[present])], present[:: len(present) // _DOTS + 1])
        size = float(np.clip(30 / np.sqrt(len(rows) + 1), 1.1, 4))
        look = {"marker": "o", "markersize": size, "markeredgewidth": 0, "color": INK, **look}
        if len(rows):
            ax.plot(self.x[rows], values[rows], linestyle="", rasterized=len(rows) > 150, **look)
