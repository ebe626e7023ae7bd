"""A basis for a linear model without time stepping.

The solutions of (M/τ + A(μ)) x = f, over all τ and μ, span the responses to f at every time scale. Each is one implicit
Euler step of length τ. So many such steps from the initial state are tried on the basis so far, and the one with the
largest residual is solved on the mesh and added.
"""

import numpy as np
from scipy import sparse

from romassim.core.arrays import Array
from romassim.core.progress import Progress
from romassim.fem.large_systems.cholesky import Cholesky
from romassim.fem.stepping.solvers import Solver
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import weights_of
from romassim.reduction.bases.growing import GrowingBasis
from romassim.reduction.bases.pod import span
from romassim.reduction.models.galerkin import Projector
from romassim.reduction.runs.snapshots import Scenario

_STEPS_PER_MEMBER = 8
_SKETCH_SIZE = 512
_TOLERANCE, _QUIET_PICKS = 1e-7, 3  # it ends when so many picks in a row had a smaller relative error
_SOLVE_ACCURACY, _COARSEST_SOLVE = 2e-8, 0.01  # relative to a typical step, and to the correction itself
_SHARED_RATIO = 30  # steps whose lengths lie within this factor share a preconditioner
_BLOCK, _FIELDS_PER_SOLVE = 8, 1.6
_BLOCK_TOLERANCE = 1.5e-6  # of the worst step before the last block. On the heat sink it leaves the same error
_SLOW_RATES, _WIDEST_RATIO = 15, 250  # for blocks: times the least rate; and among those that share a preconditioner


class TrialSteps:
    """The weights of the model's parts in each step. The mass's are over τ."""

    def __init__(self, projector: Projector, scenario: Scenario, rng: np.random.Generator) -> None:
        stepping, count = projector.products.model.stepping, len(scenario)
        stages, scope = Stages.of(stepping, scenario.conditions), scenario.conditions.scope(slice(1))
        self.members = members = np.arange(count).repeat(1 if stepping.steady else _STEPS_PER_MEMBER)
        mass, stiffness, loads = (stages.weights(projector.of(role), count) for role in ("mass", "stiffness", "load"))
        fixed = stages.end_values(projector.of("boundary"), count)
        given = weights_of(projector.of("boundary", "initial"), scope, 1, count)[0]
        self.start = np.hstack([given, scenario.draws])[members]
        self.first_fixed = self.start[:, : fixed.shape[2]]

        # Every other step is at the peak of some load or boundary value, so that no short pulse is missed.
        times, peaks = rng.integers(len(stages), size=len(members)), np.abs(np.dstack([loads, fixed])).argmax(axis=0)
        if peaks.size:
            times[::2] = peaks[members, rng.integers(peaks.shape[1], size=len(members))][::2]
        self.rates = np.zeros(len(members))
        if stepping.step:
            # A step that the user did not choose says nothing of the log, whose rows may be much closer.
            shortest = stepping.step / (10 if stepping.input_step else 3)
            shortest = min(shortest, stepping.shortest / 3 or shortest)
            self.rates = rng.permutation(1 / np.geomspace(shortest, 10 * stepping.end, len(members)))
        self.mass = mass[times, members] * self.rates[:, None]
        self.operator = np.hstack([self.mass, stiffness[times, members]])
        self.loads, self.fixed = loads[times, members], fixed[times, members]


