"""A finished log is screened and bridged in long stretches. That must give what the cycles give row by row."""

from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from romassim.core.interface.channels import Channel, Channels
from romassim.diagnostics.quality import STUCK, SensorScreen, flags_of_record, following_readings
from romassim.online.inputs import InputTrack, next_readings, record_of
from romassim.sensors.quantities import TEMPERATURE

seeds = given(seed=st.integers(0, 10_000))
quick = settings(max_examples=25, deadline=None, derandomize=True)


def faulty(rng, signal, resolution):
    """Noisy, rounded, and with spikes, a real step, gaps and a stuck stretch."""
    values = signal + rng.normal(0, 0.05, signal.shape)
    values = np.round(values / resolution) * resolution
    values += 9 * (rng.random(signal.shape) < 0.01)
    step, stuck, gap = rng.integers(5, len(signal) - 40, 3)
    values[step:, 0] += 4
    values[stuck : stuck + 35, 1] = values[stuck, 1]
    values[gap : gap + 20, rng.integers(3)] = np.nan
    return np.where(rng.random(signal.shape) < 0.03, np.nan, values)


def waves(times):
    return 20 + 3 * np.sin(times[:, None] / [30, 50, 400])


@quick
@seeds
def test_sensors_get_the_flags_of_single_rows(seed):
    rng, signal = np.random.default_rng(seed), waves(np.arange(400.0))
    values, noises = faulty(rng, signal, rng.choice([1e-6, 0.0625, 0.25], 3)), np.full(signal.shape, 0.05**2)
    screen, expected, spread = SensorScreen.begin(3), np.zeros(signal.shape, np.int8), np.full(3, 1e-3)
    for row, later in enumerate(following_readings(values)):
        flags, screen = screen.judge(values[row], signal[row], noises[row], spread.copy, [TEMPERATURE] * 3, later)
        expected[row] = 0 if flags is None else flags
    repeated = np.diff(values, axis=0, prepend=np.nan) == 0
    for row in range(399, 0, -1):
        expected[row - 1, (expected[row] == STUCK) & repeated[row] & repeated[row - 1]] = STUCK
    assert expected.any()
    np.testing.assert_array_equal(flags_of_record(values, signal, noises, spread, [TEMPERATURE] * 3), expected)


@quick
@seeds
def test_inputs_get_the_ramps_of_single_rows(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.5, 1.5, 300))
    inputs = faulty(rng, waves(times), 1e-6)
    inputs[rng.integers(300), 0] = -9999
    kinds = [{"quantity": TEMPERATURE}, {}, {"held": True}]
    channels = Channels(
        (), tuple(Channel(f"u{k}", (), swing=6.0, **kind) for k, kind in enumerate(kinds)), duration=300, screened=True
    )
    record, _, flags = record_of(channels, times, np.zeros((300, 0)), inputs)
    ahead = next_readings(channels, None, times, inputs).tolist()
    track = InputTrack.begin(channels, inputs[0], ahead[0])
    for row, (start, end) in enumerate(pairwise([0.0, *times])):
        ramp, track = track.ramp(start, end, inputs[row], ahead[row])
        np.testing.assert_array_equal([*vars(record.interval(row).drive).values()], [*vars(ramp).values()])
        assert flags[row].tolist() == track.flags
    assert flags.any()
