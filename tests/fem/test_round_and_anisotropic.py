"""Round bodies, graded boxes and anisotropic conductivity, against closed forms."""

import meshio
import numpy as np
import pytest
from heat_cases import error_of, orders, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import exp1

import romassim as ra
from romassim.experiments.truths import TruthSampler
from romassim.fem.forms.domain import Domain
from romassim.fem.meshes.box import box_mesh
from romassim.io.case_mesh import load_mesh


def test_a_thin_heated_wire_is_a_line_source():
    def error(cells):
        run = solved(
            mesh={"box": [1e-4, 3], "cells": cells, "grading": 1e4, "geometry": "axisymmetric"},
            time={"end": 1e5, "step": 250, "scheme": "sdirk2"},
            materials={"ground": {"conductivity": 2, "heat_capacity": 2e6}},
            boundaries={"xmin": {"flux": "50 / (2 * pi * x)"}},
        )
        return error_of(run, lambda r: 50 / (8 * np.pi) * exp1(r**2 / 0.4))

    assert orders(error, 40) == pytest.approx(2, abs=0.15) and error(80) < 0.01


@pytest.mark.parametrize(("geometry", "axes"), [("axisymmetric", 2), ("spherical", 3)])
@pytest.mark.parametrize("order", [1, 2])
def test_a_heated_cylinder_and_sphere(geometry, axes, order):
    def error(cells):
        run = solved(
            mesh={"box": [0, 1], "cells": cells, "order": order, "geometry": geometry},
            materials={"body": {"conductivity": 3, "source": "90 * x**2"}},
            boundaries={"xmax": {"htc": 5, "ambient": 0}},
        )
        return error_of(run, lambda r: 90 / (axes + 2) * ((1 - r**4) / 12 + 1 / 5))

    assert orders(error, 16) > order + 0.85 and error(16) < 0.01


