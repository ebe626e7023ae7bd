"""A run's answer in a few numbers."""

import json
from typing import Any

import numpy as np
import xarray as xr

from romassim.diagnostics.quality import REASONS
from romassim.diagnostics.scores import held_out_scores
from romassim.io.stored.runs import findings_of
from romassim.results.histories import history_figures
from romassim.results.lump_bands import last_temperatures
from romassim.results.run_contents import ends_of, named_ends, two_estimates
from romassim.results.run_maps import map_figures
from romassim.results.watched.run_watches import watch_figures


def summary(run: xr.Dataset) -> dict[str, Any]:
    """Returns a run's answer as a dictionary, ready for `json.dumps`, as in `romassim assimilate --json`.

    run: from `assimilate` or `load_run`.

    The dictionary has these keys:

    parameters: by name, the final `estimate`, and the `lower` and `upper` ends of its 95% interval.
    outputs, lumps: the same for the case's `[outputs]`, and for each lump's final temperature.
    watch: the same for each watch, with its `unit`, any limit as `above` or `below`, and its `peak` and `peak_time`.
        A forecast adds the `probability` that the limit is passed within the plan, and the times at which it `passes`,
        which are None where it may not.
    histories: for each unknown input and each parameter that drifts, its value of largest size, `peak`, with
        `peak_lower`, `peak_upper` and `peak_time`; its `integral` over the run; and a live one's `delay` in seconds.
    maps: for each parameter with a length, its `lowest` and `highest` value, with their bands and where they are `at`,
        and the share of it that is `seen` by the sensors.
    budget, advice: for each parameter and output, every source's share of the interval, and what would narrow it most.
    left_out: a sentence on the errors that no interval covers.
    warnings, notes: sentences on what is wrong, and on what was done to the log or assumed.
    findings: for each warning, its `code`, its `text` and its `remedy`. docs/reference/warnings.md lists the codes.
    lost: true if the filter is lost. The parameters are then only where it ended, and not an estimate.
    free_run: by sensor, the RMS `misfit` when the model runs freely at the estimate, and the `noise` to compare with.
    held_out: by sensor, the `bias` and the `rmse` of reading − prediction, and the `std` that is left without the bias.
        The first tenth of the run does not count, and nor do readings that were set aside.
    noise: by sensor, where it was estimated.
    offsets, positions, gains: by sensor, the `estimate` and `std` of those that the case declares uncertain.
    set_aside: by sensor, how many readings quality control set aside.
    mean_nis: the mean normalised innovation squared, for each reading. It is 1 for a right model.
    two_estimates: empty but for `pbdw-kf`. It has the parameters of the model `alone`, those that are `updated` with
        the update term, and which of the two the readings have `favoured`. That one is also in `parameters`.
    method, cycles, seconds: what was run, for how many rows, and the time spent in the cycles.
    """
    used, has_budget = int(run["sensors_used"].sum()), "budget" in run
    noise = _by_sensor(run, noise="sensor_noise", is_estimated="sensor_noise_estimated")
    set_aside = {
        str(name): {reason: count for flag, reason in REASONS.items() if (count := int((flags == flag).sum()))}
        for kind in ("sensor", "input")
        if f"{kind}_flag" in run
        for name, flags in zip(run[kind].values, run[f"{kind}_flag"].values.T, strict=True)
        if (flags > 0).any()
    }
    return {
        "method": run.attrs["method"],
        "cycles": run.sizes["time"],
        "seconds": float(run.attrs["seconds"]),
        "warnings": json.loads(run.attrs["warnings"]),
        "findings": findings_of(run),
        "lost": bool(run.attrs.get("lost")),
        "parameters": named_ends(run["parameter"].values, ends_of(run)[:, -1]),
        "two_estimates": two_estimates(run),
        "outputs": named_ends(run["output"].values, ends_of(run, "output")) if "output" in run.coords else {},
        "lumps": last_temperatures(run),
        "watch": watch_figures(run),
        "histories": history_figures(run),
        "maps": map_figures(run),
        "budget": run["budget"].to_series().unstack(sort=False).to_dict("index") if has_budget else {},
        "advice": run["advice"].to_series().to_dict() if has_budget else {},
        "left_out": run.attrs.get("left_out", ""),
        "free_run": _by_sensor(run, misfit="free_run_misfit", noise="free_run_noise"),
        "noise": {name: each["noise"] for name, each in noise.items() if each["noise"]},
        "held_out": held_out_scores(run),
        "offsets": _by_sensor(run, estimate="sensor_offset", std="sensor_offset_std"),
        "positions": _by_sensor(run, estimate="sensor_position_estimate", std="sensor_position_std"),
        "gains": _by_sensor(run, estimate="sensor_gain", std="sensor_gain_std"),
        "mean_nis": float(np.nansum(run["nis"].values) / used) if used else None,
        "set_aside": set_aside,
        "notes": json.loads(run.attrs["notes"]),
    }


def units(run: xr.Dataset) -> dict[str, str]:
    """Each parameter's unit, or an empty string where the case does not tell; and those that outputs state."""
    return dict.fromkeys(map(str, run["parameter"].values), "") | json.loads(run.attrs.get("parameter_units", "{}"))


def _by_sensor(run: xr.Dataset, **variables: str) -> dict[str, dict[str, Any]]:
    """These variables under their keywords, for each sensor at which the last of them is positive."""
    *_, last = variables.values()
    if last not in run:
        return {}
    names, columns = run["sensor"].values, {key: run[name].values for key, name in variables.items()}
    shown = np.nonzero(run[last].values > 0)[0]
    return {str(names[k]): {key: values[k].tolist() for key, values in columns.items()} for k in shown}
