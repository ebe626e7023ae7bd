"""The model's numerical error in one experiment, from runs of its convergence models with the real inputs.

One convergence model has spare modes, and the other a finer mesh. Their difference at the sensors is the mesh's error
e, and shorter second-order steps give the step's. With J the whitened slopes, e shifts the z-scores by
(JᵀJ + I)⁻¹ Jᵀ e. Where e stands out from the noise, `sources.py` fits the readings again with e taken out. That gives
the shift without linearising, and the misfit which e explains is not counted twice.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from romassim.budget.reduction_check import Comparison
from romassim.budget.rerun import Rerun
from romassim.core.arrays import Array
from romassim.methods.least_squares.experiment import Experiment
from romassim.model.reduced_system import ReducedSystem
from romassim.reduction.runs.snapshots import Trajectory

# The reduction's error is among these only where it exceeds what the sensors' covariance allows for.
SOURCES = ("mesh", "step", "reduction")
# The standard deviation of each measured error, as a share of it. What a basis lacks, spare modes may lack too.
STEP_DOUBT, REDUCTION_DOUBT = 0.02, 0.25
_FEW_STEPS = 2000  # up to so many, a linear model's steps are quartered; else halved
_FIELD_PATTERNS = 12


@dataclass(frozen=True)
class DiscretisationError:
    """What a converged model would give, minus what this one gives."""

    sensors: Array  # (sources, rows, sensors)
    parts: tuple[Trajectory, ...]  # their sum is the error of the field at the rows

    @classmethod
    def of(cls, experiment: Experiment, z: Array, reduction: Comparison | None = None) -> DiscretisationError:
        system = experiment.system
        assert isinstance(system, ReducedSystem)
        sensors, parts = np.zeros((len(SOURCES), *experiment.record.values.shape)), list[Trajectory]()
        if system.discretisation is not None:
            sensors[:2], parts = _of_mesh_and_step(Rerun(experiment, z))
        if reduction is not None:
            miss = reduction(experiment, z)
            sensors[2] = miss.sensors
            parts += [] if miss.field is None else [miss.field]
        return cls(sensors, tuple(parts))

    def field(self, experiment: Experiment, z: Array, corrected: Array) -> tuple[Array, Array]:
        """The error of the field that was estimated with z, where a converged model would have found `corrected`.

        It is a product of weights (rows, patterns) and a few patterns (patterns, nodes).
        """
        found, right = Rerun(experiment, z), Rerun(experiment, corrected)
        data = found.system.data
        change = right.states(data.reduced) - found.states(data.reduced)
        parts = [Trajectory(change, data.fields[: data.reduced.size]), *self.parts]
        basis, triangle = np.linalg.qr(np.hstack([part.coefficients for part in parts]))
        modes = np.vstack([part.modes for part in parts])
        # Only the leading patterns are kept, so the Gram matrix gives them as well as an SVD over all nodes would.
        turns = np.linalg.eigh(triangle @ (modes @ modes.T) @ triangle.T).eigenvectors[:, ::-1][:, :_FIELD_PATTERNS]
        patterns = turns.T @ triangle @ modes
        sizes = np.maximum(np.linalg.norm(patterns, axis=1), np.finfo(float).tiny)
        return basis @ turns * sizes, patterns / sizes[:, None]


def _of_mesh_and_step(run: Rerun) -> tuple[Array, list[Trajectory]]:
    data, models, stepping = run.system.data, run.system.discretisation, run.system.model.stepping
    assert models is not None
    coarse, fine = models.coarse, models.fine
    base = run.states(coarse.model)
    readings = run.readings(base @ coarse.sensors)
    sensors, parts = np.zeros((2, *readings.shape)), []
    if fine is not None:
        finer = run.states(fine.model)
        sensors[0] = run.readings(finer @ fine.sensors) - readings
        parts.append(Trajectory(finer @ fine.patterns - base @ coarse.patterns, models.patterns))
    if not stepping.steady:
        splits = 4 if run.scenario.conditions.steps <= _FEW_STEPS and not coarse.model.nonlinear else 2
        step = run.states(replace(coarse.model, stepping=stepping.finer(splits))) - base
        if stepping.stages == 2:  # Richardson's estimate, since the scheme is the same
            step /= 1 - splits**-2
        sensors[1] = run.readings((base + step) @ coarse.sensors) - readings
        own = coarse.model.coordinates(data.reduced.free)
        parts.append(Trajectory(step[:, own], data.fields[: len(own)]))
    return sensors, parts
