"""Writes gmsh_files.tar.xz: small meshes in each format that both Gmsh and we know. It needs `pip install gmsh`."""

import tarfile
import tempfile
from pathlib import Path

import gmsh

# The end of each file's name, and the options that it is saved with.
FORMATS = {
    **{f".{suffix}": {} for suffix in ("msh", "inp", "vtk", "med", "su2", "mesh", "bdf")},
    "-all.inp": {"Mesh.SaveAll": 1, "Mesh.SaveGroupsOfNodes": 1},
    "-all.vtk": {"Mesh.SaveAll": 1},
    "-all.med": {"Mesh.SaveAll": 1},
    "-binary.vtk": {"Mesh.Binary": 1},
    "-physical.mesh": {"Mesh.SaveElementTagType": 2},
    "-free.bdf": {"Mesh.SaveElementTagType": 2, "Mesh.BdfFieldFormat": 0},
    "-small.bdf": {"Mesh.SaveElementTagType": 2},
    "-large.bdf": {"Mesh.SaveElementTagType": 2, "Mesh.BdfFieldFormat": 2},
}
# The dimension, whether the cells have four sides, the order, and whether it is incomplete.
KINDS = {
    "triangle": (2, False, 1, False),
    "triangle6": (2, False, 2, False),
    "quad8": (2, True, 2, True),
    "quad9": (2, True, 2, False),
    "tetra": (3, False, 1, False),
    "tetra10": (3, False, 2, False),
    "hexahedron": (3, True, 1, False),
    "hexahedron20": (3, True, 2, True),
    "hexahedron27": (3, True, 2, False),
    "wedge": (3, False, 1, False),
    "wedge15": (3, False, 2, True),
    "wedge18": (3, False, 2, False),
}


def mesh_two_blocks(kind, reversed_name=""):
    """Regions steel (11) and 12, and boundaries cold (21), 22 and 7. Half of 7 is reversed."""
    dim, four_sided, order, incomplete = KINDS[kind]
    gmsh.clear()
    geo = gmsh.model.geo
    points = [geo.addPoint(x, y, 0) for x, y in [(0, 0), (0.75, 0), (2, 0), (2, 1.25), (1, 1), (0, 1)]]
    lines = [geo.addLine(points[k], points[(k + 1) % 6]) for k in range(6)] + [geo.addLine(points[1], points[4])]
    loops = [lines[0], lines[6], lines[4], lines[5]], [lines[1], lines[2], lines[3], -lines[6]]
    left, right = (geo.addPlaneSurface([geo.addCurveLoop(loop)]) for loop in loops)
    for line in lines:
        geo.mesh.setTransfiniteCurve(line, 3)
    for surface in (left, right):
        geo.mesh.setTransfiniteSurface(surface)
        if four_sided:
            geo.mesh.setRecombine(2, surface)
    cold, hot, side = lines[5], lines[2], [lines[0], -lines[1]]
    if dim == 3:
        made = geo.extrude([(2, left), (2, right)], 0, 0, 1, [1], recombine=not kind.startswith("tetra"))
        side = [left, -right]
        left, right, cold, hot = (made[index][1] for index in (1, 7, 5, 9))
    geo.synchronize()
    gmsh.model.addPhysicalGroup(dim, [left], 11, "steel")
    gmsh.model.addPhysicalGroup(dim, [right], 12)
    gmsh.model.addPhysicalGroup(dim - 1, [cold], 21, "cold")
    gmsh.model.addPhysicalGroup(dim - 1, [hot], 22)
    gmsh.model.addPhysicalGroup(dim - 1, side, 7, reversed_name)
    gmsh.model.mesh.generate(dim)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.model.mesh.setOrder(order)


def save(path, options):
    before = {name: gmsh.option.getNumber(name) for name in options}
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    gmsh.write(str(path))
    for name, value in before.items():
        gmsh.option.setNumber(name, value)
    if path.suffix == ".inp":  # whose heading is its path
        path.write_text(path.read_text().replace(str(path), path.name))


if __name__ == "__main__":
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS:
            mesh_two_blocks(kind)
            for ending, options in FORMATS.items():
                save(Path(folder, kind + ending), options)
        mesh_two_blocks("triangle", reversed_name="surface1")
        for suffix in ("msh", "inp", "med", "su2", "cgns", "dat", "off", "stl", "obj"):
            save(Path(folder, f"named.{suffix}"), {})
        with tarfile.open(Path(__file__).with_name("gmsh_files.tar.xz"), "w:xz") as archive:
            for path in sorted(Path(folder).iterdir(), key=lambda path: (path.suffix, path.name)):
                archive.add(path, path.name)
