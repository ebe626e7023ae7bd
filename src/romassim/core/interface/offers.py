"""What a model offers beyond its step and its sensors. The loop and `fit` ask this, and never what class it has."""

from __future__ import annotations

from typing import Any, NamedTuple

from romassim.core.arrays import Array
from romassim.core.correlated_noise import NoiseCorrelation
from romassim.core.interface.channels import Channel, Channels
from romassim.core.interface.replaying import Replay
from romassim.core.interface.vector import Blocks
from romassim.core.intervals import Record


class SensorNoise(NamedTuple):
    std: Array  # of each sensor itself, as it is in use
    is_unstated: Array  # for which of them it has to be learnt from the log
    margin: Array | float = 1.0  # as given to `Offers.with_noise`


class Offers:
    """These defaults suit any `StateSpace`. A model that can do more returns a subclass from its `offers`."""

    can_restart = False  # a fit of the readings so far is quick, so a filter may go on from one
    has_field = False  # its state stands for a field, whose bands need the state's covariance over time
    is_reduced = False  # its state is the coordinates of a basis
    knows_numerical_errors = False  # it can measure the error of its own mesh and step
    may_be_chaotic = True  # a free run is trusted only after a trial
    has_users_code = True  # `step` and `observe` are checked at their first call

    def __init__(self, system: Any) -> None:
        self.system = system

    @property
    def blocks(self) -> Blocks:
        system = self.system
        return Blocks.of(state=system.state_size, parameters=len(system.parameters), maps=system.map_size)

    @property
    def channels(self) -> Channels:
        """How a log holds its sensors and inputs."""
        sensors, inputs = (
            tuple(Channel(name, (name,)) for name in names)
            for names in (self.system.sensor_names, self.system.input_names)
        )
        return Channels(sensors, inputs)

    @property
    def has_histories(self) -> bool:
        """Whether some input is unknown."""
        return False

    @property
    def unstated_noise(self) -> SensorNoise | None:
        """None if every sensor's noise is stated."""
        return None

    def with_noise(self, std: Array, margin: Array | float = 1.0) -> Any:
        """A copy of the model whose sensors have this noise. It is asked only of one with an `unstated_noise`.

        A noise that is only roughly known counts as larger, by the factor `margin`.
        """
        raise NotImplementedError

    @property
    def noise_correlation(self) -> NoiseCorrelation | None:
        """None if the model takes its noise to be white, whatever a log shows."""
        return None

    def with_noise_times(self, times: Array, margin: Array) -> Any:
        """As `with_noise`, for a model with a `noise_correlation`. Only a whole record's fit can use the copy."""
        raise NotImplementedError

    @property
    def settings(self) -> dict[str, Any]:
        """Those with which `Tracker.load` makes the model again."""
        return {}

    def definition(self) -> dict[str, Any]:
        """The parts, by name, by which a saved run knows its model."""
        system = self.system
        return {"size": system.size, "sensors": system.sensor_names, "parameters": system.parameters}

    def replay(self, record: Record) -> Replay:
        """The model, ready to run over this record's times and inputs many times."""
        return Replay(self.system, record)

    def with_compiled_step(self) -> Any:
        """The model for a filter, which makes so many short steps that it pays to load a kernel for them."""
        return self.system

    def with_finer_steps(self) -> Any:
        """For a model that `knows_numerical_errors`: the same one, with almost no error from its time step."""
        raise NotImplementedError

    def compiled_cycles(self, method: Any) -> Any:
        """What makes a `Stretch` of this method's cycles in one call, as `CompiledCycles` does; None if nothing can."""
        return None

    def free_run_forms(self) -> tuple[Any, ...]:
        """The model by which a finished run can check itself, if any; then the same with any `model_noise`."""
        return ()
