"""Small models and runs, each built once, for the tests of reports and exports."""

from functools import cache

import numpy as np
import pandas as pd

import romassim as ra

# Markup, the end of a script, broken mathematics, a label that legends drop, a formula, and letters that DejaVu lacks.
ODD_NAMES = ['</script><img src=x onerror="alert(1)">', r"$\frac{$", "_hidden", "=1+1", "温度"]


def case(dim, steady=False):
    """A 10 cm body with a heated core, cooled at xmin. Its last sensor is held out."""
    places = {"near": 0.02, "far": 0.09, "check": 0.05}
    tables = {
        "mesh": {"box": [[0, 0.1], [0, 0.05], [0, 0.04]][:dim], "cells": [[20], [10, 6], [6, 4, 4]][dim - 1]},
        "time": {"step": 10, "end": 200},
        "parameters": {"kappa": {"median": 50, "log_std": 0.2}},
        "materials": {
            "shell": {"conductivity": "kappa", "heat_capacity": 2e6},
            "core": {
                "box": [[0.06, 0.08], [0.01, 0.03], [0.01, 0.03]][:dim],
                "conductivity": 20,
                "heat_capacity": 2e6,
                "source": 2e6,
            },
        },
        "boundaries": {"xmin": {"temperature": 20}},
        "initial": {"mean": 20},
        "sensors": {
            name: {"at": [x, 0.02, 0.04][:dim], "noise": 0.05, "hold_out": name == "check"}
            for name, x in places.items()
        },
        "reduction": {"modes": 8, "training": 3, "validation": 2},
        "assimilation": {"discretisation_error": False},  # its truths have the model's own mesh and step
    }
    return ra.Case.from_dict(tables, name="block.toml").updated(**{"time": None} if steady else {})


@cache
def model(dim, steady=False):
    return ra.build(case(dim, steady), jobs=1)


@cache
def truth(dim, steady=False):
    return ra.simulate(model(dim, steady), {"kappa": 55}, jobs=1)


@cache
def run(dim, steady=False, full_order=False):
    return ra.assimilate(model(dim, steady), truth(dim, steady).log, ra.ETKF(members=16), full_order=full_order, jobs=1)


@cache
def run_of_functions():
    """With κ as a map, and an unknown flux."""
    unknowns = {"parameters": {"kappa": {"length": 0.1}}, "inputs": {"q": {"unknown": True, "range": [0, 1e3]}}}
    return ra.assimilate(case(1).updated(**unknowns, boundaries={"xmax": {"flux": "q"}}), truth(1).log, jobs=1)


@cache
def odd_model():
    sensors = dict.fromkeys(case(2).sensors) | {
        name: {"at": [0.015 * (k + 1), 0.02], "noise": 0.05, "hold_out": k == 0} for k, name in enumerate(ODD_NAMES)
    }
    tables = case(2).updated(sensors=sensors, parameters={"kappa": {"unit": "<b>$^$"}}).to_dict()
    tables["materials"] = dict(zip(ODD_NAMES[1:3], tables["materials"].values(), strict=True))
    return ra.build(ra.Case.from_dict(tables, name=ODD_NAMES[0]), jobs=1)


@cache
def odd_run():
    """Dated, and with a spike in each sensor."""
    log = ra.simulate(odd_model(), jobs=1).log
    log.iloc[15] += 100
    log.index = pd.Timestamp("2024-05-06 07:00") + pd.to_timedelta(log.index, unit="s")
    return ra.assimilate(odd_model(), log, ra.ETKF(members=16), jobs=1)


@cache
def system_run(size=2, cycles=50):
    system = ra.System(0.9 * np.eye(size), np.eye(size)[:2], 1.0, 0.1, prior=ra.Gaussian(np.zeros(size), 1.0))
    readings = np.random.default_rng(0).normal(size=(cycles, 2))
    return ra.assimilate(system, ra.Observations(np.arange(1.0, cycles + 1), readings), ra.KalmanFilter())


@cache
def run_of_a_network():
    lumps = {"a": {"capacity": 1, "source": 1, "loss": 1, "ambient": 0}}
    tables = {"sensors": {"s": {"lump": "a", "noise": 1}}, "watch": {"w": {"mean": "a"}}}
    case = ra.Case.from_dict({"time": {"end": 3, "step": 1}, "lumps": lumps, **tables})
    return ra.assimilate(ra.build(case), ra.simulate(case).log, "kf")
