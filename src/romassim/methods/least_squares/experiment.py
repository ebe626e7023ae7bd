"""One record's residuals as a function of the prior's draws z: parameters, sensor errors and initial state."""

import copy
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeVar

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
from romassim.methods.least_squares.row_noise import (
    log_determinant,
    row_noises,
    variances_of,
    weighted,
    whitened,
    whitened_by,
    whiteners,
)
from romassim.methods.transform import compressed, root_of

_STEP = 1e-4  # for differences, in prior standard deviations: well above the tolerance of a nonlinear solve
_BLOCK_NUMBERS = 500_000  # of the trajectories that are held at once
_MARCHED_NUMBERS = 4_000_000
_KEPT_NUMBERS = 32_000_000  # of the noise, which every pass needs again
# An exact sensor gets a noise that differences still resolve: a share of its own largest reading, and a smaller one of
# the largest term in its prediction, which may cancel.
_FINEST_NOISE, _FINEST_TERM = 1e-7, 1e-8

T = TypeVar("T")


class Block(NamedTuple):
    """Some rows of a march. The arrays run over (rows, members, ...)."""

    rows: range
    states: Array  # without the model's noise; only those of the last row, unless all were asked for
    innovations: Array  # 0 where there is no reading
    noises: Array  # R, (rows, ...)
    covariances: list[Array]  # S, (rows, ...), for each member
    forecasts: list[Departed]  # of each filter of the departure from the states; the first member's comes first
    whiteners: Array | None = None  # of the first member's S, if they are known

    @property
    def residuals(self) -> Array:
        """The innovations, whitened."""
        if self.whiteners is None:
            return whitened(self.innovations, self.covariances[0])
        return whitened_by(self.innovations, self.whiteners)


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
        self._floor = np.zeros(0)  # of each sensor's variance
        self._diagonal = system.diagonal_noise and not system.may_have_noise(record)
        self._kept: dict[str, tuple[tuple[object, ...], Any]] = {}

    @property
    def decorrelation(self) -> Decorrelation | None:
        """None if all noise is white."""

        def found() -> Decorrelation | None:
            correlation = self.system.offers.noise_correlation
            return None if correlation is None or correlation.is_white else Decorrelation(self.record, correlation)

        return self._while("decorrelation", (self.record, self.system), found)

    @property
    def is_disturbed(self) -> bool:
        """Whether the model has noise of its own."""
        return self._disturbances is not None

    def reweigh(self, z: Array) -> None:
        """Take the noise of the sensors and of the model as they are along the trajectory of z."""
        self._disturbances = None
        self._follow(z)
        if self.system.may_have_noise(self.record):
            noises = (R for rows in self._blocks(1) for R in self._noises(rows))
            self._disturbances = disturbances(self.system, self.record, self._means, noises, self.decorrelation)

    def linearise(self, z: Array) -> Array:
        """A triangle T with the same TᵀT as [J r]: the whitened residuals r at z, and the model's slopes J there."""
        triangle = np.zeros((len(z) + 1, len(z) + 1))
        for block in self.march(self._stencil(z)):
            # With the members first, each is one long row, and that is the order in which LAPACK works.
            residuals = block.residuals[..., self._is_in_use].swapaxes(0, 1).reshape(len(block.covariances), -1)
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
            variances.append(variances_of(self._sensor_noises(part, states[:, 0])) + self._floor)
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
            S = self._noises(rows)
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
            values, R = self.record.values[rows.start : rows.stop, None], self._noises(rows)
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
            S = [covariances.get(k, R) for k in range(len(draws))]
            yield Block(rows, states, misses, R, S, forecasts, None if filters else self._whiteners(rows))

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
        residuals = block.residuals
        return np.einsum("kms,kms->m", residuals, residuals)

    def _follow(self, z: Array) -> None:
        """Take the trajectory of z as the one along which the noise is judged."""
        self._means = self._path(z)
        finest = _FINEST_NOISE * np.fmax.reduce(np.abs(self.record.values), axis=0, initial=0)
        if (H := self.system.fixed_observation) is not None:
            finest = np.fmax(finest, _FINEST_TERM * (abs(H) @ np.abs(self._means).max(axis=0)))
        self._floor = np.where(finest > 0, finest, max(finest.max(), 1e-100)) ** 2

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

    def _while(self, name: str, unchanged: tuple[object, ...], work_out: Callable[[], T]) -> T:
        """The result is kept while those objects are the same. A caller may replace the `record` or the `system`."""
        known = self._kept.get(name)
        if known is None or any(old is not new for old, new in zip(known[0], unchanged, strict=True)):
            known = unchanged, work_out()
            self._kept = self._kept | {name: known}  # a copy of the experiment must not see it
        return known[1]

    def __getstate__(self) -> dict[str, Any]:
        """A worker can work it out sooner than receive it."""
        return vars(self) | {"_kept": {}}

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    @property
    def _replay(self) -> Replay:
        record, system = self.record, self.system
        return self._while("replay", (record.times, record.drive, system), lambda: system.offers.replay(record))

    @property
    def _is_in_use(self) -> Array | slice:
        """Which sensors have any reading."""
        is_in_use: Any = self._while("in use", (self.record,), lambda: ~np.isnan(self.record.values).all(axis=0))
        return slice(None) if is_in_use.all() else is_in_use

    @property
    def _whole_noises(self) -> Array | None:
        """R for all rows, unless that is too large to keep."""
        rows, sensors = self.record.values.shape
        if rows * sensors * (1 if self._diagonal else sensors) > _KEPT_NUMBERS:
            return None
        unchanged = self.record, self.system, self._means
        return self._while("noises", unchanged, lambda: np.concatenate([*map(self._new_noises, self._blocks(1))]))

    def _whiteners(self, rows: range) -> Array | None:
        if (R := self._whole_noises) is None:
            return None
        return self._while("whiteners", (R,), lambda: whiteners(R))[rows.start : rows.stop]

    def _noises(self, rows: range) -> Array:
        """R for each row, with a 1 alone in the row and the column of a sensor without a reading."""
        return self._new_noises(rows) if (R := self._whole_noises) is None else R[rows.start : rows.stop]

    def _new_noises(self, rows: range) -> Array:
        part = self.record[rows.start : rows.stop]
        used = ~np.isnan(part.values)
        R = self._sensor_noises(part, self._means[rows.start + 1 : rows.stop + 1])
        if self.decorrelation is not None:
            R = self.decorrelation.noises(rows, R)
        R = R * used if self._diagonal else R * used[:, None] * used[..., None]
        diagonal = variances_of(R)
        diagonal += np.where(used, self._floor + 1e-12 * diagonal, 1)
        return R

    def _sensor_noises(self, part: Record, means: Array) -> Array:
        return row_noises(self.system, part, means, as_matrices=not self._diagonal)


def leading_draws(prior: Prior, part: slice) -> tuple[Array, Array]:
    """The parameters' z-scores are `median + draws @ slopes`, for as many of the prior's first draws as they are."""
    z_scores = prior.realise(np.eye(part.stop - part.start + 1, prior.rank, k=-1))[:, part]
    return z_scores[0], z_scores[1:] - z_scores[0]
