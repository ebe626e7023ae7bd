"""Turn finished cycles into the columns of a run, a batch at a time so that a cycle pays little for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble
from romassim.core.covariance import Covariance
from romassim.core.statespace import StateSpace
from romassim.diagnostics.innovations import InnovationTests
from romassim.diagnostics.moments import BatchMoments, batch_moments
from romassim.model.systems import ReducedSystem
from romassim.online.inputs import InputTrack
from romassim.results.columns import Columns, RunTotals, estimates

BATCH_NUMBERS = 100_000  # beliefs held before they are summarised: about what fits a core's cache
FRAME_NUMBERS = 2_000_000  # covariances kept in a run
DENSE_SIZE = 500  # past this size, only a reduced state's covariance is kept


class Cycle(NamedTuple):
    time: float
    observed: Array  # every sensor, held-out and flagged ones too
    flags: Array | None  # why quality control set a reading aside; 0 where it did not
    noise: Covariance
    forecast: Belief
    analysis: Belief
    inputs: Array | None  # as read
    track: InputTrack | None
    figures: tuple[float, ...]  # the method's own


@dataclass
class Batch:
    """Cycles that wait to be summarised, and then their columns."""

    cycles: list[Cycle] = field(default_factory=list)
    columns: Columns | None = None


class Recorder:
    def __init__(self, system: StateSpace, figure_names: tuple[str, ...], history: bool) -> None:
        self.system = system
        self._figure_names = figure_names
        self.totals = RunTotals()
        self.history: list[Columns] | None = [] if history else None
        self.frames: dict[int, Array] = {}  # state covariances by cycle
        self._batch = Batch()
        self._capacity = 0

    def add(self, cycle: Cycle) -> Batch:
        """Queue a cycle. The batch that is returned gets its columns at the next `flush`."""
        if not self._capacity:
            rows = len(cycle.analysis.members) if isinstance(cycle.analysis, Ensemble) else self.system.size
            self._capacity = int(np.clip(BATCH_NUMBERS // (rows * max(self.system.size, len(cycle.observed))), 1, 512))
        if len(self._batch.cycles) >= self._capacity:
            self.flush()
        self._batch.cycles.append(cycle)
        return self._batch

    def flush(self) -> None:
        batch, self._batch = self._batch, Batch()
        if not batch.cycles:
            return
        batch.columns = self._summarise(batch.cycles)
        self.totals.count += len(batch.cycles)
        self.totals.last = {name: column[-1:] for name, column in batch.columns.items()}
        batch.cycles = []
        if self.history is not None:
            self.history.append(batch.columns)

    def _summarise(self, cycles: Sequence[Cycle]) -> Columns:
        system, totals = self.system, self.totals
        times = [cycle.time for cycle in cycles]
        forecast = batch_moments(system, [cycle.forecast for cycle in cycles], times)
        analysis = batch_moments(system, [cycle.analysis for cycle in cycles], times)
        noise = [cycle.noise for cycle in cycles]
        observed = np.array([cycle.observed for cycle in cycles])
        unflagged = np.zeros(observed.shape[1], np.int8)
        flags = np.array([unflagged if cycle.flags is None else cycle.flags for cycle in cycles])

        variance = forecast.sensor_variance + np.array([R.diagonal for R in noise])
        used = ~np.isnan(observed) & (flags == 0) & ~system.held_out & (variance > 0)
        scale = used / np.sqrt(np.where(used, variance, 1))
        innovation = np.where(used, observed - forecast.sensor_mean, 0) * scale
        tests = totals.monitor.absorb(innovation, used, variance, _sensitivity(system, forecast) * scale[:, None])
        totals.tests = InnovationTests(*(figure[-1:] for figure in vars(tests).values()))
        self._keep_covariances(analysis)

        state = slice(system.state_size)
        extras = dict(zip(self._figure_names, np.array([cycle.figures for cycle in cycles], float).T, strict=True))
        if system.input_names:
            extras["input_observed"] = np.array([cycle.inputs for cycle in cycles])
            extras["input_flag"] = np.array([cycle.track and cycle.track.flags for cycle in cycles], np.int8)
        return {
            "time": np.array(times, dtype=float),
            **estimates(system, analysis, tests),
            "sensor_observed": observed,
            "sensor_flag": flags,
            "sensor_forecast": forecast.sensor_mean,
            "innovation_std": np.sqrt(variance),
            "nis": np.where(used.any(axis=1), forecast.nis(innovation, scale, noise), np.nan),
            "sensors_used": used.sum(axis=1),
            "variance_removed": (forecast.variance[:, state] - analysis.variance[:, state]).sum(axis=1),
            **extras,
        }

    def _keep_covariances(self, analysis: BatchMoments) -> None:
        system, totals, count = self.system, self.totals, len(analysis.mean)
        final = np.array([count - 1])
        totals.z_covariance = analysis.covariance(system.parameter_slice, final)[0]
        reduced = isinstance(system, ReducedSystem)  # only with its covariance can a reduced state give a field's band
        if system.state_size > DENSE_SIZE and not reduced:
            return
        totals.state_covariance = analysis.covariance(slice(system.state_size), final)[0]
        if self.history is None or not reduced:
            return
        stride = frame_stride(totals.count + count, system.state_size)
        if stride > frame_stride(totals.count, system.state_size):
            self.frames = {cycle: frame for cycle, frame in self.frames.items() if cycle % stride == 0}
        due = np.flatnonzero((totals.count + np.arange(count)) % stride == 0)
        frames = analysis.covariance(slice(system.state_size), due)
        self.frames.update(zip((totals.count + due).tolist(), frames, strict=True))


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
