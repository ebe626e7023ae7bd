"""Contacts, lumps and radiation, against closed forms."""

import meshio
import numpy as np
import pytest
from heat_cases import error_of, orders, solved
from scipy.optimize import brentq

import romassim as ra
from romassim.fem.meshes.box import box_mesh
from romassim.io.case_mesh import load_mesh
from romassim.sensors.functionals import transfer


def layers(dim=1, **mesh):
    """10 K across resistances of 0.2, 0.3 and 0.5, so that 10 W/m² flow."""
    rest = [[0, 1]] * (dim - 1)
    return {
        "mesh": mesh if "file" in mesh else {"box": [[0, 1], *rest], "cells": [5] + [2] * (dim - 1)} | mesh,
        "materials": {"a": {"conductivity": 2}, "b": {"box": [[0.4, 1], *rest], "conductivity": 1.2}},
        "contacts": {"joint": {"between": ["a", "b"], "resistance": 0.3}},
        "boundaries": {"xmin": {"temperature": 10}, "xmax": {"temperature": 0}},
        "sensors": {
            "left": {"at": [0.4 - 1e-6] + [0.3] * (dim - 1)},
            "right": {"at": [0.4 + 1e-6] + [0.3] * (dim - 1)},
        },
    }


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("order", [1, 2])
def test_layers_with_a_contact(dim, order):
    assert solved(**layers(dim, order=order)).readings.iloc[-1].tolist() == pytest.approx([8, 5], rel=1e-5)


@pytest.mark.parametrize("right_cells", [[2, 2], [3, 5]], ids=["matching", "not matching"])
def test_a_contact_joins_parts_that_were_meshed_separately(right_cells, tmp_path):
    left, right = box_mesh([[0, 0.4], [0, 1]], 2), box_mesh([[0.4, 1], [0, 1]], right_cells)
    triangles = right.cells[0].nodes[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3) + len(left.points)
    points = left.embed(np.vstack([left.points, right.points]))
    meshio.write_points_cells(tmp_path / "parts.vtu", points, {"quad": left.cells[0].nodes, "triangle": triangles})
    run = solved(**layers(2, file=str(tmp_path / "parts.vtu")))
    assert run.readings.iloc[-1].tolist() == pytest.approx([8, 5], rel=0.005)
    assert not any("no heat" in warning.lower() for warning in run.warnings)


def test_a_contact_between_tubes_converges():
    def error(cells):
        tubes = layers(geometry="axisymmetric", box=[[0.1, 1]], cells=cells)
        inner, joint, outer = np.log(4) / 2, 0.3 / 0.4, np.log(2.5) / 1.2
        return abs(solved(**tubes).readings["right"].item() / (10 * outer / (inner + joint + outer)) - 1)

    assert orders(error, 36) == pytest.approx(2, abs=0.1) and error(36) < 0.01


def test_a_field_keeps_its_jump_on_a_finer_mesh():
    mesh = load_mesh(ra.Case.from_dict(layers(2)))
    for finer in (mesh.finer(), mesh.refined()):
        moved = transfer(mesh, finer) @ solved(**layers(2)).temperature[-1]
        np.testing.assert_allclose(np.unique(moved[np.isclose(finer.points[:, 0], 0.4)].round(4)), [5, 8])


def test_a_lumped_heater():
    """A heater of 2000 J/K on a body that conducts so well that it is a second lump of 3000 J/K."""

    def error(steps):
        run = solved(
            mesh={"box": [0, 0.01], "cells": 2},
            time={"end": 60, "step": 60 / steps, "scheme": "sdirk2"},
            materials={"block": {"conductivity": 1e8, "heat_capacity": 3e5}},
            lumps={"heater": {"capacity": 2000, "source": 500, "touches": {"xmin": 40}}},
            sensors={"heater": {"lump": "heater"}, "block": {"at": [0.01]}},
        )
        assert run.temperature.shape[1] == len(run.points) == 3
        assert run.readings.iloc[-1] @ [2000, 3000] == pytest.approx(500 * 60, rel=1e-6)
        rate = 40 * (1 / 2000 + 1 / 3000)
        return abs((run.readings.iloc[-1] @ [1, -1]) / (500 / 2000 / rate * (1 - np.exp(-60 * rate))) - 1)

    assert orders(error, 8) == pytest.approx(2, abs=0.1) and error(8) < 0.01


@pytest.mark.parametrize("htc", [0, 8])
def test_emissivity(htc):
    face = {"emissivity": 0.8, "ambient": 20} | ({"htc": htc} if htc else {})
    run = solved(
        mesh={"box": [0, 0.1], "cells": 4},
        materials={"board": {"conductivity": 2}},
        boundaries={"xmin": {"flux": 5000}, "xmax": face},
    )
    surface = brentq(lambda T: 0.8 * 5.670374e-8 * ((T + 273.15) ** 4 - 293.15**4) + htc * (T - 20) - 5000, 0, 1000)
    assert error_of(run, lambda x: surface + 2500 * (0.1 - x)) < 1e-6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"materials": {"gap": {"box": [[0.4, 0.6]], "conductivity": 1}}}, "'a' and 'b' do not touch"),
        ({"contacts": {"joint": {"between": ["a", "c"]}}}, "'c' is not a material"),
        ({"contacts": {"joint": {"between": ["a", "a"]}}}, "two different materials"),
        ({"contacts": {"joint": {"resistance": 0}}}, "must be positive"),
        ({"lumps": {"fluid": {"touches": {"xmni": 5}}}}, r"\[lumps.fluid\] touches: The mesh has no boundary 'xmni'"),
        ({"sensors": {"probe": {"lump": "fluid"}}}, "there is no 'fluid'"),
        ({"boundaries": {"xmax": {"temperature": None, "emissivity": 0.9}}}, "needs the ambient"),
        ({"boundaries": {"xmax": {"temperature": None, "emissivity": 90, "ambient": 0}}}, "between 0 and 1"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ra.InputError, match=message):
        ra.simulate(ra.Case.from_dict(layers()).updated(**changes))


def test_a_sensor_on_a_contact_or_on_a_fixed_temperature_is_pointed_out():
    sensors = {"joint": {"at": [0.4]}, "end": {"at": [0]}, "inside": {"at": [0.2]}}
    pinned, split = solved(**layers() | {"sensors": sensors}).warnings
    assert "'end' sits on a fixed temperature" in pinned and "] 'joint' lies on a contact" in split
