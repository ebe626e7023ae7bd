"""The conditions of one run, from the parameters and inputs that a user gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing, suggestion
from romassim.core.parameters import Parameters
from romassim.fem.terms import Conditions, MeasuredInput, Stepping
from romassim.io.logs import find_column
from romassim.io.logs.time.clock import Clock
from romassim.reduction.snapshots import Scenario
from romassim.reduction.training import Sampler

_MOST_STEPS = 100_000


def scenario_of(
    priors: Parameters,
    signals: Mapping[str, MeasuredInput],
    stepping: Stepping,
    parameters: Mapping[str, float] | None,
    inputs: Any,
) -> Scenario:
    """One member, from the initial mean."""
    values = {name: np.array([value]) for name, value in priors.complete(parameters).items()}
    if isinstance(inputs, pd.DataFrame):
        columns = {name: each.column for name, each in signals.items() if not each.unknown or name in inputs}
        inputs = {name: inputs[find_column(list(inputs.columns), column)] for name, column in columns.items()}
    logged = [given for given in (inputs or {}).values() if isinstance(given, pd.Series) and len(given) > 1]
    if logged and stepping.step and stepping.input_step:  # a chosen step must not pass over a log's rows
        spacing = min(np.median(np.diff(Clock().seconds(given.index))) for given in logged)
        stepping = replace(stepping, step=min(stepping.step, max(spacing, stepping.end / _MOST_STEPS)))
    made_up = Sampler(priors, signals, stepping, 0).scenario(values, 1, np.random.default_rng(20_260_103))
    times, series = made_up.conditions.times, dict(made_up.conditions.inputs)
    for name, given in (inputs or {}).items():
        if name not in signals:
            raise InputError(f"No input {name!r}; there are: {listing(signals)}.{suggestion(name, signals)}")
        series[name] = _series(name, given, times)[:, None]
    return Scenario(Conditions(times, values, series), made_up.draws)


def _series(name: str, given: Any, times: Array) -> Array:
    if isinstance(given, pd.Series):
        known, valid = Clock().seconds(given.index), given.notna().to_numpy()
        if not valid.any() or known[valid][-1] < times[-1] * (1 - 1e-9):
            raise InputError(f"The log of input {name!r} ends before the case's end, {times[-1]:g} s.")
        values = np.interp(times, known[valid], given.to_numpy()[valid])
    else:
        values = np.array([given(time) if callable(given) else given for time in times], dtype=float)
    if values.shape != times.shape or not np.isfinite(values).all():
        raise InputError(f"The input {name!r} must be one finite number at every time.")
    return values
