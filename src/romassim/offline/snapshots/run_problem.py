"""The problem that `build` takes, from another solver's runs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from romassim.case.expressions import Expression
from romassim.case.schema import Case
from romassim.core.arrays import Array, Sparse
from romassim.core.errors import InputError
from romassim.core.findings import Finding
from romassim.core.progress import Progress, silent, stage
from romassim.fem.forms.domain import Domain
from romassim.fem.full import FullModel
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.terms import Stepping
from romassim.model.case_inputs import ranged_input
from romassim.model.case_sensors import case_sensors, sensor_notes
from romassim.model.problem import Problem, scale_notes
from romassim.offline.snapshots.compression import Compressor, FullRun
from romassim.offline.snapshots.run_checks import check_design, check_inputs
from romassim.reduction.bases.products import InnerProducts
from romassim.reduction.fitted.cross_validation import Candidate
from romassim.reduction.fitted.model_search import MOST_TERMS
from romassim.reduction.runs.archive import RunArchive
from romassim.reduction.runs.training import TRAINED_Z

_BEYOND_THE_RUNS = 4.0  # a term that is positive in all runs is followed down to its least value over this
_PRIOR_SAMPLES = 4096


@dataclass(frozen=True, eq=False, kw_only=True)
class RunsProblem(Problem):
    """Its `model` gives the number of unknowns, the fixed ones and the times, but has no equations."""

    archive: RunArchive
    candidate: Candidate | None = None  # the kind and size of model, if they need not be sought

    @cached_property
    def products(self) -> InnerProducts:
        """The energy is that of a uniform conductivity, so that PBDW spreads a sensor's news smoothly."""
        energy = volume = self.volume
        if (mesh := self.mesh) is not None:
            energy = volume + np.ptp(mesh.extent, axis=1).max() ** 2 * Domain.of_cells(mesh).stiffness()
        state = self.archive.liftings[:1]
        return InnerProducts(self.model, self.sampler.reference(), state, energy, volume, volume, 0.0)

    def check_priors(self) -> None:
        """They were checked against the runs."""

    @cached_property
    def term_ranges(self) -> Array:
        """(terms, 2): each term's least and greatest value, over the runs and over the priors."""
        archive, rng, ranges = self.archive, np.random.default_rng(0), []
        # Most of these lie at an end of their range, where a term's extremes are likeliest.
        z_scores = TRAINED_Z * rng.uniform(-3, 3, (_PRIOR_SAMPLES, len(self.parameters))).clip(-1, 1)
        of_priors = self.parameters.named(z_scores)
        for term in archive.terms:
            with np.errstate(all="ignore"):
                seen = [run.evaluated([term], run.changes) for run in archive.runs]
                possible = term(of_priors) if term.names <= of_priors.keys() else seen[0]
            for run in (run for run, own in zip(archive.runs, seen, strict=True) if not np.isfinite(own).all()):
                raise InputError(f"The term {term} is not a finite number in run {run.name}.")
            values = np.concatenate(seen)
            low, high = min(values.min(), np.nanmin(possible)), max(values.max(), np.nanmax(possible))
            ranges.append([max(low, values.min() / _BEYOND_THE_RUNS) if values.min() > 0 else low, high])
        return np.reshape(ranges, (-1, 2))


def problem_of(case: Case, progress: Progress = silent) -> Problem:
    """From the case's physics, or from its `[snapshots]`."""
    if (table := case.snapshots) is None:
        with stage(progress, "Assembling"):
            return Problem.of(case)
    from romassim.offline.snapshots.listed_runs import ListedRuns  # the readers are slow to import

    notes: list[Finding] = []
    listed = ListedRuns(case, notes)
    values = {name: np.array([row.values[name] for row in listed.rows]) for name in case.parameters}
    notes += check_design([row.name for row in listed.rows], values, case.priors)

    def mesh() -> Mesh:
        if listed.mesh is None:
            raise InputError(
                "The snapshots are bare arrays, so sensors cannot be found in them. Name the mesh under [mesh] file, "
                "or save `points` and `cells` with them in .npz files."
            )
        return listed.mesh

    terms = [*map(case.parse, case.parameters if table.terms is None else table.terms)]
    archive, volume = archive_of(progress(listed, "Reading the runs", len(listed.rows)), mesh, terms)
    if case.mesh is None and "scale" not in table.model_fields_set:
        notes += scale_notes(mesh(), "snapshots")
    inputs = {name: ranged_input(case, name, archive.values(name)) for name in case.inputs}
    model, sensors = bare_model(archive, mesh()), case_sensors(case, mesh())
    notes += [*mesh().findings, *check_inputs(archive), *sensor_notes(case, mesh(), sensors, model.free)]
    settings = case.reduction, case.placement, case
    return RunsProblem(model, volume, case.priors, inputs, sensors, *settings, mesh(), notes, archive=archive)


def archive_of(
    runs: Iterable[FullRun], mesh: Callable[[], Mesh | None], terms: Sequence[Expression]
) -> tuple[RunArchive, Sparse]:
    """With the matrix of the volume's product. The `mesh` is asked for once the first run has been read."""
    compressor = None
    for run in runs:
        if compressor is None:
            volume = volume_matrix(mesh(), run.values.shape[1])
            compressor = Compressor(run, volume, mesh())
        compressor.add(run)
    assert compressor is not None
    archive = compressor.archive([term for term in dict.fromkeys(terms) if term.names])
    if (count := len(archive.terms)) > MOST_TERMS and archive.runs[0].inputs and not archive.steady:
        raise InputError(f"There are {count} terms, and the limit with inputs is {MOST_TERMS}. Give fewer `terms`.")
    return archive, volume


def volume_matrix(mesh: Mesh | None, size: int) -> Sparse:
    return sparse.eye_array(size, format="csr") if mesh is None else Domain.of_cells(mesh).mass()


def bare_model(archive: RunArchive, mesh: Mesh | None) -> FullModel:
    stepping = Stepping() if archive.steady else Stepping(archive.end / (len(archive.times) - 1), archive.end)
    return FullModel((), stepping, archive.fixed, archive.modes[:0], mesh.dim if mesh else 1)
