"""The watches of a finished run: their limits, the errors that were measured for its log, and their figures."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from romassim.budget.widening import with_bias
from romassim.core.arrays import Array
from romassim.core.text.formatting import limits_of
from romassim.diagnostics.innovations import Z95
from romassim.model.heat_system import HeatSystem
from romassim.model.reduced_system import ReducedSystem
from romassim.results.run_contents import ENDS, band_of, in_blocks
from romassim.results.watched.watch_bands import field_errors, leaders
from romassim.sensors.watches import Watch

BAND = ("mean", "lower", "upper")
_LIMITS = ("above", "below")
_SURE = 3.0  # a peak is sought among the rows whose band is at most so many times as wide as the later ones'


def with_watches(run: xr.Dataset, system: HeatSystem, measured: tuple[Array, Array] | None, doubt: float) -> xr.Dataset:
    """`measured` is the field's error by the mesh and the step, in weights and patterns, and `doubt` its share."""
    watches = system.data.watches
    std = run["watch_std"].values.copy()
    means = np.hstack([run[name].values for name in ("state_mean", "parameter_score", "nuisance_mean")])
    for rows in in_blocks(np.arange(len(std)), 256):
        for k, (watch, values) in enumerate(zip(watches, system.watched(means[rows]), strict=True)):
            if watch.rows is not None and measured is not None:
                places = leaders(watch, values)
                typical = field_errors(system, watch, means[rows], places)[1]
                error = np.vecdot(measured[0][rows], (watch.rows @ measured[1].T)[places])
                rest = np.sqrt(np.maximum(std[rows, k] ** 2 - typical**2, 0))
                std[rows, k] = with_bias(Z95 * rest, error, doubt * error) / Z95
    if run["time"].values[0] == 0 and not system.steady:
        std[0] = np.hypot(std[0], _at_time_zero(system, means[:1]))
    band = band_of(run["watch_mean"].values, std)
    return run.assign({f"watch_{key}": (("time", "watch"), values) for key, values in band.items()})


def _at_time_zero(system: HeatSystem, mean: Array) -> list[float]:
    """An initial state may jump at a boundary, which a basis follows only roughly."""
    error = system.data.error
    if not isinstance(system, ReducedSystem) or not system.settings.reduction_error:
        return [0.0] * len(system.data.watches)
    at_nodes = error.start.scale(error.amplitude(mean[0])) * error.start.field_std
    return [0.0 if each.rows is None else float((abs(each.rows) @ at_nodes).max()) for each in system.data.watches]


def with_limits(run: xr.Dataset, watches: tuple[Watch, ...]) -> xr.Dataset:
    texts = {key: np.array([getattr(each, key) for each in watches], str) for key in ("name", "kind", "unit")}
    limits = {key: np.array([getattr(each, key) for each in watches], float) for key in _LIMITS}
    run = run.assign_coords(watch=texts.pop("name"))
    return run.assign({f"watch_{key}": ("watch", values) for key, values in (texts | limits).items()})


def described(watch: Watch, ends: Mapping[str, float]) -> dict[str, Any]:
    limits = {key: limit for key in _LIMITS if (limit := getattr(watch, key)) is not None}
    return {**ends, "unit": watch.unit, **limits}


def watches_of(run: xr.Dataset) -> list[Watch]:
    """Without their places or terms."""
    if "watch" not in run.coords:
        return []
    names, kinds, units = (run[name].values.tolist() for name in ("watch", "watch_kind", "watch_unit"))
    limits = ([None if np.isnan(each) else each for each in run[f"watch_{key}"].values.tolist()] for key in _LIMITS)
    return list(map(Watch, names, kinds, units, *limits))


def peak_sign(watch: Watch, means: Array) -> float:
    """A watch's peak is on the side of its limit. Without one, a flow's is its largest in either direction."""
    if (watch.above is None) != (watch.below is None):
        return 1.0 if watch.below is None else -1.0
    if watch.kind == "flow" and -means.min() > means.max():
        return -1.0
    return watch.sign


def watch_figures(run: xr.Dataset) -> dict[str, dict[str, Any]]:
    """As `summary` describes them."""
    figures, times = {}, run["time"].values
    for k, watch in enumerate(watches_of(run)):
        band = np.array([run[f"watch_{key}"].values[:, k] for key in BAND])
        widths = band[2] - band[1]
        # A filter's first estimates are mostly its prior.
        is_sure = (widths <= _SURE * widths[len(widths) // 10 :].max()) | (run.attrs["method"] == "forecast")
        row = int(np.where(is_sure, peak_sign(watch, band[0]) * band[0], -np.inf).argmax())
        peak = run["watch_peak"].values[:, k] if "watch_peak" in run else band[:, row]
        own = described(watch, _named(band[:, -1])) | {"peak": _named(peak), "peak_time": float(times[row])}
        if "watch_passes" in run:
            probability = run["watch_probability"].values[-1, k]
            own["probability"] = None if np.isnan(probability) else float(probability)
            own["passes"] = _named(run["watch_passes"].values[:, k])
        figures[watch.name] = own
    return figures


def _named(ends: Array) -> dict[str, Any]:
    return {key: value if np.isfinite(value) else None for key, value in zip(ENDS, ends.tolist(), strict=True)}


def passing_in_words(name: str, figures: Mapping[str, Any], when: Callable[[float], str]) -> str:
    """What a forecast's `figures` say of a watch's limit."""
    probability, passes = figures["probability"], figures["passes"]
    chance = "under 1%" if probability < 0.01 else "over 99%" if probability > 0.99 else f"{probability:.0%}"
    text = f"The probability that {name} goes {limits_of(figures)} {figures['unit']} within the plan is {chance}."
    if passes["lower"] is None:
        return text
    if passes["estimate"] is None:
        return f"{text} It may do so from {when(passes['lower'])} on."
    latest = "or not within the plan" if passes["upper"] is None else f"and at the latest at {when(passes['upper'])}"
    return f"{text} It is expected at {when(passes['estimate'])}: at the earliest at {when(passes['lower'])}, {latest}."
