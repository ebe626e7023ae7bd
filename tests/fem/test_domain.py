import pickle

import numpy as np
import pytest
import skfem
from fem.sample_meshes import KINDS, QUADRATIC, bend, moved, patch_error, unit_mesh
from scipy.spatial import KDTree
from skfem.helpers import dot, grad

from romassim.fem.forms import domain as domain_module
from romassim.fem.forms.domain import Domain
from romassim.fem.meshes.mesh import Cells
from romassim.fem.meshes.topology import connect

SKFEM = {
    "line3": (skfem.MeshLine, skfem.ElementLineP2),
    "triangle": (skfem.MeshTri, skfem.ElementTriP1),
    "triangle6": (skfem.MeshTri, skfem.ElementTriP2),
    "quad": (skfem.MeshQuad, skfem.ElementQuad1),
    "quad8": (skfem.MeshQuad, skfem.ElementQuadS2),
    "quad9": (skfem.MeshQuad, skfem.ElementQuad2),
    "tetra": (skfem.MeshTet, skfem.ElementTetP1),
    "tetra10": (skfem.MeshTet, skfem.ElementTetP2),
    "hexahedron": (skfem.MeshHex, skfem.ElementHex1),
    "hexahedron20": (skfem.MeshHex, skfem.ElementHexS2),
}


@pytest.mark.parametrize("kind", SKFEM)
def test_matrices_equal_those_of_scikit_fems_own_basis(kind):
    mesh = moved(unit_mesh(kind, 2), lambda x: x @ (np.eye(x.shape[1]) + 0.3 * np.tri(x.shape[1])))
    linear = mesh.with_order(1)
    corners = linear.cells[0].nodes[:, [0, 3, 1, 4, 2, 7, 5, 6] if "hexa" in kind else slice(None)]
    their_mesh, their_element = SKFEM[kind]
    basis = skfem.Basis(their_mesh(linear.points.T.copy(), corners.T.copy()), their_element(), intorder=5)
    theirs = KDTree(basis.doflocs.T).query(mesh.points)[1]
    velocity = np.array([1.0, -2.0, 0.5])[: mesh.dim]
    domain = Domain.of_cells(mesh)
    for ours, form in [
        (domain.mass(3.0), lambda u, v, _: 3 * u * v),
        (domain.stiffness(1 + domain.points[:, 0]), lambda u, v, w: (1 + w.x[0]) * dot(grad(u), grad(v))),
        (domain.flow(velocity)(1.0), lambda u, v, _: dot(velocity[:, None, None], grad(u)) * v),
    ]:
        expected = skfem.BilinearForm(form).assemble(basis).toarray()[np.ix_(theirs, theirs)]
        np.testing.assert_allclose(ours.toarray(), expected, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_distorted_cells_integrate_exactly_and_pass_the_patch_test(kind):
    mesh = unit_mesh(kind, 3, jitter=0.2)
    domain, x = Domain.of_cells(mesh), mesh.points[:, 0]
    field = x if kind in ("quad8", "hexahedron20") else x**mesh.order  # distorted serendipity cells lack x²
    assert field @ domain.mass(1.0) @ field == pytest.approx(1 / 3 if field is x else 1 / (2 * mesh.order + 1), 1e-12)
    assert domain.load(domain.points[:, 0]) @ x == pytest.approx(1 / 3, 1e-12)
    assert domain.interpolation @ mesh.points == pytest.approx(domain.points)
    assert domain.weights.min() > 0
    assert patch_error(mesh) < 1e-10


@pytest.mark.parametrize("kind", KINDS)
def test_integrals_over_facets(kind):
    mesh = moved(unit_mesh(kind, 2, jitter=0.2), lambda x: 2 * x)
    side, last = Domain.of_facets(mesh, mesh.boundary("xmax")), mesh.points[:, -1]
    assert side.points[:, 0] == pytest.approx(2)
    assert side.load(3.0).sum() == pytest.approx(3 * 2 ** (mesh.dim - 1))
    assert last @ side.mass(1.0) @ last == pytest.approx([4, 8 / 3, 16 / 3][mesh.dim - 1])
    assert last @ side.stiffness(1.0) @ last == pytest.approx([0, 2, 4][mesh.dim - 1])


@pytest.mark.parametrize("kind", QUADRATIC[1:])
def test_curved_cells_follow_a_ring(kind):
    mesh = moved(unit_mesh(kind, 3), bend)
    assert Domain.of_cells(mesh).weights.sum() == pytest.approx(3 * np.pi / 4, 3e-4)
    assert Domain.of_facets(mesh, mesh.boundary("xmax")).weights.sum() == pytest.approx(np.pi, 3e-4)
    assert patch_error(mesh) < 1e-10


def test_indices_run_through_the_blocks_of_a_mixed_mesh():
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [3, 0.0]])
    mesh = connect(points, [Cells("quad", np.array([[0, 1, 2, 3]])), Cells("triangle", np.array([[1, 2, 4]]))])
    assert mesh.facet_count == 5
    assert Domain.of_cells(mesh, [1]).load(1.0) == pytest.approx([0, 1 / 3, 1 / 3, 0, 1 / 3])
    assert Domain.of_cells(mesh, []).stiffness(1.0).nnz == 0
    assert patch_error(mesh.refined().with_order(2)) < 1e-10
    with pytest.raises(IndexError):
        Domain.of_cells(mesh, [2])


def test_chunks_and_pickling_change_nothing(monkeypatch):
    mesh = unit_mesh("triangle6", 5, jitter=0.2)
    whole = Domain.of_cells(mesh)
    c = 1 + whole.points[:, 1]
    expected = whole.stiffness(c).toarray()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(whole)).stiffness(c).toarray(), expected)
    monkeypatch.setattr(domain_module, "_CHUNK_VALUES", 300)
    monkeypatch.setattr(domain_module, "_CACHED_VALUES", 0)
    chunked = Domain.of_cells(mesh)
    np.testing.assert_allclose(chunked.stiffness(c).toarray(), expected, atol=1e-13)
    np.testing.assert_allclose(chunked.interpolation.T @ (chunked.weights * c), whole.load(c), atol=1e-15)


@pytest.mark.parametrize("jitter", [0.0, 0.1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_large_domains_dense_products_give_scikit_fems_matrices(kind, jitter, monkeypatch):
    domain = Domain.of_cells(unit_mesh(kind, 2, jitter))
    c = 1 + domain.points[:, 0]
    expected = domain.mass(c), domain.stiffness(c)
    monkeypatch.setattr(domain_module, "_MANY_POINTS", 0)
    for found, plain in zip((domain.mass(c), domain.stiffness(c)), expected, strict=True):
        np.testing.assert_allclose(found.toarray(), plain.toarray(), atol=1e-12)
