"""Filters on the reduced model, with PBDW's update term taking up what that model cannot explain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble, Moments, Prior
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods.ensemble.etkf import ETKF
from romassim.methods.kalman import bank
from romassim.methods.kalman.recursions import propagated
from romassim.methods.pbdw.pbdw import ExtendedMethod, recovery_of, sensors_of
from romassim.methods.settings import Members, Positive

# A row for each filter: how large its update term may be, as a share of how much the field varies over the prior; how
# many times `memory` the term lasts; and whether it comes from a hidden source, and so builds up as heat spreads.
_SIZES, _LIFETIMES, _IS_SOURCE = np.array(
    [
        [0.0, 1, False],
        [0.003, 1, False],
        [0.03, 1, False],
        [0.3, 1, False],
        [0.03, 100, True],
        [0.3, 100, True],
        [0.3, 10, True],
    ]
).T
# The prior weight of each filter but the first, and a floor under it so that a filter can regain weight later.
_PRIOR_ODDS = 0.005
_LEAST_LOG_ODDS = -30.0
_UNSEEN_SHAPES = 8  # that the sensors do not see once they have settled, but do see while they build up
_STRAYED = 3.0  # prior standard deviations between a filter's parameters and a fit's


@dataclass(frozen=True)
class FilterBank:
    """One Kalman filter for each kind of update term, on the system's vector followed by η."""

    means: Array
    covariances: Array
    odds: Array  # logarithms; the largest is 0
    update: UpdateSpace
    parameters: tuple[int, ...] = ()  # their places in the vector

    @cached_property
    def weights(self) -> Array:
        return bank.weights_of(self.odds)

    @cached_property
    def mixture(self) -> Moments:
        """Of the system's vector."""
        weights, lift = self.weights, self.update.lift
        mean = weights.dot(self.means)
        apart = self.means - mean
        P = weights.dot(self.covariances.reshape(len(weights), -1)).reshape(len(mean), -1)
        P += (weights * apart.T).dot(apart)
        unseen = weights.dot(_SIZES[: len(weights)] ** 2) * self.update.unseen
        return Moments(lift.dot(mean), lift.dot(P).dot(lift.T) + unseen)


@dataclass(frozen=True)
class UpdateSpace:
    """A priori, the update term is the steady response to a random heat source. In an energy-orthonormal basis that
    has the mass matrix as its covariance. η holds the part that the sensors see and the leading shapes of the rest, in
    standard normal terms."""

    lift: Array  # takes a filter's vector to the system's, adding the update term to the state
    unseen: Array  # the covariance of the rest, for an update size of 1
    # Whether η ends with one more number: the share of the time step's error that the readings show, 1 in a real log.
    has_step_error: bool = False

    @classmethod
    def of(cls, system: StateSpace) -> UpdateSpace:
        recovery, H = recovery_of(system), system.fixed_observation
        assert H is not None
        B = recovery.mass * np.outer(recovery.free, recovery.free)
        B = np.pad(B * recovery.variation**2 / np.sum(recovery.mass * B), (0, system.size - system.state_size))
        H = H[~system.held_out]
        variances, directions = np.linalg.eigh(H @ B @ H.T)
        kept = variances > 1e-12 * variances.max(initial=0)
        shapes = B @ H.T @ directions[:, kept] / np.sqrt(variances[kept])
        if not system.steady:
            variances, directions = np.linalg.eigh(B - shapes @ shapes.T)
            kept = (variances > 1e-12 * B.trace()) & (np.arange(len(B)) >= len(B) - _UNSEEN_SHAPES)
            shapes = np.hstack([shapes, directions[:, kept] * np.sqrt(variances[kept])])
        has_step_error = system.offers.knows_numerical_errors and not system.steady
        lift = np.hstack([np.eye(system.size), shapes, np.zeros((system.size, int(has_step_error)))])
        return cls(lift, B - shapes @ shapes.T, has_step_error)

    @property
    def term(self) -> slice:
        """Where the coordinates of the update term lie in a filter's vector."""
        return slice(len(self.lift), self.lift.shape[1] - self.has_step_error)

    @cached_property
    def changes(self) -> Array:
        """For each filter, how its vector moves with the term's coordinates, (filters, vector, term).

        The term of a source is its steady response. The temperature cannot jump to that, so the model's state takes
        the opposite change, which then dies away by the model's own dynamics, with the filter's own parameters.
        """
        changes = np.tile(np.eye(self.lift.shape[1])[:, self.term], (len(_SIZES), 1, 1))
        changes[_IS_SOURCE > 0, : len(self.lift)] = -self.lift[:, self.term]
        return changes