@pytest.mark.parametrize("from_file", [False, True])
def test_an_orthotropic_cylinder(from_file, tmp_path):
    """With k_r = 1 and k_z = 40, 80 r² − 4 z² solves the equation without a source, and so does its product with z."""
    exact = "y * (60 * x**2 - y**2) + 50"

    def error(cells):
        mesh = {"box": [[0, 0.5], [0, 2]], "cells": [cells, cells]}
        if from_file:
            grid = box_mesh(mesh["box"], 2)
            triangles = grid.cells[0].nodes[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
            meshio.write_points_cells(tmp_path / "half.vtu", grid.embed(grid.points), {"triangle": triangles})
            mesh = {"file": str(tmp_path / "half.vtu"), "refine": int(np.log2(cells)) - 1}
        run = solved(
            mesh=mesh | {"geometry": "axisymmetric"},
            materials={"cell": {"conductivity": [1, 40]}},
            boundaries={
                "ymin": {"temperature": exact},
                "xmax": {"flux": "120 * x * y"},
                "ymax": {"temperature": exact},
            },
        )
        r, z = run.points.T
        assert len(r) == (cells + 1) ** 2
        return np.sqrt(np.mean((run.temperature[-1] - z * (60 * r**2 - z**2) - 50) ** 2)) / 50

    assert orders(error, 16) > 1.7 and error(16) < 0.01


@pytest.mark.parametrize("along", [3, "k", "k * (1 + 0 * T)"])
def test_a_conductivity_matrix(along):
    def error(cells):
        run = solved(
            mesh={"box": [[0, 1], [0, 1]], "cells": [cells, cells]},
            parameters={} if along == 3 else {"k": {"median": 3, "log_std": 0.1}},
            materials={"ply": {"conductivity": [[along, 1], [1, 2]], "source": "(3 + 4 + 8) * sin(x + 2 * y)"}},
            boundaries={side: {"temperature": "sin(x + 2 * y)"} for side in ("xmin", "xmax", "ymin", "ymax")},
        )
        return error_of(run, lambda x, y: np.sin(x + 2 * y))

    assert orders(error, 8) == pytest.approx(2, abs=0.15) and error(8) < 0.01


@given(st.integers(2, 40), st.floats(0.01, 100), st.floats(0.1, 0.9))
def test_graded_cells_grow_by_their_ratio_and_keep_required_lines(cells, ratio, line):
    widths = np.diff(box_mesh([[1, 3]], cells, grading=[ratio]).points[:, 0])
    assert widths[-1] / widths[0] == pytest.approx(ratio) and widths.sum() == pytest.approx(2)
    points = box_mesh([[0, 1]], cells, lines=[[line]], grading=[ratio]).points[:, 0]
    assert len(points) == cells + 1 and np.abs(points - line).min() < 1e-12


def test_volumes_of_revolution():
    tables = {"box": [[1, 2], [0, 3]], "cells": [2, 2], "geometry": "axisymmetric", "refine": 1}
    mesh = load_mesh(ra.Case.from_dict({"mesh": tables, "materials": {"a": {"conductivity": 1}}}))
    assert Domain.of_cells(mesh).mass().sum() == pytest.approx(9 * np.pi)
    assert Domain.of_facets(mesh, mesh.boundary("ymax")).load().sum() == pytest.approx(3 * np.pi)


@pytest.fixture(scope="module")
def mapped_sphere():
    case = {
        "mesh": {"box": [0, 1], "cells": 40, "geometry": "spherical"},
        "parameters": {"k": {"median": 1, "log_std": 0.2, "length": 0.15}},
        "materials": {"a": {"conductivity": "k", "source": 60}},
        "boundaries": {"xmax": {"temperature": 0}},
        "sensors": {"s": {"at": [0.9, 0.8, 0.7], "columns": ["a", "b", "c"], "noise": 0.005}},
        "reduction": {"validation": 2},
    }
    return ra.build(ra.Case.from_dict(case), jobs=1)


def test_the_share_of_a_map_that_is_seen_is_by_volume(mapped_sphere):
    run = ra.fit(mapped_sphere, ra.simulate(mapped_sphere, {"k": 1}, noise=False).log, jobs=1).runs[0]
    band = ra.field(run, quantity="k")
    seen = np.log(band["upper"] / band["lower"]) < 0.9 * 2 * 1.96 * 0.2
    depth = float(band["x"][seen].min())
    assert 0.4 < depth < 0.7 and ra.summary(run)["maps"]["k"]["seen"] == pytest.approx(1 - depth**3, abs=0.02)


def test_a_twin_experiment_weighs_the_field_by_volume(mapped_sphere):
    weights = TruthSampler(mapped_sphere, ra.Truth()).node_weights
    assert np.average(mapped_sphere.points[:, 0] ** 2, weights=weights) == pytest.approx(3 / 5, rel=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh": {"box": [[-1, 1], [0, 1]], "geometry": "axisymmetric"}}, "radius and cannot be negative"),
        ({"mesh": {"geometry": "spherical"}}, "needs a 1D mesh"),
        ({"mesh": {"geometry": "axisymmetric"}, "boundaries": {"xmin": {"flux": 1}}}, "radius 0"),
        ({"mesh": {"grading": [2]}}, "one ratio for each"),
        ({"mesh": {"refine": 20}}, "refine would give"),
        ({"materials": {"a": {"conductivity": [[1, 2], [2, 1]]}}}, "positive definite"),
        ({"materials": {"a": {"conductivity": [[1, "2 * x"], ["2 * x", 1]]}}}, "positive definite, but is not at x"),
        ({"materials": {"a": {"conductivity": [[1, 0.2], [0.3, 1]]}}}, "must be symmetric"),
        ({"materials": {"a": {"conductivity": [1, -1]}}}, "must be positive"),
        ({"materials": {"a": {"conductivity": [1, 1, 1]}}}, "has 3 axes, but the mesh has 2"),
    ],
)
def test_bad_input(changes, message):
    square = {"mesh": {"box": [[0, 1], [0, 1]], "cells": [4, 4]}, "materials": {"a": {"conductivity": 1}}}
    with pytest.raises(ra.InputError, match=message):
        ra.simulate(ra.Case.from_dict(square | {"boundaries": {"xmax": {"temperature": 0}}}).updated(**changes))
