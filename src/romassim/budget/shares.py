"""The final intervals of the parameters and the outputs, and each source's share of them.

The sources up to "reduction" divide the plain interval in proportion to their variances. The mesh, the step and the
misfit each get the width that they add to it. The sensors' errors get what would go if they were known exactly, and the
initial state what would go after that. As far as the readings determine the other parameters, their effect is noise.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from romassim.budget.numerical_error import REDUCTION_DOUBT, SOURCES, STEP_DOUBT
from romassim.budget.outputs import Output, Posterior
from romassim.budget.sources import Sources
from romassim.budget.widening import with_bias, with_typical_bias
from romassim.core.arrays import Array
from romassim.core.statespace import StateSpace
from romassim.core.text.formatting import series
from romassim.diagnostics.innovations import Z95, InnovationTests, half_width
from romassim.model.heat_system import HeatSystem
from romassim.reduction.runs.training import TRAINED_Z

COLUMNS = (
    "noise",
    "sensor errors",
    "initial state",
    "other parameters",
    "prior",
    "reduction",
    "mesh",
    "step",
    "misfit",
)
_ADVICE = {
    "noise": "the noise gives {}: log for longer, heat more, or add sensors",
    "sensor errors": "the sensors' errors give {}: measure their positions, or calibrate them",
    "initial state": "the initial state gives {}: start from a known temperature",
    "other parameters": "the prior of {other} gives {}: measure that by other means",
    "prior": "its own prior gives {}: the readings say little about it, so change the experiment",
    "reduction": "the reduction gives {}: {richer}",
    "mesh": "the mesh gives {}: {finer}",
    "step": "the time step gives {}: {shorter}",
    "misfit": "unexplained misfit gives {}: diagnose looks for the physics or the sensor error that the case lacks",
}
_SHARE = re.compile(r"\d+%")


@dataclass(frozen=True)
class Budget:
    """Its rows are the parameters, and then the outputs."""

    names: tuple[str, ...]
    values: Array  # (estimate, lower and upper end; rows)
    shares: Array | None  # (rows, COLUMNS); None if the sources are not known
    advice: tuple[str, ...] = ()
    confounded: tuple[str, ...] = ()  # the parameters that cannot be told from an unknown input

    @classmethod
    def of(
        cls,
        system: StateSpace,
        z: Array,
        covariance: Array,
        margin: Array,
        tests: InnovationTests,
        known: Sources | Array | None,
        posterior: Posterior | None = None,
        counts_misfit: bool = False,
    ) -> Budget:
        """From the z-scores, their covariance, and their intervals' margins below and above after the `tests`.

        Where the sources are not `known`, a live measurement of the shift by the mesh and the step may be.
        Without a fit's `posterior`, the z-scores are taken to be normal. Their covariance may be one that
        `counts_misfit` already.
        """
        sources = known if isinstance(known, Sources) else None
        parameters, count = system.parameters, len(z)
        expressions = system.data.outputs if isinstance(system, HeatSystem) else {}
        outputs = [Output(parameters, expression) for expression in expressions.values()]
        stretch = np.ones(count) if posterior is None else posterior.stretch
        std = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        counts_misfit |= posterior is not None and posterior.objective.noise_scale > 1
        if counts_misfit:
            tests = tests.without_widening
        elif sources is not None and sources.tests is not None:
            tests = sources.tests
            margin = np.minimum(margin, (stretch * half_width(std, tests) + sources.gap) * margin / margin.mean(axis=0))

        confounded = np.broadcast_to(sources.confounded if sources else 0.0, count)
        margin = np.where(confounded > 0, np.maximum(margin, np.array([z, -z]) + Z95 * confounded), margin)

        # For its width and its budget, an output is a linear function of the z-scores, with these slopes.
        slopes = np.reshape([output.slopes(z) for output in outputs], (len(outputs), count))
        rows = np.vstack([np.eye(count), slopes])
        plain = Z95 * np.sqrt(np.maximum(np.vecdot(rows @ covariance, rows), 1e-300))
        of_outputs = _output_margin(slopes, plain[count:], Z95 * std, margin.mean(axis=0) / stretch, tests)
        margin = np.hstack([margin, np.tile(of_outputs, (2, 1))])
        widened = _with_discretisation(system, rows, margin, known)

        lower, upper = z - widened[0, :count], z + widened[1, :count]
        values = np.zeros((3, len(rows)))
        values[:, :count] = parameters.values(np.array([z, lower, upper]))
        for k, output in enumerate(outputs, count):
            values[0, k] = output(z[None])[0]
            if len(output.depends_on) <= 1:
                values[1:, k] = output.range_between([(lower, upper)])
            else:
                output_std = plain[k] / Z95
                step = rows[k] @ covariance / output_std
                values[1:, k] = output.interval(z, step, widened[:, k] / output_std, posterior)
        names = (*parameters.names, *expressions)
        plain[:count] *= stretch  # a skewed posterior, or a second minimum, is no misfit
        if sources is None:
            return cls(names, values, None)
        if counts_misfit:
            plain = Z95 * np.sqrt(np.maximum(np.vecdot(rows @ sources.posterior, rows), 1e-300))
        shares, others = _shares(rows, plain, margin.mean(axis=0), widened.mean(axis=0), sources)
        advice = [_advice(system, each, other) for each, other in zip(shares, others, strict=True)]
        is_held_back = (np.abs(z) > TRAINED_Z) & (shares[:count].argmax(axis=1) == COLUMNS.index("prior"))
        for k in np.flatnonzero(is_held_back).tolist():
            advice[k] = "the end of its prior's range holds it back: widen that"
        return cls(names, values, shares, tuple(advice), tuple(np.array(parameters.names, object)[confounded > 0]))

    def table(self) -> dict[str, dict[str, float]]:
        """By parameter and output, each source's share."""
        pairs = zip(self.names, () if self.shares is None else self.shares.tolist(), strict=False)
        return {name: dict(zip(COLUMNS, shares, strict=True)) for name, shares in pairs}


