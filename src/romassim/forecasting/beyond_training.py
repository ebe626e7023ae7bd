"""What a plan asks of a model beyond its training, and how wrong the reduced model is there.

The errors that `build` measured hold within the trained ranges. A plan that leaves them is also run on the mesh, for
the mean member and in a few long steps. Both models take those, so their difference is the reduction's alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import RomassimError
from romassim.core.findings import Finding
from romassim.fem.terms import Conditions
from romassim.forecasting.schedule import Schedule
from romassim.reduction.runs.cost import FREE_WORK, run_work
from romassim.results.watched.watch_bands import leaders

_STEPS = 50
_ROUNDING = 1e-6
_NOTABLE = 0.01  # of the field's range


@dataclass(frozen=True)
class Extrapolation:
    """The reduced model's errors at the schedule's times; 0 where they were not measured."""

    of_field: Array  # RMS over the nodes
    of_watches: Array  # (times, watches)
    warnings: tuple[Finding, ...]

    @classmethod
    def of(cls, schedule: Schedule) -> Extrapolation:
        system, times = schedule.outset.system, schedule.times
        found = cls(np.zeros(len(times)), np.zeros((len(times), len(system.data.watches))), ())
        warnings, end = list(_untrained_inputs(schedule)), system.model.stepping.end
        runs_beyond = not system.steady and times[-1] > end * (1 + _ROUNDING)
        has_all_modes = not system.is_reduced or system.model.size >= system.data.report["unknowns"]
        if has_all_modes or not (warnings or runs_beyond):
            return replace(found, warnings=tuple(warnings))
        is_sound, result = False, "Its error there could not be measured, so the bands may be too narrow."
        if (measured := _against_the_mesh(schedule)) is not None:
            found, field_range = measured
            is_sound = found.of_field.max() <= _NOTABLE * field_range and not _moves_in_space(schedule)
            result = f"It then misses the full model by {found.of_field.max():.2g} K RMS, which the bands allow for."
        if runs_beyond and not is_sound:
            text = f"The plan runs to {times[-1]:g} s, but the model was trained only to {end:g} s. {result}"
            warnings.append(Finding("plan_beyond_training", text))
        return replace(found, warnings=tuple(warnings))


def _untrained_inputs(schedule: Schedule) -> Iterator[Finding]:
    for (name, signal), values in zip(schedule.outset.system.data.inputs.items(), schedule.values.T, strict=True):
        slack = _ROUNDING * (signal.high - signal.low)
        if values.min() < signal.low - slack or values.max() > signal.high + slack:
            yield Finding(
                "plan_beyond_training",
                f"The plan takes {name!r} from {values.min():.4g} to {values.max():.4g}, outside the trained range "
                f"{signal.low:.4g} to {signal.high:.4g}.",
            )


def _moves_in_space(schedule: Schedule) -> bool:
    """Such a term was interpolated for the trained times alone, and may be wrong between the few steps of the check."""
    terms = schedule.outset.system.model.terms
    return any(term.points is not None and "t" in term.coefficient.names for term in terms)


def _against_the_mesh(schedule: Schedule) -> tuple[Extrapolation, float] | None:
    """With the range of the field. None if the mesh would take too long, or if there is none."""
    outset, system, data = schedule.outset, schedule.outset.system, schedule.outset.system.data
    if system.steady or run_work(data.report["unknowns"], _STEPS * (5 if system.costly else 1)) > FREE_WORK:
        return None
    mean, size = outset.belief.realise(np.zeros((1, outset.belief.rank))), system.model.size
    conditions, fields = _in_long_steps(schedule, mean), data.fields[:size]
    with suppress(RomassimError, np.linalg.LinAlgError):
        full = np.reshape([*outset.model.full_model.march(mean[:, :size] @ fields, conditions)], (_STEPS, -1))
        vectors = system.vectors_under(mean, conditions)[:, 0]
        misses = full - vectors[:, :size] @ fields
        of_field = np.sqrt(np.mean(misses**2, axis=1))
        errors = [of_field]
        for watch, values in zip(data.watches, system.watched(vectors), strict=True):
            if watch.rows is None:  # a flow is taken to be as far off as the field, for its size
                errors.append(np.abs(values[:, 0]) * of_field / np.maximum(full.std(axis=1), 1e-300))
            else:
                own = values[np.arange(_STEPS), leaders(watch, values)]
                errors.append(np.abs(watch.sign * (watch.sign * (watch.rows @ full.T)).max(axis=0) - own))
        found = np.column_stack([np.interp(schedule.times, conditions.times, np.r_[0, each]) for each in errors])
        return Extrapolation(found[:, 0], found[:, 1:], ()), float(np.ptp(full))
    return None


def _in_long_steps(schedule: Schedule, mean: Array) -> Conditions:
    every = schedule.conditions(mean, np.zeros((1, len(schedule.is_planned))), range(len(schedule.times) - 1))
    times = np.linspace(every.times[0], every.times[-1], _STEPS + 1)
    return replace(every.at(np.interp(times, every.times, np.arange(len(every.times)))), times=times, even=True)
