"""A small rod, driven by the temperature at one end, for the tests of live runs and of quality control."""

from functools import cache

import numpy as np
import xarray as xr

import romassim as ra

NOISE = 0.02
SENSORS = ["a", "b", "c", "d"]
ROD = {
    "mesh": {"box": [[0, 0.04]], "cells": [20]},
    "time": {"step": 1, "end": 20},
    "parameters": {"kappa": {"median": 100, "log_std": 0.3}},
    "inputs": {"end": "T_end"},
    "materials": {"rod": {"conductivity": "kappa", "heat_capacity": 3e6}},
    "boundaries": {"xmin": {"temperature": "end"}},
    "initial": {"mean": 20, "std": 0.5, "length": 0.02},
    "sensors": {name: {"at": [0.008 * (k + 1)], "noise": NOISE} for k, name in enumerate(SENSORS)},
    "reduction": {"training": 8, "validation": 4},
    "assimilation": {"members": 24},
}


def case(**changes):
    return ra.Case.from_dict(ROD, name="rod").updated(**changes)


@cache
def model():
    return ra.build(case(), jobs=1)


def wave(t):
    return 20 + 3 * np.sin(t / 8) + np.sin(t / 3.1)


def twin(rows, end=wave, source=None, noise=True, seed=0):
    """A truth with κ = 110, and perhaps with a source that the model lacks."""
    truth = case(time={"end": rows - 1}, materials={"rod": {"source": source}})
    return ra.simulate(truth, {"kappa": 110}, {"end": end}, noise=noise, seed=seed)


def assert_same_run(run, other):
    """Bit for bit, in all but the time that they took."""
    xr.testing.assert_identical(run.assign_attrs(seconds=0), other.assign_attrs(seconds=0))