def visible_sources(table: Mapping[str, Mapping[str, float]]) -> list[str]:
    """Those whose share of some interval in a `Budget.table` does not round to 0%."""
    return [source for source in COLUMNS if any(shares[source] >= 0.005 for shares in table.values())]


def advice_sentences(outcome: Mapping[str, Any]) -> list[str]:
    """The `advice` of a summary or a plan, with each piece given once for all the rows that it concerns."""
    alike: dict[str, list[str]] = {}
    for name, advice in outcome["advice"].items():
        alike.setdefault(_SHARE.sub("", advice), []).append(name)
    sentences = []
    for first, *others in alike.values():
        sentence = f"For {first}, {outcome['advice'][first]}."
        sentences.append(f"{sentence} For {series(others)}, the same holds." if others else sentence)
    return sentences


def left_out(system: StateSpace) -> str:
    """A sentence on the errors that a heat model's intervals do not cover, if there are any."""
    if not isinstance(system, HeatSystem):
        return ""
    if system.data.archive is not None:
        return "The other solver's own error, from its mesh and its time step, is not counted."
    if system.data.report["validation"].get("converged") and system.settings.reduction_error:
        return ""
    if system.discretisation is None:
        why = "this model did not measure it" if system.settings.discretisation_error else "discretisation_error is off"
        return f"The error of the mesh and the time step is left out: {why}."
    is_network = system.data.case and system.data.mesh is None
    if system.discretisation.fine is None and not is_network:
        why = "a finer one would take too long to solve" if system.data.case else "the model has only matrices"
        return f"The error of the mesh is left out: {why}."
    return ""