@dataclass(frozen=True, kw_only=True)
class PBDWKalman(ExtendedMethod):
    """The main hybrid: an extended Kalman filter carries the reduced coordinates, the parameters and PBDW's η.

    The field is the reduced model's plus the update term η. How large that term may be is not known, so filters that
    assume different sizes, from none upwards, run side by side and are weighted by the likelihood of their innovations.
    Each uses every reading once. The run has two estimates of the parameters, the model's alone and that with the
    update term, and goes by the one whose intervals are narrower once each has been widened by its own misfit.

    A run records `model_trust`, the weight of the filter without η, and `update_size`, the weighted mean size of η as a
    share of the field's variation. `update_term` is η at the last row, in kelvin: positive where the model lacks heat.

    memory: the time constant, in seconds, with which the update term decays. By default it is the training time.
    """

    name = "pbdw-kf"
    figure_names = ("model_trust", "update_size")
    memory: Positive | None = None

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> FilterBank:
        count = np.count_nonzero(_IS_SOURCE == 0) if system.steady else len(_SIZES)  # at rest the two kinds are one
        return _bank_of(system, prior, UpdateSpace.of(system), int(count))

    def forecast(self, state: FilterBank, system: StateSpace, interval: Interval, rng: Generator) -> FilterBank:
        size, update, count = system.size, state.update, len(state.means)
        memory = self.memory or recovery_of(system).duration or np.inf
        kept = np.exp((interval.start - interval.end) / memory / _LIFETIMES[:count])[:, None, None]
        fading = (kept - 1) * update.changes[:count]
        means = state.means + np.vecdot(fading, state.means[:, None, update.term])

        F, start = np.tile(np.eye(means.shape[1]), (count, 1, 1)), means[:, :size].copy()
        means[:, :size], F[:, :size, :size] = system.linearise_each(start, interval)
        if update.has_step_error:
            F[1:, :size, -1] = system.offers.with_finer_steps().advance(start[1:], interval) - means[1:, :size]
            means[1:, :size] += means[1:, -1:] * F[1:, :size, -1]
        response = F @ update.changes[:count]
        F[..., update.term] += (kept - 1) * response
        P = propagated(state.covariances, F)
        P += ((1 - kept**2) * _SIZES[:count, None, None] ** 2 * response) @ response.mT
        if (Q := system.model_noise(interval, state.weights @ state.means[:, :size])) is not None:
            P[:, :size, :size] += Q.matrix
        return FilterBank(means, P, state.odds, state.update, state.parameters)

    def analyse(self, state: FilterBank, system: StateSpace, reading: Reading, rng: Generator) -> FilterBank:
        H = system.sensitivity(state.means[0, : system.size], reading) @ state.update.lift
        analysis = bank.analysed(state.means, state.covariances, H, reading, reference=int(_SIZES.argmax()))
        odds = bank.reweighed(state.odds, analysis, _LEAST_LOG_ODDS)
        return FilterBank(analysis.means, analysis.covariances, odds, state.update, state.parameters)

    def belief(self, state: FilterBank) -> Belief:
        """The moments of the mixture, in which every filter has the parameters of the first."""
        if not state.parameters:
            return state.mixture
        part, size = slice(state.parameters[0], state.parameters[-1] + 1), len(state.update.lift)
        mean, P, first = state.mixture.mean.copy(), state.mixture.covariance.copy(), state.covariances[0]
        P[part] = state.weights[0] * first[part, :size]
        P[:, part] = P[part].T
        mean[part], P[part, part] = state.means[0, part], first[part, part]
        return Moments(mean, P)

    def rival_belief(self, state: FilterBank) -> Belief | None:
        return state.mixture if state.parameters else None

    def correction(self, state: FilterBank) -> Array:
        size = len(state.update.lift)
        return state.update.lift[:, size:] @ (state.weights @ state.means[:, size:])

    def model_belief(self, state: FilterBank) -> Belief | None:
        size = len(state.update.lift)
        return Moments(state.means[0, :size], state.covariances[0, :size, :size]) if state.parameters else None

    @property
    def restarts(self) -> bool:
        return True

    def restart(self, state: FilterBank, system: StateSpace, posterior: Prior, rng: Generator) -> FilterBank:
        """The fit has no update term, so it replaces the first filter, and another only if that has strayed far."""
        fresh, part = _bank_of(system, posterior, state.update, len(state.means)), system.parameter_slice
        taken = np.abs(state.means - fresh.means)[:, part].max(axis=1) > _STRAYED
        # Under a strong hidden source it is the fit that lies far off.
        taken &= (state.odds <= state.odds[0]) | (np.abs(state.means[:, part]).max(axis=1) > _STRAYED + 1)
        taken[0] = True
        means = np.where(taken[:, None], fresh.means, state.means)
        covariances = np.where(taken[:, None, None], fresh.covariances, state.covariances)
        return replace(fresh, means=means, covariances=covariances, odds=state.odds)

    def figures(self, state: FilterBank) -> tuple[float, ...]:
        return state.weights[0], state.weights.dot(_SIZES[: len(state.weights)])


