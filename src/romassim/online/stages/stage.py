"""A stage of the loop, and the cycle that passes through the stages."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Prior
from romassim.core.covariance import Covariance
from romassim.core.interface.channels import Channels
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods.base import Method
from romassim.methods.blocks import Stretch
from romassim.online.recorder import Revision


class OpenCycle:
    """What is known of a cycle so far. The loop fills it in as it goes, and the stages may change it."""

    # From the forecast on.
    interval: Interval
    forecast: Belief
    noise: Covariance
    # From the analysis on.
    reading: Reading | None
    # What a stage may add to the cycle's record.
    flags: Array | None = None
    revision: Revision | None = None
    released: Array | None = None

    def __init__(
        self,
        system: StateSpace,
        start: float,
        end: float,
        earlier: int,
        method_state: Any,
        values: Array,
        following: Array | None,
    ) -> None:
        self.system, self.method_state = system, method_state
        self.start, self.end, self.earlier = start, end, earlier
        self.usable = values  # NaN where a reading is missing or set aside
        self.following = following  # in a finished log, what the sensors read next

    def set_aside(self, flags: Array) -> None:
        """Leave out the readings that have a flag, unless they are left out already."""
        flags = np.where(np.isnan(self.usable), 0, flags).astype(np.int8)
        self.usable = np.where(flags, np.nan, self.usable)
        self.flags = flags if self.flags is None else self.flags + flags


@dataclass(frozen=True)
class Stage:
    """One job of the loop, beside the method's own. A subclass overrides the hooks that it needs.

    A stage itself never changes. What it must remember is its `memory`, which each hook takes and returns, and which
    the loop keeps in a field of `LoopState`. So a failed cycle leaves no trace, and a checkpoint holds every stage.
    """

    field: ClassVar[str] = ""  # of `LoopState`; empty for a stage without a memory
    system: StateSpace
    method: Method
    channels: Channels

    def applies(self) -> bool:
        """Whether this run has any use for the stage."""
        raise NotImplementedError

    def begin(self, prior: Prior, opening: Interval) -> Any:
        """The memory before the first cycle."""
        return None

    def before_forecast(self, memory: Any, cycle: OpenCycle, rng: np.random.Generator) -> Any:
        """It may replace the cycle's `method_state`."""
        return memory

    def system_for(self, memory: Any, system: StateSpace) -> StateSpace:
        """The model to use from now on, given the one in use."""
        return system

    def interval_for(self, memory: Any, interval: Interval) -> Interval:
        """The interval to forecast over. This is also asked for a forecast that is no cycle."""
        return interval

    def before_analysis(self, memory: Any, cycle: OpenCycle) -> Any:
        """It may set readings aside, or replace the `system` and its `noise`."""
        return memory

    def after_analysis(self, memory: Any, cycle: OpenCycle) -> Any:
        return memory

    def quiet_rows(self, memory: Any, times: Array) -> int:
        """How many of the coming rows need none of the hooks above, so that they may be made as a `Stretch`."""
        return 0

    def screen_stretch(self, memory: Any, stretch: Stretch) -> Any:
        """Only `Screening` has this hook. It lowers the `count` to leave a row to a single cycle."""
        return memory

    def after_stretch(self, memory: Any, stretch: Stretch) -> Any:
        return memory
