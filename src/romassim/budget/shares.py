"""The final intervals of the parameters and the outputs, and each source's share of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from romassim.budget.discretisation import SOURCES, STEP_DOUBT
from romassim.budget.sources import Sources
from romassim.budget.widening import with_bias, with_typical_bias
from romassim.case.expressions import Expression
from romassim.core.arrays import Array
from romassim.core.parameters import Parameters
from romassim.core.statespace import StateSpace, differentiate
from romassim.diagnostics.innovations import Z95, InnovationTests, half_width
from romassim.model.heat_system import HeatSystem

COLUMNS = ("noise", "sensor errors", "initial state", "other parameters", "prior", "reduction", *SOURCES, "misfit")
_ADVICE = {
    "noise": "the noise gives {}: log for longer, heat more, or add sensors",
    "sensor errors": "the sensors' errors give {}: measure their positions, or calibrate them",
    "initial state": "the initial state gives {}: start from a known temperature",
    "other parameters": "the prior of {other} gives {}: measure that by other means",
    "prior": "its own prior gives {}: the readings say little about it, so change the experiment",
    "reduction": "the reduction gives {}: raise [reduction] modes",
    "mesh": "the mesh gives {}: {finer}",
    "step": "the time step gives {}: {shorter}",
    "misfit": "unexplained misfit gives {}: find the physics or the sensor error that the case lacks",
}


@dataclass(frozen=True)
class Budget:
    """Its rows are the parameters, and then the outputs."""

    names: tuple[str, ...]
    values: Array  # (estimate, lower and upper end; rows)
    shares: Array | None  # (rows, COLUMNS); None if the sources are not known
    advice: tuple[str, ...] = ()
    imitated: tuple[str, ...] = ()  # the parameters that cannot be told from an unknown input

    @classmethod
    def of(
        cls,
        system: StateSpace,
        z: Array,
        covariance: Array,
        reach: Array,
        tests: InnovationTests,
        known: Sources | Array | None,
    ) -> Budget:
        """From the z-scores, their covariance, and how far their intervals reach below and above after the `tests`.

        Where the sources are not `known`, a live measurement of the shift by the mesh and the step may be.
        """
        sources = known if isinstance(known, Sources) else None
        parameters, count = system.parameters, len(z)
        outputs = system.data.outputs if isinstance(system, HeatSystem) else {}
        std = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        if sources is not None and sources.tests is not None:
            tests = sources.tests
            reach = np.minimum(reach, (half_width(std, tests) + sources.gap) * reach / reach.mean(axis=0))

        imitated = np.zeros(count) if sources is None or sources.imitated is None else sources.imitated
        reach = np.where(imitated > 0, np.maximum(reach, np.array([z, -z]) + Z95 * imitated), reach)

        # Here an output is a linear function of the z-scores, with these slopes.
        slopes = np.zeros((len(outputs), count))
        if slopes.size:
            slopes = differentiate(lambda rows: _evaluated(parameters, outputs, rows), z)[1]
        rows = np.vstack([np.eye(count), slopes])
        plain = Z95 * np.sqrt(np.maximum(np.vecdot(rows @ covariance, rows), 1e-300))
        of_outputs = _output_reach(slopes, plain[count:], Z95 * std, reach.mean(axis=0), tests)
        reach = np.hstack([reach, np.tile(of_outputs, (2, 1))])
        widened = _with_discretisation(system, rows, reach, known)

        values = np.zeros((3, len(rows)))
        moves = np.vstack([np.zeros(len(rows)), -widened[0], widened[1]])
        values[:, :count] = parameters.values(z + moves[:, :count])
        for k, row in enumerate(rows[count:], count):
            # Along the line on which the z-scores follow this output, so that the interval bends as the output does.
            ends = z + np.outer(moves[:, k], row @ covariance * (Z95 / plain[k]) ** 2)
            found = _evaluated(parameters, outputs, ends)[:, k - count]
            values[:, k] = found[0], found.min(), found.max()
        names = (*parameters.names, *outputs)
        if sources is None:
            return cls(names, values, None)
        shares, others = _shares(rows, plain, reach.mean(axis=0), widened.mean(axis=0), sources)
        advice = (_advice(system, each, other) for each, other in zip(shares, others, strict=True))
        return cls(names, values, shares, tuple(advice), tuple(np.array(parameters.names, object)[imitated > 0]))

    def table(self) -> dict[str, dict[str, float]]:
        """By parameter and output, each source's share."""
        pairs = zip(self.names, () if self.shares is None else self.shares.tolist(), strict=False)
        return {name: dict(zip(COLUMNS, shares, strict=True)) for name, shares in pairs}


