"""A user's own model, from matrices or functions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike

from romassim.core.arrays import Array, masked_as_nan
from romassim.core.beliefs import Prior
from romassim.core.covariance import Covariance
from romassim.core.errors import ForecastError, InputError, RomassimError, listing
from romassim.core.gaussian import Gaussian, spread_of
from romassim.core.interface.channels import Channels
from romassim.core.interface.offers import Offers
from romassim.core.intervals import Record
from romassim.core.own_model.independence import MemberCheck
from romassim.core.own_model.operators import UserFunction, as_matrix
from romassim.core.own_model.positions import layout_of
from romassim.core.parameters import Parameters
from romassim.core.statespace import Interval, Layout, StateSpace, differentiate

_FOR_ONE_VECTOR = "If it is written for one state vector, pass vectorised=False."
_CYCLE_METHODS = {
    *("advance", "moves_in", "linearise", "model_noise"),
    *("observe", "predict", "observation_matrix", "sensitivity", "sensor_noise"),
}


class System(StateSpace):
    """Your own model: x ← step(x) + N(0, Q) from one reading's time to the next, and readings y = H(x) + N(0, R).

    step: a matrix (state, state), or `step(x, t0, t1)`, which takes and returns an array (members, state).
    H: a matrix (sensors, state), or `H(x)` or `H(x, t)`, which returns an array (members, sensors).
    R: the sensors' noise, as a variance, a vector of variances or a matrix; or `R(t)`, which returns one of those.
    Q: the model's noise over one step, in the same forms or as `Q(t0, t1)`. By default there is none.
    prior: a `Gaussian` for the state at time 0. A reading at time 0 is assimilated with no step before it.
    parameters: priors by name. A function that has an argument of that name gets the values, shaped (members, 1).
    sensors: names for the readings; by default y0, y1 and so on.
    vectorised: False if the functions take one member, a vector, with floats for the parameters. Otherwise
        `step` and `H` are called a few more times at the start, to check that members do not affect each other.
    chunk_size: lets workers share a vectorised `step`, this many members at a time.
    jacobian: `jacobian(x, t0, t1)`, the derivative of `step` with respect to one member's state, (state, state). By
        default finite differences are used, as they are for the next two.
    H_jacobian: `H_jacobian(x)` or `H_jacobian(x, t)`, the same for `H`, (sensors, state).
    adjoint: `adjoint(x, t0, t1, gradient)`, the transposed Jacobian of `step` times `gradient`, (state,).
    positions: the state components' coordinates, (state, axes), for localisation.
    sensor_positions: (sensors, axes). By default a sensor lies at the component that its row of H weighs most.
    period: the length of a periodic domain, or one for each axis, with infinity for an axis that is not periodic.

    A number in place of `step` or `H` multiplies the identity, and a matrix may be sparse. A constant `step` or `Q` is
    applied once for each reading's time, however long the gap. `R` may be singular, or 0. Derivatives with respect to
    the parameters always come from finite differences.
    """

    def __init__(
        self,
        step: Any,
        H: Any,
        R: Any,
        Q: Any = None,
        *,
        prior: Gaussian,
        parameters: Mapping[str, Any] | None = None,
        sensors: Sequence[str] | None = None,
        vectorised: bool = True,
        chunk_size: int | None = None,
        jacobian: Callable[..., Any] | None = None,
        H_jacobian: Callable[..., Any] | None = None,
        adjoint: Callable[..., Any] | None = None,
        positions: ArrayLike | None = None,
        sensor_positions: ArrayLike | None = None,
        period: ArrayLike | None = None,
    ) -> None:
        if not isinstance(prior, Gaussian):
            raise InputError(f"The prior must be Gaussian(mean, cov), not {type(prior).__name__}.")
        if chunk_size is not None and not (isinstance(chunk_size, int | np.integer) and chunk_size > 0):
            raise InputError(f"chunk_size must be a positive whole number, not {chunk_size!r}.")
        self._initial, self._vectorised, self._chunk_size = prior, vectorised, chunk_size
        self.parameters = Parameters.of(parameters)
        self.state_size = n = len(prior.mean)
        self.size = n + len(self.parameters)

        step, H = masked_as_nan(step), masked_as_nan(H)
        self._checks = {name: MemberCheck(name, _FOR_ONE_VECTOR) for name in ("step", "H")}
        self._step = self._function(step, "step", "x t0 t1") if callable(step) else as_matrix(step, n, "step")
        self._H = self._function(H, "H", "x t", 1) if callable(H) else as_matrix(H, n, "H")
        self._jacobian = self._function(jacobian, "jacobian", "x t0 t1") if jacobian else None
        self._H_jacobian = self._function(H_jacobian, "H_jacobian", "x t", 1) if H_jacobian else None
        self._adjoint = self._function(adjoint, "adjoint", "x t0 t1 gradient") if adjoint else None
        if not callable(step) and self._step.shape != (n, n):
            raise InputError(f"step has shape {self._step.shape}, but the prior's state has size {n}.")
        taken = {key for f in (self._step, self._H) if isinstance(f, UserFunction) for key in f.keywords}
        if unused := [name for name in self.parameters.names if name not in taken]:
            raise InputError(f"Neither step nor H has an argument for the parameter {listing(unused)}.")

        self.sensor_names = self._name_sensors(sensors, R)
        self.has_sensor_names = sensors is not None
        self.held_out = np.zeros(len(self.sensor_names), bool)
        self._R = UserFunction(R, "R", ["t"]) if callable(R) else Covariance.of(R, len(self.sensor_names), "R")
        self._Q = UserFunction(Q, "Q", ["t0", "t1"]) if callable(Q) else self._checked_noise(Q)
        self._drift = self.parameters.z_drift**2
        # The matrices allow shortcuts, unless a subclass has replaced the methods that would apply them.
        self._steps_as_given = not self._overrides("step", "advance")
        self._observes_as_given = not self._overrides("observe", "predict")
        self.linear = not callable(step) and not callable(H) and self._steps_as_given and self._observes_as_given
        constant_noise = not (callable(R) or callable(Q) or self._overrides("model_noise", "sensor_noise"))
        constant_jacobians = not self._overrides("linearise", "observation_matrix", "sensitivity")
        self.stationary = self.linear and constant_noise and constant_jacobians
        if not callable(H) and self._observes_as_given:
            self.fixed_observation = _padded(self._H, len(self.parameters))
        self._layout = layout_of(positions, sensor_positions, period, n, len(self.sensor_names), self._H)
        # A state component whose natural size is far below 1 needs a smaller step for finite differences.
        magnitude = np.maximum(np.abs(prior.mean), prior.std)
        self._scale = np.r_[np.where(magnitude > 0, np.minimum(magnitude, 1), 1), np.ones(len(self.parameters))]

    def __repr__(self) -> str:
        return f"System({self.state_size} states, {len(self.sensor_names)} sensors, {len(self.parameters)} parameters)"

    @property
    def offers(self) -> Offers:
        return _SystemOffers(self)

    def prior(self, at: Interval) -> Prior:
        count, mean, spread = len(self.parameters), self._initial.mean, spread_of(self._initial)
        return Prior(count + spread.rank, lambda z: np.hstack([mean + spread.colour(z[:, count:]), z[:, :count]]))

    def step(self, members: Array, interval: Interval) -> Array:
        states = self._apply(self._step, members, (interval.start, interval.end), self.state_size)
        return states if self.size == self.state_size else np.hstack([states, members[:, self.state_size :]])

    def observe(self, members: Array, time: float) -> Array:
        predicted = self._apply(self._H, members, (time,), len(self.sensor_names))
        if isinstance(self._H, UserFunction) and not np.isfinite(predicted).all():
            raise ForecastError("H gave NaN or infinity", int(np.argmin(np.isfinite(predicted).all(axis=1))), time)
        return predicted

    def model_noise(self, interval: Interval, mean: Array) -> Covariance | None:
        Q = self._Q
        if isinstance(Q, UserFunction):
            Q = self._checked_noise(Q.function(interval.start, interval.end), f"Q at time {interval.end:g}")
        if self.size == self.state_size or not self._drift.any():
            return Q
        drift = Covariance("diagonal", np.r_[np.zeros(self.state_size), self._drift * (interval.end - interval.start)])
        if Q is None or Q.form == "diagonal":
            return drift if Q is None else Covariance("diagonal", Q.values + drift.values)
        return Covariance("root", np.vstack([Q.root, drift.root]))

    def sensor_noise(self, interval: Interval, mean: Callable[[], Array]) -> Covariance:
        if isinstance(self._R, Covariance):
            return self._R
        return Covariance.of(self._R.function(interval.end), len(self.sensor_names), f"R at time {interval.end:g}")

    def linearise(self, vector: Array, interval: Interval) -> tuple[Array, Array]:
        if self._jacobian is None and (isinstance(self._step, UserFunction) or not self._steps_as_given):
            return differentiate(lambda members: self.advance(members, interval), vector, self._scale)
        if isinstance(self._step, np.ndarray) and self.size == self.state_size and self._steps_as_given:
            advanced = self._step.dot(vector)
            if np.count_nonzero(np.isfinite(advanced)) == len(advanced):
                return advanced, self._step
        n, advanced, F = self.state_size, self.advance(vector[None], interval)[0], np.eye(self.size)
        if self._jacobian is None:
            F[:n, :n] = self._step if isinstance(self._step, np.ndarray) else self._step.toarray()
        else:
            F[:n, :n] = self._derivative(self._jacobian, vector, interval.end, (interval.start, interval.end), (n, n))
            if self.size > n:
                F[:, n:] = self._by_parameters(lambda members: self.advance(members, interval), vector)
        return advanced, F

    def adjoint(self, vector: Array, interval: Interval, gradient: Array) -> Array:
        if self._adjoint is None:
            return super().adjoint(vector, interval, gradient)
        n = self.state_size
        arguments = (interval.start, interval.end, gradient[:n].copy())
        by_state = self._derivative(self._adjoint, vector, interval.end, arguments, (n,))
        if self.size == n:
            return by_state
        return np.r_[by_state, gradient @ self._by_parameters(lambda members: self.advance(members, interval), vector)]

    def observation_matrix(self, vector: Array, time: float) -> Array:
        if self.fixed_observation is not None:
            return super().observation_matrix(vector, time)
        if self._H_jacobian is None:
            return differentiate(lambda members: self.observe(members, time), vector, self._scale)[1]
        H = self._derivative(self._H_jacobian, vector, time, (time,), (len(self.sensor_names), self.state_size))
        return np.hstack([H, self._by_parameters(lambda members: self.observe(members, time), vector)])

    def may_have_noise(self, record: Record) -> bool:
        return self._Q is not None or bool(self._drift.any()) or self._overrides("model_noise")

    def members_per_chunk(self, members: int) -> int | None:
        # A vectorised function may round differently on fewer rows, so its split must not depend on the workers.
        return self._chunk_size or (members if self._vectorised or not isinstance(self._step, UserFunction) else None)

    def layout(self) -> Layout | None:
        return self._layout

    def _overrides(self, *names: str) -> bool:
        return any(getattr(type(self), name) is not getattr(System, name) for name in names)

    def _function(self, function: Any, name: str, arguments: str, required: int | None = None) -> Any:
        checked = UserFunction(function, name, arguments.split(), self.parameters.names, required)
        checked.function = partial(_without_masks, function)
        return checked

    def _apply(self, operator: Any, members: Array, times: tuple[float, ...], width: int) -> Array:
        if not isinstance(operator, UserFunction):
            return members[:, : self.state_size] @ operator.T
        if not self._vectorised or (check := self._checks[operator.name]).done:
            return self._call(operator, times, width, self._vectorised, members)
        stacked, singly = (partial(self._call, operator, times, width, vectorised) for vectorised in (True, False))
        try:
            result = stacked(members)
        except RomassimError as error:
            if _works(stacked, members[:1]) or not _works(singly, members[:1]):
                raise
            raise InputError(f"{error} {operator.name} gets an array (members, state). {_FOR_ONE_VECTOR}") from error
        check(stacked, members, self._scale)
        return result

    def _call(self, function: Any, times: tuple[float, ...], width: int, vectorised: bool, members: Array) -> Array:
        values = self.parameters.named(members[:, self.state_size :]) if function.keywords else {}
        return function.on_members(members[:, : self.state_size], times, values, width, vectorised)

    def _derivative(self, function: Any, vector: Array, time: float, arguments: Any, shape: tuple[int, ...]) -> Array:
        values = {name: float(value) for name, value in self.parameters.named(vector[self.state_size :]).items()}
        derivative = function.guarded((vector[: self.state_size].copy(), *arguments), values, shape, None, time)
        if not np.isfinite(derivative).all():
            raise ForecastError(f"{function.name} gave NaN or infinity", None, time)
        return derivative

    def _by_parameters(self, function: Callable[[Array], Array], vector: Array) -> Array:
        """The columns of a Jacobian that belong to the parameters."""
        state, z_scores = np.split(vector, [self.state_size])
        return differentiate(lambda rows: function(np.hstack([np.tile(state, (len(rows), 1)), rows])), z_scores)[1]

    def _checked_noise(self, value: Any, name: str = "Q") -> Any:
        """Q over the whole vector, or None if there is no noise."""
        if value is None or not (Q := Covariance.of(value, self.state_size, name)).values.any():
            return None
        count = len(self.parameters)
        if Q.form == "matrix":
            return Covariance("matrix", scipy.linalg.block_diag(Q.values, np.zeros((count, count))))
        return Covariance(Q.form, _padded(Q.values, count))

    def _name_sensors(self, sensors: Sequence[str] | None, R: Any) -> tuple[str, ...]:
        listed = [sensors] if isinstance(sensors, str) else sensors
        names = () if listed is None else tuple(map(str, listed))
        if len(set(names)) < len(names):
            raise InputError(f"The sensors' names must differ, but they are {listing(names)}.")
        if not isinstance(self._H, UserFunction):
            count = self._H.shape[0]
        elif self._H.positional > 1 and (names or (isinstance(R, list | np.ndarray) and np.ndim(R))):
            count = len(names or R)  # H(x, t) need not be defined at time 0
        else:
            state, values = self._initial.mean.copy(), self.parameters.complete(None)
            columns = {name: np.full((1, 1), value) for name, value in values.items()}
            try:
                with np.errstate(all="ignore"):
                    probe = (state[None] if self._vectorised else state, 0.0)
                    count = self._H(probe, columns if self._vectorised else values, None).size
            except InputError:
                raise
            except Exception as error:
                given = "an array of shape (members, state)" if self._vectorised else "one state vector"
                raise InputError(f"{self._H.describe(error)}, when given the prior's mean as {given}.") from error
        if sensors is not None and len(names) != count:
            raise InputError(f"There are {len(names)} sensor names, but H gives {count} values.")
        return names or tuple(f"y{index}" for index in range(count))


class Matrices(NamedTuple):
    """x ← F x + N(0, Q) and y = H x + N(0, R), with dense, C-ordered arrays."""

    F: Array
    Q: Array
    H: Array
    R: Covariance


def constant_matrices(system: StateSpace) -> Matrices | None:
    """The matrices of a `System` that is nothing more than them; None for any other model."""
    if not isinstance(system, System) or not system.stationary or system.steady:
        return None
    parts: tuple[Any, ...] = system._step, system._Q, system._H, system._R
    if system._jacobian is not None or any(isinstance(part, UserFunction) for part in parts):
        return None
    # A method may also be replaced on the object itself, as workers do with `step`.
    if system._overrides("step", *_CYCLE_METHODS) or vars(system).keys() & _CYCLE_METHODS:
        return None
    F, Q, H, R = parts
    F, H = (np.array(part if isinstance(part, np.ndarray) else part.toarray(), float, order="C") for part in (F, H))
    return Matrices(F, np.zeros_like(F) if Q is None else np.array(Q.matrix, order="C"), H, R)


class _SystemOffers(Offers):
    system: System

    @property
    def channels(self) -> Channels:
        return replace(super().channels, in_order=not self.system.has_sensor_names)

    def definition(self) -> dict[str, Any]:
        system = self.system
        parts = {"step": system._step, "H": system._H, "R": system._R, "Q": system._Q}
        return super().definition() | parts | {"prior": (system._initial.mean, spread_of(system._initial))}

    def free_run_forms(self) -> tuple[System, ...]:
        return (self.system,) if len(self.system.parameters) else ()


def _without_masks(function: Callable[..., Any], /, *arguments: Any, **parameters: Any) -> Any:
    return masked_as_nan(function(*arguments, **parameters))


def _works(function: Callable[[Array], Array], members: Array) -> bool:
    try:
        function(members)
    except RomassimError:
        return False
    return True


def _padded(matrix: Any, count: int) -> Any:
    """With `count` more columns of zeros."""
    if not count:
        return matrix
    if isinstance(matrix, np.ndarray):
        return np.concatenate([matrix, np.zeros((*matrix.shape[:-1], count))], axis=-1)
    return scipy.sparse.hstack([matrix, scipy.sparse.csr_array((matrix.shape[0], count))], format="csr")
