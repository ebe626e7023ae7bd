"""Ensemble Kalman inversion of a whole run."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble, Prior
from romassim.core.errors import InputError
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods.base import Method
from romassim.methods.ensemble.common import centred, departures, members_of
from romassim.methods.history import History, appended, entries
from romassim.methods.noise import whiten
from romassim.methods.settings import Members, Runs
from romassim.methods.transform import Transform, compressed

_MOST_PRECISION_GAIN = 4.0  # an adaptive step adds at most this multiple of the precision that the ensemble has
_MOST_STEPS = 60

Event = Interval | tuple[Reading, Array]  # a reading comes with the whitener of its noise


@dataclass(frozen=True)
class EKIState:
    """The prior's members, an ETKF's members as the interim estimate, and every interval and reading so far."""

    initial: Array
    members: Array
    events: History = ()


@dataclass(frozen=True)
class EKI(Method):
    """Ensemble Kalman inversion (Iglesias, Law and Stuart 2013) of the initial state and the parameters.

    All readings are assimilated at once, several times over with R / hₖ and Σ hₖ = 1, and the members run the whole
    record anew each time. The updates are square-root ones. While readings still come, the estimate is an ETKF's.

    The run's diagnostics are the residuals of the final fit. It refuses model noise, drifting parameters and uncertain
    inputs, and cannot fit a long run of a chaotic model.

    members: the size of the ensemble.
    steps: that many equal hₖ, which is ES-MDA (Emerick and Reynolds 2013). By default each hₖ is as large as it can be
        without dividing a variance by more than 5.
    """

    name = "eki"
    tempers = False
    refits = True
    members: Members = 64
    _: KW_ONLY
    steps: Runs | None = None

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> EKIState:
        members = prior.ensemble(self.members, rng).members
        return EKIState(members, members)

    def forecast(self, state: EKIState, system: StateSpace, interval: Interval, rng: Generator) -> EKIState:
        if (Q := system.model_noise(interval, state.members.mean(axis=0))) is not None and Q.values.any():
            raise InputError(
                "eki fits the initial state and the parameters of an exact model, but this one has noise "
                "(Q, a drift or uncertain inputs): use ienks or 4dvar."
            )
        return EKIState(state.initial, system.advance(state.members, interval), appended(state.events, interval))

    def analyse(self, state: EKIState, system: StateSpace, reading: Reading, rng: Generator) -> EKIState:
        mean, X, Y, d, W = departures(state.members, system, reading)
        members = members_of(*Transform(Y).analysis(mean, X, d))
        return EKIState(state.initial, members, appended(state.events, (reading, W)))

    def belief(self, state: EKIState) -> Belief:
        return Ensemble(state.members)

    def hindsight(self, state: EKIState, system: StateSpace) -> Sequence[tuple[float, Belief]]:
        events, members, remaining = entries(state.events), state.initial, 1.0
        for left in range(self.steps or _MOST_STEPS, 0, -1):
            misfit, Y = centred(_misfits(members, events, system))
            share = remaining / left if self.steps or left == 1 else _adaptive_share(Y, remaining)
            members = members_of(*Transform(np.sqrt(share) * Y).analysis(*centred(members), -np.sqrt(share) * misfit))
            remaining -= share
            if remaining <= 0:
                break
        ends = {event.end: after for event, after in _replay(members, events, system) if isinstance(event, Interval)}
        return [(time, Ensemble(after)) for time, after in ({0.0: members} | ends).items()]


def _replay(members: Array, events: Sequence[Event], system: StateSpace) -> Iterator[tuple[Event, Array]]:
    """Each event, with the members after it."""
    for event in events:
        members = system.advance(members, event) if isinstance(event, Interval) else members
        yield event, members


def _misfits(initial: Array, events: Sequence[Event], system: StateSpace) -> Array:
    """Each member's whitened H(x) − y over the whole record, compressed to no more columns than there are members."""
    count = len(initial)
    columns, width = [np.zeros((count, 1))], 1
    for event, members in _replay(initial, events, system):
        if not isinstance(event, Interval):
            reading, W = event
            columns.append(whiten(system.predict(members, reading) - reading.values, W))
            width += len(reading.values)
        if width > 20 * count:  # an update sees only the rows' inner products
            columns, width = [compressed(np.hstack(columns).T).T], count
    return np.hstack(columns)


def _adaptive_share(Y: Array, remaining: float) -> float:
    largest_gain = np.linalg.norm(Y, 2) ** 2
    return remaining if largest_gain * remaining <= _MOST_PRECISION_GAIN else _MOST_PRECISION_GAIN / largest_gain
