"""The scenarios for training and validation. Their inputs are made up, unless the model is built for some logs.

Training is the same for every seed, so that a case always gets the same sensors. The seed draws the validation runs.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np
from scipy.special import ndtri

from romassim.core.arrays import Array
from romassim.core.maps import Maps
from romassim.core.parameters import Parameters
from romassim.fem.full import FullModel
from romassim.fem.terms import Conditions, MeasuredInput, Stepping, held_names
from romassim.reduction.runs.snapshots import Scenario
from romassim.reduction.runs.sobol import sobol_points
from romassim.reduction.runs.timetable import LoggedSignals, Timetable

TRAINED_Z = 3.3  # training reaches the priors' quantiles 0.05% and 99.95%
RESPONSE_WEIGHT = 0.02  # of a response to one load in a POD, where a run has an `importance` of up to 1
_MANY_LOADS = 12
_WAVES = 12
_STAIRS = 10  # of a made-up input that is held
_INITIAL_MODES = 8


@dataclass(frozen=True)
class Sampler:
    parameters: Parameters
    inputs: Mapping[str, MeasuredInput]
    stepping: Stepping
    initial_rank: int
    maps: Maps = field(default_factory=Maps)
    logs: tuple[LoggedSignals, ...] = ()

    @cached_property
    def timetable(self) -> Timetable | None:
        return Timetable.of(self.logs, self.stepping) if self.logs else None

    @property
    def is_certain(self) -> bool:
        """Whether every scenario is the same."""
        return not (len(self.parameters) or self.inputs or self.initial_rank or self.maps)

    def wide(self, count: int, rng: np.random.Generator) -> Scenario:
        return self.scenario(self.parameters.named(self.wide_z_scores(count, rng)), count, rng)

    def wide_z_scores(self, count: int, rng: np.random.Generator) -> Array:
        """Z-scores (count, parameters): the priors' medians, then an even sample stretched to ±`TRAINED_Z`."""
        z_scores = self._z_scores(count - 1, rng)
        if count > 2:
            low, high = z_scores.min(axis=0), z_scores.max(axis=0)
            z_scores = TRAINED_Z * np.where(z_scores > 0, z_scores / np.abs(high), z_scores / np.abs(low))
        return np.vstack([np.zeros(len(self.parameters)), z_scores])

    def typical(self, count: int, rng: np.random.Generator) -> Scenario:
        """An even sample of the priors."""
        z_scores = np.clip(self._z_scores(count, rng), -TRAINED_Z, TRAINED_Z)
        return self.scenario(self.parameters.named(z_scores), count, rng)

    def scenario(self, parameters: Mapping[str, Any], count: int, rng: np.random.Generator) -> Scenario:
        """The maps that are not among the `parameters` are drawn from their priors.

        With logs, every other member has one's inputs. The rest keep the model fit for other uses.
        """
        timetable = self.timetable
        times = self.stepping.times() if timetable is None else timetable.times
        parameters = {**self.maps.named(rng.standard_normal((count, len(self.maps)))), **parameters}
        inputs = {name: s.low + (s.high - s.low) * self._signals(times, count, rng) for name, s in self.inputs.items()}
        held = held_names(self.inputs, self.stepping)
        inputs |= {name: _in_stairs(times, inputs[name]) for name in held}
        for member, logged in zip(range(0, count, 2), cycle(timetable.inputs if timetable else ()), strict=False):
            for name, values in logged.items():
                inputs[name][:, member] = values
        conditions = Conditions(times, parameters, inputs, even=timetable is None, held=held)
        return Scenario(conditions, rng.standard_normal((count, self.initial_rank)))

    def with_whole_maps(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        """As a truth has them: with the modes that no estimator sees."""
        parameters = self.maps.completed(scenario.conditions.parameters, rng)
        return replace(scenario, conditions=replace(scenario.conditions, parameters=parameters))

    def reference(self) -> Conditions:
        """The priors' medians and the middle of the inputs' ranges, up to half the training time."""
        middles = {name: np.full((2, 1), (s.low + s.high) / 2) for name, s in self.inputs.items()}
        medians = self.parameters.named(np.zeros((1, len(self.parameters))))
        medians |= {name: each.prior.value(np.zeros(1)) for name, each in self.maps.items.items()}
        return Conditions(np.array([0, self.stepping.end / 2]), medians, middles)

    def _z_scores(self, count: int, rng: np.random.Generator) -> Array:
        if not len(self.parameters) or not count:
            return np.zeros((count, len(self.parameters)))
        return ndtri(np.clip(sobol_points(count, len(self.parameters), rng), 1e-9, 1 - 1e-9))

    def _signals(self, times: Array, count: int, rng: np.random.Generator) -> Array:
        """Between 0 and 1, with waves from a few steps to twice the training time, the slow ones larger."""
        if self.stepping.step is None:
            return np.tile(rng.uniform(size=count), (len(times), 1))
        slowest = 2 * self.stepping.end
        fastest = min(8 * max(self.stepping.step, self.stepping.input_step), slowest)
        periods = np.geomspace(fastest, slowest, _WAVES)[:, None]
        periods = periods * rng.uniform(0.8, 1.25, (_WAVES, count))
        amplitudes = periods / np.linalg.norm(periods, axis=0)
        phases = rng.uniform(0, 2 * np.pi, periods.shape)
        waves = zip(amplitudes**0.75, periods, phases, strict=True)
        signal = sum(size * np.sin(2 * np.pi * times[:, None] / period + phase) for size, period, phase in waves)
        return (1 + np.tanh(0.7 * signal)) / 2


def _in_stairs(times: Array, values: Array) -> Array:
    """Signals (times, members) that keep some of their values for a while, and jump between them."""
    stairs = np.maximum(np.ceil(_STAIRS * times / times[-1] - 1e-9), 1)
    return values[np.searchsorted(stairs, stairs)]


def importance(z_scores: Array) -> Array:
    """The weight of each wide sample in a POD. The tails must be covered, but most values lie nearer the middle."""
    mean_z_squared = np.vecdot(z_scores, z_scores) / max(z_scores.shape[1], 1)
    return 1 / (1 + mean_z_squared**2)


def responses(model: FullModel, conditions: Conditions, liftings: Array, state: Array) -> Array:
    """How each load, lifting and leading initial mode moves the free unknowns, from one step to far beyond training.

    Trajectories alone would lose a small load beside a large one, and a log that runs longer than they do.
    """
    step, end, scope = model.stepping.step, model.stepping.end, conditions.scope(slice(-1, None))
    M, A = (model.matrix(model.of(role), scope, state) for role in ("mass", "stiffness"))
    loads = [term.part for term in model.of("load") if term.points is None]
    stored = [M @ row for row in (*liftings, *model.initial_root[:_INITIAL_MODES])] if step else []
    if not loads and not stored:
        return np.empty((0, model.size))
    forcing, free, found = np.array([*loads, *stored]).T, model.free, []
    for dt in [*_shorter_steps(model.stepping), step, np.sqrt(step * end), 10 * end] if step else [1.0]:
        fields = np.zeros_like(forcing)
        fields[free] = model.solver(M + dt * A, briefly=forcing.shape[1] < _MANY_LOADS).solve(forcing[free])
        found.append(fields.T)
    return np.vstack(found)


def _shorter_steps(stepping: Stepping) -> list[float]:
    """One for each decade between the model's step and the logs' closest rows."""
    assert stepping.step is not None
    if 0 < stepping.shortest < stepping.step / 2:
        decades = math.ceil(math.log10(stepping.step / stepping.shortest))
        return np.geomspace(stepping.shortest / 3, stepping.step, decades + 1, endpoint=False).tolist()
    # A step that the user did not choose says nothing of the log, whose rows may be much closer.
    return [stepping.step / 10] if stepping.input_step else []
