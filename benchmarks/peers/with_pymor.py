"""pyMOR on matrices that it is given, set up as in its parabolic demo and its tutorial on external solvers."""

from typing import Any

import numpy as np
from exchange import answer, fastest
from numpy.typing import NDArray
from pymor.algorithms.greedy import rb_greedy
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.core.logger import set_log_levels
from pymor.models.basic import InstationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ExpressionParameterFunctional, ProjectionParameterFunctional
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
    M, *A = (csc_matrix((entries[2], entries[:2].astype(int)), (len(f), len(f))) for entries in triplets.values())
    model = heat_model(M, A, f, dt, steps)
    training = model.parameters.space(*ends).sample_uniformly(4)

    def reduce() -> tuple[Any, Any]:
        coercivity = ExpressionParameterFunctional("min(k)", model.parameters)
        reductor = ParabolicRBReductor(model, product=NumpyMatrixOperator(sum(A)), coercivity_estimator=coercivity)
        return reductor, rb_greedy(model, reductor, training, max_extensions=modes)["rom"]

    seconds, (reductor, reduced) = fastest(reduce)
    states = [reduced.solve(model.parameters.parse(k)).to_numpy().T for k in tests]
    return {"seconds": seconds, "basis": reductor.bases["RB"].to_numpy().T, "states": states}


if __name__ == "__main__":
    set_log_levels({"pymor": "ERROR"})
    answer(forecast, greedy)