class ResolventGreedy:
    """Coordinates are the liftings', then the basis's. That starts with the `leading` modes and the initial states.

    On a small mesh, trying the steps costs more than solving one. There it may take several `at_once`.
    """

    def __init__(self, projector: Projector, steps: TrialSteps, leading: Array, most: int, at_once: int = 1) -> None:
        self._at_once = at_once
        products, self._steps, self._most = projector.products, steps, most
        self._products, self._liftings, self._loads = products, projector.liftings, projector.parts("load")
        self._parts = projector.matrices
        starts = projector.starts
        first = np.vstack([leading, span(starts, leading, products.energy, 1e-7)])
        self._basis = GrowingBasis(products.energy, first, most)
        self._start = np.hstack([steps.first_fixed, steps.start @ (starts @ (products.energy @ self._basis.rows.T))])
        self._solvers: dict[int, Solver] = {}

        # Residuals are judged by a sparse random sketch, after a scaling that puts all materials on a par.
        free, rng = products.model.free, np.random.default_rng(0)
        signs = rng.choice([-1.0, 1.0], len(free)) / np.sqrt(products.energy.diagonal()[free])
        places = rng.integers(_SKETCH_SIZE, size=len(free)), free
        self._sketch = sparse.csc_array((signs, places), shape=(_SKETCH_SIZE, products.model.size))
        self._sketched_loads = self._loads @ self._sketch.T
        size = self._start.shape[1] + most
        self._matrices, self._sketched = (np.zeros((len(self._parts), size, n)) for n in (size, _SKETCH_SIZE))
        self._projected_loads = np.zeros((len(self._loads), size))
        for index, field in enumerate([*self._liftings, *self._basis.rows]):
            self._project(field, index)

    def grown(self, weights: Array, progress: Progress) -> Array:
        """The basis. `weights` say how much each trial step matters."""
        quiet, picks = 0, list[int]()
        for _ in progress(range(self._most), "Basis", self._most):
            if is_worst := not picks:
                states, changes, typical, picks = self._tried(weights, self._at_once)
            step = picks.pop(0)
            correction, error = self._correction(step, states[step], changes[step], typical)
            quiet = quiet + 1 if weights[step] * error < _TOLERANCE * typical and (is_worst or quiet) else 0
            if quiet == _QUIET_PICKS:
                break
            if self._basis.add(correction):
                self._project(self._basis.rows[-1], len(self._liftings) + len(self._basis.rows) - 1)
            elif is_worst:
                break
        return self._basis.rows

    def _tried(self, weights: Array, count: int) -> tuple[Array, Array, float, list[int]]:
        """The trial steps' states and changes, a change's typical size, and the steps whose residuals matter most."""
        states, changes, matrices = self._solutions()
        typical = np.median(np.sqrt(np.abs(np.vecdot(changes, (matrices @ changes[..., None])[..., 0]))))
        sketches = weights[:, None] * self._sketched_residuals(states, changes)
        return states, changes, float(typical), _most_unlike(sketches, count)

    def responses(self) -> Array:
        """How each trial step changes the basis's coordinates."""
        return self._solutions()[1][:, len(self._liftings) :]

    def _project(self, field: Array, index: int) -> None:
        images, count = np.array([part @ field for part in self._parts]), len(self._liftings)
        products = np.hstack([images @ self._liftings.T, images @ self._basis.rows.T])[:, : index + 1]
        self._matrices[:, index, : index + 1] = self._matrices[:, : index + 1, index] = products
        self._sketched[:, index] = [self._sketch @ image for image in images]
        self._projected_loads[:, index] = self._loads @ field * (index >= count)

    def _solutions(self) -> tuple[Array, Array, Array]:
        """The states after the trial steps, their changes, and the steps' matrices."""
        steps, count = self._steps, len(self._liftings)
        size, masses = count + len(self._basis.rows), steps.mass.shape[1]
        start, parts = np.pad(self._start, ((0, 0), (0, size - self._start.shape[1]))), self._matrices[:, :size, :size]
        matrices, changes = np.tensordot(steps.operator, parts, 1), np.zeros_like(start)
        changes[:, :count] = steps.fixed - steps.first_fixed
        right = steps.loads @ self._projected_loads[:, :size] - (matrices @ changes[..., None])[..., 0]
        right -= np.einsum("kq,qki->ki", steps.operator[:, masses:], start @ parts[masses:])
        changes[:, count:] = np.linalg.solve(matrices[:, count:, count:], right[:, count:, None])[..., 0]
        return start + changes, changes, matrices

    def _sketched_residuals(self, states: Array, changes: Array) -> Array:
        residuals, masses = self._steps.loads @ self._sketched_loads, self._steps.mass.shape[1]
        for k, (weights, images) in enumerate(zip(self._steps.operator.T, self._sketched, strict=True)):
            residuals -= (weights[:, None] * (changes if k < masses else states)) @ images[: states.shape[1]]
        return residuals

    def _correction(self, step: int, state: Array, change: Array, typical: float) -> tuple[Array, float]:
        """What the basis misses of one step, and its size."""
        steps, model, count = self._steps, self._products.model, len(self._liftings)
        weights, masses = steps.operator[step], steps.mass.shape[1]
        rows = self._basis.rows[: len(state) - count]  # as they were when the step was tried
        moved, field = (each[:count] @ self._liftings + each[count:] @ rows for each in (change, state))
        residual = steps.loads[step] @ self._loads
        for k, (weight, part) in enumerate(zip(weights, self._parts, strict=True)):
            residual -= weight * (part @ (moved if k < masses else field))
        first, *others = (weight * part for weight, part in zip(weights, self._parts, strict=True))
        matrix, solver = model.free_block(sum(others, first)), self._solver(steps.rates[step])
        error = self._products.dual_norm(solver, residual)
        accuracy = min(_SOLVE_ACCURACY * (typical or error), _COARSEST_SOLVE * error)
        return self._products.correction(matrix, solver, residual, max(accuracy, 1e-9 * error)), error

    def _solver(self, rate: float) -> Solver:
        products, slowest = self._products, self._steps.rates.min()
        level = round(np.log(rate / slowest) / np.log(_SHARED_RATIO)) if rate else 0
        if level == 0:
            return products.solver
        if level not in self._solvers:
            matrix = products.energy + slowest * _SHARED_RATIO**level * products.mass
            self._solvers[level] = products.model.solver(matrix)
        return self._solvers[level]


