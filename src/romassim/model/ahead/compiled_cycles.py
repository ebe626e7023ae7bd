"""Lay out a linear reduced model for `cycles_kernel`, and run the ETKF over a stretch of rows with it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble, Moments
from romassim.core.covariance import Covariance
from romassim.core.intervals import Record
from romassim.core.kernels.compiling import kernel
from romassim.core.parameters import Distribution, LogNormal, Normal
from romassim.diagnostics.moments import condenses
from romassim.fem.stepping.programs import Program, curve_tables
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import Conditions
from romassim.methods.base import Method
from romassim.methods.blocks import Stretch
from romassim.methods.ensemble.common import InflatedEnsemble
from romassim.methods.ensemble.etkf import ETKF
from romassim.methods.fast_paths import c_array
from romassim.methods.transform import STIFF
from romassim.reduction.models.reduced import ReducedModel

NORMAL, LOG_NORMAL, UNIFORM = range(3)
_MOST_NUMBERS = 200_000  # of the members of one stretch, and of the states within one interval


class Coefficients(NamedTuple):
    """The terms' coefficients, as programs whose variables are the parameters, the inputs and the time."""

    steps: Array
    bounds: Array  # where each term's steps begin
    slots: Array
    curve_starts: Array
    curves: Array
    depth: int
    priors: Array  # for each parameter, its kind and two numbers


class Marching(NamedTuple):
    """As for `march_numpy`, with the θ of each part of a step and its share of the step."""

    matrices: Array
    masses: int
    loads: Array
    varying: bool
    thetas: Array
    shares: Array
    first_error: int  # where the inputs' errors begin in the vector
    is_held: Array


class Sensing(NamedTuple):
    """H, and the `ReductionError` that is added to the sensors' noise."""

    H: Array
    held_out: Array
    amplitude_rows: Array
    growth: float
    reach: float
    error_covariance: Array


class CompiledCycles:
    """It draws no random numbers and changes nothing, so the loop may discard rows that it has run."""

    def __init__(self, system: Any, members: int, function: Any) -> None:
        model, error = system.data.reduced, system.data.error
        one_step = Stages.of(model.stepping, Conditions(np.array([0.0, 1.0])))
        (matrices, masses, loads), varying = model.kernel_parts(system.input_names)
        first_error = system.blocks.input_errors.start
        assert system.fixed_observation is not None
        self._tables = (
            _coefficients(system),
            Marching(matrices, masses, loads, varying, one_step.thetas, one_step.lengths, first_error, system.is_held),
            Sensing(
                c_array(system.fixed_observation),
                c_array(system.held_out),
                c_array(error.amplitude_rows),
                float(error.growth),
                float(error.reach),
                c_array(error.sensor_covariance),
            ),
        )
        self._function = function
        self.most_rows = max(_MOST_NUMBERS // (members * system.size), 1)
        self._most_steps = self.most_rows // len(one_step)
        # Compiled now, since the first call after an installation takes some seconds.
        nothing = Record(0.0, np.empty(0), np.empty((0, len(system.sensor_names))))
        self(system, InflatedEnsemble(np.zeros((members, system.size))), nothing)

    @classmethod
    def of(cls, system: Any, method: Method) -> CompiledCycles | None:
        """None where only single cycles will do."""
        if not (isinstance(method, ETKF) and method.may_compile(system) and method.additive is None):
            return None
        if not _suits(system) or len(system.sensor_names) >= method.members:
            return None
        function = kernel("romassim.model.ahead.cycles_kernel", "etkf_cycles")
        return None if function is None else cls(system, method.members, function)

    def __call__(self, system: Any, state: InflatedEnsemble, record: Record) -> Stretch | None:
        """The rows up to the first that needs the plain path, if any. The inputs must have no gaps."""
        durations, drive = record.times - np.concatenate([[record.start], record.times[:-1]]), record.drive
        counts = system.model.stepping.counts(durations)
        weights = system.data.error.persistence(durations) * np.full(len(record), 1.0 * system.settings.reduction_error)
        starts, ends = (drive.start, drive.end) if drive else (np.empty((len(record), 0)),) * 2
        rows = (*map(c_array, (record.times, record.values, starts, ends)), counts, weights)
        count, members, means, covariances, readings, noises = self._function(
            *self._tables,
            rows,
            float(record.start),
            c_array(state.members),
            c_array(system.noise_variance),
            self._most_steps,
            STIFF,
        )
        if not count:
            return None

        def beliefs(kind: int) -> list[Belief]:
            if condenses(system, state):
                return [Moments(*pair) for pair in zip(means[kind, :count], covariances[kind], strict=False)]
            return [Ensemble(each) for each in members[kind, :count]]

        return Stretch(
            record,
            count,
            forecasts=beliefs(0),
            analyses=beliefs(1),
            forecast_readings=readings[0],
            analysis_readings=readings[1],
            noises=[Covariance("matrix", R) for R in noises[:count]],
            noise_variances=noises.diagonal(axis1=1, axis2=2),
            state_after=lambda row: InflatedEnsemble(members[1, row].copy(), None, state.inflation),
        )


def _suits(system: Any) -> bool:
    """Whether its step is a plain march without noise, with coefficients that are smooth in time."""
    model, blocks = system.model, system.blocks
    if type(model) is not ReducedModel or not model.symmetric or system.steady or system.diagonal_noise:
        return False
    has_noise = len(system.diffusion) or any(each.noise for each in system.data.inputs.values())
    is_plain = blocks.input_errors.stop == system.size and not system.map_size
    terms = model.of("mass", "latent", "stiffness", "load", "boundary")
    return is_plain and not has_noise and all(term.points is None and not term.switches for term in terms)


def _coefficients(system: Any) -> Coefficients:
    program = Program([], variables=(*system.parameters.names, *system.input_names, "t"))
    depth, bounds = 1, [0]
    for term in system.data.reduced.of("mass", "stiffness", "load", "boundary"):
        depth = max(depth, program.add(term.coefficient))
        bounds.append(len(program.steps))
    slots = np.array([slot({}) for slot in program.slots], float)
    priors = np.array([_numbers_of(prior) for prior in system.parameters.priors.values()], float).reshape(-1, 3)
    return Coefficients(np.array(program.steps), np.array(bounds), slots, *curve_tables(program.curves), depth, priors)


def _numbers_of(prior: Distribution) -> tuple[float, float, float]:
    if isinstance(prior, Normal):
        return NORMAL, prior.mean, prior.std
    if isinstance(prior, LogNormal):
        return LOG_NORMAL, prior.median, prior.log_std
    return UNIFORM, prior.low, prior.high
