"""Restart a filter from a fit of its readings so far, so that it cannot stay lost.

A filter linearises once, where its estimate happens to be, and never revisits that reading. When its first readings
are precise, or the model fits them badly, the error of those early updates stays for good. So the loop keeps the
recent readings, and fits them each time their number has doubled or a parameter's spread has halved, until the spread
is so small that the model is linear within it. A filter that agrees with the fit is left alone. One that does not, or
that misses its readings, goes on from the fit, and is fitted again whenever its estimate moves.

No cycle should wait long for that, so a long fit takes up to three cycles and the numerical errors are measured
in pieces. What happens at which row depends only on the rows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble, Prior
from romassim.core.errors import ForecastError
from romassim.core.intervals import InputRamp, Interval, Record
from romassim.core.statespace import StateSpace
from romassim.diagnostics.innovations import SIGNIFICANT, InnovationTests
from romassim.diagnostics.misfit_as_noise import at_own_noise, least_misfit, with_misfit
from romassim.methods.base import Method
from romassim.methods.blocks import Stretch
from romassim.methods.ensemble.common import centred
from romassim.methods.least_squares.experiment import Experiment, Innovations, leading_draws
from romassim.methods.least_squares.minimise import Objective, Point, minimise
from romassim.methods.least_squares.starts import minima
from romassim.methods.transform import root_of
from romassim.online.recorder import Revision
from romassim.online.stages.live_shift import Pieces, SpreadWork, shift_in_pieces
from romassim.online.stages.stage import OpenCycle, Stage
from romassim.reduction.runs.training import TRAINED_Z

_MOST_ROWS, _MOST_NUMBERS = 6000, 60_000  # in a window; then the filter's belief becomes the prior of a new one
_CHECK_GROWTH, _LONGEST_WAIT = 0.25, 32  # rows between two checks: a share of those so far, and at most
_FAR = 0.3  # a move of a parameter, in prior standard deviations, after which a fit does not wait for doubled rows
_LINEAR = 0.03  # a spread and a move so small that the filter's own updates are as good as a fit
_TOO_WIDE = 2.0  # a filter agrees with a fit if it holds it within one standard deviation, and is not this much wider
_FEWEST_ROWS = 8  # before a filter without misfit is first compared with a fit
_SOONEST = 1.1  # the least growth of the rows between two fits, which bounds their cost
_EXACT = 1e-18  # the variance that a sensor without noise counts as having
_SEARCHED_ROWS = 512  # up to so many, a fit also tries other starts
_PASS_OVERHEAD = 600  # a pass over a window costs as much as its rows and so many more
_MOST_WORK = 8000  # in such rows. A descent that took more leaves the rest of its fit to the next cycle
_DESCENDED, _SEARCHED = 1, 2  # the phases of a fit
_FIRMEST = 10.0  # the most by which a misfit narrows a filter's spread, in a direction that the readings see
_SEEN = 0.5  # the share of its prior's variance below which a direction counts as seen
_MEASURED_AT_ONCE = 256  # with more rows, the numerical errors are measured between two checks


class Restarts(Stage):
    field = "window"

    def applies(self) -> bool:
        system, method = self.system, self.method
        # A subclass with its own `start` may set up something that must not be reset, unless it says otherwise.
        declaring = next(kind for kind in type(method).__mro__ if "restarts" in vars(kind))
        agrees = method.restarts and type(method).start is cast(Method, declaring).start
        # An ensemble with too few members to span the parameters would be left sure of a fit that it cannot hold.
        spanned = 0 < len(system.parameters) + system.map_size < getattr(method, "members", math.inf)
        return system.offers.can_restart and agrees and spanned and not system.parameters.z_drift.any()

    def begin(self, prior: Prior, opening: Interval) -> WindowRows:
        return WindowRows(Window(opening, holds_priors=True))

    def before_forecast(self, memory: WindowRows | None, cycle: OpenCycle, rng: Generator) -> WindowRows | None:
        """Check the waiting rows, and restart the method from a fit if they call for one."""
        if memory is None or memory.rows_until_due:  # a run that was saved before there were restarts has no window
            return memory
        system = cycle.system
        shift = None if memory.window.measured_at is None else self._work.result(_shift, memory.window, system)
        joined = replace(memory.joined(system), measured_at=None)
        window, restart = _checked(joined, system, self._belief(cycle))
        if restart is not None:
            cycle.method_state = self.method.restart(cycle.method_state, system, restart.posterior, rng)
        if window.needs_shift and system.offers.knows_numerical_errors:
            window = _to_be_measured(window, system, self._belief(cycle))
            if window.count <= _MEASURED_AT_ONCE or window.is_full:
                shift, window = self._work.result(_shift, window, system), replace(window, measured_at=None)
        if restart is not None or shift is not None or window.is_full:
            innovations, narrowed = (restart.innovations, restart.narrowed) if restart else (None, None)
            cycle.revision = Revision(innovations, window.is_full, shift, narrowed)
        if window.is_full:
            opening, belief = Interval(cycle.start, cycle.start, None, cycle.earlier), self._belief(cycle)
            root = root_of(_covariance(belief, slice(None)))
            window = Window(opening, belief.mean, root, holds_priors=window.holds_priors)
        return WindowRows(window)

    def after_analysis(self, memory: WindowRows | None, cycle: OpenCycle) -> WindowRows | None:
        if memory is None:
            return None
        if memory.rows:  # else this cycle has had a check
            self._go_on(memory.window, cycle.system)
        misses = cycle.usable - cycle.system.observe(self._belief(cycle).mean[None], cycle.interval.end)[0]
        return memory.after(cycle.interval, cycle.usable, misses / np.sqrt(cycle.noise.diagonal + _EXACT))

    def quiet_rows(self, memory: WindowRows | None, times: Array) -> int:
        return len(times) if memory is None else memory.rows_until_due

    def after_stretch(self, memory: WindowRows | None, stretch: Stretch) -> WindowRows | None:
        if memory is None:
            return None
        self._go_on(memory.window, stretch.system)
        record, rows = stretch.record, slice(stretch.count)
        misses = record.values[rows] - stretch.analysis_readings[rows]
        ramp = () if record.drive is None else vars(record.drive).values()
        known = [part[rows] for part in (record.times[:, None], record.values, *ramp)]
        added = np.concatenate([*known, misses / np.sqrt(stretch.noise_variances[rows] + _EXACT)], axis=1)
        return WindowRows(memory.window, (*memory.rows, *added))

    def _go_on(self, window: Window, system: StateSpace) -> None:
        if window.measured_at is not None:
            self._work.advance(_shift, window, system)

    @cached_property
    def _work(self) -> SpreadWork:
        return SpreadWork()

    def _belief(self, cycle: OpenCycle) -> Belief:
        """Of the model alone."""
        return self.method.model_belief(cycle.method_state) or self.method.belief(cycle.method_state)


@dataclass(frozen=True)
class Window:
    """The readings since `opening.start`, and the last fit of them."""

    opening: Interval  # of no length, with the inputs there
    mean: Array | None = None  # of the prior there, as is the root; None for the model's own prior
    root: Array | None = None
    rows: Array | None = None  # each has the time, the readings, and the four parts of the inputs' ramp
    sums: tuple[float, float, float] = (0.0, 0.0, 0.0)  # of the residuals: their number, squares and lagged products
    strayed: bool = False  # whether the filter has had to be restarted
    disturbed: bool = False  # whether the model had noise of its own in the last fit
    fit: Array | None = None  # its draws
    fit_z_scores: Array | float = 0.0
    fit_std: Array | float = 1.0
    fit_count: int = 0
    shift_count: int = 0  # the rows from which the error of the mesh and the step was last measured
    measured_at: Array | None = None  # the draws at which that is being measured, until the next check
    holds_priors: bool = False  # against a misfit. A run that an earlier release began goes on by least squares
    noise_scale: float = 1.0  # with which the last fit counted its misfit
    loose_scale: float = 1.0  # with which it measured that misfit; see `least_misfit`
    phase: int = 0  # of a fit that is unfinished. The next cycle goes on from `fit`

    @property
    def count(self) -> int:
        return 0 if self.rows is None else len(self.rows)

    @property
    def is_full(self) -> bool:
        return self.rows is not None and len(self.rows) >= np.clip(_MOST_NUMBERS // self.rows.shape[1], 64, _MOST_ROWS)

    @property
    def is_fitting(self) -> bool:
        return self.phase > 0

    @property
    def needs_shift(self) -> bool:
        """It is measured each time that the first window's rows have doubled."""
        return self.count >= max(2 * self.shift_count, _FEWEST_ROWS) and self.mean is None and not self.is_fitting

    def prior(self, system: StateSpace) -> Prior:
        if self.mean is None or self.root is None:
            return system.prior(self.opening)
        return Prior.normal(self.mean, self.root, system.shared_slice)

    def record(self, system: StateSpace) -> Record:
        assert self.rows is not None
        rows, count = self.rows, len(system.sensor_names)
        drive = InputRamp(*np.hsplit(rows[:, 1 + count :], 4)) if system.input_names else None
        values = np.where(system.held_out, np.nan, rows[:, 1 : 1 + count])
        return Record(self.opening.start, rows[:, 0], values, drive, self.opening.earlier)

    def experiment(self, system: StateSpace) -> Experiment:
        return Experiment(system, self.record(system), self.prior(system), len(system.parameters))

    @property
    def shows_misfit(self) -> bool:
        """Whether the analyses' residuals are larger than noise, or follow each other."""
        count, squares, products = self.sums
        return squares > count + SIGNIFICANT * math.sqrt(2 * count) or products > SIGNIFICANT * math.sqrt(count)


