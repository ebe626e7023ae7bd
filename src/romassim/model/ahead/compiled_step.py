"""Lay out a linear reduced model for `step_kernel`, which takes members from one reading to the next in one call."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.intervals import Interval
from romassim.core.kernels.compiling import kernel
from romassim.core.parameters import Distribution, LogNormal, Normal
from romassim.fem.stepping.programs import Program, curve_tables
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import Conditions
from romassim.methods.fast_paths import c_array
from romassim.reduction.models.reduced import ReducedModel

NORMAL, LOG_NORMAL, UNIFORM = range(3)
_MOST_STAGES = 16  # in one interval. With more, Python's calls cost little, and a march in modes may be quicker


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
    first_parameter: int  # in the vector
    first_error: int  # of the inputs
    is_held: Array


class CompiledStep:
    """The `step` of a heat system, for the intervals in which no input has a gap."""

    def __init__(self, system: Any) -> None:
        model, blocks = system.model, system.blocks
        one_step = Stages.of(model.stepping, Conditions(np.array([0.0, 1.0])))
        (matrices, masses, loads), varying = model.kernel_parts(system.input_names)
        places = blocks.parameters.start, blocks.input_errors.start
        self.coefficients = _coefficients(system)
        self.marching = Marching(
            matrices, masses, loads, varying, one_step.thetas, one_step.lengths, *places, system.is_held
        )
        self.most_steps, self._stepping = _MOST_STAGES // len(one_step), model.stepping
        # Compiled now, since the first call after an installation takes some seconds.
        _kernel()(self.coefficients, self.marching, np.zeros((0, system.size)), (0.0, 1.0), (np.empty(0),) * 2, 1)

    @classmethod
    def of(cls, system: Any) -> CompiledStep | None:
        """None unless the step is a plain march, with coefficients that are smooth in time."""
        model = system.model
        if type(model) is not ReducedModel or not model.symmetric or system.steady or system.map_size:
            return None
        if system.blocks.input_errors.stop < system.size:
            return None
        if any(each.points is not None or each.switches for each in model.terms if each.role != "initial"):
            return None
        return None if _kernel() is None else cls(system)

    def __call__(self, members: Array, interval: Interval) -> Array | None:
        """The members at the interval's end, or None to leave it to the plain path."""
        count, drive = len(self._stepping.times(interval.start, interval.end)) - 1, interval.drive
        if count > self.most_steps or not interval.end > interval.start or (drive and np.count_nonzero(drive.carry)):
            return None
        ramp = (c_array(drive.start), c_array(drive.end)) if drive else (np.empty(0),) * 2
        span = float(interval.start), float(interval.end)
        return _kernel()(self.coefficients, self.marching, c_array(members), span, ramp, count)


def _kernel() -> Any:
    return kernel("romassim.model.ahead.step_kernel", "advanced")


def _coefficients(system: Any) -> Coefficients:
    program = Program([], variables=(*system.parameters.names, *system.input_names, "t"))
    depth, bounds = 1, [0]
    for term in system.model.of("mass", "stiffness", "load", "boundary"):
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
