"""What the forecast-analysis loop asks of an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from numpy.random import Generator

from romassim.core.beliefs import Belief, Prior
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods.settings import check_settings


class Method(ABC):
    """An estimator: a frozen dataclass of settings, and three steps that map a state to a new state.

    The state is a belief, or a dataclass that `belief` turns into one. It holds only arrays, numbers, tuples and
    such dataclasses, so that a checkpoint can store it, and it is never changed in place, because the loop
    summarises cycles in batches.
    """

    name: ClassVar[str]
    # What it needs of a heat model: any fidelity, the basis extended by PBDW's update space, or both fidelities.
    space: ClassVar[Literal["any", "extended", "both"]] = "any"
    # Whether a steady problem's reading may be fed in parts, with a solve between them.
    tempers: ClassVar[bool] = True
    # Further numbers that `figures` gives for each cycle; the run records them over time.
    figure_names: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        check_settings(self)

    def check(self, system: StateSpace) -> None:  # noqa: B027
        """Raise an InputError of one sentence if the method does not apply to this system."""

    @abstractmethod
    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> Any:
        """The state before the first forecast."""

    @abstractmethod
    def forecast(self, state: Any, system: StateSpace, interval: Interval, rng: Generator) -> Any:
        """The state at the end of the interval. It is not called for a first reading at the prior's own time."""

    @abstractmethod
    def analyse(self, state: Any, system: StateSpace, reading: Reading, rng: Generator) -> Any:
        """The state given the reading. It is not called when every sensor is missing."""

    def belief(self, state: Any) -> Belief:
        return state

    def figures(self, state: Any) -> tuple[float, ...]:
        return ()

    def hindsight(self, state: Any, system: StateSpace) -> Sequence[tuple[float, Belief]]:
        """A smoother's revised beliefs, by time. They replace those cycles' analyses in the run."""
        return ()
