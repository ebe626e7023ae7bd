"""The error of the mesh and of the step in one experiment, from runs of the model's twins with its real inputs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from romassim.core.arrays import Array
from romassim.methods.least_squares.experiment import Experiment
from romassim.model.reduced_system import ReducedSystem
from romassim.reduction.reduced import ReducedModel

SOURCES = ("mesh", "step")
STEP_DOUBT = 0.02  # the standard deviation of the step's measured error, as a share of it
_FEW_STEPS = 2000  # up to so many, a linear model's steps are quartered; else halved
_FIELD_PATTERNS = 12


@dataclass(frozen=True)
class DiscretisationError:
    """What a converged model would give, minus what this one gives."""

    sensors: Array  # (sources, rows, sensors)
    coordinates: Array  # (rows, size): the step's error in the model's own basis
    patterns: Array  # (rows, patterns): the mesh's, as weights of the model's patterns

    @classmethod
    def of(cls, experiment: Experiment, z: Array) -> DiscretisationError:
        system, record = experiment.system, experiment.record
        assert isinstance(system, ReducedSystem) and system.discretisation is not None
        coarse, fine, stepping = system.discretisation.coarse, system.discretisation.fine, system.model.stepping

        def states(model: ReducedModel) -> Array:
            return system.states_of(model, experiment.prior, z, record)

        def read(values: Array) -> Array:
            return system.readings_of(values, experiment.prior, z, record)

        base = states(coarse.model)
        readings = read(base @ coarse.sensors)
        step = np.zeros_like(base)
        if not stepping.steady:
            splits = 4 if stepping.counts(record.durations).sum() <= _FEW_STEPS and not coarse.model.nonlinear else 2
            step = states(replace(coarse.model, stepping=stepping.finer(splits))) - base
            step /= 1 - splits**-2 * (stepping.stages == 2)  # Richardson's estimate, where the scheme is the same
        at_sensors, patterns = np.zeros(record.values.shape), np.zeros((len(record), 0))
        if fine is not None:
            finer = states(fine.model)
            at_sensors = read(finer @ fine.sensors) - readings
            patterns = finer @ fine.patterns - base @ coarse.patterns
        own = coarse.model.coordinates(system.data.reduced.free)
        return cls(np.array([at_sensors, read((base + step) @ coarse.sensors) - readings]), step[:, own], patterns)

    def field(self, experiment: Experiment, z: Array, corrected: Array) -> tuple[Array, Array]:
        """The error of the field that was estimated with z, where a converged model would have found `corrected`.

        It is a product of weights (rows, patterns) and a few patterns (patterns, nodes).
        """
        system = experiment.system
        assert isinstance(system, ReducedSystem) and system.discretisation is not None
        model = system.data.reduced
        found, right = (system.states_of(model, experiment.prior, each, experiment.record) for each in (z, corrected))
        weights = np.hstack([self.coordinates + right - found, self.patterns])
        shapes = np.vstack([system.data.fields[: model.size], system.discretisation.patterns])
        basis, triangle = np.linalg.qr(weights)
        turns, sizes, patterns = np.linalg.svd(triangle @ shapes, full_matrices=False)
        return (basis @ turns * sizes)[:, :_FIELD_PATTERNS], patterns[:_FIELD_PATTERNS].copy()
