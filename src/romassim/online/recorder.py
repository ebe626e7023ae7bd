"""Turn finished cycles into the columns of a run, a batch at a time so that a cycle pays little for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble
from romassim.core.covariance import Covariance
from romassim.core.statespace import StateSpace
from romassim.diagnostics.innovations import Evidence, InnovationMonitor, half_width
from romassim.diagnostics.moments import Summary, summarise
from romassim.online.inputs import InputTrack

Columns = dict[str, Array]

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


@dataclass
class Ledger:
    """What a run has accumulated besides its columns. Its size is bounded however long the run is."""

    count: int = 0
    monitor: InnovationMonitor = field(default_factory=InnovationMonitor)
    evidence: Evidence | None = None  # of the last cycle alone, as are `last` and the two covariances
    last: Columns = field(default_factory=dict)
    score_covariance: Array | None = None
    state_covariance: Array | None = None


class Recorder:
    def __init__(self, system: StateSpace, figure_names: tuple[str, ...], history: bool) -> None:
        self.system = system
        self._figure_names = figure_names
        self.ledger = Ledger()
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
        self.ledger.count += len(batch.cycles)
        self.ledger.last = {name: column[-1:] for name, column in batch.columns.items()}
        batch.cycles = []
        if self.history is not None:
            self.history.append(batch.columns)

    def _summarise(self, cycles: Sequence[Cycle]) -> Columns:
        system, ledger = self.system, self.ledger
        times = [cycle.time for cycle in cycles]
        forecast = summarise(system, [cycle.forecast for cycle in cycles], times)
        analysis = summarise(system, [cycle.analysis for cycle in cycles], times)
        noise = [cycle.noise for cycle in cycles]
        observed = np.array([cycle.observed for cycle in cycles])
        unflagged = np.zeros(observed.shape[1], np.int8)
        flags = np.array([unflagged if cycle.flags is None else cycle.flags for cycle in cycles])

        variance = forecast.sensor_variance + np.array([R.diagonal for R in noise])
        used = ~np.isnan(observed) & (flags == 0) & ~system.held_out & (variance > 0)
        scale = used / np.sqrt(np.where(used, variance, 1))
        innovation = np.where(used, observed - forecast.sensor_mean, 0) * scale
        evidence = ledger.monitor.absorb(innovation, used, variance, _sensitivity(system, forecast) * scale[:, None])
        ledger.evidence = Evidence(*(figure[-1:] for figure in vars(evidence).values()))
        self._keep_covariances(analysis)

        state = slice(system.state_size)
        extras = dict(zip(self._figure_names, np.array([cycle.figures for cycle in cycles], float).T, strict=True))
        if system.input_names:
            extras["input_observed"] = np.array([cycle.inputs for cycle in cycles])
            extras["input_flag"] = np.array([cycle.track and cycle.track.flags for cycle in cycles], np.int8)
        return {
            "time": np.array(times, dtype=float),
            **estimates(system, analysis, evidence),
            "sensor_observed": observed,
            "sensor_flag": flags,
            "sensor_forecast": forecast.sensor_mean,
            "innovation_std": np.sqrt(variance),
            "nis": np.where(used.any(axis=1), forecast.nis(innovation, scale, noise), np.nan),
            "sensors_used": used.sum(axis=1),
            "variance_removed": (forecast.variance[:, state] - analysis.variance[:, state]).sum(axis=1),
            **extras,
        }

    def _keep_covariances(self, analysis: Summary) -> None:
        system, ledger, count = self.system, self.ledger, len(analysis.mean)
        final = np.array([count - 1])
        ledger.score_covariance = analysis.covariance(system.parameter_slice, final)[0]
        if system.state_size > DENSE_SIZE and not system.keeps_frames:
            return
        ledger.state_covariance = analysis.covariance(slice(system.state_size), final)[0]
        if self.history is None or not system.keeps_frames:
            return
        stride = frame_stride(ledger.count + count, system.state_size)
        if stride > frame_stride(ledger.count, system.state_size):
            self.frames = {cycle: frame for cycle, frame in self.frames.items() if cycle % stride == 0}
        due = np.flatnonzero((ledger.count + np.arange(count)) % stride == 0)
        frames = analysis.covariance(slice(system.state_size), due)
        self.frames.update(zip((ledger.count + due).tolist(), frames, strict=True))


def frame_stride(cycles: int, state_size: int) -> int:
    """Every how many cycles the state covariance is kept: the power of two that holds them within their budget."""
    most = int(np.clip(FRAME_NUMBERS // state_size**2, 16, 512))
    return 1 << max((cycles - 1) // most, 0).bit_length()


def estimates(system: StateSpace, summary: Summary, evidence: Evidence) -> Columns:
    """The columns that describe a belief, with their error bars widened by the evidence."""
    state, part = slice(system.state_size), system.parameter_slice
    score, score_std = summary.mean[:, part], np.sqrt(summary.variance[:, part])
    reach = half_width(score_std, evidence)
    sensor_variance = summary.sensor_variance
    if (unresolved := system.unresolved_variance(summary.mean)) is not None:
        sensor_variance = sensor_variance + unresolved + evidence.misfit[:, None] ** 2
    return {
        "state_mean": summary.mean[:, state].copy(),
        "state_std": np.sqrt(summary.variance[:, state]),
        "parameter_estimate": system.parameters.values(score),
        "parameter_lower": system.parameters.values(score - reach),
        "parameter_upper": system.parameters.values(score + reach),
        "parameter_score": score.copy(),
        "parameter_score_std": score_std,
        "nuisance_mean": summary.mean[:, part.stop :].copy(),
        "nuisance_std": np.sqrt(summary.variance[:, part.stop :]),
        "sensor_mean": summary.sensor_mean,
        "sensor_std": np.sqrt(sensor_variance),
        "misfit": np.broadcast_to(evidence.misfit, len(score)).copy(),
    }


def _sensitivity(system: StateSpace, forecast: Summary) -> Array:
    """The regression of the predicted readings on the scores, (cycles, parameters, sensors)."""
    part = system.parameter_slice
    cross = forecast.cross_covariance(part)
    if not len(system.parameters):
        return cross
    covariance = forecast.covariance(part)
    diagonal = np.einsum("kii->ki", covariance)
    diagonal += 1e-12 * diagonal + 1e-30
    return np.linalg.solve(covariance, cross)
