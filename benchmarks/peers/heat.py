"""Reduced models of the thermal block against pyMOR and a NumPy loop. The peers get our matrices."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from exchange import HERE, ask, fastest
from rows import Row

import romassim as ra
from romassim.core.arrays import Array
from romassim.fem.terms import Conditions
from romassim.reduction.runs.snapshots import Scenario, solve

NAMES = ("k1", "k2", "k3", "k4")
ENDS = (0.1, 1.0)
MEMBERS, STEPS, DT = 128, 100, 0.01
PEER_MODES, MOST_MODES = 30, 48
BLOCK = HERE.parent / "cases" / "thermal-block.toml"


def steadily_heated(cells: int, **reduction: Any) -> Any:
    """The block with a constant source, which is pyMOR's quickest case, and without sensors."""
    tables = ra.load_case(BLOCK).to_dict()
    return ra.Case.from_dict(
        tables
        | {
            "mesh": tables["mesh"] | {"cells": [cells, cells]},
            "parameters": {name: {"range": ENDS} for name in NAMES},
            "materials": {name: material | {"source": 1} for name, material in tables["materials"].items()},
            "placement": None,
            "reduction": reduction,
            "assimilation": {"discretisation_error": False},  # the peer does not measure it
        }
    )


def conditions(conductivities: Array, steps: int) -> Conditions:
    return Conditions(DT * np.arange(steps + 1), dict(zip(NAMES, conductivities.T, strict=True)))


def matrices(model: Any, time: float = 0.0) -> tuple[Any, list[Any], Array]:
    """M, the four A_q and f of a full-order or a reduced model."""

    def total(role: str, k: Array) -> Any:
        scope = dict(zip(NAMES, k, strict=True)) | {"t": time}
        return sum(float(term.coefficient(scope)) * term.part for term in model.of(role))

    return total("mass", np.ones(4)), [total("stiffness", k) for k in np.eye(4)], total("load", np.ones(4))


def forecast_problem(model: Any) -> dict[str, Any]:
    rng, (M, A, f) = np.random.default_rng(0), matrices(model.data.reduced, DT)
    states, conductivities = rng.standard_normal((MEMBERS, model.modes)), rng.uniform(*ENDS, (MEMBERS, 4))
    return {"M": M[0], "A": np.concatenate(A), "f": f[0], "dt": DT, "states": states, "conductivities": conductivities}


def difference(ours: Array, theirs: Array) -> float:
    return float(np.abs(ours - theirs).max() / np.abs(theirs).max())


def forecast() -> Iterator[Row]:
    model = ra.build(steadily_heated(40, modes=PEER_MODES, validation=1), jobs=1)
    problem = forecast_problem(model)
    for steps in (STEPS, 1):
        peer = ask("pymor", "forecast", steps=steps, **problem)
        advance = partial(model.data.reduced.advance, problem["states"], conditions(problem["conductivities"], steps))
        seconds, states = fastest(advance, 200)
        error = difference(states, peer["states"])
        yield Row(
            f"Reduced forecast of {'one step' if steps == 1 else f'{steps} steps'}, per member and step: "
            f"{model.modes} modes, 4 terms, {MEMBERS} members",
            "pyMOR",
            peer["seconds"] / (MEMBERS * steps),
            seconds / (MEMBERS * steps),
            error <= 1e-10,
            f"The final states differ by {error:.1e} of their size; the limit is 1e-10.",
            "As in a filter, each member's matrix is assembled and factorised for this step alone."
            if steps == 1
            else "Both assemble each member's matrix once. pyMOR takes one member at a time, and checks its arguments "
            "at each step.",
        )