def _bank_of(system: StateSpace, prior: Prior, update: UpdateSpace, count: int) -> FilterBank:
    """The first `count` filters. A source may be there from the start, but any other term must grow from 0."""
    moments, extra = prior.moments(), update.lift.shape[1] - system.size
    changes = (update.changes * (_SIZES * (system.steady or _IS_SOURCE))[:, None, None])[:count]
    P = np.pad(moments.covariance, (0, extra)) + changes @ changes.mT
    if update.has_step_error:
        P[1:, -1, -1] = 1
    means, odds = np.tile(np.pad(moments.mean, (0, extra)), (count, 1)), np.log([1] + [_PRIOR_ODDS] * (count - 1))
    return FilterBank(means, P, odds, update, tuple(range(system.size)[system.parameter_slice]))


@dataclass(frozen=True)
class CorrectedEnsemble:
    inner: Ensemble
    corrected: Ensemble | None = None


@dataclass(frozen=True)
class PBDWEnKF(ExtendedMethod):
    """A reduced ensemble filter whose members each get the smallest correction that matches their perturbed reading.

    The correction is X⁻¹ Lᵀ A⁻¹ (y + εᵢ − H xᵢ), smallest in the energy norm. It goes into the field and not into the
    next forecast, so the reading is not counted twice.

    members: the size of the ensemble.
    inflation: multiplies the anomalies (members less their mean) at each analysis. "adaptive" learns the factor.
    """

    name = "pbdw-enkf"
    members: Members = 64
    inflation: Positive | str = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._filter  # noqa: B018  (refuses any text but "adaptive")

    @cached_property
    def _filter(self) -> ETKF:
        return ETKF(self.members, self.inflation)

    @property
    def restarts(self) -> bool:
        return self._filter.restarts

    def check(self, system: StateSpace) -> None:
        super().check(system)
        self._filter.check(system)

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> CorrectedEnsemble:
        return CorrectedEnsemble(self._filter.start(system, prior, rng))

    def forecast(
        self, state: CorrectedEnsemble, system: StateSpace, interval: Interval, rng: Generator
    ) -> CorrectedEnsemble:
        return CorrectedEnsemble(self._filter.forecast(state.inner, system, interval, rng))

    def analyse(
        self, state: CorrectedEnsemble, system: StateSpace, reading: Reading, rng: Generator
    ) -> CorrectedEnsemble:
        inner = self._filter.analyse(state.inner, system, reading, rng)
        std = np.sqrt(recovery_of(system).noise[sensors_of(reading)])
        noise = rng.standard_normal((self.members, len(std))) * std
        misfit = reading.values + noise - noise.mean(axis=0) - system.predict(inner.members, reading)
        representers = system.sensitivity(inner.mean, reading)[:, : system.state_size] * recovery_of(system).free
        members = inner.members.copy()
        members[:, : system.state_size] += np.linalg.lstsq(representers, misfit.T, rcond=1e-10)[0].T
        return CorrectedEnsemble(inner, Ensemble(members))

    def belief(self, state: CorrectedEnsemble) -> Belief:
        return state.corrected or state.inner
