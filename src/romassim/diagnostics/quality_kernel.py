"""`SensorScreen.judge` for a run of rows in which nothing is in doubt, compiled."""

import math

from numba import njit

from romassim.core.arrays import Array
from romassim.diagnostics.quality import COARSEST, NEWEST_WEIGHT, SPIKE_LIMIT, STUCK_LIMIT, TOO_LONG, TOO_LONG_PER_REST


@njit(cache=True, nogil=True)
def pass_plain_rows(values: Array, forecasts: Array, noises: Array, state: Array) -> int:
    """Returns how many rows passed. `state` holds the sensors' figures as rows, and is updated in place."""
    last, level, usual, repeats, longest, resolution = state[0], state[1], state[2], state[3], state[4], state[5]
    for row in range(len(values)):
        for k in range(len(last)):
            if math.isnan(values[row, k]):
                continue
            square, expected = (values[row, k] - forecasts[row, k] - level[k]) ** 2, max(usual[k], noises[row, k])
            if not square < SPIKE_LIMIT**2 * expected:
                return row
            rests_longer_than_before = values[row, k] == last[k] and repeats[k] >= longest[k]
            is_too_long = repeats[k] + 1 >= TOO_LONG + TOO_LONG_PER_REST * longest[k]
            if rests_longer_than_before and (is_too_long or square >= STUCK_LIMIT**2 * expected):
                return row
        for k in range(len(last)):
            change = abs(values[row, k] - last[k])
            if change == 0:
                repeats[k] += 1
            elif not math.isnan(values[row, k]):
                if repeats[k] and not change > COARSEST * math.sqrt(noises[row, k]) > 0:
                    longest[k] = max(longest[k], repeats[k])
                    resolution[k] = min(resolution[k], change) if resolution[k] else change
                jump = values[row, k] - forecasts[row, k] - level[k]
                last[k], repeats[k] = values[row, k], 0
                level[k] += 0.5 * jump
                usual[k] += NEWEST_WEIGHT * (jump * jump - usual[k])
    return len(values)
