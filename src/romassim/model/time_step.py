"""Choose the time step for a case that gives none."""

from dataclasses import replace

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.core.progress import doing
from romassim.fem.full import FullModel
from romassim.reduction.runs.snapshots import Scenario, solve
from romassim.sensors.table import Sensors

_SHARE_OF_NOISE = 0.1
_UNKNOWN_NOISE, _FINEST_NOISE = 1e-3, 1e-4  # as shares of the field's variation
_MOST_STEPS, _MOST_NONLINEAR_STEPS = 3200, 400
_MOST_WORK = 2e6  # steps × unknowns of one run


@doing("Choosing the time step")
def accurate_step(model: FullModel, scenario: Scenario, sensors: Sensors, placed_noise: float | None) -> FullModel:
    """The model with its step halved until the error is well below every sensor's noise, or more would cost too much.

    The whole field is judged too, as a sensor to be placed or else the noisiest one.
    What is left shows in the error budget.
    """
    stepping, splits = model.stepping, 1
    assert stepping.step is not None
    most = min(_MOST_NONLINEAR_STEPS if model.nonlinear else _MOST_STEPS, _MOST_WORK / model.size)

    def states(parts: int) -> Array:
        return solve(replace(model, stepping=replace(stepping, splits=parts)), scenario, 1e-10)[1:].states()

    coarse = None
    while 2 * splits * scenario.conditions.steps <= most:
        try:
            coarse = states(splits) if coarse is None else coarse
            fine = states(2 * splits)
        except ForecastError:  # shorter steps may converge
            coarse, splits = None, 2 * splits
            continue
        error = (fine - coarse) / (1 - 0.5 ** (1 if stepping.implicitness == 1 else 2))  # Richardson's estimate
        if _is_negligible(error, max(fine.std(), 1e-6 * np.abs(fine).max()), sensors, placed_noise):
            break
        coarse, splits = fine, 2 * splits
    return replace(model, stepping=replace(stepping, step=stepping.step / splits))


def _is_negligible(error: Array, variation: float, sensors: Sensors, placed_noise: float | None) -> bool:
    scales = sensors.each("per_kelvin")
    noise = np.where(sensors.each("noise_unknown"), _UNKNOWN_NOISE * variation, sensors.each("noise") / scales)
    of_field = (noise.max(initial=0) or _UNKNOWN_NOISE * variation) if placed_noise is None else placed_noise
    noise = np.maximum(np.r_[noise, of_field], _FINEST_NOISE * variation)
    squares = np.r_[np.square(sensors.rows @ error.T).mean(axis=1) / scales**2, np.square(error).mean()]
    return bool((np.sqrt(squares) <= _SHARE_OF_NOISE * noise).all())
