"""Small cases for tests. The models are built once in a process."""

from functools import cache
from pathlib import Path

import numpy as np

import romassim as ra

CASES = Path(__file__).parents[1] / "benchmarks" / "cases"
ALL_FACES = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"]


def block(cells=16, steps=25, **tables):
    """The thermal block, coarse in space and time."""
    case = ra.load_case(CASES / "thermal-block.toml").updated(mesh={"cells": [cells, cells]}, time={"step": 1 / steps})
    return case.updated(**tables)


@cache
def block_model(modes=20, noise=0.01, radius=0.05):
    return ra.build(block(reduction={"modes": modes}, placement={"noise": noise, "radius": radius}), jobs=1)


def rod(**tables):
    """A rod with a measured temperature at one end, convection at the other, and an uncertain start."""
    case = {
        "mesh": {"box": [[0, 0.1]], "cells": [30]},
        "time": {"step": 5, "end": 200},
        "parameters": {"kappa": {"median": 100, "log_std": 0.4}},
        "inputs": {"hot": "T_hot"},
        "materials": {"metal": {"conductivity": "kappa", "heat_capacity": 3e6}},
        "boundaries": {"xmin": {"temperature": "hot"}, "xmax": {"htc": 200, "ambient": 20}},
        "initial": {"mean": 20, "std": 1, "length": 0.05},
        "sensors": {
            "a": {"at": [0.02], "noise": 0.02},
            "b": {"at": [0.05], "noise": 0.02},
            "c": {"at": [0.07], "noise": 0.02, "hold_out": True},
            "d": {"at": [0.1], "noise": 0.02},
        },
        "reduction": {"validation": 12},
        "assimilation": {"discretisation_error": False},  # its truths have the model's own mesh and step
    }
    return ra.Case.from_dict(case).updated(**tables)


@cache
def rod_model():
    return ra.build(rod(), jobs=1)


def unit_box(dim, cells, material, order=1, boundary=None, **tables):
    """One material on the unit interval, square or cube, with the same condition on every face."""
    mesh = {"box": [[0, 1]] * dim, "cells": [cells] * dim, "order": order}
    boundaries = dict.fromkeys(ALL_FACES[: 2 * dim], boundary) if boundary else {}
    return ra.Case.from_dict({"mesh": mesh, "materials": {"body": material}, "boundaries": boundaries} | tables)


def solved(**tables):
    return ra.simulate(ra.Case.from_dict(tables), noise=False)


def error_of(simulation, exact):
    """The largest error of the last field, over the largest value. `exact` takes the coordinates."""
    wanted = exact(*simulation.points.T)
    return np.abs(simulation.temperature[-1] - wanted).max() / np.abs(wanted).max()


def orders(error, count):
    """The order of convergence as a count of cells or steps is doubled."""
    return np.log2(error(count) / error(2 * count))
