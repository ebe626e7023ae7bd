"""VTK finds the numbers of an XDMF file, whatever its name."""

import pytest
from fem.sample_meshes import unit_mesh

from romassim.io.paraview import numbers_path, write_series

xdmf = pytest.importorskip("vtkmodules.vtkIOXdmf2")


def test_names_that_begin_outside_ascii(tmp_path):
    mesh = unit_mesh("tetra", 1)
    paths = [tmp_path / f"{name}.xdmf" for name in ("Über", "Äber", "温度", "é", "wärme")]
    for value, path in enumerate(paths):
        numbers = numbers_path(path)
        write_series(path, numbers, numbers.name, mesh, [0.0], [{"mean": mesh.points[:, 0] + value}], {})
    for value, path in enumerate(paths):
        reader = xdmf.vtkXdmfReader()
        reader.SetFileName(str(path))
        reader.Update()
        grid = reader.GetOutputDataObject(0)
        assert grid.GetNumberOfPoints() == 8
        assert grid.GetPointData().GetArray("mean").GetRange() == (value, value + 1)
    assert numbers_path(paths[-1]).name == "wärme.h5"