def _output_margin(slopes: Array, plain: Array, own_plain: Array, own_margin: Array, tests: InnovationTests) -> Array:
    """An output is widened for misfit as its parameters are. As far as their errors cancel in it, it may be far better
    determined than they are, and takes the most that the misfit could move any estimate."""
    without_cancelling = np.maximum(np.abs(slopes) @ own_plain, plain)
    factor = np.abs(slopes) @ own_margin / without_cancelling
    most = np.sqrt(tests.excess[0]) + (np.sqrt(tests.correlated[0]) + np.sqrt(tests.bias.sum())) / Z95
    factor += np.maximum(most - factor, 0) * (1 - plain / without_cancelling)
    return np.maximum(np.minimum(plain * factor, Z95 * np.linalg.norm(slopes, axis=1)), plain)


def _with_discretisation(system: StateSpace, rows: Array, margin: Array, known: Sources | Array | None) -> Array:
    convergence = system.discretisation if isinstance(system, HeatSystem) else None
    if isinstance(known, Sources) and known.shifts.any():
        shifts = known.shifts @ rows.T
        doubts = np.array([convergence.doubt if convergence else 0.0, STEP_DOUBT, REDUCTION_DOUBT])
        bias = shifts.sum(axis=0) + (0.0 if known.pull is None else rows @ known.pull)
        return with_bias(margin, bias, np.linalg.norm(doubts[:, None] * shifts, axis=0))
    if convergence is None or isinstance(known, Sources):
        return margin
    return with_typical_bias(margin, rows @ (convergence.typical_shift if known is None else known))


def _shares(rows: Array, plain: Array, margin: Array, widened: Array, sources: Sources) -> tuple[Array, Array]:
    """The shares, and for each row the other parameter whose prior counts most.

    The plain interval is divided as its variance is. The misfit, and then the mesh and the step, get what they add.
    """
    count = rows.shape[1]
    parts = {name: np.vecdot(rows @ each, rows) for name, each in sources.covariances.items()}
    priors = (rows @ sources.prior_responses) ** 2
    # The prior of a parameter that an output is made of counts as another parameter's, so that it is named.
    own = np.eye(len(rows), count, dtype=bool)
    parts |= {"prior": priors.sum(axis=1, where=own), "other parameters": priors.sum(axis=1, where=~own)}
    of_maps = parts.pop("maps", np.zeros(len(rows)))
    parts["other parameters"] += of_maps
    variance = np.maximum(sum(np.maximum(part, 0) for part in parts.values()), 1e-300)
    plain = np.minimum(plain, margin)
    widths = {name: plain * np.maximum(part, 0) / variance for name, part in parts.items()} | {"misfit": margin - plain}
    sizes = np.abs(sources.shifts @ rows.T)
    for name, size in zip(SOURCES, sizes, strict=True):
        widths[name] = widths.get(name, 0.0) + (widened - margin) * size / np.maximum(sizes.sum(axis=0), 1e-300)
    others = np.where(own, -1, priors).argmax(axis=1) if count else np.zeros(len(rows), int)
    others[2 * of_maps > parts["other parameters"]] = -1
    return np.column_stack([widths[name] for name in COLUMNS]) / widened[:, None], others


def _for_snapshots(report: Mapping[str, Any]) -> str:
    return "add runs" if report["snapshots"]["more_runs_would_pay"] else "save closer snapshots, or add runs"


def _advice(system: StateSpace, shares: Array, other: int) -> str:
    if not shares.max() > 0:
        return "it depends on no unknown"
    heat = system if isinstance(system, HeatSystem) else None
    first_order = heat and heat.data.mesh and heat.data.mesh.order == 1
    automatic = heat and heat.model.stepping.input_step
    return _ADVICE[COLUMNS[int(shares.argmax())]].format(
        f"{shares.max():.0%}",
        other="a map" if other < 0 else system.parameters.names[other],
        richer=_for_snapshots(heat.data.report) if heat and heat.data.archive else "raise [reduction] modes",
        finer="set order = 2" if first_order else "halve the cells",
        shorter='give a shorter step, with scheme = "sdirk2"' if automatic else "leave out step, or shorten it",
    )
