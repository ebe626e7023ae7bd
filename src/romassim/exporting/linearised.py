"""The equations of a model that is not linear, or not constant in time, for small changes about one state.

At a steady state, an input that is not given has the run's last value, or else the middle of its range.
"""

import numpy as np

from romassim.case.expressions import ONE, Expression
from romassim.core.arrays import Array
from romassim.core.errors import ForecastError, InputError
from romassim.exporting.exact_equations import Equations
from romassim.exporting.operating_point import OperatingPoint
from romassim.fem.terms import AFTER, BEFORE, Term
from romassim.model.model import Model

_STEP = 1e-5  # of the differences, as a share of the state or of an input's range


def linearised(model: Model, point: OperatingPoint) -> Equations:
    """About a run's last state, or else about the steady state of the given inputs. The time stands still there."""
    data, reduced, full = model.data, model.data.reduced, model.full_model
    fields, free = data.fields[: reduced.size], reduced.free
    inputs = {name: (signal.low + signal.high) / 2 for name, signal in data.inputs.items()}
    inputs |= point.last_inputs | point.given_inputs
    is_steady = point.state is None or bool(point.given_inputs)
    state = _steady_state(model, point, inputs) if point.state is None or is_steady else point.state

    def assembled(term: Term, vector: Array) -> Array:
        """`vector` holds the state and then the inputs."""
        conditions = point.conditions(dict(zip(inputs, vector[reduced.size :], strict=True)), point.time)
        field = vector[None, : reduced.size] @ fields
        values = term.evaluate(conditions.scope(slice(1)), dict.fromkeys(("T", BEFORE, AFTER), field))
        return term.assembled(np.broadcast_to(values, (1, 1, term.count))[0, 0])

    def net_heat_and_fixed(vector: Array) -> Array:
        field = vector[: reduced.size] @ fields
        heat = sum((assembled(term, vector) for term in full.of("load")), np.zeros(full.size))
        heat -= sum(assembled(term, vector) @ field for term in full.of("stiffness"))
        conditions = point.conditions(dict(zip(inputs, vector[reduced.size :], strict=True)), point.time)
        return np.r_[fields[:free] @ heat, reduced.boundary_values(conditions, 1)[0, 0]]

    centre = np.r_[state, list(inputs.values())]
    sizes = np.r_[np.abs(state @ fields).max(initial=1) / np.abs(fields).max(axis=1), [*_ranges(model)]]
    pairs = ((net_heat_and_fixed(centre + step), net_heat_and_fixed(centre - step)) for step in np.diag(_STEP * sizes))
    slopes = np.column_stack([above - below for above, below in pairs]) / (2 * _STEP * sizes)
    forcing = np.column_stack([slopes[:, reduced.size :], net_heat_and_fixed(centre) - slopes @ centre])
    mass = sum(fields[:free] @ (assembled(term, centre) @ fields.T) for term in full.of("mass", "latent"))
    about = "its steady state" if is_steady else f"the run's state at {point.time:g} s"
    values = ", ".join(f"{name} = {value:.6g}" for name, value in inputs.items())
    note = (
        f"It is linearised about {about}{f', with {values}' if values else ''}, starts there, and holds only near it."
    )
    signals, K = [*map(Expression, inputs), ONE], -slopes[:free, : reduced.size]
    return Equations(np.asarray(mass), K, forcing[:free], forcing[free:], signals, state, inputs, notes=[note])


def _ranges(model: Model) -> list[float]:
    return [signal.high - signal.low for signal in model.data.inputs.values()]


def _steady_state(model: Model, point: OperatingPoint, inputs: dict[str, float]) -> Array:
    reduced, conditions = model.data.reduced, point.conditions(inputs, point.time)
    try:
        return reduced.settled(reduced.initial(conditions, np.zeros((1, 0))), conditions)[0]
    except (ForecastError, InputError, np.linalg.LinAlgError) as error:
        raise InputError(
            "The model has no steady state at those inputs to be linearised about. Give a run, whose last state then "
            "serves."
        ) from error
