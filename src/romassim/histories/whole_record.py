"""A record's least-squares problem when some inputs are unknown.

The model runs with trial histories, which `reweigh` moves to the smoothed ones, and a Kalman filter integrates out the
departure from them. So the cost is the marginal likelihood: the squared innovations, and the logarithms of their
variances. Without those, a fit would pull each parameter towards where the history is small. For the same reason the
roughness is fitted with the parameters: its logarithm replaces the draws for a history's first value and rate.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Moments, Prior
from romassim.core.errors import ForecastError
from romassim.core.intervals import Record
from romassim.core.statespace import StateSpace
from romassim.histories.smoother import HistorySmoother, Linearisation, knots_of
from romassim.methods.least_squares.departures import Departed
from romassim.methods.least_squares.experiment import Block, Experiment, Innovations
from romassim.methods.least_squares.row_noise import log_determinant, variances_of
from romassim.methods.transform import compressed
from romassim.model.heat_system import HeatSystem

_BLOCK_NUMBERS = 400_000
_LOG_STD, _LOG_LIMIT = 3.0, 9.0  # of the roughness's logarithm about its last estimate: for a draw of 1, and at most
_ROUNDS, _ROUGHNESS_ROUNDS = 12, 25
_SETTLED = 0.05  # a trial history is good enough when it is within this share of the band's standard deviation
_SMALL_GAIN = 0.1  # of twice the log-likelihood
_VERY_ROUGH = 1e6  # times the roughness: so much that the smoothness of a history tells nothing


def experiment_of(system: StateSpace, record: Record, prior: Prior) -> Experiment:
    if system.offers.has_histories:
        return HistoryExperiment(cast(HeatSystem, system), record, prior)
    return Experiment(system, record, prior, len(system.parameters))


class HistoryExperiment(Experiment):
    """In its `beliefs`, the histories' places in the vector hold their departures from the `trial`."""

    system: HeatSystem

    def __init__(self, system: HeatSystem, record: Record, prior: Prior) -> None:
        assert record.drive is not None
        root = prior.root()
        places = np.r_[system.history_places, system.blocks.history_rates]
        self._own = np.abs(root[:, places]).argmax(axis=0)  # their draws
        self._start_root = root[self._own]
        self._stand_ins = record.drive.start[0, system.histories]
        super().__init__(system, record, prior, len(system.parameters))
        self._diagonal = False
        span, squares = record.times[-1] - record.start or 1.0, system.history_ranges**2
        self._log_roughness = np.log(np.column_stack([squares / span, squares / (span / 30) ** 3]))
        self._knots = np.zeros(0, int), np.zeros(0, int)
        self._linearised: dict[bytes, Linearisation] = {}
        self._move_to(np.tile(self._stand_ins, (len(record), 1)))

    @property
    def trial(self) -> Array:
        """The trial histories at the rows, (rows, histories)."""
        assert self.record.drive is not None
        return self.record.drive.end[:, self.system.histories]

    def reweigh(self, z: Array) -> None:
        """Gauss and Newton's method on the histories, with the roughness that is likeliest at each step."""
        places = self.system.history_places
        self._run(z)
        for _ in range(_ROUNDS):
            self._fit_roughness(z)
            parts = [(means[:, 0, places], P[:, places, places]) for _, means, P in self._smoothed(z[None])]
            change, variance = map(np.concatenate, zip(*parts, strict=True))
            before, target = self.trial, self._near_range(self.trial + change)
            if np.mean((target - before) ** 2 / np.maximum(variance, 1e-300)) < _SETTLED**2:
                return
            for share in (1, 0.3, 0.1, 0):
                self._move_to(before + share * (target - before))
                try:
                    self._run(z)
                    break
                except (ForecastError, np.linalg.LinAlgError):
                    if not share:
                        raise

    def linearise(self, z: Array) -> Array:
        """The variances enter as Fisher's scoring has them, and the last entry makes up the true cost."""
        triangle, cost = np.zeros((len(z) + 1, len(z) + 1)), 0.0
        for block in self.march(self._stencil(z)):
            W = np.linalg.inv(np.linalg.cholesky(block.covariances[0]))
            residuals = block.innovations @ W.mT
            parts = [np.concatenate([-self._slopes(residuals), residuals[:, :1]], axis=1)]
            if self.parameters:
                sizes = np.stack([(W @ S @ W.mT).reshape(len(W), -1) for S in block.covariances], axis=1)
                surprise = (residuals[:, 0, :, None] * residuals[:, :1]).reshape(len(W), 1, -1) - sizes[:, :1]
                parts.append(np.concatenate([self._slopes(sizes), surprise], axis=1) / 2**0.5)
            triangle = compressed(np.vstack([triangle, *(part.mT.reshape(-1, len(z) + 1) for part in parts)]))
            cost += _cost(block, 0)
        triangle[-1, -1] = np.sqrt(np.maximum(cost - np.sum(triangle[:-1, -1] ** 2), 0))
        return triangle

    def free_misses(self, z: Array, root: Array, innovations: Innovations | None = None) -> Innovations:
        """Of the model with the smoothed histories."""
        H, misses, departures, variances = self.system.fixed_observation, [], [], []
        assert H is not None
        for block, departed in zip(self.march(z[None], filters=()), self._smoothed(z[None]), strict=True):
            misses.append(block.innovations[:, 0])
            departures.append(departed.means[:, 0] @ H.T)
            variances.append(variances_of(block.noises).copy())
        explained, decorrelation = np.concatenate(departures), self.decorrelation
        explained = explained if decorrelation is None else decorrelation.of_record(explained)
        found = np.where(np.isnan(self.record.values), np.nan, np.concatenate(misses) - explained)
        slopes = np.zeros((len(found), 0, len(H)))
        return Innovations(found, np.concatenate(variances), slopes, decorrelation is not None)

    def history_shift(self, z: Array, errors: Array) -> Array:
        """How far errors of the readings (rows, sensors) move the smoothed histories."""
        blocks = self._smoothed(np.array([z, z]), errors[None])
        return np.concatenate([np.diff(each.means[..., self.system.history_places], axis=1)[:, 0] for each in blocks])

    def information(self, z: Array, histories_known: bool) -> Array:
        """JᵀJ of the draws: if the histories were known, or else from what no history at all could imitate."""
        stencil, total = self._stencil(z), np.zeros((len(z), len(z)))
        filters = [] if histories_known else [self._smoother(z, np.arange(len(stencil)), False, _VERY_ROUGH)]
        for block in self.march(stencil, filters=filters):
            slopes = self._slopes(block.innovations)
            total += (slopes @ np.linalg.solve(block.covariances[0], slopes.mT)).sum(axis=0)
        return total

    def _move_to(self, trial: Array) -> None:
        system, ramp, given = self.system, self.record.drive, self.given_prior
        assert ramp is not None
        start, end = ramp.start.copy(), ramp.end.copy()
        start[:, system.histories], end[:, system.histories] = np.vstack([trial[:1], trial[:-1]]), trial
        self.record = replace(self.record, drive=replace(ramp, start=start, end=end))
        count = len(system.histories)
        first_std = self._start_root[:count, system.history_places].diagonal()
        self._start_draws = np.r_[(trial[0] - self._stand_ins) / first_std, np.zeros(count)]

        def realise(draws: Array) -> Array:
            draws = draws.copy()
            draws[:, self._own] = self._start_draws
            members = given.realise(draws)
            members[:, system.history_places] = 0
            return members

        self.prior = Prior(given.rank, realise)

    def _near_range(self, histories: Array) -> Array:
        """A trial stays near its range and keeps its sign, as an htc must. The departure takes what lies beyond."""
        widths = self.system.history_ranges
        low, high = self._stand_ins - widths / 2, self._stand_ins + widths / 2
        return np.clip(histories, np.where(low < -1e-9 * widths, low - widths, 0), high + widths)

    def _run(self, z: Array) -> None:
        self._means = self._path(z)
        if not np.isfinite(self._means).all():
            raise ForecastError("it became NaN or infinite")
        self._knots, self._linearised = knots_of(self.record, self._means[:, : self.system.state_size]), {}

    def _fit_roughness(self, z: Array) -> None:
        """MacKay's fixed point, with steps that grow while they keep their direction."""
        blocks = list(self.march(z[None], filters=()))
        last, boost = np.zeros_like(self._log_roughness), np.ones_like(self._log_roughness)
        for _ in range(_ROUGHNESS_ROUNDS):
            smoother = self._smoother(z, np.arange(1), looks_back=True)
            for block in blocks:
                smoother.filtered(block.rows, block.innovations.copy(), block.noises)
            found, expected = (np.maximum(each, 1e-12) for each in smoother.scores())
            step = np.log(found / expected)
            if np.sum((found - expected) * step) < _SMALL_GAIN:
                return
            boost = np.where(step * last > 0, np.minimum(1.6 * boost, 8), np.maximum(boost / 2, 1))
            self._log_roughness, last = self._log_roughness + np.clip(boost * step, -4, 4), step

    def _smoother(self, z: Array, members: Array, looks_back: bool, factor: float = 1.0) -> HistorySmoother:
        log_roughness = self._log_roughness
        if self.parameters:
            log_roughness = log_roughness + np.clip(_LOG_STD * z[self._own].reshape(2, -1).T, -_LOG_LIMIT, _LOG_LIMIT)
        start = Moments(-self._start_draws @ self._start_root, self._start_root.T @ self._start_root)
        roughness = factor * np.exp(log_roughness)
        return HistorySmoother(self._linearisation(z), roughness, start, members, looks_back, self.decorrelation)

    def _linearisation(self, z: Array) -> Linearisation:
        """Those of the last stencil's parameters are kept."""
        scores = z[: self.parameters]
        if (key := scores.tobytes()) not in self._linearised:
            is_followed = (self._means[self._knots[0][0], self.system.parameter_slice] == scores).all()
            path = self._means if is_followed else self._path(z)
            self._linearised = dict(list(self._linearised.items())[-2 * self.parameters - 1 :])
            self._linearised[key] = Linearisation.at(self.system, self.record, self._knots, path[self._knots[0]])
        return self._linearised[key]

    def _filters(self, draws: Array, looks_back: bool = False) -> list[HistorySmoother]:
        """Members with the same parameters and roughness share one."""
        groups: dict[bytes, list[int]] = {}
        for member, z in enumerate(draws[:, np.r_[: self.parameters, self._own] if self.parameters else []]):
            groups.setdefault(z.tobytes(), []).append(member)
        return [self._smoother(draws[members[0]], np.array(members), looks_back) for members in groups.values()]

    def _smoothed(self, draws: Array, errors: Array | None = None) -> Iterator[Departed]:
        """Each block's departures given all readings, for draws that share a filter."""
        return (smoothed for _, smoothed in self._passes(draws, errors)[0].smoothed())

    def _squares(self, block: Block) -> Array:
        return np.array([_cost(block, member) for member in range(len(block.covariances))])

    def _block_length(self, members: int) -> int:
        """The same for any members, so that passes can be compared."""
        size = max(self.system.size, self.record.values.shape[1])
        return _BLOCK_NUMBERS // (size * max(size, self.prior.rank))


def _cost(block: Block, member: int) -> float:
    S, misses = block.covariances[member], block.innovations[:, member]
    logs = log_determinant(S) - log_determinant(block.noises)
    return float(np.vdot(misses, np.linalg.solve(S, misses[..., None])) + logs)