@dataclass
class WindowRows:
    """A window, and the rows since it was last checked. It is never changed in place."""

    window: Window
    rows: tuple[Array, ...] = ()  # as in the window, followed by the standardised residuals

    def after(self, interval: Interval, values: Array, residuals: Array) -> WindowRows:
        ramp = () if interval.drive is None else vars(interval.drive).values()
        return WindowRows(self.window, (*self.rows, np.concatenate([(interval.end,), values, *ramp, residuals])))

    @property
    def rows_until_due(self) -> int:
        wait = 1 if self.window.is_fitting else min(int(_CHECK_GROWTH * self.window.count) + 1, _LONGEST_WAIT)
        return max(wait - len(self.rows), 0)

    def joined(self, system: StateSpace) -> Window:
        """The window with the waiting rows in it."""
        if not self.rows:
            return self.window
        window, (rows, residuals) = self.window, np.hsplit(np.array(self.rows), [-len(system.sensor_names)])
        used = ~np.isnan(residuals) & ~system.held_out
        residuals = np.where(used, residuals, 0)
        added = used.sum(), np.vdot(residuals, residuals), np.vdot(residuals[1:], residuals[:-1])
        count, squares, products = (float(old + new) for old, new in zip(window.sums, added, strict=True))
        rows = rows if window.rows is None else np.concatenate([window.rows, rows])
        return replace(window, rows=rows, sums=(count, squares, products))


