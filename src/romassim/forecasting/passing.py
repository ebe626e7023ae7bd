"""When each member passes a watch's limit, and what that says of the plan."""

from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.results.watched.run_watches import peak_sign
from romassim.sensors.watches import Watch

_QUANTILES = (0.5, 0.025, 0.975)  # in the order of `ENDS`


def excesses(watch: Watch, values: Array) -> Array:
    """How far the values lie beyond the watch's limits. It is negative within them."""
    above = values - (np.inf if watch.above is None else watch.above)
    return np.maximum(above, (-np.inf if watch.below is None else watch.below) - values)


def has_limit(watch: Watch) -> bool:
    return watch.above is not None or watch.below is not None


def passing_times(times: Array, excess: Array) -> Array:
    """For each member, when its `excess` (times, members) first turns positive; infinity if it never does."""
    members, after = np.arange(excess.shape[1]), (excess > 0).argmax(axis=0)
    before = np.maximum(after - 1, 0)
    rise = excess[after, members] - excess[before, members]
    share = np.divide(excess[after, members], rise, out=np.zeros(len(members)), where=rise > 0)
    return np.where((excess > 0).any(axis=0), times[after] - share * (times[after] - times[before]), np.inf)


def watch_variables(watches: tuple[Watch, ...], times: Array, values: Array) -> dict[str, Any]:
    """A forecast's variables, from every member's `values` (times, members, watches)."""
    probability, passes = np.full((len(times), len(watches)), np.nan), np.full((3, len(watches)), np.nan)
    peaks = np.empty_like(passes)
    for k, watch in enumerate(watches):
        own = values[..., k]
        own_peaks = own.max(axis=0) if peak_sign(watch, own.mean(axis=1)) > 0 else own.min(axis=0)
        peaks[:, k] = own_peaks.mean(), *np.quantile(own_peaks, _QUANTILES[1:])
        if has_limit(watch):
            passed = np.sort(passing_times(times, excesses(watch, own)))
            probability[:, k] = np.searchsorted(passed, times, "right") / len(passed)
            passes[:, k] = np.quantile(passed, _QUANTILES, method="nearest")
    _, lower, upper = np.quantile(values, _QUANTILES, axis=1)
    series = {"mean": values.mean(axis=1), "std": values.std(axis=1), "lower": lower, "upper": upper}
    series["probability"] = probability
    over_time = {f"watch_{key}": (("time", "watch"), each) for key, each in series.items()}
    passes[np.isinf(passes)] = np.nan
    return over_time | {"watch_peak": (("end", "watch"), peaks), "watch_passes": (("end", "watch"), passes)}
