"""One record's residuals as a function of the prior's draws z: parameters, sensor errors and initial state."""

import copy
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Prior
from romassim.core.interface.replaying import Replay
from romassim.core.intervals import Record
from romassim.core.statespace import StateSpace
from romassim.methods.blocks import MomentSeries
from romassim.methods.least_squares.decorrelation import Decorrelation
from romassim.methods.least_squares.departures import Departed, DepartureFilter, Gains
from romassim.methods.least_squares.disturbances import DisturbanceFilter, disturbances, gains_in
from romassim.methods.least_squares.record_noise import RecordNoise
from romassim.methods.least_squares.row_noise import log_determinant, variances_of, weighted, whitened
from romassim.methods.transform import compressed, root_of

_STEP = 1e-4  # for differences, in prior standard deviations: well above the tolerance of a nonlinear solve
_BLOCK_NUMBERS = 500_000  # of the trajectories that are held at once
_MARCHED_NUMBERS = 4_000_000


class Block(NamedTuple):
    """Some rows of a march. The arrays run over (rows, members, ...)."""

    rows: range
    states: Array  # without the model's noise; only those of the last row, unless all were asked for
    innovations: Array  # 0 where there is no reading
    noises: Array  # R, (rows, ...)
    covariances: list[Array]  # S, (rows, ...), for each member
    forecasts: list[Departed]  # of each filter of the departure from the states; the first member's comes first


class Innovations(NamedTuple):
    misses: Array  # (rows, sensors), NaN where there is no reading
    variances: Array  # that the misses should have
    slopes: Array  # of the predicted readings by the parameters, (rows, parameters, sensors)
    decorrelated: bool = False  # whether they are the fresh parts of a correlated noise


class Influence(NamedTuple):
    """What errors of the readings do to a fit. J holds the readings' slopes, and S their covariance."""

    gradients: Array  # Jᵀ S⁻¹ e for each error e, (errors, draws)
    total_square: float  # eᵀ S⁻¹ e for their sum
    of_other_noise: Array  # the covariance of Jᵀ S⁻¹ e, for the noise beyond the sensors' own


