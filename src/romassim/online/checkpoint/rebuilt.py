"""Recognise the model of a saved run when its case has been built again.

Another release or another machine rounds differently, so the same case need not give the same bits. The saved states
still hold if the basis is the same but for rounding, which shows in what they make the sensors read.
"""

import numpy as np

from romassim.core.statespace import StateSpace
from romassim.results.columns import Columns

COMPUTED_PARTS = frozenset({"bound", "error", "fields", "fit_noise", "noise_shapes", "recovery", "reduced", "watches"})
_ROUNDING = 1e-7  # of the readings


def gives_same_readings(system: StateSpace, last: Columns) -> bool:
    """Whether the `last` row of a saved run means in this model what it meant in its own."""
    if not last:
        return False
    vectors = np.hstack([last[name] for name in ("state_mean", "parameter_score", "nuisance_mean")])
    if vectors.shape[1] != system.size:
        return False
    readings = system.without_expected_noise.observe(vectors, float(last["time"][0]))
    return bool(np.abs(readings - last["sensor_mean"]).max() <= _ROUNDING * np.abs(last["sensor_mean"]).max())
