"""A round model gives the results of the same body on a 3D mesh.

The tolerances are the error of that coarse mesh. With its cells halved, the differences fall over tenfold.
"""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from fem.sample_meshes import unit_mesh

import romassim as ra

# By geometry and dimension: the twin's cells, its round axes, and how many such twins make the whole body.
TWINS = {
    ("spherical", 1): ("tetra10", 3, 8),
    ("axisymmetric", 1): ("wedge18", 2, 4),
    ("axisymmetric", 2): ("wedge18", 2, 4),
}
CORE = 0.5  # the radius of the inner material; the body's is 1, and so is a cylinder's length
TRUE = {"k": 1.3, "h": 4.0}
SHAPES = [pytest.param(("spherical", 1), marks=pytest.mark.slow), ("axisymmetric", 1), ("axisymmetric", 2)]
pytestmark = pytest.mark.parametrize("shape", SHAPES, ids=str)


def twin_mesh(shape):
    """A quarter of a cylinder or an eighth of a sphere: a cube whose nested corners are pressed round."""
    kind, axes, _ = TWINS[shape]
    cube = unit_mesh(kind, 4)
    points, across = cube.points.copy(), cube.points[:, :axes]
    points[:, :axes] *= (across.max(axis=1) / np.maximum(np.linalg.norm(across, axis=1), 1e-300))[:, None]
    outside = np.concatenate([cube.boundary(f"{axis}max") for axis in "xyz"[:axes]])
    boundaries = {"xmax": np.sort(outside), "ymin": cube.boundary("zmin"), "ymax": cube.boundary("zmax")}
    in_core = cube.cell_centres[:, :axes].max(axis=1) < CORE
    regions = {"core": np.flatnonzero(in_core), "shell": np.flatnonzero(~in_core)}
    return replace(cube, points=points, boundaries=boundaries, regions=regions)


def outwards(shape):
    """The twin's direction for the radius, as far as can be from its planes of symmetry."""
    axes = TWINS[shape][1]
    return (np.arange(3) < axes) / np.sqrt(axes)


def in_twin(shape, at):
    height = at[1] if shape[1] == 2 else 0.5 * (shape[0] == "axisymmetric")
    return (at[0] * outwards(shape) + [0, 0, height]).tolist()


def case_of(shape, is_twin):
    """It has a contact, a lump, a fixed temperature in 2D, and sensors of every kind."""
    (geometry, dim), rng = shape, np.random.default_rng(shape[1])
    share = 1 / TWINS[shape][2] if is_twin else 1

    def sensor(r, z, **keys):
        return {"at": in_twin(shape, [r, z]) if is_twin else [r, z][:dim], "noise": 0.002, **keys}

    radial = outwards(shape).tolist() if is_twin else [1, 0][:dim]
    materials = {
        "shell": {"conductivity": 2, "heat_capacity": 1, "loss": 0.5, "ambient": 0},
        "core": {"conductivity": "k", "heat_capacity": 2, "source": 40},
    }
    if not is_twin:
        materials["core"]["box"] = [[0, CORE], [0, 1]][:dim]
    tables = {
        "mesh": {"box": [[0, 1]] * dim, "cells": [8, 4][:dim], "order": 2, "geometry": geometry},
        "time": {"step": 0.1, "end": 0.4},
        "parameters": {"k": {"median": 1, "log_std": 0.2}, "h": {"median": 5, "log_std": 0.2}},
        "materials": materials,
        "contacts": {"gap": {"between": ["core", "shell"], "resistance": 0.05}},
        "lumps": {"jacket": {"capacity": 2 * share, "source": -6 * share, "touches": {"xmax": "h"}}},
        "boundaries": {"ymin": {"temperature": 0}, "ymax": {"flux": 2}} if dim == 2 else {},
        "sensors": {
            "point": sensor(rng.uniform(0.1, 0.4), 0.75),
            "on_axis": sensor(0, 0.5, radius=rng.uniform(0.3, 0.45)),
            "off_axis": sensor(0.6, 0.7, radius=rng.uniform(0.25, 0.3), time_constant=0.05),
            "cut": sensor(0.9, 0.6, radius=rng.uniform(0.3, 0.4)),
            "spot": sensor(1, 0.6, radius=rng.uniform(0.3, 0.35), surface=True),
            "gauge": sensor(0.8, 0.6, radius=0.2, quantity="flux", direction=radial, noise=0.1),
            "jacket": {"lump": "jacket", "noise": 0.002},
        },
        "reduction": {"method": "pod", "training": 3, "validation": 1, "modes": 12},
        "assimilation": {"discretisation_error": False, "quality_control": False},
    }
    if is_twin:
        tables["mesh"] = {"box": [[0, 1]] * 3, "cells": [1] * 3}
    return ra.Case.from_dict(tables)


@cache
def fits(shape):
    """Of the round model and of its twin, both to the twin's exact readings."""
    with patch("romassim.io.case_mesh._box", return_value=twin_mesh(shape)):
        twin = ra.build(case_of(shape, True), jobs=1)
    log = ra.simulate(twin, TRUE, noise=False).log
    return ra.fit(ra.build(case_of(shape, False), jobs=1), log, jobs=1), ra.fit(twin, log, jobs=1)


def both(shape, result):
    return [result(fit.runs[0]) for fit in fits(shape)]


def assert_close(values, twins, share):
    np.testing.assert_allclose(values, twins, rtol=0, atol=share * np.abs(np.asarray(twins)).max())


@pytest.mark.slow
def test_readings(shape):
    own, twin = both(shape, lambda run: run["sensor_mean"])
    for name in own["sensor"].values:
        assert_close(own.sel(sensor=name), twin.sel(sensor=name), 0.04 if name == "gauge" else 0.005)


def test_parameters(shape):
    own, twin = (fit.parameters for fit in fits(shape))
    for name, true in TRUE.items():
        assert own[name]["estimate"] == pytest.approx(true, rel=0.02)
        assert twin[name]["estimate"] == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize("radius", [0, 0.15])
def test_fields_and_virtual_sensors(shape, radius):
    places = np.random.default_rng(0).uniform([0.3, 0.2], [0.95, 0.8], (6, 2))[:, : shape[1]]
    own, twin = both(shape, lambda run: run)
    twins = ra.virtual_sensors(twin, [in_twin(shape, at) for at in places], radius)
    assert_close(ra.virtual_sensors(own, places, radius)["mean"], twins["mean"], 0.005)


def test_the_hottest_point(shape):
    own, twin = both(shape, ra.hottest)
    assert_close(own["mean"], twin["mean"], 0.005)
    assert own["x"][-1] == twin["x"][-1] == twin["y"][-1] == 0


def test_heat_flows_and_the_balance(shape):
    own, twin = both(shape, ra.heat_flows)
    for name in ("mean", "source", "supplied", "stored"):
        assert_close(own[name], TWINS[shape][2] * twin[name], 0.005)
    assert abs(own["imbalance"]).max() < 1e-3 * own["stored"].max()
    assert own.attrs["unit"] == ("W/m" if shape == ("axisymmetric", 1) else "W")


def test_no_flux_leaves_the_axis_itself(shape):
    flux = ra.field(fits(shape)[0].runs[0], quantity="flux")
    radial = flux["mean"].sel(axis="x")
    assert (radial[flux["x"] == 0] == 0).all() and radial.max() > 1
