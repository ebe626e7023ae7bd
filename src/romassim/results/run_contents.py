"""What many readers take from a run's dataset."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.diagnostics.innovations import Z95

ENDS = ("estimate", "lower", "upper")


def case_of(run: xr.Dataset) -> Case:
    return Case.from_dict(json.loads(run.attrs["case"]))


def is_network(run: xr.Dataset) -> bool:
    """Then its nodes are its lumps."""
    return "lump_mean" in run and "node_position" not in run


def node_count(run: xr.Dataset) -> int:
    """A System's nodes are its state's components."""
    return run.sizes.get("node", run.sizes["state"])


def ends_of(run: xr.Dataset, kind: str = "parameter") -> Array:
    """The `ENDS` of each "parameter", "input" or "output", along a new first axis."""
    return np.array([run[f"{kind}_{end}"].values for end in ENDS])


def named_ends(names: Iterable[str], ends: Array) -> dict[str, dict[str, float]]:
    """From the `ENDS` as rows. Columns beyond the names are left out."""
    return {str(name): dict(zip(ENDS, own, strict=True)) for name, own in zip(names, ends.T.tolist(), strict=False)}


def band_of(mean: Array, std: Array) -> dict[str, Array]:
    return {"mean": mean, "std": std, "lower": mean - Z95 * std, "upper": mean + Z95 * std}


def innovations(run: xr.Dataset, standardised: bool = False) -> Array:
    """Each reading less its forecast, (times, sensors); NaN where it was not assimilated."""
    std = run["innovation_std"].values
    used = (run["sensor_flag"].values == 0) & ~run["held_out"].values & (std > 0)
    misses = np.where(used, run["sensor_observed"].values - run["sensor_forecast"].values, np.nan)
    return misses / std if standardised else misses


def held_inputs(run: xr.Dataset) -> frozenset[str]:
    """Those whose value stands until the next one."""
    inputs = case_of(run).inputs if run.attrs.get("case") else {}
    return frozenset(name for name, table in inputs.items() if table.between == "hold")


def bridged_inputs(run: xr.Dataset) -> Array:
    """The inputs' readings, (times, inputs), with straight lines across their gaps, unless they are held."""
    times, values, held = run["time"].values, run["input_observed"].values.copy(), held_inputs(run)
    for name, series, flags in zip(run["input"].values, values.T, run["input_flag"].values.T, strict=True):
        good = np.isfinite(series) & (flags == 0)
        if good.any() and name in held:
            series[:] = series[good][np.maximum(np.cumsum(good) - 1, 0)]
        elif good.any():
            series[:] = np.interp(times, times[good], series[good])
    return values


def in_blocks(cycles: Array, width: int, most: int = 2_000_000) -> list[Array]:
    """The cycles in blocks of about `most` numbers, at `width` to a cycle. That bounds the memory."""
    return np.array_split(cycles, min(len(cycles) * width // most + 1, len(cycles)))


def distrusts_model(run: xr.Dataset) -> bool:
    """Whether a hybrid has found that the model alone does not explain the readings."""
    return "model_trust" in run and not run["model_trust"].values[-1] > 0.01


def two_estimates(run: xr.Dataset) -> dict[str, Any]:
    """A hybrid's final estimates, as `summary` gives them."""
    if "update_favoured" not in run:
        return {}
    names = run["parameter"].values
    both = {kind: named_ends(names, ends_of(run, f"parameter_{kind}")[:, -1]) for kind in ("alone", "updated")}
    return {"favoured": "updated" if run["update_favoured"].values[-1] else "alone", **both}
