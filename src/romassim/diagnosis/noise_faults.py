"""Whether the misses are just noise: larger than the case says, or correlated in time.

A slow misfit is correlated too, and to call it noise would hide it. So they count as noise only if they forget their
past many times over the log, never come back to it, are as large everywhere, and differ from sensor to sensor.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.text.formatting import series
from romassim.diagnosis.suspects.case_edits import Tables, rounded
from romassim.diagnosis.trials import Trial
from romassim.diagnostics.innovations import SIGNIFICANT

_FEWEST_INDEPENDENT, _FEWEST_IN_ALL = 5.0, 20.0  # readings that each sensor's misses, and all together, must be worth
_STRONGEST_ECHO = 0.6  # of the autocorrelation, once it has fallen to 0. A periodic misfit has nearly 1
_KURTOSIS = 1.0  # the excess that is allowed beyond chance
_CLEAR = 2.5  # standard errors, from which a sensor is among those whose noise is changed
_COMPARED_SENSORS = 8


class SensorNoise(NamedTuple):
    sensor: int
    std: float
    time: float  # 0 if it is white
    independent: float  # how many readings its misses are worth
    inflation: float  # by which such a noise multiplies the fall of the cost that a suspect gets by chance


@dataclass(frozen=True)
class NoiseFault:
    sensors: dict[str, SensorNoise]

    @property
    def inflation(self) -> float:
        return max(each.inflation for each in self.sensors.values())

    @property
    def time(self) -> float:
        """The typical correlation time, or 0 if all the noise is white."""
        return float(np.median([each.time for each in self.sensors.values() if each.time] or 0.0))

    @property
    def std(self) -> float:
        return float(np.median([each.std for each in self.sensors.values()]))

    def write(self, tables: Tables) -> None:
        for name, noise in self.sensors.items():
            tables["sensors"][name]["noise"] = rounded(noise.std, 2)
            if noise.time:
                tables["sensors"][name]["noise_time"] = rounded(noise.time, 2)

    def describe(self) -> str:
        correlated = f", and correlated over {self.time:.2g} s" if self.time else ""
        return f"the noise of {series(self.sensors, 3)} is about {self.std:.2g}{correlated}"


def noise_fault(trial: Trial) -> NoiseFault | None:
    """None if the misses are as the case says, or do not look like noise."""
    standardised = np.concatenate([each.standardised for each in trial.misses])
    variances = np.concatenate([each.variances for each in trial.misses])
    times = np.concatenate([log.record.times for log in trial.logs])
    correlation, found = trial.system.offers.noise_correlation, {}
    for k, name in enumerate(trial.system.sensor_names):
        is_read = ~np.isnan(standardised[:, k])
        misses = _Series(standardised[is_read, k])
        if not misses.is_odd:
            continue
        has_time = correlation is not None and correlation.times[k] > 0  # then the misses are only the fresh parts
        if not misses.is_noise or (has_time and misses.is_correlated):
            return None
        stated = correlation.variance[k] if correlation and has_time else np.median(variances[is_read, k])
        spacing = float(np.median(np.abs(np.diff(times[is_read]))))
        found[name] = misses.as_noise(k, float(np.sqrt(stated)), spacing)
    if sum(each.independent for each in found.values()) < _FEWEST_IN_ALL or _are_alike(standardised, [*found.values()]):
        return None
    return NoiseFault(found)


def _are_alike(standardised: Array, sensors: list[SensorNoise]) -> bool:
    """Whether the sensors miss together, as they do when the model is wrong."""
    scores = []
    for one, other in combinations(sensors[:_COMPARED_SENSORS], 2):
        a, b = np.nan_to_num(standardised[:, [one.sensor, other.sensor]].T)
        scores.append((a @ b) ** 2 / (a @ a) / (b @ b) * max(one.independent, other.independent))
    return bool(scores) and bool(np.mean(scores) > 1 + SIGNIFICANT * np.sqrt(2 / len(scores)))


class _Series:
    """One sensor's misses, in units of its stated noise."""

    def __init__(self, values: Array) -> None:
        self._values, self._count = values, len(values)
        lagged = np.fft.irfft(np.abs(np.fft.rfft(values, 2 * len(values) + 4)) ** 2)[: len(values) + 2]
        self._variance = float(lagged[0]) / max(len(values), 1)
        self._correlations = lagged[1:] / (lagged[0] or 1)
        self._first_zero = int(np.argmax(self._correlations <= 1e-12))
        self._per_independent = 1 + 2 * float(self._correlations[: self._first_zero].sum()) * self.is_correlated

    @property
    def is_correlated(self) -> bool:
        return bool(self._correlations[0] * np.sqrt(self._count) > _CLEAR)

    @property
    def is_odd(self) -> bool:
        return self._count > 2 and (self.is_correlated or self._variance > 1 + _CLEAR * np.sqrt(2 / self._count))

    @property
    def is_noise(self) -> bool:
        independent = self._count / self._per_independent
        echo = np.abs(self._correlations[self._first_zero :]).max()
        kurtosis = np.mean(self._values**4) / self._variance**2 - 3
        is_even = kurtosis < _KURTOSIS + SIGNIFICANT * np.sqrt(12 / independent)
        is_forgotten = echo < min(_STRONGEST_ECHO, 0.2 + SIGNIFICANT / np.sqrt(independent))
        return bool(independent >= _FEWEST_INDEPENDENT and is_forgotten and is_even)

    def as_noise(self, index: int, stated: float, spacing: float) -> SensorNoise:
        """Its time is the shorter of those that its quick and its slow part suggest, and its size covers both."""
        of_slow_part = (self._per_independent - 1) / (self._per_independent + 1)
        kept, independent = min(float(self._correlations[0]), of_slow_part), self._count / self._per_independent
        kept *= self.is_correlated
        inflation = self._variance * self._per_independent
        variance = max(self._variance, inflation * (1 - kept) / (1 + kept)) * (1 + 3 / independent)
        time = -spacing / np.log(kept) if kept else 0.0
        return SensorNoise(index, stated * float(np.sqrt(variance)), float(time), independent, inflation)
