"""The full-order model: sparse terms, marched in time for one member or many."""

from collections import deque
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.fem.equations import Equations
from romassim.fem.stages import Stages
from romassim.fem.steppers import AffineStepper, PicardStepper
from romassim.fem.terms import Conditions

_VALUES_AT_ONCE = 1_000_000  # entries of the states that are computed at a time, to bound the memory


class FullModel(Equations):
    def march(self, states: Array, conditions: Conditions) -> Iterator[Array]:
        """The states after each step."""
        stepper = None
        for piece in conditions.pieces(max(_VALUES_AT_ONCE // (states.size * self.stepping.splits), 1)):
            stages = Stages.of(self.stepping, piece)
            # Twelve digits, so that steps which differ by rounding share a factorisation.
            span = float(f"{stages.lengths[0]:.12g}") * stages.thetas[0]
            stepper = stepper or (PicardStepper if self._reassembles else AffineStepper)(self, span)
            with np.errstate(all="ignore"):
                block = list(stepper.march(states, stages))[stages.per_step - 1 :: stages.per_step]
            yield from block
            states = block[-1]

    def advance(self, states: Array, conditions: Conditions) -> Array:
        """The states after the last step."""
        if len(states) > 1 and (self._reassembles or not self.symmetric or conditions.steps * self.stepping.stages > 3):
            return np.concatenate([self._advance_member(states, conditions, member) for member in range(len(states))])
        return deque(self.march(states, conditions), maxlen=1)[0]

    def _advance_member(self, states: Array, conditions: Conditions, member: int) -> Array:
        try:
            return self.advance(states[[member]], conditions.of_members([member]))
        except ForecastError as error:
            raise ForecastError(error.cause, member) from error

    @cached_property
    def _reassembles(self) -> bool:
        return self.nonlinear or any(term.points is not None for term in self.of("mass", "stiffness"))
