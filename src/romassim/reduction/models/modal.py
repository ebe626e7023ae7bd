"""A linear network in the coordinates of a complete basis, stepped exactly."""

from collections.abc import Iterable, Iterator

from romassim.core.arrays import Array
from romassim.fem.network import ModalStepper
from romassim.fem.terms import Conditions
from romassim.reduction.models.reduced import ReducedModel


class ModalModel(ReducedModel):
    def modal_scheme(self, inputs: Iterable[str]) -> None:
        """No θ-scheme gives its steps."""

    def march(self, states: Array, conditions: Conditions) -> Iterator[Array]:
        if self.stepping.steady:
            return super().march(states, conditions)
        stepper = ModalStepper(self.of("mass"), self.of("stiffness"), self.of("load"), self.stepping)
        return stepper.march(states, conditions)
