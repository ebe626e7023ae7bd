import meshio
import numpy as np
import pytest
from fem.sample_meshes import unit_mesh

from romassim.core.errors import InputError

TETRAHEDRON = """BEGIN BULK
CORD2R,1,,5.,0.,0.,5.,0.,1.
,6.,0.,0.
GRID,1,1,0.,0.,0.
GRID,2,1,1.,0.,0.
GRID,3,1,0.,1.,0.
GRID,4,1,0.,0.,1.
CTETRA,1,1,1,2,3,4
ENDDATA
"""
# Its origin is (1, 2, 3), and its x, y and z are the basic y, z and x.
TURNED = "CORD2{},2,,1.,2.,3.,2.,2.,3.\n,1.5,7.,3.\n"
ROOT_3 = np.sqrt(3)


def test_a_shifted_system(read_file):
    mesh = read_file("a.bdf", TETRAHEDRON)
    assert mesh.extent.tolist() == [[5, 6], [0, 1], [0, 1]]
    assert list(mesh.regions) == ["1"] and not mesh.notes


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        (TURNED.format("R") + "GRID,4,2,1.,2.,3.", [4, 3, 5]),
        (TURNED.format("C") + "GRID,4,2,2.,30.,3.", [4, 2 + ROOT_3, 4]),
        (TURNED.format("S") + "GRID,4,2,2.,60.,90.", [2, 2, 3 + ROOT_3]),
        (TURNED.format("R") + "GRID,4,,1.,2.,3.\nGRDSET,,2", [4, 3, 5]),
        (TURNED.format("R") + "GRID,4,0,1.,2.,3.,2\nGRDSET,,2", [1, 2, 3]),
        # System 3 is given in the cylindrical system 2, which comes later. Its x is along the basic z.
        ("GRID,4,3,1.,0.,2.\nCORD2R,3,2,1.,90.,0.,1.,90.,1.\n,2.,90.,0.\n" + TURNED.format("C"), [3, 2, 5]),
        # Systems 7 and 8 share a card. The origin of 8 is (5, 0, 0), and its z and x are the basic x and y.
        ("CORD1R,7,3,2,1,8,1,2,3\nGRID,4,8,1.,2.,3.", [8, 1, 2]),
        ("CORD1C,8,1,2,3\nGRID,4,8,2.,90.,3.", [8, 0, 2]),
        ("GRID    4               1.5+1   -2.5-1  .3D1", [15, -0.25, 3]),
        ("grid\t4\t\t1.\t2.\t3. $ tabs, and a comment", [1, 2, 3]),
        (f"GRID*   {4:16}{'':16}{1.0:16}{2.0:16}*G4\n$ a comment\n*G4     {3.0:16}", [1, 2, 3]),
        ("GRID*,4,,1.,2.,*\n*,3.", [1, 2, 3]),
        (
            "CORD2R  2               1.      2.      3.      2.      2.      3.\n"
            "        1.5     7.      3.\nGRID,4,2,1.,2.,3.",
            [4, 3, 5],
        ),
    ],
)
def test_where_a_grid_point_lies(read_file, cards, expected):
    mesh = read_file("a.nas", TETRAHEDRON.replace("GRID,4,1,0.,0.,1.", cards))
    np.testing.assert_allclose(mesh.points[3], expected, atol=1e-14)


@pytest.mark.parametrize("kind", ["line", "triangle6", "quad", "quad8", "tetra10", "wedge", "hexahedron20"])
def test_files_that_meshio_wrote(read_file, kind):
    cube = unit_mesh(kind, 2)
    mesh = read_file("a.bdf", meshio.Mesh(cube.embed(cube.points), [(kind, cube.cells[0].nodes)]))
    assert np.array_equal(mesh.cells[0].nodes, cube.cells[0].nodes) and np.array_equal(mesh.points, cube.points)
    assert not mesh.regions and not mesh.notes


def test_a_whole_deck_with_an_included_mesh(read_file):
    deck = (
        "SOL 153\nCEND\nTITLE = a, b\nBEGIN BULK\nINCLUDE 'sub/\n  mesh.bdf'\n"
        "CTRIA3,2,-9,1,2,3,30.\nRBE2,5\nENDDATA\nGRID"
    )
    mesh = read_file("a.bdf", deck, {"sub/mesh.bdf": TETRAHEDRON.removesuffix("ENDDATA\n")})
    assert mesh.extent[0].tolist() == [5, 6] and np.array_equal(mesh.boundary("9"), mesh.boundary("zmin"))
    assert mesh.notes == ("These Nastran cards are not read, and pass no heat: 'RBE2'.",)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("GRID,2,1,", "GRID,2,3,", "Line 5: coordinate system 3 is not defined"),
        ("CORD2R,1,,", "CORD2R,1,1,", "Line 2: coordinate system 1 rests on itself"),
        ("CORD2R,1,,5.,0.,0.,5.,0.,1.\n,6.,0.,0.", "CORD1R,1,1,2,3", "rests on itself"),
        (",6.,0.,0.", ",5.,0.,2.", "lie on one line"),
        (",6.,0.,0.\n", "", "lacks the line with its third point"),
        ("1.\n,6.", "1.,+A\n+B,6.", "Line 3: this continuation does not follow its card"),
        ("GRID,3,", "GRID,2,", "grid point 2 is defined twice"),
        ("GRID,3,", "GRID,30,", "Element 1 uses grid point 3, which is missing"),
        ("3,4\n", "3,4,1\n", "CTETRA must have 4 or 10 grid points, and this has 5"),
        ("CTETRA", "CPYRAM", "pyramids"),
        ("GRID,4,1,0.", "GRID,4,1,==", "'==' where a number belongs"),
        ("ENDDATA", "BEGIN SUPER=1\nENDDATA", "superelements"),
        ("ENDDATA", "INCLUDE 'a.bdf'\nENDDATA", "includes itself"),
        ("ENDDATA", "", "truncated"),
    ],
)
def test_each_fault_has_its_message(read_file, old, new, message):
    with pytest.raises(InputError, match=message):
        read_file("a.bdf", TETRAHEDRON.replace(old, new))
