"""An input's `delay`: it acts so much later than its column says."""

from collections.abc import Sequence

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.core.interface.channels import Channel
from romassim.core.observations import Observations


def delayed(times: Array, values: Array, delay: float, held: bool) -> Array:
    """An input's values at the same times, if it acts `delay` later. Beyond its ends it keeps its value.

    A held input gets its mean until the next time, so that it delivers the same energy. Any other keeps its gaps.
    """
    is_read = ~np.isnan(values)
    if not delay or is_read.sum() < 2:
        return values
    known, readings = times[is_read] + delay, values[is_read]
    if not held:
        return np.where(is_read, np.interp(times, known, readings), np.nan)
    standing = np.maximum(np.searchsorted(known, times, "right") - 1, 0)
    means = readings[standing]
    rows = np.searchsorted(times, known[1:]) - 1  # each change falls into the interval after such a row
    inside = (rows >= 0) & (rows < len(times) - 1)
    rows, switches, jumps = rows[inside], known[1:][inside], np.diff(readings)[inside]
    np.add.at(means, rows, jumps * (times[rows + 1] - switches) / (times[rows + 1] - times[rows]))
    return means


def with_delays(inputs: Sequence[Channel], table: Observations) -> Observations:
    """A whole log, whose last columns are those `inputs`."""
    if not any(channel.delay for channel in inputs):
        return table
    values = table.values.copy()
    for place, channel in enumerate(inputs, values.shape[1] - len(inputs)):
        values[:, place] = delayed(table.times, values[:, place], channel.delay, channel.held)
    return Observations(table.times, values)


def refuse_delays(inputs: Sequence[Channel]) -> None:
    """For readings that come in parts, each of which would need rows of another."""
    if names := [channel.name for channel in inputs if channel.delay]:
        raise InputError(
            f"The input {listing(names)} has a delay, so the log must be given whole, and not row by row or in parts. "
            "For a live run, remove the delay, and shift that column before it arrives."
        )