class Restart(NamedTuple):
    posterior: Prior  # at the window's last row
    innovations: Innovations  # of the fit. They replace the filter's in the tests, since it was astray
    narrowed: Array | None  # as in `Revision`


def _checked(window: Window, system: StateSpace, belief: Belief) -> tuple[Window, Restart | None]:
    """The window after a check of the filter's belief, and the fit to restart from if that is needed."""
    is_suspect = window.strayed or window.shows_misfit
    if not window.is_fitting and not _may_be_fitted(window, is_suspect):
        return window, None
    part = system.shared_slice
    z_scores, std = belief.mean[part], np.sqrt(np.abs(_covariance(belief, part).diagonal()))
    if not window.is_fitting and not _needs_fit(window, z_scores, std, is_suspect):
        return window, None
    try:
        return _fitted(window, system, z_scores, std, is_suspect or window.is_fitting)
    except (ForecastError, np.linalg.LinAlgError):
        failed = replace(window, fit=None, fit_count=window.count, phase=0)
        return replace(failed, fit_z_scores=z_scores, fit_std=std), None


def _to_be_measured(window: Window, system: StateSpace, belief: Belief) -> Window:
    z_scores = np.clip(belief.mean[system.parameter_slice], -TRAINED_Z, TRAINED_Z)
    draws = np.zeros(window.prior(system).rank) if window.fit is None else window.fit
    return replace(window, shift_count=window.count, measured_at=np.r_[z_scores, draws[len(z_scores) :]])


def _shift(window: Window, system: StateSpace) -> Pieces:
    assert window.measured_at is not None
    return shift_in_pieces(window.experiment(system), window.measured_at, window.noise_scale)


def _may_be_fitted(window: Window, is_suspect: bool) -> bool:
    if not is_suspect and (window.count < _FEWEST_ROWS or np.max(window.fit_std) <= _LINEAR):
        return False
    # Fits must come less often where the model has noise, since each then needs a Kalman filter's pass.
    return window.count > (2 if window.disturbed else _SOONEST) * window.fit_count


