"""Turn finished cycles into the columns of a run, a batch at a time so that a cycle pays little for it."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble
from romassim.core.covariance import Covariance
from romassim.core.intervals import Record
from romassim.core.statespace import Interval, StateSpace
from romassim.diagnostics.innovations import Z95, InnovationTests, standardised
from romassim.diagnostics.moments import (
    BatchMoments,
    batch_moments,
    condenses,
    moments_of,
    series_moments,
    stacked_noise,
)
from romassim.methods.blocks import MomentSeries
from romassim.methods.least_squares.experiment import Innovations
from romassim.methods.least_squares.row_noise import row_noises, variances_of
from romassim.online.rivals import Rivals
from romassim.results.columns import Columns, RunTotals, estimates

BATCH_NUMBERS = 100_000  # beliefs held before they are summarised: about what fits a core's cache
_MOST_BLOCK_ROWS = 2048  # more would be no quicker
_SHORT_BLOCK = 16  # a summary has a fixed cost, of about that of queueing so many cycles
FRAME_NUMBERS = 2_000_000  # covariances kept in a run
DENSE_SIZE = 500  # past this size, only a reduced state's covariance is kept


class Revision(NamedTuple):
    """What a check of the recent readings changes in the innovation tests and the intervals, before a cycle."""

    innovations: Innovations | None  # of a fit, in place of the filter's since its window opened
    opens_window: bool
    shift: Array | None = None  # of the z-scores by the mesh and the step, if it was measured anew
    narrowed: Array | None = None  # the factors by which a restart shrank the z-scores' spreads, to let priors hold


class Cycle(NamedTuple):
    time: float
    observed: Array  # every sensor, held-out and flagged ones too
    flags: Array | None  # why quality control set a reading aside; 0 where it did not
    noise: Covariance
    forecast: Belief
    analysis: Belief
    inputs: Array | None  # as read
    input_flags: Sequence[int] | None
    figures: tuple[float, ...] = ()  # the method's own
    model_forecast: Belief | None = None  # see `Method.model_belief`
    revision: Revision | None = None
    released: Array | None = None  # see `HistoryTrack`
    rival: Belief | None = None  # of the analysis; see `Method.rival_belief`


class Block(NamedTuple):
    """Cycles that a method made in one call. They share their noise, and have no flags, inputs or figures."""

    observed: Array
    noise: Covariance
    forecasts: MomentSeries
    analyses: MomentSeries

    def cycle(self, row: int) -> Cycle:
        (time, forecast), (_, analysis) = self.forecasts[row], self.analyses[row]
        return Cycle(time, self.observed[row], None, self.noise, forecast, analysis, None, None)


class _Stacked(NamedTuple):
    """Cycles as they are summarised: the first axis of everything runs over them."""

    times: Array
    observed: Array
    flags: Array
    noise: Array  # as from `stacked_noise`
    forecast: BatchMoments
    analysis: BatchMoments
    model_forecast: BatchMoments | None
    extras: Columns
    rivals: Rivals | None = None


@dataclass
class Batch:
    """Cycles that wait to be summarised, and then their columns."""

    cycles: list[Cycle] = field(default_factory=list)
    columns: Columns | None = None


class Recorder:
    """Intervals are widened by the tests of the innovations so far, or by `tests` if the whole record's are known."""

    def __init__(
        self, system: StateSpace, figure_names: tuple[str, ...], history: bool, tests: InnovationTests | None = None
    ) -> None:
        self._tests, self.with_watches = tests, True
        self.system, self._offers = system, system.offers
        # What a frame is the covariance of. A heat flow depends on the parameters as well as on the state.
        self.frame_part = slice(system.shared_slice.stop if self._offers.has_field else system.state_size)
        self._figure_names = figure_names
        self.totals = RunTotals()
        self.history: list[Columns] | None = [] if history else None
        self.frames: dict[int, Array] = {}  # state covariances by cycle
        self._batch = Batch()
        self._capacity = 0

    @property
    def queued(self) -> int:
        return len(self._batch.cycles)

    def add(self, cycle: Cycle) -> Batch:
        """Queue a cycle. The batch that is returned gets its columns at the next `flush`."""
        # Now, while the members are in the cache. A batch also holds more cycles without them.
        if condenses(self.system, cycle.forecast) and condenses(self.system, cycle.analysis):
            forecast = moments_of(cycle.forecast)
            analysis = forecast if cycle.analysis is cycle.forecast else moments_of(cycle.analysis)
            cycle = cycle._replace(forecast=forecast, analysis=analysis)
        if not self._capacity:
            rows = len(cycle.analysis.members) if isinstance(cycle.analysis, Ensemble) else self.system.size
            self._capacity = int(np.clip(BATCH_NUMBERS // (rows * max(self.system.size, len(cycle.observed))), 1, 512))
        if len(self._batch.cycles) >= self._capacity:
            self.flush()
        if cycle.revision is not None:
            self._revise(cycle.revision, "monitor" if cycle.model_forecast is None else "model_monitor")
        self._batch.cycles.append(cycle)
        return self._batch

    def add_block(self, block: Block) -> Batch:
        """A block is a batch already, so it is summarised at once. A short one's cycles are queued instead."""
        if (rows := len(block.observed)) < _SHORT_BLOCK:
            return [self.add(block.cycle(row)) for row in range(rows)][-1]
        self.flush()
        forecast, analysis = (series_moments(self.system, each) for each in (block.forecasts, block.analyses))
        times, observed, flags = block.analyses.times, block.observed, np.zeros(block.observed.shape, np.int8)
        noise = stacked_noise([block.noise])
        stacked = _Stacked(times.copy(), observed.copy(), flags, noise, forecast, analysis, None, {})
        return Batch([], self._record(stacked))

    def add_rows(self, read: Columns, forecasts: MomentSeries, analyses: MomentSeries) -> None:
        """The next rows of a fit. `read` has the columns of the whole record: its times, readings and flags."""
        analysis = series_moments(self.system, analyses)
        self._add_read(read, analysis if forecasts is analyses else series_moments(self.system, forecasts), analysis)

    def add_members(self, read: Columns, members: Array) -> None:
        """The same for the next rows of a forecast, from its members (rows, members, size)."""
        times = read["time"][self.totals.count :][: len(members)].tolist()
        moments = batch_moments(self.system, [Ensemble(each) for each in members], times)
        self._add_read(read, moments, moments)

    def _add_read(self, read: Columns, forecast: BatchMoments, analysis: BatchMoments) -> None:
        first = self.totals.count
        own = {name: column[first : first + len(analysis.mean)] for name, column in read.items()}
        start = float(read["time"][first - 1]) if first else 0.0
        record = Record(start, own["time"], own["sensor_observed"], None, first)
        noise = row_noises(self.system, record, forecast.mean)
        extras = {name: own[name] for name in ("input_observed", "input_flag") if self.system.input_names}
        self._record(_Stacked(record.times, record.values, own["sensor_flag"], noise, forecast, analysis, None, extras))

    def flush(self) -> None:
        batch, self._batch = self._batch, Batch()
        if batch.cycles:
            batch.columns, batch.cycles = self._record(self._stacked(batch.cycles)), []

    def _record(self, cycles: _Stacked) -> Columns:
        columns = self._summarise(cycles)
        self.totals.count += len(cycles.times)
        self.totals.last = {name: column[-1:] for name, column in columns.items()}
        if self.history is not None:
            self.history.append(columns)
        return columns

    def _revise(self, revision: Revision, monitor: str) -> None:
        self.flush()
        if revision.innovations is not None:
            setattr(self.totals, monitor, revised := copy.deepcopy(self.totals.window_monitor))
            misses, variances, slopes, _ = revision.innovations
            revised.absorb_misses(misses, variances, slopes)
        if revision.shift is not None:
            self.totals.shift = revision.shift
        if revision.narrowed is not None:
            self.totals.narrowed = revision.narrowed
        if revision.opens_window:
            self.totals.window_monitor = copy.deepcopy(getattr(self.totals, monitor))

    def _stacked(self, cycles: Sequence[Cycle]) -> _Stacked:
        system, times, alone = self.system, [cycle.time for cycle in cycles], None
        forecast = batch_moments(system, [cycle.forecast for cycle in cycles], times, as_read=True)
        analysis = batch_moments(system, [cycle.analysis for cycle in cycles], times)
        if cycles[0].model_forecast is not None:
            alone = batch_moments(system, [cycle.model_forecast or cycle.forecast for cycle in cycles], times, True)
        noise = stacked_noise([cycle.noise for cycle in cycles])
        observed = np.array([cycle.observed for cycle in cycles])
        unflagged = np.zeros(observed.shape[1], np.int8)
        flags = np.array([unflagged if cycle.flags is None else cycle.flags for cycle in cycles])
        extras = dict(zip(self._figure_names, np.array([cycle.figures for cycle in cycles], float).T, strict=True))
        if cycles[0].released is not None:
            extras["history_released"] = np.array([cycle.released for cycle in cycles])
        if system.input_names:
            extras["input_observed"] = np.array([cycle.inputs for cycle in cycles])
            extras["input_flag"] = np.array([cycle.input_flags for cycle in cycles], np.int8)
        updated = [cycle.rival for cycle in cycles if cycle.rival is not None]
        rivals = Rivals(times, [cycle.analysis for cycle in cycles], updated) if updated else None
        return _Stacked(np.array(times, dtype=float), observed, flags, noise, forecast, analysis, alone, extras, rivals)

    def _summarise(self, cycles: _Stacked) -> Columns:
        system, totals = self.system, self.totals
        times, observed, flags, noise, forecast, analysis, alone, extras, rivals = cycles
        usable = np.where((flags == 0) & ~system.held_out, observed, np.nan)
        noise_variance = variances_of(noise)
        variance = forecast.sensor_variance + noise_variance
        innovation, used, scale = standardised(usable - forecast.sensor_mean, variance)
        tests = totals.monitor.absorb(innovation, used, variance, _sensitivity(system, forecast) * scale[:, None])
        if alone is None:
            tests = self._without_narrowing(tests, analysis)
        else:
            misses, spread = usable - alone.sensor_mean, alone.sensor_variance + noise_variance
            own = totals.model_monitor.absorb_misses(misses, spread, _sensitivity(system, alone))
            own = self._without_narrowing(own, analysis)
            if rivals is None:
                tests = replace(tests, shift=own.shift, excess=own.excess)
            else:
                analysis, tests, both = rivals.judged(system, analysis, tests, own, totals.shift)
                extras = extras | both
        tests = self._tests or tests
        totals.tests = tests.last
        self._keep_covariances(analysis)

        state = slice(system.state_size)
        return {
            "time": times,
            **estimates(system, analysis, tests, totals.shift, self.with_watches),
            "sensor_observed": observed,
            "sensor_flag": flags,
            "sensor_forecast": forecast.sensor_mean,
            "innovation_std": np.sqrt(variance),
            "nis": np.where(used.any(axis=1), forecast.nis(innovation, scale, noise), np.nan),
            "sensors_used": used.sum(axis=1),
            "variance_removed": (forecast.variance[:, state] - analysis.variance[:, state]).sum(axis=1),
            **extras,
        }

    def _without_narrowing(self, tests: InnovationTests, analysis: BatchMoments) -> InnovationTests:
        """An interval must not shrink with a spread that a restart has narrowed."""
        if (factors := self.totals.narrowed) is None:
            return tests
        margin = Z95 * np.sqrt(analysis.variance[:, self.system.parameter_slice] * tests.excess[:, None])
        return replace(tests, shift=tests.shift + (factors - 1) * margin)

    def _keep_covariances(self, analysis: BatchMoments) -> None:
        system, totals, count = self.system, self.totals, len(analysis.mean)
        final = np.array([count - 1])
        totals.z_covariance = analysis.covariance(system.parameter_slice, final)[0]
        # Only with its covariance can a reduced state give a field's band.
        if system.state_size > DENSE_SIZE and not self._offers.is_reduced:
            return
        totals.state_covariance = analysis.covariance(self.frame_part, final)[0]
        if self.history is None or not self._offers.has_field:
            return
        size = system.state_size + system.map_size
        if (stride := frame_stride(totals.count + count, size)) > frame_stride(totals.count, size):
            self.frames = {cycle: frame for cycle, frame in self.frames.items() if cycle % stride == 0}
        due = np.flatnonzero((totals.count + np.arange(count)) % stride == 0)
        frames = analysis.covariance(self.frame_part, due)
        self.frames.update(zip((totals.count + due).tolist(), frames, strict=True))

    def final_frames(self, rows: int) -> dict[int, Array]:
        """The state covariances among the last so many cycles, by row, and always with the last."""
        first = self.totals.count - rows
        frames = {cycle - first: frame for cycle, frame in self.frames.items() if cycle >= first}
        if self._offers.has_field and self.totals.state_covariance is not None:
            frames[rows - 1] = self.totals.state_covariance
        return frames


def recorded(
    system: StateSpace, read: Columns, beliefs: Iterable[tuple[Belief, Belief]], tests: InnovationTests | None = None
) -> Recorder:
    """The record of a whole-record estimate, from each row's forecast and analysis.

    `read` has the columns of the times, the readings and their flags. `tests` are as for a `Recorder`.
    """
    recorder, start = Recorder(system, (), True, tests), 0.0
    for row, (time, (forecast, analysis)) in enumerate(zip(read["time"].tolist(), beliefs, strict=True)):
        noise = system.sensor_noise(Interval(start, time, None, row), partial(getattr, forecast, "mean"))
        inputs = (read["input_observed"][row], read["input_flag"][row]) if system.input_names else (None, None)
        recorder.add(
            Cycle(time, read["sensor_observed"][row], read["sensor_flag"][row], noise, forecast, analysis, *inputs)
        )
        start = time
    recorder.flush()
    return recorder


def block_rows(system: StateSpace) -> int:
    """How many rows of means and covariances to take at once. So few take milliseconds, so a run stops promptly."""
    return int(np.clip(BATCH_NUMBERS // max(system.size, len(system.sensor_names)) ** 2, 1, _MOST_BLOCK_ROWS))


def frame_stride(cycles: int, state_size: int) -> int:
    """Every how many cycles the state covariance is kept: the power of two that holds them within their budget."""
    most = int(np.clip(FRAME_NUMBERS // state_size**2, 16, 512))
    return 1 << max((cycles - 1) // most, 0).bit_length()


def _sensitivity(system: StateSpace, forecast: BatchMoments) -> Array:
    """The regression of the predicted readings on the z-scores, (cycles, parameters, sensors)."""
    part = system.parameter_slice
    cross = forecast.cross_covariance(part)
    if not len(system.parameters):
        return cross
    covariance = forecast.covariance(part)
    diagonal = np.einsum("kii->ki", covariance)
    diagonal += 1e-12 * diagonal + 1e-30
    return np.linalg.solve(covariance, cross)
