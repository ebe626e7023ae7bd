import numpy as np
import pytest

import romassim as ra
from romassim.core.intervals import InputRamp, Record
from romassim.histories.smoother import Linearisation, _alike
from romassim.model.model import system_of


@pytest.mark.parametrize(("flux", "groups"), [("q", 2), ("q * (1 + t)", 5)])
def test_knots_that_are_stepped_together_have_the_linearisation_of_each_alone(flux, groups):
    case = {
        "mesh": {"box": [0, 1], "cells": 4},
        "time": {"step": 1, "end": 8},
        "parameters": {"k": {"median": 1, "log_std": 0.3}},
        "inputs": {"q": {"unknown": True, "range": [0, 1]}},
        "materials": {"rod": {"conductivity": "k", "heat_capacity": 10, "velocity": ["q / 10"]}},
        "boundaries": {"xmin": {"flux": flux}},
        "sensors": {"end": {"at": [0], "noise": 0.01, "time_constant": 0.5}},
        "reduction": {"training": 3, "validation": 3},
        "assimilation": {"discretisation_error": False},
    }
    system, rng = system_of(ra.build(ra.Case.from_dict(case), jobs=1)), np.random.default_rng(0)
    values, rows = rng.random((6, 1)), np.arange(5)
    ramp = InputRamp(values[:-1], values[1:], np.ones((5, 1)), np.zeros((5, 1)))
    record, vectors = Record(0.0, np.array([1.0, 2, 4, 5, 7]), np.zeros((5, 1)), ramp), rng.random((5, system.size))
    found = Linearisation.at(system, record, (rows, rows), vectors)
    assert len(list(_alike(system, record.durations))) == groups
    for row, vector in enumerate(vectors):
        interval = record.interval(row)
        np.testing.assert_allclose(found.F[row], system.linearise(vector, interval)[1], atol=1e-8)
        np.testing.assert_allclose(found.responses[row], system.end_responses(interval, vector), atol=1e-8)