def visible_sources(table: Mapping[str, Mapping[str, float]]) -> list[str]:
    """Those whose share of some interval in a `Budget.table` does not round to 0%."""
    return [source for source in COLUMNS if any(shares[source] >= 0.005 for shares in table.values())]


def left_out(system: StateSpace) -> str:
    """A sentence on the errors that a heat model's intervals do not cover, if there are any."""
    if not isinstance(system, HeatSystem):
        return ""
    if system.data.report["validation"].get("converged") and system.settings.reduction_error:
        return ""
    if system.discretisation is None:
        why = "this model did not measure it" if system.settings.discretisation_error else "discretisation_error is off"
        return f"The error of the mesh and the time step is left out: {why}."
    if system.discretisation.fine is None:
        why = "a finer one would take too long to solve" if system.data.mesh else "the model has only matrices"
        return f"The error of the mesh is left out: {why}."
    return ""


def _evaluated(parameters: Parameters, outputs: Mapping[str, Expression], z_scores: Array) -> Array:
    """The outputs for rows of z-scores, (rows, outputs)."""
    scope = parameters.named(z_scores)
    with np.errstate(all="ignore"):
        values = [np.broadcast_to(output(scope), len(z_scores)) for output in outputs.values()]
    return np.reshape(values, (len(outputs), len(z_scores))).T.astype(float)


def _output_reach(slopes: Array, plain: Array, own_plain: Array, own_reach: Array, tests: InnovationTests) -> Array:
    """An output is widened for misfit as its parameters are. As far as their errors cancel in it, it may be far better
    determined than they are, and takes the most that the misfit could move any estimate."""
    without_cancelling = np.maximum(np.abs(slopes) @ own_plain, plain)
    factor = np.abs(slopes) @ own_reach / without_cancelling
    most = np.sqrt(tests.excess[0]) + (np.sqrt(tests.correlated[0]) + np.sqrt(tests.bias.sum())) / Z95
    factor += np.maximum(most - factor, 0) * (1 - plain / without_cancelling)
    return np.maximum(np.minimum(plain * factor, Z95 * np.linalg.norm(slopes, axis=1)), plain)


def _with_discretisation(system: StateSpace, rows: Array, reach: Array, known: Sources | Array | None) -> Array:
    if not isinstance(system, HeatSystem) or system.discretisation is None:
        return reach
    if not isinstance(known, Sources):
        return with_typical_bias(reach, rows @ (system.discretisation.typical_shift if known is None else known))
    shifts = known.shifts @ rows.T
    doubt = np.hypot(system.discretisation.doubt * shifts[0], STEP_DOUBT * shifts[1])
    return with_bias(reach, shifts.sum(axis=0), doubt)


def _shares(rows: Array, plain: Array, reach: Array, widened: Array, sources: Sources) -> tuple[Array, Array]:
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
    plain = np.minimum(plain, reach)
    widths = {name: plain * np.maximum(part, 0) / variance for name, part in parts.items()} | {"misfit": reach - plain}
    sizes = np.abs(sources.shifts @ rows.T)
    widths |= dict(zip(SOURCES, (widened - reach) * sizes / np.maximum(sizes.sum(axis=0), 1e-300), strict=True))
    others = np.where(own, -1, priors).argmax(axis=1) if count else np.zeros(len(rows), int)
    others[2 * of_maps > parts["other parameters"]] = -1
    return np.column_stack([widths[name] for name in COLUMNS]) / widened[:, None], others


def _advice(system: StateSpace, shares: Array, other: int) -> str:
    if not shares.max() > 0:
        return "it depends on no unknown"
    heat = system if isinstance(system, HeatSystem) else None
    first_order = heat and heat.data.mesh and heat.data.mesh.order == 1
    automatic = heat and heat.model.stepping.input_step
    return _ADVICE[COLUMNS[int(shares.argmax())]].format(
        f"{shares.max():.0%}",
        other="a map" if other < 0 else system.parameters.names[other],
        finer="set order = 2" if first_order else "halve the cells",
        shorter='give a shorter step, with scheme = "sdirk2"' if automatic else "leave out step, or shorten it",
    )
