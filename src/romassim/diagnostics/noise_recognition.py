"""Recognise correlated noise in a fit's residuals, where the case gives no `noise_time`.

A systematic misfit is correlated too, and to count it as noise would give far too narrow intervals. So residuals count
as noise only if they look like nothing else: they forget their past far sooner than the signal changes, they are as
large everywhere, and with that correlation taken out nothing is left over any span of time. If one sensor fails, none
is recognised, and the cautious rule for a misfit applies.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy
from scipy.special import chdtri

from romassim.core.arrays import Array
from romassim.core.correlated_noise import correlations
from romassim.core.errors import ForecastError, listing
from romassim.core.findings import Finding
from romassim.diagnostics.innovations import (
    SIGNIFICANT,
    InnovationTests,
    is_within_noise,
    standardised,
)
from romassim.methods.least_squares.experiment import Experiment
from romassim.methods.least_squares.minimise import Objective, Point
from romassim.methods.least_squares.noise_levels import fitted_with_noise, student_margin

RECOGNISED = "so it was counted as noise"  # by which its note is known
_FAR_BELOW = 4.0  # the signal's time must be so many times the noise's
_FEWEST_INDEPENDENT = 30.0  # readings that the record must be worth. With fewer, a slow wave can pass for noise
_INDEPENDENT_PER_FREEDOM = 3.0  # the estimate of a noise and its time has a degree of freedom for so many of those
_CLEAR = 2.0  # standard errors of a sensor's own lag-one correlation, below which it stays white
_KURTOSIS = 0.6  # the excess that is allowed beyond chance. A sine has −1.5, and a few bursts have far more than 1
_FALSE_ALARMS = 0.02  # of each test for slow power. It is high, since a false alarm only leaves the interval wide
# No real filter's noise has exactly the assumed shape. Its power may be larger where a signal has none.
_SLOW_TOLERANCE, _QUICK_TOLERANCE = 1.2, 1.75
_SLOW = 0.25  # cosines for each independent reading, up to which they are as slow as a signal
_FEWEST_COSINES = 3  # beyond the unknowns, since a fit takes up only roughly the slowest ones
_UNDERSTATED, _TOO_LARGE = 1.5, 3.0  # times a stated noise: for a warning, and to be noise at all


def recognised(experiment: Experiment, point: Point) -> tuple[Experiment, Point] | None:
    """A copy of the experiment that counts the correlation, with its minimum; None if there is no such noise.

    `point` is the minimum of the experiment as it is.
    """
    offers = experiment.system.offers
    if (correlation := offers.noise_correlation) is None or offers.has_histories:
        return None
    innovations = experiment.innovations(point.z, point.root)
    if not InnovationTests.of(*innovations).correlated[0] > 0:
        return None
    residuals, is_read, scale = standardised(innovations.misses, innovations.variances)
    slopes, sensors = innovations.slopes * scale[:, None], is_read.any(axis=0).sum()
    unknowns, false_alarms = np.sum(1 - point.std**2) / sensors, _FALSE_ALARMS / sensors
    times, margin = correlation.times.copy(), np.ones(len(correlation.times))
    is_stated = np.ones(len(times), bool) if offers.unstated_noise is None else ~offers.unstated_noise.is_unstated
    for k in np.flatnonzero(correlation.is_unstated & (correlation.variance > 0)):
        rows = is_read[:, k]
        series = _Series(experiment.record.times[rows], residuals[rows, k], unknowns)
        if series.is_white:
            continue
        quick = (time for time in series.noise_times() if series.is_far_quicker(time, slopes[rows, :, k]))
        time = next((time for time in quick if series.is_noise(time, false_alarms)), None)
        if time is None or (is_stated[k] and series.size > _TOO_LARGE):
            return None
        times[k], margin[k] = time, student_margin(series.independent(time) / _INDEPENDENT_PER_FREEDOM)
        margin[k] *= max(series.size, 1) if is_stated[k] else 1
    if np.array_equal(times, correlation.times):
        return None
    trial = copy.copy(experiment)
    trial.system = offers.with_noise_times(times, margin)
    with suppress(ForecastError, np.linalg.LinAlgError):
        point = fitted_with_noise(Objective([trial]), point.z)
        innovations = trial.innovations(point.z, point.root)
        if InnovationTests.of(*innovations).passed and is_within_noise(*innovations[:3]):
            return trial, point
    return None


def recognition_notes(experiment: Experiment) -> tuple[str, ...]:
    correlation = experiment.system.offers.noise_correlation
    if correlation is None or not (is_found := correlation.is_unstated & (correlation.times > 0)).any():
        return ()
    shortest, longest = (f"{end(correlation.times[is_found]):.2g}" for end in (np.min, np.max))
    span = shortest if shortest == longest else f"{shortest} to {longest}"
    return (
        f"The noise of {listing(np.array(experiment.system.sensor_names)[is_found], 8)} is correlated over {span} s, "
        f"as behind a filter. That is far quicker than the signal, {RECOGNISED}. Give it as noise_time "
        "to count it in live runs too.",
    )


def understated_noise(experiment: Experiment) -> tuple[Finding, ...]:
    """A warning, if a recognised noise is far larger than the case says."""
    correlation = experiment.system.offers.noise_correlation
    if correlation is None or not np.any(is_large := np.asarray(correlation.margin) > _UNDERSTATED):
        return ()
    text = (
        f"The innovations are too large, up to {np.max(correlation.margin):.2g} times their predicted size: the noise "
        f"of {listing(np.array(experiment.system.sensor_names)[is_large], 8)} is understated, or something disturbs "
        "the readings quickly. The intervals were widened for it."
    )
    return (Finding("innovations_too_large", text),)


class _Series:
    """One sensor's residuals, in units of their root mean square, which was `size`."""

    def __init__(self, times: Array, residuals: Array, unknowns: float) -> None:
        self._unknowns = unknowns  # of the fit, that these readings have paid for
        self.size = math.sqrt(np.mean(residuals**2)) if residuals.any() else 1.0
        self._values, self._waits = residuals / self.size, np.diff(times, prepend=-np.inf)

    @property
    def is_white(self) -> bool:
        return bool(self._values[1:] @ self._values[:-1] <= _CLEAR * math.sqrt(len(self._values)))

    def independent(self, time: float) -> float:
        """How many independent readings they are worth."""
        kept = correlations(self._waits, time)
        return float(np.sum((1 - kept) / (1 + kept)))

    def noise_times(self) -> Iterator[float]:
        """The likeliest time; then, for a noise that is smoother than that model, the one that gives its slow part."""
        count, spacing = len(self._values), float(np.median(self._waits[1:]))
        bounds = math.log(self._waits.min() / 10), math.log(self._waits[1:].sum())
        likeliest = math.exp(scipy.optimize.minimize_scalar(self._cost, bounds=bounds, method="bounded").x)
        # The sum of the autocorrelations is (1 + φ) / (1 − φ). Beyond their first zero they are mostly chance.
        lagged = np.fft.irfft(np.abs(np.fft.rfft(self._values, 2 * count)) ** 2)[1:count] / count
        total = 1 + 2 * lagged[: np.argmax(lagged <= 0)].sum()
        of_slow_part = spacing / math.log((total + 1) / (total - 1)) if total > 1 else math.inf
        for time in [likeliest, of_slow_part] if of_slow_part < likeliest else [likeliest]:
            # Each fitted unknown has taken up the slow part of one independent reading.
            yield time * (1 + (self._unknowns + 2) / self.independent(time))

    def is_far_quicker(self, time: float, slopes: Array) -> bool:
        """Than the readings' `slopes` by each parameter change, among the rows that such a noise would correlate."""
        kept = correlations(self._waits[1:], time)
        sizes, rates = kept @ slopes[1:] ** 2, kept @ (np.diff(slopes, axis=0) / self._waits[1:, None]) ** 2
        is_seen = np.sum(slopes**2, axis=0) > 1  # of any other parameter, these readings say less than its prior
        return bool(((_FAR_BELOW * time) ** 2 * rates <= sizes)[is_seen].all())

    def is_noise(self, time: float, false_alarms: float) -> bool:
        independent = self.independent(time)
        if independent < _FEWEST_INDEPENDENT or not self._is_even(time):
            return False
        fresh, variances = self._fresh(time)
        # The power of the slowest 2, 4, 8, … cosines, less those that the fit has taken up.
        power = np.cumsum(scipy.fft.dct(fresh / np.sqrt(variances), norm="ortho") ** 2)
        counts = 2 ** np.arange(1, int(math.log2(len(power))) + 1)
        counts = counts[counts >= self._unknowns + _FEWEST_COSINES]
        tolerance = np.where(counts < _SLOW * independent, _SLOW_TOLERANCE, _QUICK_TOLERANCE)
        limits = np.maximum(chdtri(counts - self._unknowns, false_alarms), tolerance * counts)
        return bool((power[counts - 1] <= limits).all())

    def _is_even(self, time: float) -> bool:
        """Whether they come in no bursts, and are not much smaller in any quarter of the record."""
        kept, freedom = correlations(self._waits, time), self.independent(time) / 4
        chance = math.sqrt(24 / np.sum((1 - kept**4) / (1 + kept**4)))  # the standard error of the kurtosis
        if abs(np.mean(self._values**4) - 3) > _KURTOSIS + SIGNIFICANT * chance:
            return False
        quietest = min(np.mean(quarter**2) for quarter in np.array_split(self._values, 4))
        return bool(quietest > min(chdtri(freedom, 0.999) / freedom, 0.5))

    def _fresh(self, time: float) -> tuple[Array, Array]:
        kept = correlations(self._waits, time)
        return self._values - kept * np.roll(self._values, 1), np.maximum(1 - kept**2, 1e-300)

    def _cost(self, log_time: float) -> float:
        """−2 log likelihood, at the likeliest size."""
        fresh, variances = self._fresh(math.exp(log_time))
        return float(len(fresh) * np.log(np.mean(fresh**2 / variances)) + np.log(variances).sum())
