"""pyMOR on matrices that it is given, set up as in its parabolic demo and its tutorial on external solvers."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from exchange import answer, fastest
from numpy.typing import NDArray
from pymor.algorithms.greedy import rb_greedy
from pymor.algorithms.pod import pod
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.bindings.scipy import ScipySpSolveSolver
from pymor.core.logger import set_log_levels
from pymor.models.basic import InstationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import (
    ExpressionParameterFunctional,
    GenericParameterFunctional,
    ProjectionParameterFunctional,
)
from pymor.reductors.basic import InstationaryRBReductor
from pymor.reductors.parabolic import ParabolicRBReductor
from scipy.sparse import csc_matrix

Array = NDArray[np.float64]


def heat_model(M: Any, A: Any, f: Array, dt: float, steps: int) -> Any:
    """M u′ + Σ k_q A_q u = f from u = 0, by implicit Euler."""
    mass = NumpyMatrixOperator(M)
    weights = [ProjectionParameterFunctional("k", len(A), q) for q in range(len(A))]
    return InstationaryModel(
        T=dt * steps,
        initial_data=mass.source.zeros(),
        operator=LincombOperator([NumpyMatrixOperator(part) for part in A], weights),
        rhs=NumpyMatrixOperator(f[:, None]),
        mass=mass,
        time_stepper=ImplicitEulerTimeStepper(steps),
        products={"l2": mass},
    )


def matrices_of(triplets: dict[str, Array], size: int) -> list[Any]:
    return [csc_matrix((entries[2], entries[:2].astype(int)), (size, size)) for entries in triplets.values()]


def forecast(
    M: Array, A: Array, f: Array, dt: float, steps: int, states: Array, conductivities: Array
) -> dict[str, Any]:
    model = heat_model(M, A, f, dt, steps)
    starts = [model.solution_space.from_numpy(state[:, None]) for state in states]
    members = list(zip(starts, map(model.parameters.parse, conductivities), strict=True))

    def advance() -> list[Any]:
        # The time stepper itself, which spares each member a copy of the model with its own initial data.
        solve = model.time_stepper.solve
        return [solve(0, model.T, start, model.operator, model.rhs, model.mass, mu, 2) for start, mu in members]

    seconds, solutions = fastest(advance, 3 if steps > 1 else 30)
    return {"seconds": seconds, "states": [solution.to_numpy()[:, -1] for solution in solutions]}


def greedy(f: Array, dt: float, steps: int, modes: int, ends: Array, tests: Array, **triplets: Array) -> dict[str, Any]:
    M, *A = matrices_of(triplets, len(f))
    model = heat_model(M, A, f, dt, steps)
    training = model.parameters.space(*ends).sample_uniformly(4)

    def reduce() -> tuple[Any, Any]:
        coercivity = ExpressionParameterFunctional("min(k)", model.parameters)
        reductor = ParabolicRBReductor(model, product=NumpyMatrixOperator(sum(A)), coercivity_estimator=coercivity)
        return reductor, rb_greedy(model, reductor, training, max_extensions=modes)["rom"]

    seconds, (reductor, reduced) = fastest(reduce)
    states = [reduced.solve(model.parameters.parse(k)).to_numpy().T for k in tests]
    return {"seconds": seconds, "basis": reductor.bases["RB"].to_numpy().T, "states": states}


def best_solver() -> tuple[str, Any]:
    if find_spec("pypardiso") is None:
        return "SuperLU", ScipySpSolveSolver(permc_spec="MMD_AT_PLUS_A")
    from pardiso import Pardiso

    return "PARDISO", Pardiso()


def pod_as_accurate(
    f: Array,
    power: Array,
    dt: float,
    modes: int,
    training: Array,
    tests: Array,
    our_states: Array,
    our_basis: Array,
    start: float,
    **triplets: Array,
) -> dict[str, Any]:
    """POD of as few `training` runs as match our error at the `tests`. Our fields are pyMOR's plus `start`."""
    M, *A = matrices_of(triplets, len(f))
    steady = heat_model(M, A, f, dt, len(power) - 1)
    bursts = GenericParameterFunctional(lambda mu: power[round(mu["t"][0] / dt)], {"t": 1})
    plain = steady.with_(rhs=LincombOperator([steady.rhs], [bursts]))
    name, solver = best_solver()
    model = plain.with_(time_stepper=ImplicitEulerTimeStepper(len(power) - 1, solver))
    truths = [model.solve(k).to_numpy().T for k in tests]

    def error(states: Any, basis: Array, shift: float = 0.0) -> float:
        squares = [np.mean((each @ basis - shift - truth) ** 2) for each, truth in zip(states, truths, strict=True)]
        return float(np.sqrt(np.mean(squares)))

    def compress(k: Array) -> None:
        """Each run is compressed first, as in a hierarchical POD, which is quicker than one POD of all states."""
        directions, sizes = pod(model.solve(k), modes=modes, orth_tol=np.inf)
        directions.scal(sizes)
        snapshots.append(directions)

    def reduce() -> tuple[Any, Any]:
        basis = pod(snapshots, modes=modes, rtol=0)[0]
        return basis, InstationaryRBReductor(plain, basis).reduce()

    ours, snapshots, solving = error(our_states, our_basis, start), model.solution_space.empty(), []
    for k in training:
        solving.append(fastest(partial(compress, k))[0])
        reducing, (basis, reduced) = fastest(reduce)
        theirs = error([reduced.solve(k).to_numpy().T for k in tests], basis.to_numpy().T)
        if theirs <= ours:
            break
    figures = {"error": theirs, "our_error": ours, "runs": len(solving), "modes": len(basis), "solver": name}
    return {"seconds": sum(solving) + reducing, **figures}


if __name__ == "__main__":
    set_log_levels({"pymor": "ERROR"})
    answer(forecast, greedy, pod_as_accurate)