class BlockGreedy(ResolventGreedy):
    """For matrices with a kept factor, whose solves cost little more for several right sides than for one.

    A trial step is not solved to the end. Its residual is preconditioned once and added, as in Davidson's method, and
    the whole basis then serves every step. That takes half as many fields again, but a fifth of the solves.
    """

    def __init__(self, projector: Projector, steps: TrialSteps, leading: Array, most: int) -> None:
        super().__init__(projector, steps, leading, int(_FIELDS_PER_SOLVE * most))

    def grown(self, weights: Array, progress: Progress) -> Array:
        rounds = -(-self._most // _BLOCK)
        for _ in progress(range(rounds), "Basis", rounds):
            states, changes, typical, picks = self._tried(weights, _BLOCK)
            corrections, errors = self._preconditioned(picks, states[picks], changes[picks])
            if not (added := self._basis.add_block(corrections)):
                break
            self._project_last(added)
            if (weights[picks] * errors).max() < _BLOCK_TOLERANCE * typical:
                break
        return self._basis.rows

    def _preconditioned(self, picks: list[int], states: Array, changes: Array) -> tuple[Array, Array]:
        """Roughly what the basis misses of these steps, and the sizes of that."""
        steps, count, free = self._steps, len(self._liftings), self._products.model.free
        coordinates = np.vstack([changes, states]).T
        fields = self._basis.rows.T @ coordinates[count:] + self._liftings.T @ coordinates[:count]
        moved, fields = map(np.ascontiguousarray, np.hsplit(fields, 2))
        residuals = self._loads.T @ steps.loads[picks].T
        for k, (weights, part) in enumerate(zip(steps.operator[picks].T, self._parts, strict=True)):
            residuals -= weights * (part @ (moved if k < steps.mass.shape[1] else fields))
        solvers, corrections = [self._solver(rate) for rate in steps.rates[picks]], np.zeros(residuals.T.shape)
        for solver in dict.fromkeys(solvers):
            own = np.flatnonzero([each is solver for each in solvers])
            corrections[np.ix_(own, free)] = solver.solve(residuals[np.ix_(free, own)]).T
        return corrections, np.sqrt(np.abs(np.vecdot(corrections, residuals.T)))

    def _project_last(self, count: int) -> None:
        rows, held = self._basis.rows, len(self._liftings)
        columns, new = np.ascontiguousarray(rows[-count:].T), slice(held + len(rows) - count, held + len(rows))
        images = np.hstack([part @ columns for part in self._parts])
        products = np.vstack([self._liftings @ images, rows @ images]).T.reshape(len(self._parts), count, -1)
        self._matrices[:, new, : new.stop], self._matrices[:, : new.stop, new] = products, products.mT
        self._sketched[:, new] = (self._sketch @ images).T.reshape(len(self._parts), count, -1)
        self._projected_loads[:, new] = self._loads @ columns

    def _solver(self, rate: float) -> Solver:
        """As few as will do, since each costs as much as thirty solves. The slowest steps get the energy product's."""
        products, rates = self._products, self._steps.rates
        slow = _SLOW_RATES * rates.min()
        if rate <= slow:
            return products.solver
        spread = np.log(rates.max() / slow)
        width = spread / np.ceil(spread / np.log(_WIDEST_RATIO))
        level = int(np.log(rates.max() / rate) / width)
        if level not in self._solvers:
            # The basis soon holds the slow shapes, so a preconditioner serves far below its own rate.
            own = rates.max() * np.exp(-width * (level + 1 / 3))
            matrix, model = products.energy + own * products.mass, products.model
            self._solvers[level] = Cholesky.of(model.free_block(matrix), rough=True) or model.solver(matrix)
        return self._solvers[level]


def _most_unlike(rows: Array, count: int) -> list[int]:
    """The indices of the longest row, then of the longest without its part along that one, and so on."""
    rest, picks = rows.copy(), []
    for _ in range(min(count, len(rows))):
        squares = np.vecdot(rest, rest)
        picks.append(pick := int(squares.argmax()))
        rest -= np.outer(rest @ rest[pick] / (squares[pick] or 1), rest[pick])
    return picks
