"""The marches of small linear models on bands and in their modes, against the sparse solver's."""

from dataclasses import replace

import numpy as np
import pytest

import romassim as ra
from romassim.core.errors import ForecastError
from romassim.fem.stepping.bands import Band
from romassim.fem.terms import Conditions
from romassim.model.problem import Problem

PLATE = {
    "mesh": {"box": [[0, 1], [0, 0.5]], "cells": [4, 2], "order": 2},
    "time": {"step": 0.1, "end": 1},
    "parameters": {"k": {"median": 1, "log_std": 0.3}},
    "inputs": {"q": {"column": "q", "range": [1, 2]}},
    "materials": {"plate": {"conductivity": "k", "heat_capacity": 2, "source": "q * sin(k * x + t)"}},
    "boundaries": {"xmin": {"temperature": "20 + t * y"}, "xmax": {"htc": 3, "ambient": 10}},
    "initial": {"mean": 15},
    "sensors": {"a": {"at": [0.5, 0.2], "noise": 0.1}},
}
VARIANTS = {
    "constant": {},
    "a flow that is measured": {"materials": {"plate": {"velocity": ["5 * q", 0]}}},
    "an htc that varies": {"boundaries": {"xmax": {"htc": "q + t"}}, "time": {"scheme": "crank-nicolson"}},
    "implicit Euler": {"time": {"scheme": "implicit-euler"}},
}


WALL = {
    "materials": {"plate": {"source": "k * q * x * (t < 0.2)"}},
    "boundaries": {"xmin": {"temperature": "20 + q * y"}},
}
SEPARABLE = {"modes": WALL, "modes without a fixed temperature": WALL | {"boundaries": {"xmin": None}}}
VARIANTS |= SEPARABLE


def model_and_conditions(tables):
    model = Problem.of(ra.Case.from_dict(PLATE).updated(**tables)).model
    times, rng = np.cumsum([0, 0.01, 0.01, 0.03, 0.1, 0.1, 0.1, 0.07]), np.random.default_rng(0)
    return model, Conditions(times, {"k": np.array([0.7, 1.5])}, {"q": rng.uniform(1, 2, (8, 2))}, even=False)


@pytest.mark.parametrize("tables", VARIANTS.values(), ids=VARIANTS)
def test_bands_and_modes_give_the_sparse_solvers_states(tables):
    model, conditions = model_and_conditions(tables)
    plain, start = replace(model), model.initial(conditions, np.zeros((2, 0)))
    vars(plain).update(_linear_bands=None, _modes=None)
    found = np.array(list(model.march(start, conditions)))
    assert vars(model)["_modes" if tables in SEPARABLE.values() else "_linear_bands"] is not None
    for member in range(2):
        own = start[[member]], conditions.of_members([member])
        np.testing.assert_allclose(found[:, [member]], list(plain.march(*own)), rtol=1e-10)
        np.testing.assert_array_equal(found[:, [member]], list(model.march(*own)))


def test_a_start_that_differs_from_the_boundarys_temperature_is_followed_too():
    model, conditions = model_and_conditions(WALL)
    plain, start, own = replace(model), np.zeros((1, model.size)), conditions.of_members([0])
    vars(plain).update(_linear_bands=None, _modes=None)
    np.testing.assert_allclose(list(model.march(start, own)), list(plain.march(start, own)), atol=1e-10)


@pytest.mark.parametrize("tables", [{}, SEPARABLE["modes without a fixed temperature"]])
def test_a_coefficient_that_is_not_a_number_is_named(tables):
    model, conditions = model_and_conditions(tables)
    conditions.inputs["q"][4, 1] = np.nan
    with pytest.raises(ForecastError, match="a coefficient is NaN") as caught:
        list(model.march(np.zeros((2, model.size)), conditions))
    assert caught.value.member == 1


def test_a_strip_is_numbered_across_its_width():
    model = model_and_conditions({"mesh": {"cells": [12, 6]}})[0]
    band = Band.of(model, np.inf)
    assert sorted(band.order) == list(range(model.size)) and band.half <= 3 * 13