def _needs_fit(window: Window, z_scores: Array, std: Array, is_suspect: bool) -> bool:
    moved = np.abs(z_scores - window.fit_z_scores)
    if is_suspect and not (window.strayed and (moved <= _FAR).all()):
        return True
    due = (std < window.fit_std / 2) | (window.count >= 2 * window.fit_count or window.is_full)
    return bool((due & (window.fit_std + is_suspect * moved > _LINEAR)).any())


class _CountingObjective(Objective):
    work = 0  # in rows

    def at(self, z: Array) -> Point:
        self.work += len(self.experiments[0].record) + _PASS_OVERHEAD
        return super().at(z)


def _fitted(
    window: Window, system: StateSpace, z_scores: Array, std: Array, is_suspect: bool
) -> tuple[Window, Restart | None]:
    count, experiment = len(z_scores), window.experiment(system)
    objective, prior = _CountingObjective([experiment], window.loose_scale), experiment.prior
    z = np.zeros(prior.rank) if window.fit is None else window.fit
    median, slopes = leading_draws(prior, system.shared_slice)

    def agrees(point: Point) -> bool:
        fitted = median + (point.z + point.newton_step)[:count] @ slopes
        return not is_suspect and bool(((np.abs(fitted - z_scores) < std) & (std < _TOO_WIDE * spread(point))).all())

    def spread(point: Point) -> Array:
        return np.linalg.norm(point.root[:, :count] @ slopes, axis=0)

    if not is_suspect:
        z = np.r_[np.linalg.lstsq(slopes.T, np.clip(z_scores, -TRAINED_Z, TRAINED_Z) - median)[0], z[count:]]
    objective.reweigh(z)
    start = objective.at(z)
    point = least_misfit(objective, start) if is_suspect else minimise(objective, start, stop=agrees)
    phase, window = window.phase, replace(window, fit_count=window.count, disturbed=experiment.is_disturbed, phase=0)
    window = replace(window, loose_scale=objective.noise_scale)
    if agrees(point):
        return replace(window, fit=point.z + point.newton_step, fit_z_scores=z_scores, fit_std=std), None
    if not window.is_full and phase < _DESCENDED and objective.work > _MOST_WORK:
        return replace(window, fit=point.z, phase=_DESCENDED), None
    if window.count <= _SEARCHED_ROWS and phase < _SEARCHED:
        point = minima(objective, point, starts=2)[0]
        if not window.is_full and objective.work > 2 * _MOST_WORK:
            return replace(window, fit=point.z, phase=_SEARCHED), None

    point = at_own_noise(objective, point)
    innovations, narrowed = experiment.innovations(point.z, point.root), None
    root = point.root
    if window.holds_priors and window.mean is None:  # a later window's prior holds readings with the same misfit
        scaled, (counted,) = with_misfit(Objective([experiment]), [point], InnovationTests.of(*innovations))
        point, own = at_own_noise(scaled, counted), slice(experiment.parameters)
        root = _with_firmer_prior(point, experiment.parameters, scaled.noise_scale)
        window = replace(window, noise_scale=scaled.noise_scale)
        narrowed = point.std[own] / np.linalg.norm(root[:, own], axis=0)
    fitted = median + point.z[:count] @ slopes
    restart = Restart(experiment.posterior_at_end(point.z, root), innovations, narrowed)
    return replace(window, strayed=True, fit=point.z, fit_z_scores=fitted, fit_std=spread(point)), restart


def _with_firmer_prior(point: Point, count: int, noise_scale: float) -> Array:
    """The root of the draws' covariance with which a filter goes on from a fit that counts a misfit.

    The filter keeps the sensors' own noise. Its parameters move as they would under `noise_scale` times that noise if
    their prior is so many times narrower. The field's band shrinks with their spread, so that has its limits.
    """
    if noise_scale == 1:
        return point.root
    variances, directions = np.linalg.eigh(point.covariance[:count, :count])
    added = np.minimum(noise_scale**2 - 1, (_FIRMEST**2 - 1) / np.maximum(variances, _EXACT)) * (variances < _SEEN)
    rows = np.pad((directions * np.sqrt(added)).T, ((0, 0), (0, len(point.z) - count)))
    return replace(point, slopes=np.vstack([point.slopes, rows])).root


def _covariance(belief: Belief, part: slice) -> Array:
    if not isinstance(belief, Ensemble):
        return belief.covariance[part, part]
    anomalies = centred(belief.members[:, part])[1]
    return anomalies.T @ anomalies