class Experiment:
    """The first `parameters` draws are the model's parameters. The weights are those of the last call to `reweigh`."""

    def __init__(self, system: StateSpace, record: Record, prior: Prior, parameters: int) -> None:
        self.system, self.record, self.prior, self.parameters = system, record, prior, parameters
        self.given_prior = prior  # a subclass may change `prior` as it goes
        self._means = np.empty((0, system.size))
        self._disturbances: Gains | None = None
        self._diagonal = system.diagonal_noise and not system.may_have_noise(record)
        self._decorrelated: tuple[Record, StateSpace, Decorrelation | None] | None = None
        self._known_noise: RecordNoise | None = None
        self._known_replay: Replay | None = None

    @property
    def decorrelation(self) -> Decorrelation | None:
        """None if all noise is white. It follows the `record` and the `system`, which a caller may replace."""
        known = self._decorrelated
        if known is None or known[0] is not self.record or known[1] is not self.system:
            correlation = self.system.offers.noise_correlation
            found = None if correlation is None or correlation.is_white else Decorrelation(self.record, correlation)
            known = self._decorrelated = self.record, self.system, found
        return known[2]

    @property
    def _noise(self) -> RecordNoise:
        known, system, record, means = self._known_noise, self.system, self.record, self._means
        if known is None or not (known.system is system and known.record is record and known.means is means):
            known = self._known_noise = RecordNoise(system, record, means, self.decorrelation, self._diagonal)
        return known

    @property
    def _replay(self) -> Replay:
        known, system, record = self._known_replay, self.system, self.record
        if known is None or not known.serves(system, record):
            known = self._known_replay = system.offers.replay(record)
        return known

    @property
    def is_disturbed(self) -> bool:
        """Whether the model has noise of its own."""
        return self._disturbances is not None

    def reweigh(self, z: Array) -> None:
        """Take the noise of the sensors and of the model as they are along the trajectory of z."""
        self._disturbances = None
        self._means = self._path(z)
        if self.system.may_have_noise(self.record):
            noises = (R for rows in self._blocks(1) for R in self._noise.at(rows))
            self._disturbances = disturbances(self.system, self.record, self._means, noises, self.decorrelation)

    def linearise(self, z: Array) -> Array:
        """A triangle T with the same TᵀT as [J r]: the whitened residuals r at z, and the model's slopes J there."""
        triangle = np.zeros((len(z) + 1, len(z) + 1))
        for block in self.march(self._stencil(z)):
            # With the members first, each is one long row, and that is the order in which LAPACK works.
            residuals = self._residuals(block).swapaxes(0, 1).reshape(len(block.covariances), -1)
            columns = np.hstack([triangle.T, np.vstack([-self._slopes(residuals), residuals[:1]])])
            triangle = compressed(columns.T)
        return triangle

    def squares(self, draws: Array) -> Array:
        """The sum of the squared whitened residuals for each row of draws."""
        return sum((self._squares(block) for block in self.march(draws)), np.zeros(()))

    def innovations(self, z: Array, root: Array) -> Innovations:
        """Without model noise, they are the misses of a free run. rootᵀ root is the covariance of the draws."""
        covariance, count, parts = root.T @ root, self.parameters, []
        # How all draws follow each parameter, given the readings.
        following = np.linalg.lstsq(covariance[:count, :count], covariance[:count], rcond=0)[0]
        for block in self.march(self._stencil(z)):
            # Copies, as a view would keep its whole block alive.
            miss, variance = block.innovations[:, 0].copy(), variances_of(block.covariances[0]).copy()
            parts.append((miss, variance, -following @ self._slopes(block.innovations)))
        misses, variances, slopes = map(np.concatenate, zip(*parts, strict=True))
        misses = np.where(np.isnan(self.record.values), np.nan, misses)
        return Innovations(misses, variances, slopes, self.decorrelation is not None)

    def fresh_misses(self, z: Array) -> tuple[Array, Array]:
        """The misses and the variances of the `innovations`, which take only one run of the model."""
        blocks = self.march(z[None])
        parts = ((block.innovations[:, 0].copy(), variances_of(block.covariances[0]).copy()) for block in blocks)
        misses, variances = map(np.concatenate, zip(*parts, strict=True))
        return np.where(np.isnan(self.record.values), np.nan, misses), variances

    def fresh_share(self, rows: range) -> Array | float:
        """Of each sensor's own variance, the share that is new in each reading."""
        return 1.0 if self.decorrelation is None else 1 - self.decorrelation.kept[rows.start : rows.stop] ** 2

    def free_misses(self, z: Array, root: Array, innovations: Innovations | None = None) -> Innovations:
        """Those by which a run checks itself. Here they are the `innovations`, which may be known already."""
        return innovations or self.innovations(z, root)

    def predictions(self, z: Array) -> tuple[Array, Array]:
        """For every sensor and row, what it should read given the readings before, and the variance of that.

        No part of a correlated noise is expected here.
        """
        predicted, variances = [], []
        for block in self.march(z[None], keeps_states=True):
            part, states = self.record[block.rows.start : block.rows.stop], block.states.copy()
            variances.append(self._noise.variances(block.rows, states[:, 0]))
            for place, departure, P in zip(*block.forecasts[0], strict=True) if block.forecasts else ():
                states[place] += departure
                H = self.system.observation_matrix(states[place, 0], float(part.times[place]))
                variances[-1][place] += np.vecdot(H @ P, H)
            predicted.append(self._replay.observed(states, block.rows)[:, 0])
        return np.concatenate(predicted), np.concatenate(variances)

    def influence(self, z: Array, errors: Array, own_variance: Array | None) -> Influence:
        """`errors` is (errors, rows, sensors). `own_variance` is that of each sensor, or None if it has no other."""
        stencil = self._stencil(z)
        gradients, square, other = np.zeros((len(errors), len(z))), 0.0, np.zeros((len(z), len(z)))
        for block in self.march(np.vstack([stencil, np.tile(z, (len(errors), 1))]), errors):
            S = block.covariances[0]
            gains = weighted(-self._slopes(block.innovations[:, : len(stencil)]), S)
            seen = block.innovations[:, len(stencil) :] - block.innovations[:, :1]
            gradients += (seen @ gains.mT).sum(axis=0)
            total = seen.sum(axis=1, keepdims=True)
            square += float(np.vecdot(weighted(total, S), total).sum())
            if own_variance is not None:
                R = block.noises.copy()
                variances_of(R)[:] -= own_variance * self.fresh_share(block.rows)
                other += ((gains * R[:, None] if self._diagonal else gains @ R) @ gains.mT).sum(axis=0)
        return Influence(gradients, square, other)

    def with_values(self, values: Array) -> "Experiment":
        """The same experiment and weights, with other readings in the same places."""
        other = copy.copy(self)
        other.record = self.record.with_values(values)
        return other

    def log_normaliser(self) -> float:
        """The part of the log-likelihood that does not depend on the residuals."""
        logs = 0.0
        for rows in self._blocks(1):
            S = self._noise.at(rows)
            if self._disturbances is not None:
                S = gains_in(self._disturbances, rows).innovation_covariances(S)
            logs += log_determinant(S)
        return -float(logs + np.count_nonzero(~np.isnan(self.record.values)) * np.log(2 * np.pi)) / 2

    def posterior_at_end(self, z: Array, root: Array) -> Prior:
        """The vector at the last row, for draws that are normal about z with the covariance rootᵀ root."""
        stencil = self._stencil(z)
        filters = self._filters(stencil)
        (block,) = deque(self.march(stencil, filters=filters), maxlen=1)
        members, own_root = block.states[-1], np.zeros((0, self.system.size))
        if filters and len(block.rows) - 1 in block.forecasts[0].places:
            own = slice(self.system.size)
            members, own_root = members + filters[0].means[:, own], root_of(filters[0].covariance[own, own])
        return Prior.normal(members[0], np.vstack([root @ self._slopes(members), own_root]), self.system.shared_slice)

    def beliefs(self, z: Array, root: Array) -> Iterator[tuple[MomentSeries, MomentSeries]]:
        """For the same draws, the vectors at some rows at a time: before their readings, and given all of them."""

        def moments(rows: range, states: Array, departures: Sequence[Departed]) -> Iterator[MomentSeries]:
            states, times = states.copy() if departures else states, self.record.times[rows.start : rows.stop]
            for each, departed in zip(filters, departures, strict=True):
                states[np.ix_(departed.places, each.members)] += departed.means
            for first in range(0, len(rows), length):
                part = slice(first, first + length)
                spreads = root @ self._slopes(states[part])
                covariances = np.ascontiguousarray(spreads.mT) @ spreads
                for places, _, added in departures[:1]:
                    is_here = (places >= first) & (places < part.stop)
                    covariances[places[is_here] - first] += added[is_here]
                yield MomentSeries(times[part], states[part, 0], covariances)

        stencil = self._stencil(z)
        filters = self._passes(stencil)
        smoothed = [each.smoothed() for each in filters]
        length = max(_BLOCK_NUMBERS // max(self.system.size, self.record.values.shape[1]) ** 2, 1)
        for rows, states in self._trajectories(self.prior.realise(stencil)):
            if filters:
                before, after = zip(*map(next, smoothed), strict=True)
                yield from zip(moments(rows, states, before), moments(rows, states, after), strict=True)
            else:
                yield from ((series, series) for series in moments(rows, states, ()))

    def march(
        self,
        draws: Array,
        errors: Array | None = None,
        filters: Sequence[DepartureFilter] | None = None,
        keeps_states: bool = False,
    ) -> Iterator[Block]:
        """Run the model for each row of draws. The last ones meet the readings with these `errors` added.

        The misses go through the `filters`, which are by default the experiment's own.
        """
        filters = self._filters(draws) if filters is None else filters
        decorrelation, last = self.decorrelation, None
        for rows, states, readings in self._runs(self.prior.realise(draws), keeps_states):
            values, R = self.record.values[rows.start : rows.stop, None], self._noise.at(rows)
            misses = np.subtract(np.where(is_missing := np.isnan(values), 0, values), readings, out=readings)
            if errors is not None:
                misses[:, len(draws) - len(errors) :] += errors[:, rows.start : rows.stop].swapaxes(0, 1)
            if is_missing.any():
                misses *= ~is_missing
            if decorrelation is not None:
                misses, last = decorrelation.of_block(rows, misses, last)
            covariances, forecasts = dict[int, Array](), []
            for each in filters:
                gains, forecast = each.filtered(rows, misses, R)
                covariances |= dict.fromkeys(each.members.tolist(), gains.innovation_covariances(R))
                forecasts.append(forecast)
            yield Block(rows, states, misses, R, [covariances.get(k, R) for k in range(len(draws))], forecasts)

    def _filters(self, draws: Array, looks_back: bool = False) -> Sequence[DepartureFilter]:
        """Of the departure from the draws' trajectories, if there can be any."""
        if self._disturbances is None:
            return []
        return [DisturbanceFilter(self._disturbances, len(draws), looks_back, self.system.size)]

    def _passes(self, draws: Array, errors: Array | None = None) -> Sequence[DepartureFilter]:
        """The same once they have taken the whole record, ready to look back."""
        filters = self._filters(draws, looks_back=True)
        if filters:
            deque(self.march(draws, errors, filters), maxlen=0)
        return filters

    def _squares(self, block: Block) -> Array:
        residuals = self._residuals(block)
        return np.einsum("kms,kms->m", residuals, residuals)

    def _residuals(self, block: Block) -> Array:
        """The innovations, whitened. Sensors without any reading may be left out."""
        if block.forecasts:
            return whitened(block.innovations, block.covariances[0])
        return self._noise.whitened(block.rows, block.innovations)

    def _path(self, z: Array) -> Array:
        """The vector at the prior's time and at each row."""
        start = self.prior.realise(z[None])
        return np.concatenate([start, *(states[:, 0] for _, states in self._trajectories(start))])

    def _runs(self, members: Array, keeps_states: bool) -> Iterator[tuple[range, Array, Array]]:
        """For each block, the states as a `Block` has them, and what the sensors read."""
        if keeps_states or self.system.map_size:
            for rows, states in self._trajectories(members):
                yield rows, states, self._replay.observed(states, rows)
            return
        for rows in self._blocks(len(members)):
            readings, members = self._replay.readings(members, rows)
            yield rows, members[None], readings

    def _trajectories(self, members: Array) -> Iterator[tuple[range, Array]]:
        """A model with maps is slow to start, so it marches several blocks at once."""
        blocks = list(self._blocks(len(members)))
        count = max(_MARCHED_NUMBERS // (len(blocks[0]) * members.size), 1) if self.system.map_size else 1
        for first in range(0, len(blocks), count):
            group, start = blocks[first : first + count], blocks[first].start
            states = self._replay.vectors(members, range(start, group[-1].stop))
            members = states[-1]
            yield from ((rows, states[rows.start - start : rows.stop - start]) for rows in group)

    def _blocks(self, members: int) -> Iterator[range]:
        length = max(self._block_length(members), 1)
        return (range(first, min(first + length, len(self.record))) for first in range(0, len(self.record), length))

    def _block_length(self, members: int) -> int:
        sensors = self.record.values.shape[1]
        of_noise = 0 if self._diagonal else sensors**2
        return _BLOCK_NUMBERS // max(members * (self.system.size + sensors), of_noise)

    def _stencil(self, z: Array) -> Array:
        """z, a step up in each draw, and a step down in each parameter, in which the model is furthest from linear."""
        steps = _STEP * np.eye(len(z))
        return z + np.vstack([np.zeros(len(z)), steps, -steps[: self.parameters]])

    def _slopes(self, values: Array) -> Array:
        """From values over (..., stencil, n), their derivatives over (..., draws, n)."""
        count, rank = self.parameters, self.prior.rank
        slopes = (values[..., 1 : rank + 1, :] - values[..., :1, :]) / _STEP
        slopes[..., :count, :] = (values[..., 1 : count + 1, :] - values[..., rank + 1 :, :]) / (2 * _STEP)
        return slopes


def leading_draws(prior: Prior, part: slice) -> tuple[Array, Array]:
    """The parameters' z-scores are `median + draws @ slopes`, for as many of the prior's first draws as they are."""
    z_scores = prior.realise(np.eye(part.stop - part.start + 1, prior.rank, k=-1))[:, part]
    return z_scores[0], z_scores[1:] - z_scores[0]
