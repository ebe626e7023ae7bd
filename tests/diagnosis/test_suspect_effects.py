"""A suspect's effect comes from modes, loads and a quick model. Here it is set against two runs on the mesh."""

import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import bar, heater

import romassim as ra
from romassim.diagnosis.evidence import Evidence
from romassim.diagnosis.linear_screening import Screening
from romassim.diagnosis.suspects import suspects_of
from romassim.diagnosis.suspects.case_edits import change_text, new_name, plus, times
from romassim.diagnosis.suspects.suspect import Guess, NewParameter
from romassim.diagnosis.trials import Trial
from romassim.diagnosis.yardstick import Yardstick

ODD_LETTERS = "a1_-. #\"'\\\n\x1b\x7f·²µé温\u2028😀"
INPUTS = {"P": heater}
ROUND = {
    "mesh": {"box": [[0.02, 0.1], [0, 0.04]], "cells": [8, 3], "geometry": "axisymmetric"},
    "materials": {"back": {"box": [[0.05, 0.1], [0, 0.04]]}},
    "boundaries": {"xmin": {"flux": "6e4 * P * (1.5 - y / 0.04)"}},
    "sensors": {name: {"at": [x, 0.01]} for name, x in zip("abcd", (0.025, 0.04, 0.06, 0.09), strict=True)},
}
FLOWING = {"materials": {"front": {"velocity": [2e-4]}, "back": {"velocity": [2.5e-4]}}}
LAGGING = {"sensors": {"a": {"time_constant": 12}, "d": {"quantity": "flux", "direction": [1], "noise": 20}}}
SETTLED = {"initial": {"steady": {"P": 0.5}}}
STEADY = {"time": None, "initial": None}
VARIANTS = {"bar": {}, "round": ROUND, "flowing": FLOWING, "lagging": LAGGING, "settled": SETTLED, "steady": STEADY}


@pytest.mark.parametrize(
    "variant", [name if name == "bar" else pytest.param(name, marks=pytest.mark.slow) for name in VARIANTS]
)
def test_each_effect_is_that_of_its_change_on_the_mesh(variant):
    case = bar().updated(**VARIANTS[variant])
    inputs = {"P": 0.7} if variant == "steady" else INPUTS
    fitted = ra.fit(case, ra.simulate(case, inputs=inputs, noise=False).log, jobs=1)
    trial = Trial.as_fitted(Evidence.of(fitted.runs, fitted.model))
    suspects = [each for each in suspects_of(trial) if isinstance(each, NewParameter) and each.kind != "lag"]
    screening, kinds = Screening(trial, suspects, Yardstick.of(trial)), set()
    noise = np.array([sensor.noise for sensor in case.sensors.values()])
    plain = ra.simulate(case, trial.values, inputs, noise=False).readings.to_numpy() / noise
    for suspect, effects in zip(suspects, screening._effects(0, suspects), strict=True):
        at, effect = (0.07, 0.02)[: len(case.mesh.box)], effects[0] / noise
        if suspect.kind == "source":
            effect = np.tensordot(suspect._mixes(np.array([[*at, np.log(0.015)]]))[0], effects, 1) / noise
        if not (largest := np.abs(effect).max()) > 1e-9:
            continue
        amount = min(0.3 / largest, (suspect.plausible or np.inf) / 100)
        guess, tables = Guess(suspect.origin + suspect.per_amount * amount, at, 0.015), case.to_dict()
        suspect.write(tables, guess)
        values = trial.values | {suspect.name: guess.size}
        changed = ra.simulate(ra.Case.from_dict(tables), values, inputs, noise=False).readings.to_numpy() / noise
        error = np.linalg.norm((changed - plain) / amount - effect) / np.linalg.norm(effect)
        assert error < 0.06, suspect.describe(guess)
        kinds.add(suspect.kind)
    assert kinds >= {"scale", "value", "loss", "contact", "nonlinear", "source"}
    assert variant == "steady" or kinds >= {"ambient", "capacity"}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.text(ODD_LETTERS, min_size=1, max_size=8), st.text(ODD_LETTERS, max_size=8))
def test_any_name_survives_as_toml_and_gives_a_usable_parameter(name, column):
    parameter = new_name({"parameters": {"lag": {}}}, "lag", name)
    after = {"sensors": {name: {"column": column, "at": [1e-7, 2.0]}}, "parameters": {parameter: {"median": 1.0}}}
    text = change_text(name, {"sensors": {name: {"noise": 1}}}, after)
    assert tomllib.loads(text) == {"changes": {name: after}}
    assert all(line.isprintable() for line in text.split("\n"))
    assert bar().parse(parameter).names == {parameter}


@pytest.mark.parametrize("old", ["3 - t", "t < 2", "1 if t > 2 else 5", "t or 0", "-t", "2**t", -4.0, 1e-5])
def test_a_term_and_a_factor_act_on_the_whole_of_a_formula(old):
    parse, scope = bar().parse, {"t": 3.0, "p": 0.25}
    assert parse(plus(old, "p"))(scope) == pytest.approx(parse(old)(scope) + 0.25)
    assert parse(times(old, "p"))(scope) == pytest.approx(parse(old)(scope) * 0.25)
