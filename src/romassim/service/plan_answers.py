"""The answer to a posted plan."""

from typing import Any

import pandas as pd
import xarray as xr

from romassim.core.errors import InputError
from romassim.forecasting.forecast import forecast
from romassim.forecasting.plan_table import Plan
from romassim.online.tracker import Tracker
from romassim.results.summary import summary
from romassim.service.web import quotas

_MOST_NUMBERS = 2_000_000  # in the sensors' trajectories


def answer_to(tracker: Tracker, plan: pd.DataFrame) -> dict[str, Any]:
    """What `forecast --json` says of the watches, and the trajectory."""
    now, channels = tracker.time, tracker.loop.channels
    assert now is not None
    if len(plan) > quotas.PLAN_ROWS:
        raise InputError(f"The plan has {len(plan):,} rows, and a service takes at most {quotas.PLAN_ROWS:,}.")
    span = Plan.of(plan, channels, now, tracker.clock.origin).times[-1] - now
    if span > quotas.PLAN_STEPS * channels.step:
        raise InputError(
            f"The plan ends {span:g} s from now, and a service looks at most {quotas.PLAN_STEPS:,} steps of "
            f"{channels.step:g} s ahead."
        )
    run = forecast(tracker, plan)
    outcome = summary(run)
    return {
        "from": now,
        **{key: outcome[key] for key in ("watch", "warnings", "findings")},
        "notes": list(plan.attrs.get("notes", ())),
        "trajectory": _trajectory(run),
    }


def _trajectory(run: xr.Dataset) -> dict[str, Any]:
    """The keys of an estimate, with a list over the times in place of each number."""
    band = {"estimate": "mean", "lower": "lower", "upper": "upper"}
    found = {
        "time": run["time"].values.tolist(),
        "watch": _by_name(run, "watch", band | {"probability": "probability"}),
        "lumps": _by_name(run, "lump", band),
    }
    if 2 * run["sensor_mean"].size <= _MOST_NUMBERS:
        found["sensors"] = _by_name(run, "sensor", {"mean": "mean", "std": "std"})
    return found


def _by_name(run: xr.Dataset, kind: str, keys: dict[str, str]) -> dict[str, dict[str, list[float]]]:
    if f"{kind}_mean" not in run:
        return {}
    columns = {key: run[f"{kind}_{suffix}"].values for key, suffix in keys.items()}
    return {
        str(name): {key: values[:, place].tolist() for key, values in columns.items()}
        for place, name in enumerate(run[kind].values)
    }
