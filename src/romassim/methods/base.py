"""What the forecast-analysis loop asks of an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal

from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Prior
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods.blocks import BlockFilter, FilteredBlock
from romassim.methods.settings import check_settings


class Method(ABC):
    """An estimator: a frozen dataclass of settings, and three steps that map a state to a new state.

    A subclass is declared with `@dataclass(frozen=True)`, sets the class attribute `name`, by which runs and messages
    refer to it, and implements `start`, `forecast` and `analyse`.

    The state is a belief (`Moments` or `Ensemble`), or a dataclass that `belief` turns into one. It holds only arrays,
    numbers, tuples and such dataclasses, so that a checkpoint can store it. It is never changed in place, because the
    loop summarises cycles in batches.
    """

    name: ClassVar[str]
    # What it needs of a heat model: any fidelity, the basis extended by PBDW's update space, or both fidelities.
    space: ClassVar[Literal["any", "extended", "both"]] = "any"
    # Whether a steady problem's reading may be fed in parts, with a solve between them.
    tempers: ClassVar[bool] = True
    # Whether `hindsight` is a fit of its own, whose residuals replace the innovations of the cycles.
    refits: ClassVar[bool] = False
    # Further numbers that `figures` gives for each cycle; the run records them over time.
    figure_names: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        check_settings(self)

    def check(self, system: StateSpace) -> None:  # noqa: B027
        """Raise an `InputError` of one sentence if the method does not apply to `system`. It is called once, first."""

    @abstractmethod
    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> Any:
        """Returns the state before the first forecast.

        system: the model.
        prior: the distribution at time 0; see its `moments` and `ensemble`.
        rng: the run's generator, which must make every random draw.
        """

    @abstractmethod
    def forecast(self, state: Any, system: StateSpace, interval: Interval, rng: Generator) -> Any:
        """Returns the state at the end of the interval.

        state: the state at the interval's start.
        system: the model.
        interval: the start and end times, with the measured inputs between them.
        rng: the run's generator, which must make every random draw.

        Unless the system is steady, it is not called for a first reading at the prior's own time.
        """

    @abstractmethod
    def analyse(self, state: Any, system: StateSpace, reading: Reading, rng: Generator) -> Any:
        """Returns the state given the reading. It is not called when every sensor is missing.

        state: the forecast for the reading's time.
        system: the model.
        reading: the time, values and noise of the sensors that are present.
        rng: the run's generator, which must make every random draw.
        """

    def block_filter(self, system: StateSpace) -> BlockFilter | None:
        """Returns a function that makes many cycles in one call, if there is one for this stationary `system`.

        The loop offers it every row but the first, and passes those it leaves to `forecast` and `analyse`. It must
        agree with them to rounding, and give the same bits however the rows are split into blocks.
        """
        return None

    def random_block_filter(self, system: StateSpace) -> Callable[..., FilteredBlock | None] | None:
        """Returns a `block_filter` for `system` that takes the run's generator as a last argument, if any."""
        return None

    def belief(self, state: Any) -> Belief:
        """Returns the `Moments` or the `Ensemble` of the whole vector that `state` stands for."""
        return state

    def figures(self, state: Any) -> tuple[float, ...]:
        """Returns a number for each of `figure_names`, from the `state` at the end of a cycle."""
        return ()

    def model_belief(self, state: Any) -> Belief | None:
        """Returns the belief of the model alone, if `state` also holds a correction of the model; else None.

        The parameters' intervals are then widened by this belief's innovations, which the correction would hide.
        """
        return None

    def rival_belief(self, state: Any) -> Belief | None:
        """Returns, for a `state` with a `model_belief`, the belief whose parameters allow for the correction.

        It differs from `belief` only in those. The run reports both, and goes by the one that the readings favour.
        """
        return None

    def correction(self, state: Any) -> Array | None:
        """Returns the part of the belief's mean, (size,), that `state` adds to the model's; None if it adds none."""
        return None

    @property
    def restarts(self) -> bool:
        """Whether the loop may call `restart`: true for a filter that weighs all past readings alike."""
        return False

    def restart(self, state: Any, system: StateSpace, posterior: Prior, rng: Generator) -> Any:
        """Returns the state to go on from, given a fit of the readings so far.

        state: the state that the fit replaces.
        system: the model.
        posterior: the fit's distribution at the last reading's time.
        rng: the run's generator, which must make every random draw.
        """
        return self.start(system, posterior, rng)

    def hindsight(self, state: Any, system: StateSpace) -> Sequence[tuple[float, Belief]]:
        """Returns a smoother's revised beliefs as (time, belief). They replace those cycles' analyses in the run.

        state: the state after the last cycle.
        system: the model.
        """
        return ()
