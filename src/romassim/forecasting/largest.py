"""`largest_input`: the operator's question. How much of one input keeps every limit for some time?"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from romassim.core.errors import ForecastError, InputError, listing, suggestion
from romassim.core.findings import reported
from romassim.core.progress import doing
from romassim.fitting.result import Fit
from romassim.forecasting.beyond_training import Extrapolation
from romassim.forecasting.futures import futures
from romassim.forecasting.outset import Outset
from romassim.forecasting.passing import excesses, has_limit
from romassim.forecasting.plan_table import Plan, PlannedInput
from romassim.forecasting.schedule import Schedule
from romassim.online.tracker import Tracker
from romassim.parallel.workers import one_thread

_TRIED = 9  # values within the range, from its top down
_FURTHEST = 4  # doublings of the range, where all of it is safe
_TOLERANCE = 1e-4  # of the range


@doing("Seeking the largest input")
def largest_input(
    source: Tracker | Fit, name: str, plan: float | pd.DataFrame, *, confidence: float = 0.95, seed: int | None = 0
) -> dict[str, Any]:
    """Find the largest constant value of one input that keeps every watch within its limit. Returns a dictionary.

    source: a `Tracker` or a `Fit`, as for `forecast`.
    name: the input, which takes that value from now on.
    plan: for how many seconds; or a plan as for `forecast`, which gives the other inputs and the end.
    confidence: the probability with which no limit is passed at any time.
    seed: a number, for the draws of the possible futures.

    The result has the `input`, its largest `value`, the time `until` which it holds, the `confidence`, the `watch`
    that sets it, `notes`, `warnings` and `findings`. The value is None if none within the input's range keeps the
    limits. If even one far above that range does, it is that one, and the watch is None.
    """
    if not 0.5 <= confidence <= 0.99:
        raise InputError(f"confidence is a probability from 0.5 to 0.99, not {confidence!r}.")
    with one_thread():
        outset = Outset.of(source)
        signals, limited = outset.system.data.inputs, [each for each in outset.system.data.watches if has_limit(each)]
        if name not in signals:
            raise InputError(f"No input {name!r}; there are: {listing(signals)}.{suggestion(str(name), signals)}")
        if not limited:
            raise InputError("No watch has a limit to keep. Give one above or below, under [watch], and build again.")
        others = _plan_for(outset, name, plan)

        @cache
        def tried(value: float) -> tuple[float, str, Schedule, Extrapolation]:
            schedule = Schedule.of(outset, _with_constant(others, outset, name, value))
            extrapolation = Extrapolation.of(schedule)
            return *_worst_excess(schedule, extrapolation, confidence, seed), schedule, extrapolation

        value, is_bounded = _largest(lambda value: tried(value)[0], signals[name].low, signals[name].high)
        _, watch, schedule, extrapolation = tried(signals[name].low if value is None else value)
    answer = {"input": name, "value": value, "until": float(others.times[-1]), "confidence": confidence}
    warnings = (*schedule.warnings, *extrapolation.warnings, *outset.warnings)
    return answer | {"watch": watch if is_bounded else None, "notes": list(others.notes)} | reported(warnings)


def _plan_for(outset: Outset, name: str, plan: Any) -> Plan:
    if isinstance(plan, Real):
        if not 0 < float(plan) < np.inf:
            raise InputError(f"The time for which the limits are to be kept must be positive, not {plan!r}.")
        return Plan(np.array([outset.time + float(plan)]), {})
    if isinstance(plan, pd.DataFrame):
        plan = plan.assign(**{name: 0.0})  # it is given, if not yet with its value
    return Plan.of(plan, outset.system.offers.channels, outset.time, outset.origin)


def _with_constant(plan: Plan, outset: Outset, name: str, value: float) -> Plan:
    constant = PlannedInput(np.array([outset.time, plan.times[-1]]), np.full(2, value), np.zeros(2))
    return replace(plan, inputs=plan.inputs | {name: constant})


def _worst_excess(
    schedule: Schedule,
    extrapolation: Extrapolation,
    level: float,
    seed: int | None,
) -> tuple[float, str]:
    """A number that is positive if more than 1 − `level` of the members pass some limit; and the watch most passed."""
    watches = schedule.outset.system.data.watches
    try:
        values = np.concatenate([some.watches for some in futures(schedule, extrapolation, seed)])
    except ForecastError:  # as when a part runs away
        return 1.0, next(each.name for each in watches if has_limit(each))
    worst = np.array([excesses(each, values[..., k]).max(axis=0) for k, each in enumerate(watches)])
    most_passed = watches[np.quantile(worst, level, axis=1, method="higher").argmax()]
    return float(np.quantile(worst.max(axis=0), level)), most_passed.name


def _largest(excess: Callable[[float], float], low: float, high: float) -> tuple[float | None, bool]:
    """The largest value without an excess, and whether a limit bounds it. A low value may be unsafe too."""
    unsafe = None
    for safe in np.linspace(high, low, _TRIED).tolist():
        if excess(safe) <= 0:
            break
        unsafe = safe
    else:
        return None, True
    for doubling in range(1, _FURTHEST + 1) if unsafe is None else ():
        if excess(higher := low + (high - low) * 2**doubling) > 0:
            unsafe = higher
            break
        safe = higher
    if unsafe is None:
        return safe, False
    return float(brentq(excess, safe, unsafe, xtol=_TOLERANCE * (high - low))), True
