"""The departure of a state from a run with trial histories, as a linear Gaussian model.

A history's value takes a random walk, which suits jumps, and so does its rate, which suits ramps and curves. It is
straight between the log's rows. Its band allows for wiggles too quick for the sensors, so it is wide for a history
without any.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Moments
from romassim.core.intervals import InputRamp, Record
from romassim.methods.fast_paths import c_array
from romassim.methods.least_squares.decorrelation import Decorrelation
from romassim.methods.least_squares.departures import DepartureFilter, Transitions
from romassim.model.heat_system import HeatSystem
from romassim.model.roughness import roughness_roots

_MOST_KNOTS = 128
_EQUAL_SPAN = 1e-9  # lengths that differ by this share differ only by rounding
_NUMBERS_AT_ONCE = 30_000  # of the members that are stepped together
_SAME_SPAN = 0.04  # intervals whose lengths differ by this share may have the same knot


def knots_of(record: Record, means: Array) -> tuple[Array, Array]:
    """The rows at which the model is linearised, and which of them stands for each row.

    The residuals come from the model itself, so a coarse linearisation only slows the iteration a little.
    """
    spans = record.durations
    moves = np.cumsum(np.linalg.norm(np.diff(means, axis=0), axis=1))
    progress = (np.arange(len(spans)) / len(spans) + moves / (moves[-1] or 1)) / 2
    kinds = np.round(np.log(np.maximum(spans, 1e-300) / (np.median(spans) or 1)) / _SAME_SPAN)
    stretches = (progress * max(_MOST_KNOTS // len(np.unique(kinds)), 8)).astype(int)
    keys = np.arange(len(spans)) if len(spans) <= _MOST_KNOTS else kinds * 2 * _MOST_KNOTS + stretches
    _, owners, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.argsort(owners, kind="stable")[np.cumsum(counts) - counts // 2 - 1], owners


def _alike(system: HeatSystem, spans: Array) -> Iterator[Array]:
    """Groups of knots that can be stepped together, as if their intervals were one."""
    kinds = np.arange(len(spans))
    if not system.model.depends_on_time:
        kinds = np.round(np.log(np.maximum(spans, 1e-300)) / _EQUAL_SPAN)
    for kind in np.unique(kinds):
        group = np.flatnonzero(kinds == kind)
        yield from np.array_split(group, min(1 + len(group) * system.size**2 // _NUMBERS_AT_ONCE, len(group)))


@dataclass(frozen=True)
class Linearisation:
    """F at the knots, with every input's error held over the interval, and the responses to its value at the end."""

    system: HeatSystem
    record: Record
    owners: Array
    F: Array
    responses: Array

    @classmethod
    def at(cls, system: HeatSystem, record: Record, knots: tuple[Array, Array], vectors: Array) -> Linearisation:
        """`vectors` are those at the start of each knot's interval."""
        F = np.tile(np.eye(system.size), (len(vectors), 1, 1))
        responses = np.zeros((len(vectors), len(system.input_names), system.size))
        ramp = record.drive
        assert ramp is not None
        for group in _alike(system, record.durations[knots[0]]):
            rows = knots[0][group]
            if system.moves_in(interval := record.interval(int(rows[0]))):
                held = InputRamp(ramp.start[rows], ramp.end[rows], np.ones_like(ramp.carry[0]), ramp.variance[rows[0]])
                interval = replace(interval, drive=held)
                F[group] = system.linearise_each(vectors[group], interval)[1]
                responses[group] = system.end_responses(interval, vectors[group])
        return cls(system, record, knots[1], F, responses)

    def transitions(self, rows: range, roughness: Array) -> Transitions:
        """The noise of the histories comes first, and the forcing undoes the trial histories' steps."""
        system, part, owners = self.system, self.record[rows.start : rows.stop], self.owners[rows.start : rows.stop]
        ramp, spans, F, responses = part.drive, part.durations, self.F[owners], self.responses[owners]
        assert ramp is not None and system.fixed_observation is not None
        rates, errors = system.blocks.history_rates, system.blocks.input_errors
        own, variance = responses[:, system.histories], system.input_variance(ramp) * (spans > 0)[:, None]
        roots = [roughness_roots(roughness, spans, own, rates).reshape(len(F), -1, system.size)]
        if variance.any():
            # A held input's new error acts only from the interval's end on.
            effects = np.where(system.is_held[:, None], responses, F[..., errors].mT)
            roots.append(np.sqrt(variance)[..., None] * effects)
        roots.append(np.sqrt(spans)[:, None, None] * system.diffusion)
        lost = 1 - ramp.carry
        lost[:, system.histories] = 0
        F[..., errors] -= (lost[..., None] * responses).mT
        F[..., rates] = (spans[:, None, None] * own).mT + np.eye(system.size)[:, rates]
        forcing = (ramp.start - ramp.end)[:, None, system.histories] @ own
        H = np.multiply(system.fixed_observation, ~np.isnan(part.values)[..., None], order="C")
        return Transitions(np.arange(len(F)), F, c_array(forcing), np.concatenate(roots, axis=1), H)


class HistorySmoother(DepartureFilter):
    """For one roughness. The `start` holds the mean and the covariance of the departure at the prior's time."""

    compiles = True

    def __init__(
        self,
        model: Linearisation,
        roughness: Array,
        start: Moments,
        members: Array,
        looks_back: bool,
        decorrelation: Decorrelation | None,
    ) -> None:
        self._model, self._roughness, self._decorrelation = model, roughness, decorrelation
        self._added = (0, len(decorrelation.sensors) if decorrelation else 0)
        mean, covariance = np.pad(start.mean, self._added), np.pad(start.covariance, self._added)
        super().__init__(members, mean, covariance, looks_back, len(start.mean))

    def transitions(self, rows: range) -> Transitions:
        places, F, forcing, roots, H = plain = self._model.transitions(rows, self._roughness)
        if self._decorrelation is None:
            return plain
        F, H = self._decorrelation.extended(np.array(rows), F, H, np.asarray(self._model.system.fixed_observation))
        forcing, roots = (np.pad(each, ((0, 0), (0, 0), self._added)) for each in (forcing, roots))
        return Transitions(places, F, forcing, roots, H)

    def scores(self) -> tuple[Array, Array]:
        """For each roughness, a and b such that the log-likelihood's slope by its logarithm is (a − b) / 2."""
        found, expected = np.zeros((2, self._roughness.size // 2, 3))
        for _, transitions, (gradients, curvatures) in self.backwards():
            own = transitions.noise_roots[:, : found.size]
            found += np.square(own @ gradients[:, 0, :, None]).sum(axis=0).reshape(found.shape)
            expected += np.vecdot(own @ curvatures, own).sum(axis=0).reshape(found.shape)
        return np.add.reduceat(found, [0, 1], axis=1), np.add.reduceat(expected, [0, 1], axis=1)
