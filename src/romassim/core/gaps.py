"""Refuse a log with a gap that the model cannot cross, before any work is done on it."""

import numpy as np

from romassim.core import limits
from romassim.core.arrays import Array
from romassim.core.errors import InputError


def check_gaps(times: Array, step: float | None, start: float = 0.0) -> None:
    """`times` are the rows' seconds, and the model stands at `start`. Without a `step` nothing is refused."""
    edges = np.r_[start, times]
    if step is None or not len(gaps := np.flatnonzero(np.diff(edges) > limits.STEPS * step)):
        return
    before, after = edges[gaps[0] : gaps[0] + 2]
    if gaps[0] or start:
        where = f"The log has a gap from {before:.10g} s to {after:.10g} s"
        advice = "Check its stamps there, split it at the gap, or give the case a longer time step."
    else:
        where = f"The model starts at time 0, and the log at {after:.10g} s"
        advice = "Check the log's time column and its unit."
    raise InputError(
        f"{where}. That is {(after - before) / step:.3g} steps of {step:g} s, over the limit of {limits.STEPS:,}. "
        + advice
    )
