"""The multifidelity ensemble filter, after Popov, Mou, Sandu and Iliescu (2021)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.linalg import helmert

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble, Prior
from romassim.core.covariance import Covariance
from romassim.core.errors import InputError
from romassim.core.statespace import Interval, PairedStateSpace, Reading, StateSpace, Surrogate
from romassim.methods.base import Method
from romassim.methods.ensemble.common import centred, departures, members_of
from romassim.methods.ensemble.sampling import with_noise
from romassim.methods.inflation import inflated_root
from romassim.methods.settings import Count, Members, Positive
from romassim.methods.transform import Transform


@dataclass(frozen=True)
class MultifidelityState:
    reduced: Array
    errors: Array  # for each reduced member, the full-order state less its own
    interval: Interval
    unsampled: float  # the share of the reduced model's error that `errors` may still miss
    combined: Ensemble


@dataclass(frozen=True)
class MFEnKF(Method):
    """A multifidelity ensemble filter: a few full-order members correct many reduced ones.

    Before each forecast, the full-order members X are laid out as a simplex along the ensemble's leading directions,
    the parameters first. Each has a reduced control U, so X − U samples the reduced model's error. Regressed on those
    directions, it corrects every reduced member, as a control variate. The analysis is the ETKF's, on the corrected
    members. So the mean and the slopes are the full-order model's, and the curvature and the rank the reduced one's.

    It pays when more is uncertain than the full-order members can span. If p parameters are all that is unknown, an
    ETKF with p + 1 full-order members is as good. The run's state is the field at the nodes.

    members: the number of reduced members.
    inflation: multiplies the members' distances from their mean at each analysis.
    full_members: the number of full-order members, at most `members`.
    """

    name = "mfenkf"
    space = "both"
    members: Members = 64
    inflation: Positive = 1.0
    full_members: Count = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.full_members > self.members:
            raise InputError(f"mfenkf: full_members must be from 1 to {self.members}, not {self.full_members}.")

    def check(self, system: StateSpace) -> None:
        if not isinstance(system, PairedStateSpace):
            raise InputError("mfenkf needs a full-order model and its reduced twin, and a System is only one model.")

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> MultifidelityState:
        full, fields, size = prior.ensemble(self.members, rng).members, _surrogate(system).fields, system.state_size
        states = np.linalg.lstsq(fields.T, full[:, :size].T)[0].T
        reduced, errors = np.hstack([states, full[:, size:]]), full[:, :size] - states @ fields
        return _combined_state(system, reduced, errors, Interval(0, 0), 0)

    def forecast(
        self, state: MultifidelityState, system: StateSpace, interval: Interval, rng: Generator
    ) -> MultifidelityState:
        cheap, count = _surrogate(system), self.full_members
        mean, X = centred(state.reduced)
        directions = _leading_directions(X[:, cheap.system.parameter_slice], X, count - 1)
        simplex = helmert(count).T[:, : directions.shape[1]] * np.sqrt(count)  # zero mean, unit covariance
        controls, (error, E) = mean + simplex @ (directions.T @ X), centred(state.errors)
        full = _lifted(cheap, controls)
        full[:, : system.state_size] += error + simplex @ (directions.T @ E)

        advanced = cheap.system.advance(np.vstack([controls, state.reduced]), interval)
        sampled = (system.advance(full, interval) - _lifted(cheap, advanced[:count]))[:, : system.state_size]
        errors = members_of(sampled.mean(axis=0), directions @ (simplex.T @ sampled / count))
        reduced = with_noise(advanced[count:], cheap.system.model_noise(interval, mean), cheap.system, rng)
        # The error is not sampled outside those directions: there it is as large as the spread, relative to the prior's
        # for a parameter and to the mean for the state.
        outside, size = np.square(X - directions @ (directions.T @ X)).sum(axis=0), cheap.system.state_size
        of_state = outside[:size].sum() / max(mean[:size] @ mean[:size], np.finfo(float).tiny)
        unsampled = min(max(outside[cheap.system.parameter_slice].max(initial=0), of_state), 1)
        return _combined_state(system, reduced, errors, interval, unsampled)

    def analyse(
        self, state: MultifidelityState, system: StateSpace, reading: Reading, rng: Generator
    ) -> MultifidelityState:
        cheap, mean = _surrogate(system).system, state.reduced.mean(axis=0).copy
        measured = cheap.sensor_noise(state.interval, mean).matrix - system.sensor_noise(state.interval, mean).matrix
        if reading.sensors is not None:
            measured = measured[np.ix_(reading.sensors, reading.sensors)]
        R = Covariance("matrix", reading.noise.matrix + state.unsampled * measured)
        _, _, Y, d, _ = departures(state.combined.members, system, replace(reading, noise=R))
        transform = Transform(Y)
        (reduced, X), (error, E) = (transform.analysis(*centred(each), d) for each in (state.reduced, state.errors))
        reduced = members_of(reduced, inflated_root(X, self.inflation, cheap))
        errors = members_of(error, self.inflation * E)
        return _combined_state(system, reduced, errors, state.interval, state.unsampled)

    def belief(self, state: MultifidelityState) -> Belief:
        return state.combined


def _leading_directions(z_scores: Array, X: Array, count: int) -> Array:
    """At most `count` orthonormal mixtures of the members: the z-scores' principal ones, then the rest's."""
    found = np.empty((len(X), 0))
    for anomalies in (z_scores, X):
        mixtures, sizes, _ = np.linalg.svd(anomalies - found @ (found.T @ anomalies), full_matrices=False)
        found = np.hstack([found, mixtures[:, sizes > 1e-8 * np.linalg.norm(anomalies)]])
    return found[:, :count]


def _combined_state(
    system: StateSpace, reduced: Array, errors: Array, interval: Interval, unsampled: float
) -> MultifidelityState:
    combined = _lifted(_surrogate(system), reduced)
    combined[:, : system.state_size] += errors
    return MultifidelityState(reduced, errors, interval, float(unsampled), Ensemble(combined))


def _surrogate(system: StateSpace) -> Surrogate:
    assert isinstance(system, PairedStateSpace)
    return system.surrogate


def _lifted(cheap: Surrogate, members: Array) -> Array:
    return np.hstack([members[:, : len(cheap.fields)] @ cheap.fields, members[:, len(cheap.fields) :]])
