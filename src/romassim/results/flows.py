"""`heat_flows`: the watts through each boundary, and the body's energy balance."""

import copy
from typing import Any

import numpy as np
import xarray as xr

from romassim.core.arrays import Array
from romassim.diagnostics.innovations import Z95
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import Conditions, Term
from romassim.results.balance import Balance, Rates
from romassim.results.run_contents import band_of, in_blocks
from romassim.results.run_physics import RunPhysics
from romassim.sensors.watch_places import flow_unit

_BAND_WORK, _BAND_TIMES = 3e7, (8, 300)  # the bands are worked out at so many times, and joined by straight lines


def heat_flows(run: xr.Dataset) -> xr.Dataset:
    """Returns the heat that enters the body through each boundary that the case names, and its energy balance.

    run: from `fit`, `assimilate` or `load_run`, of a model that was built from a case.

    `mean`, `std` and the 95% band `lower` to `upper` are over (`time`, `boundary`), in watts, positive inwards.
    `source` is what the materials generate, less their losses. In joules since the first time, `supplied` is what all
    of those have brought, `stored` is what the field has gained, and `imbalance` is the first less the second. For a
    steady run those three are per second. Everything is per unit area or length as the mesh is; see `attrs["unit"]`.
    The body of a network is all its lumps, and the `loss` of each is a boundary under that lump's name.

    The flow through a fixed temperature is the residual of the discrete equations. A lump's heat counts as a flow
    through the boundary that it touches. A full-order run on over 500 nodes gets NaN for the bands.
    """
    physics = RunPhysics(run, "heat_flows")
    balance, cycles, steady = Balance(physics), np.arange(len(physics.times)), physics.case.time is None
    blocks = in_blocks(cycles, balance.points)
    flows, source, _ = _at_estimates(physics, balance, blocks)

    supplied, stored = flows.sum(axis=1) + source, np.zeros(len(cycles))
    if not steady:
        spans = np.diff(physics.times, prepend=physics.times[0])
        between = _joined([_over_intervals(physics, balance, each) for each in blocks])
        supplied = np.cumsum(spans * (between.flows.sum(axis=1) + between.source))
        stored = np.cumsum(spans * between.storage)

    count = int(np.clip(_BAND_WORK / (balance.points * physics.states.shape[1]), *_BAND_TIMES))
    chosen = np.unique(np.linspace(0, len(cycles) - 1, count).round().astype(int))
    known = np.array(
        [physics.std(lambda *member: _at_rows(physics, balance, *member).flows, cycle) for cycle in chosen]
    )
    std = np.reshape([np.interp(cycles, chosen, each) for each in known.T], flows.T.shape).T
    std = np.hypot(std, _of_histories(physics, balance, blocks, flows))
    totals = {"source": source, "supplied": supplied, "stored": stored, "imbalance": supplied - stored}
    variables: dict[str, Any] = {name: (("time", "boundary"), values) for name, values in band_of(flows, std).items()}
    variables |= {name: (("time",), values) for name, values in totals.items()}
    coords = {**run["time"].coords, "boundary": np.array(balance.boundaries, dtype=str)}
    return xr.Dataset(variables, coords, {"unit": flow_unit(physics.case, physics.mesh)})


def _of_histories(physics: RunPhysics, balance: Balance, blocks: list[Array], flows: Array) -> Array:
    """The standard deviation that the unknown inputs give the flows directly, as a flux does to its own boundary."""
    variance = np.zeros_like(flows)
    is_estimated = "input_upper" in physics.run  # a forecast has them from its plan
    for name in (name for name, table in physics.case.inputs.items() if table.unknown and is_estimated):
        raised = copy.copy(physics)
        raised.inputs = physics.inputs | {name: physics.run["input_upper"].sel(input=name).values}
        variance += ((_at_estimates(raised, balance, blocks).flows - flows) / Z95) ** 2
    return np.sqrt(variance)


def _joined(parts: list[Rates]) -> Rates:
    return Rates(*map(np.concatenate, zip(*parts, strict=True)))


def _at_estimates(physics: RunPhysics, balance: Balance, blocks: list[Array]) -> Rates:
    return _joined([_at_rows(physics, balance, physics.states[each], physics.z_scores[each], each) for each in blocks])


def _at_rows(physics: RunPhysics, balance: Balance, states: Array, z_scores: Array, cycles: Array) -> Rates:
    """The body warms as in the interval before each row, or for the first row as in the one after it."""
    later = np.minimum(np.maximum(cycles, 1), len(physics.times) - 1)
    earlier = np.maximum(later - 1, 0)
    spans = np.where(later > earlier, physics.times[later] - physics.times[earlier], np.inf)
    return balance.rates(physics.scope(z_scores, cycles), states, physics.states[np.array([earlier, later])], spans)


def _over_intervals(physics: RunPhysics, balance: Balance, cycles: Array) -> Rates:
    """The means over the interval before each row. They are the model's own if it takes one θ-step there."""
    time, earlier = physics.case.time, np.maximum(cycles - 1, 0)
    assert time is not None
    ends, spans = physics.states[np.array([earlier, cycles])], physics.times[cycles] - physics.times[earlier]
    theta = np.where((time.scheme == "implicit-euler") & (spans <= (time.step or 0) * (1 + 1e-9)), 1.0, 0.5)

    def means(term: Term) -> Array:
        rows, values = np.arange(earlier[0], cycles[-1] + 1), np.zeros((len(cycles), term.count))
        if steps := len(rows) - 1:
            inputs = {name: series[rows, None] for name, series in physics.inputs.items()}
            parameters = physics.parameters(physics.z_scores[cycles[-1:]])
            conditions = Conditions(physics.times[rows], parameters, inputs, held=physics.held)
            values[-steps:] = Stages(conditions, theta[-steps:], spans[-steps:], 1).weights([term], 1)[:, 0]
        return values

    scope = physics.scope(physics.z_scores[cycles], earlier + theta * (cycles - earlier))
    states = ends[0] + theta[:, None] * (ends[1] - ends[0])
    return balance.rates(scope, states, ends, np.where(spans > 0, spans, np.inf), means)
