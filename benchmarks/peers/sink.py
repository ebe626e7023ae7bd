"""The whole build of the 3D heat sink against POD in pyMOR, which gets our matrices."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from exchange import HERE, ask, fastest
from rows import Row
from scipy.stats import norm, qmc

import romassim as ra
from romassim.examples.heatsink import write_mesh
from romassim.fem.large_systems.cholesky import Cholesky
from romassim.fem.terms import Conditions
from romassim.reduction.runs.snapshots import Scenario

DIVISIONS, TESTS, MOST_TRAINING_RUNS = 4, 8, 32
PEER_MODES = 30  # half as many again as ours, which spares it full-order runs
LARGEST_ERROR = 1e-3  # kelvin; more would mean that the two solve different problems


def problem_of(model: Any) -> dict[str, Any]:
    """M u′ + Σ k_q A_q u = power(t) f, for the rise u over the air's temperature, at which the sink starts."""
    full, names = model.full_model, model.parameter_names

    def total(role: str, values: Any, time: float = 0.0) -> Any:
        scope = dict(zip(names, values, strict=True)) | {"t": time}
        return sum(float(term.coefficient(scope)) * term.part for term in full.of(role))

    nothing = np.zeros(len(names))
    parts = [total("mass", nothing), *(total("stiffness", unit) for unit in np.eye(len(names)))]
    triplets = {f"matrix{q}": [part.row, part.col, part.data] for q, part in enumerate(p.tocoo() for p in parts)}
    f = total("load", nothing)
    power = [total("load", nothing, time).sum() / f.sum() for time in full.stepping.times()]
    return {"f": f, "power": power, "dt": full.stepping.step, **triplets}


def build() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        tables = ra.load_case(HERE.parent / "cases" / "heat-sink.toml").to_dict()
        write_mesh(Path(folder, "heat-sink.msh"), 1)
        ra.build(ra.Case.from_dict(tables, Path(folder)), jobs=1)  # neither side's imports are timed
        write_mesh(Path(folder, "heat-sink.msh"), DIVISIONS)
        seconds, model = fastest(lambda: ra.build(ra.Case.from_dict(tables, Path(folder)), jobs=1))
        problem = problem_of(model)
        solver = "PARDISO" if isinstance(model.problem.products.solver, Cholesky) else "multigrid"

    priors, reduced = model.data.parameters, model.data.reduced
    tests = np.random.default_rng(0).standard_normal((TESTS, len(priors)))
    # Sobol' points after the first, which is a corner: the medians, and then an even sample of the priors.
    training = norm.ppf(qmc.Sobol(len(priors), scramble=False).random(2 * MOST_TRAINING_RUNS)[1:][:MOST_TRAINING_RUNS])
    scenario = Scenario(Conditions(reduced.stepping.times(), priors.named(tests)), np.empty((TESTS, 0)))
    peer = ask(
        "pymor",
        "pod_as_accurate",
        modes=PEER_MODES,
        training=priors.values(training),
        tests=priors.values(tests),
        our_states=reduced.solve(scenario).swapaxes(0, 1),
        our_basis=model.basis.T,
        start=float(tables["initial"]["mean"]),
        **problem,
    )
    yield Row(
        f"Build of the 3D heat sink: {len(problem['f']):,} unknowns, {len(problem['power']) - 1} steps",
        f"pyMOR with {peer['solver']}",
        peer["seconds"],
        seconds,
        peer["error"] <= peer["our_error"] <= LARGEST_ERROR,
        f"RMS field error at {TESTS} draws from the priors, against pyMOR's full-order runs: {peer['our_error']:.1e} K "
        f"with our {model.modes} modes, and {peer['error']:.1e} K with pyMOR's {peer['modes']}. pyMOR makes the fewest "
        f"training runs that match our error, which is {peer['runs']}.",
        f"Ours is the whole `ra.build`, with {solver}: it also reads the mesh, assembles, validates, bounds the error "
        "and places the sensors. pyMOR is given the matrices, and the search for its number of runs is not timed.",
    )
