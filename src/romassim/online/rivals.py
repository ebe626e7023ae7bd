"""Choose between a hybrid's two estimates of the parameters: the model's alone, and that with the update term.

Missing physics biases the first. The second is free of that if the update term can stand for what is missing, but the
term may also take over what the parameters explain. Each interval is widened by the misfit that its own forecasts
leave, and so already counts its own fault. The readings favour the second if its intervals are then clearly
narrower, and if it shows the first to be displaced.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief
from romassim.core.statespace import StateSpace
from romassim.diagnostics.innovations import InnovationTests, half_width
from romassim.diagnostics.moments import BatchMoments, batch_moments
from romassim.results.columns import Columns, estimates
from romassim.results.run_contents import ENDS

# How many times narrower the intervals with the update term must be. A term that still leaves a misfit is of the wrong
# kind, and may hide most of that misfit from the tests, so it must win by more.
_IF_IT_EXPLAINS, _IF_IT_DOES_NOT = 2.0, 4.0
_MOVED = 0.6  # of the model's own margin. An estimate that the term moves less has not been led astray
_DOUBT = 0.15  # the least share of that margin which stays with the update term, as none is of just the right kind


class Rivals(NamedTuple):
    """Some cycles' analyses, as `Method.belief` and `Method.rival_belief` give them."""

    times: Sequence[float]
    alone: Sequence[Belief]
    updated: Sequence[Belief]

    def judged(
        self,
        system: StateSpace,
        alone: BatchMoments,
        tests: InnovationTests,
        tests_alone: InnovationTests,
        shift: Array | None,
    ) -> tuple[BatchMoments, InnovationTests, Columns]:
        """Each cycle's favoured analysis with its tests, and the columns that hold both estimates."""
        updated, part = batch_moments(system, self.updated, self.times), system.parameter_slice
        margin_alone = half_width(np.sqrt(alone.variance[:, part]), tests_alone)
        margin = half_width(np.sqrt(updated.variance[:, part]), tests)
        narrower = np.exp(np.log((margin_alone + 1e-100) / (margin + 1e-100)).mean(axis=1))
        is_moved = (np.abs(updated.mean - alone.mean)[:, part] > _MOVED * margin_alone).any(axis=1)
        needed = np.where(_has_misfit(tests), _IF_IT_DOES_NOT, _IF_IT_EXPLAINS)
        favoured = _has_misfit(tests_alone) & is_moved & (narrower > needed)

        doubt = np.clip((_IF_IT_EXPLAINS / narrower) ** 2, _DOUBT, 1)[:, None]  # a narrow win leaves more
        tests = replace(tests, shift=tests.shift + doubt * np.minimum(tests_alone.shift, margin_alone))
        columns = Columns()
        for name, moments, own in (("alone", alone, tests_alone), ("updated", updated, tests)):
            found = estimates(system, moments, own, shift)
            columns |= {f"parameter_{name}_{end}": found[f"parameter_{end}"] for end in ENDS}
        beliefs = [self.updated[row] if choice else self.alone[row] for row, choice in enumerate(favoured.tolist())]
        chosen = replace(
            tests,
            shift=np.where(favoured[:, None], tests.shift, tests_alone.shift),
            excess=np.where(favoured, tests.excess, tests_alone.excess),
        )
        return batch_moments(system, beliefs, self.times), chosen, columns | {"update_favoured": favoured}


def _has_misfit(tests: InnovationTests) -> Array:
    return (tests.correlated > 0) | tests.bias.any(axis=1)


def favours_update(columns: Columns) -> bool:
    """Whether the last row's estimate is the one with the update term."""
    return "update_favoured" in columns and bool(columns["update_favoured"][-1])