def cycle() -> Iterator[Row]:
    model = ra.build(ra.load_case(BLOCK), jobs=1)
    problem, truth = forecast_problem(model), ra.simulate(model, dict(zip(NAMES, (0.2, 0.45, 0.33, 0.18), strict=True)))
    peer = ask("numpy", "forecast", **problem)
    states = model.data.reduced.advance(problem["states"], conditions(problem["conductivities"], 1))
    call = partial(ra.assimilate, model, truth.log, ra.ETKF(members=MEMBERS), jobs=1)
    seconds, runs = zip(*(fastest(call) for _ in range(30)), strict=True)
    error = difference(states, peer["states"])
    missed = np.abs(runs[0]["parameter_estimate"].values[-1] / list(truth.parameters.values()) - 1).max()
    yield Row(
        f"Whole ETKF cycle on the thermal block: {model.modes} modes, {MEMBERS} members",
        "NumPy loop",
        peer["seconds"],
        min(seconds) / STEPS,
        error <= 1e-10 and missed <= 0.01,
        f"The forecasts differ by {error:.1e} of their size (limit 1e-10), and the filter finds every conductivity "
        f"within {missed:.2%} (limit 1%).",
        "The loop only forecasts. Ours is the whole `ra.assimilate`, with restarts, the free run, the budget and the "
        "run's Dataset.",
    )


class Judge:
    """Relative errors in L²(0, T; H¹₀) at the corners of the parameters' box, and at as many random points in it."""

    def __init__(self, full: Any) -> None:
        inside = np.random.default_rng(0).uniform(*ENDS, (16, 4))
        self.tests = np.vstack([list(product(ENDS, repeat=4)), inside])
        self.scenario = Scenario(conditions(self.tests, STEPS), np.empty((len(self.tests), 0)))
        self._product = sum(matrices(full)[1])
        self._truths = [solve(full, member, 1e-12) for member in self.scenario]

    def errors(self, states: Array, basis: Array) -> Array:
        """The largest error at the corners and inside, for states of shape (tests, times, modes)."""
        errors = []
        for truth, coordinates in zip(self._truths, states, strict=True):
            fields = np.vstack([truth.modes, basis])
            gram = fields @ (self._product @ fields.T)
            error, size = (np.hstack([truth.coefficients, -share * coordinates]) for share in (1, 0))
            errors.append(np.sqrt(np.vdot(error @ gram, error) / np.vdot(size @ gram, size)))
        return np.reshape(errors, (2, -1)).max(axis=1)

    def of(self, model: Any, modes: int) -> Array:
        states = model.data.reduced.truncated(modes).solve(self.scenario).swapaxes(0, 1)
        return self.errors(states, model.basis.T[:modes])


def greedy_build(modes: int) -> Any:
    return ra.build(steadily_heated(100, method="greedy", training=256, modes=modes, validation=1), jobs=1)


def greedy() -> Iterator[Row]:
    largest = greedy_build(MOST_MODES)
    full = largest.full_model
    judge, free, (M, A, f) = Judge(full), full.free, matrices(full)
    inner = [part[free][:, free].tocoo() for part in (M, *A)]
    triplets = {f"matrix{q}": [part.row, part.col, part.data] for q, part in enumerate(inner)}
    peer = ask(
        "pymor", "greedy", f=f[free], dt=DT, steps=STEPS, modes=PEER_MODES, ends=ENDS, tests=judge.tests, **triplets
    )
    basis = np.zeros((PEER_MODES, full.size))
    basis[:, free] = peer["basis"]
    theirs = judge.errors(peer["states"], basis)

    # The bases are nested, so one large build tells how many modes match pyMOR's error.
    modes = next((n for n in range(PEER_MODES - 5, MOST_MODES) if (judge.of(largest, n) <= theirs).all()), MOST_MODES)
    seconds, model = fastest(partial(greedy_build, modes), 2)
    ours = judge.of(model, modes)
    yield Row(
        f"POD-greedy: {full.size:,} unknowns, {STEPS} steps, 256 training values",
        "pyMOR",
        peer["seconds"],
        seconds,
        bool((ours <= theirs).all()) and theirs.max() < 0.01,
        "Largest relative error in L²(0, T; H¹₀) at the 16 corners of [0.1, 1]⁴ and at 16 random points: "
        f"{ours[0]:.1e} and {ours[1]:.1e} with our {modes} modes, {theirs[0]:.1e} and {theirs[1]:.1e} with pyMOR's "
        f"{PEER_MODES}. Neither of ours may be the larger.",
        "Ours is the whole `ra.build`, with meshing, assembly and PBDW's spaces, and with `validation = 1` since pyMOR "
        "validates nothing. pyMOR is given the matrices. It trains on a 4⁴ grid and adds one mode a solve; we train on "
        f"256 Sobol points and add several, in {model.report['training_runs']} solves. Both end with an error bound. "
        "The search for our number of modes is not timed.",
    )
