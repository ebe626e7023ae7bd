"""Stepping in the modes, against the same scheme in the basis's own coordinates."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import romassim as ra
from romassim.core.interface.replaying import Replay
from romassim.fem.stepping.modes import decayed_sums
from romassim.model.model import system_of
from romassim.online.inputs import record_of
from romassim.reduction.models.modal_replay import ModalReplay
from romassim.reduction.models.reduced import ReducedModel

ROD = {
    "mesh": {"box": [0, 0.1], "cells": 10},
    "parameters": {"k": {"median": 50, "log_std": 0.3}, "a": {"median": 2, "log_std": 0.3}},
    "inputs": {"end": {"column": "a", "range": [10, 30]}, "power": {"column": "b", "range": [0, 2], "between": "hold"}},
    "materials": {"rod": {"conductivity": "k", "heat_capacity": 2e6, "source": "1e5 * a * power**2 + 3e4 * (t < 7.3)"}},
    "boundaries": {"xmin": {"temperature": "end + a"}, "xmax": {"htc": "100 * a", "ambient": "20 + sin(t / 9)"}},
    "initial": {"mean": 20, "std": 1, "length": 0.05},
    "sensors": {"near": {"at": [0.02], "noise": 0.1, "offset_std": 0.2}, "far": {"at": [0.09], "noise": 0.1}},
    "reduction": {"modes": 6, "validation": 2},
    "assimilation": {"discretisation_error": False},
}
CHANGES = {
    "sdirk2": {},
    "implicit-euler": {},
    "crank-nicolson": {},
    "lagging": {"sensors": {"far": {"time_constant": "2 * a", "position_std": 0.001}}},
    "tangled": {"materials": {"rod": {"source": "1e5 * sin(a * t / 20) * power"}}},
}


@cache
def system_for(name):
    time = {"step": 0.5, "end": 60, "scheme": name if "-" in name else "sdirk2"}
    return system_of(ra.build(ra.Case.from_dict(ROD | {"time": time}).updated(**CHANGES[name]), jobs=1))


def uneven_run(system, seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.05, 1.4, 90) * (np.arange(90) >= seed % 2))  # odd seeds have a row at time 0
    inputs = rng.uniform([19, 0], [21, 2], (90, 2))
    record, opening, _ = record_of(system.offers.channels, times, np.zeros((90, 2)), inputs)
    prior = system.prior(opening)
    return record, prior.realise(rng.normal(size=(3, prior.rank)))


def without_modes(system, record, members):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ReducedModel, "modal_scheme", lambda *_: None)
        return system.trajectory(members, record)


@pytest.mark.parametrize("name", CHANGES)
@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), cut=st.integers(1, 89))
def test_a_record_in_the_modes_is_the_record_without_them(name, seed, cut):
    system = system_for(name)
    record, members = uneven_run(system, seed)
    expected, replay = without_modes(system, record, members), system.offers.replay(record)
    assert type(replay) is (Replay if name == "tangled" else ModalReplay)
    np.testing.assert_allclose(system.trajectory(members, record), expected, atol=1e-8)
    np.testing.assert_allclose(replay.vectors(members, range(90)), expected, atol=1e-8)
    early, middle = replay.readings(members, range(cut))
    late, last = replay.readings(middle, range(cut, 90))
    np.testing.assert_allclose(np.vstack([early, late]), expected @ system.fixed_observation.T, atol=1e-8)
    np.testing.assert_allclose(last, expected[-1], atol=1e-8)


def test_a_member_with_an_error_in_its_input_keeps_it():
    system = system_for("sdirk2")
    record, members = uneven_run(system, 2)
    exact = system.offers.replay(record).vectors(members, range(90))
    members[1, system.blocks.input_errors] = 0.5
    found = system.offers.replay(record).vectors(members, range(90))
    np.testing.assert_allclose(found, without_modes(system, record, members), atol=1e-8)
    assert np.abs(found - exact)[0, 1].max() > 1e-3


def test_a_members_march_does_not_depend_on_the_others():
    system = system_for("sdirk2")
    record, members = uneven_run(system, 4)
    conditions, states = system.conditions_over(members, record)[0], members[:, : system.model.size]
    together = system.model.advance(states, conditions)
    np.testing.assert_array_equal(system.model.advance(states[1:2], conditions.of_members([1])), together[1:2])


@pytest.mark.parametrize("steps", [5, 500])
def test_decayed_sums_follow_the_geometric_series(steps):
    path = decayed_sums(np.full((2, 3), 7.0), np.full((steps, 2, 3), 0.9), np.ones((steps, 2, 3)))
    np.testing.assert_allclose(path[:, 1, 2], 10 - 3 * 0.9 ** np.arange(steps + 1))
