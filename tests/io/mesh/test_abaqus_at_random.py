"""Random assemblies, written in random styles, are read back. Damaged, they never pass for more than they are."""

import random
import re
from collections import defaultdict

import numpy as np
import pytest
from fem.sample_meshes import unit_mesh
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from romassim.core.errors import InputError

TYPES = {
    "line": ["DC1D2", "T3D2"],
    "line3": ["DC1D3", "T2D3"],
    "triangle": ["DC2D3", "CPS3"],
    "triangle6": ["DC2D6", "CPE6MT"],
    "quad": ["DC2D4", "CPS4R"],
    "quad8": ["DC2D8", "CPE8RT"],
    "tetra": ["DC3D4", "C3D4T"],
    "tetra10": ["DC3D10", "C3D10"],
    "wedge": ["DC3D6", "C3D6"],
    "hexahedron": ["DC3D8", "C3D8RT"],
    "hexahedron20": ["DC3D20", "C3D20R"],
}
# The middles of S1, S2, ... on the reference cell, from the manuals' drawings.
FACES = {
    "line": [[0], [1]],
    "triangle": [[1 / 2, 0], [1 / 2, 1 / 2], [0, 1 / 2]],
    "quad": [[1 / 2, 0], [1, 1 / 2], [1 / 2, 1], [0, 1 / 2]],
    "tetra": np.array([[1, 1, 0], [1, 0, 1], [1, 1, 1], [0, 1, 1]]) / 3,
    "wedge": np.array([[2, 2, 0], [2, 2, 6], [3, 0, 3], [3, 3, 3], [0, 3, 3]]) / 6,
    "hexahedron": np.array([[1, 1, 0], [1, 1, 2], [1, 0, 1], [2, 1, 1], [1, 2, 1], [0, 1, 1]]) / 2,
}


class RandomDeck:
    """A file with its included files, and the places of its nodes and of each group's cells, facets and nodes."""

    def __init__(self, seed, includes=True):
        self.rng = rng = random.Random(seed)
        self.kind = list(TYPES)[seed % len(TYPES)]
        self.mesh = unit_mesh(self.kind, 2, jitter=0.2)
        self.includes, self.others = includes, {}
        self.regions, self.boundaries, self.node_sets = (defaultdict(list) for _ in range(3))
        self.node_labels = np.array(rng.sample(range(1, 10**6), len(self.mesh.points)))
        self.step = rng.randint(1, 4)
        self.cell_labels = rng.randint(1, 99) + self.step * np.random.default_rng(seed).permutation(
            self.mesh.cell_count
        )
        self.members = defaultdict(set)
        mesh = self._nodes() + self._elements() + self._element_sets() + self._node_set() + self._surface()
        if rng.random() < 0.3:
            self.text, self.points = mesh, self._expect([""], lambda points: points)
            return
        self.text = f"{self._keyword('Part', name='P')}{mesh}*End Part\n*Assembly, name=A\n"
        placed = [self._instance(number) for number in range(rng.randint(1, 3))]
        self.points = np.vstack(placed)
        self.text += "*End Assembly\n"

    def _some(self, count):
        return self.rng.sample(range(count), self.rng.randint(1, min(count, 20)))

    def _keyword(self, keyword, *flags, **parameters):
        case = self.rng.choice([str.upper, str.lower, str])
        settings = [*map(case, flags), *(f"{case(key)}={value}" for key, value in parameters.items())]
        self.rng.shuffle(settings)
        return self.rng.choice([",", ", ", " ,\n "]).join([f"*{case(keyword)}", *settings]) + "\n"

    def _data(self, rows, width=16):
        text = ""
        for row in rows:
            lines = [", ".join(map(str, row[start : start + width])) for start in range(0, len(row), width)]
            text += self.rng.choice([",\n", "\n"]).join(lines) + self.rng.choice(["\n", "\n", ",\n", "\n** 1, 2\n"])
        if self.includes and self.rng.random() < 0.2:
            self.others[name := f"piece{len(self.others)}.inp"] = text
            return self._keyword("Include", input=name)
        return text

    def _blocks(self, count):
        order = self.rng.sample(range(count), count)
        cut = self.rng.randint(1, count)
        return [block for block in (order[:cut], order[cut:]) if block]

    def _nodes(self):
        rows = [[label, *point] for label, point in zip(self.node_labels, self.mesh.points.tolist(), strict=True)]
        return "".join(self._keyword("Node") + self._data(rows[k] for k in some) for some in self._blocks(len(rows)))

    def _elements(self):
        nodes = self.mesh.cells[0].nodes[:, [0, 2, 1] if self.kind == "line3" else slice(None)]
        rows, text = np.column_stack([self.cell_labels, self.node_labels[nodes]]), ""
        for cells in self._blocks(len(rows)):
            name = self.rng.choice("abc")
            self.members[name] |= set(cells)
            text += self._keyword("Element", type=self.rng.choice(TYPES[self.kind]), elset=name)
            text += self._data(rows[cells], self.rng.choice([4, 16]))
        return text

    def _element_sets(self):
        text = ""
        for name in self.rng.choices("abcdef", k=5):
            cells = self._some(self.mesh.cell_count)
            if self.rng.random() < 0.3:
                first, last = sorted(self.rng.choices(self.cell_labels.tolist(), k=2))
                step = self.step * self.rng.randint(1, 3)
                cells = np.flatnonzero(np.isin(self.cell_labels, range(first, last + 1, step)))
                text += self._keyword("Elset", "generate", elset=name) + self._data([[first, last, step]])
            else:
                inner = self.rng.sample(sorted(self.members), self.rng.randint(0, 1))
                text += self._keyword("Elset", elset=name)
                text += self._data([[*self.cell_labels[cells], *map(str.upper, inner)]])
                cells += [cell for other in inner for cell in self.members[other]]
            self.members[name] |= set(cells)
        return text

    def _node_set(self):
        self.pins = self._some(len(self.node_labels))
        return self._keyword("Nset", nset="pins") + self._data([self.node_labels[self.pins]])

    def _surface(self):
        block = self.mesh.cells[0]
        middles = block.element.values(np.transpose(FACES[block.element.with_order(1).kind]).astype(float))
        faces = [(cell, self.rng.randrange(middles.shape[1])) for cell in self._some(len(block))]
        self.face_centres = np.array([middles[:, face] @ self.mesh.points[block.nodes[cell]] for cell, face in faces])
        rows = [[self.cell_labels[cell], f"S{face + 1}"] for cell, face in faces]
        return self._keyword("Surface", name="skin") + self._data(rows)

    def _instance(self, number):
        dim, rng = self.mesh.dim, self.rng
        shift, start = np.array([[rng.uniform(-1, 1) * (axis < dim) for axis in range(3)] for _ in range(2)])
        shift[0] += 10 * number
        axis = np.array([rng.gauss(0, 1) for _ in range(3)]) if dim == 3 else np.array([0, 0, 2.0])
        angle = rng.uniform(-360, 360) if dim > 1 else 0
        turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True)
        self.text += self._keyword("Instance", name=f"I-{number}", part="p")
        self.text += self._data([shift, [*start, *(start + axis), angle]]) + "*End Instance\n"
        return self._expect(["", f"I-{number}."], lambda points: start + turn.apply(points + shift - start))

    def _expect(self, prefixes, place):
        def placed(points):
            return place(self.mesh.embed(points))

        for prefix in prefixes:
            for name, cells in self.members.items():
                self.regions[prefix + name].append(placed(self.mesh.cell_centres[sorted(cells)]))
            self.boundaries[prefix + "skin"].append(placed(self.face_centres))
            self.node_sets[prefix + "pins"].append(placed(self.mesh.points[self.pins]))
        return placed(self.mesh.points)


def same_places(mesh, found, expected):
    found, expected = mesh.embed(found), np.vstack(expected)
    return max(KDTree(found).query(expected)[0].max(), KDTree(expected).query(found)[0].max()) < 1e-9


@pytest.mark.parametrize("seed", range(4 * len(TYPES)))
def test_what_is_written_is_read_back(read_file, seed):
    deck = RandomDeck(seed)
    mesh = read_file("a.inp", deck.text, deck.others)
    assert len(mesh.points) == len(deck.points) and same_places(mesh, mesh.points, [deck.points])
    assert {name for name in mesh.regions if not re.fullmatch(r"I-\d", name)} == set(deck.regions)
    for name, centres in deck.regions.items():
        assert same_places(mesh, mesh.cell_centres[mesh.region(name)], centres), name
    for name, centres in deck.boundaries.items():
        assert same_places(mesh, mesh.facet_centres[mesh.boundary(name)], centres), name
    for name, points in deck.node_sets.items():
        assert same_places(mesh, mesh.points[mesh.boundary_nodes(name)], points), name
    assert not [note for note in mesh.notes if "separate pieces" not in note]


@pytest.mark.parametrize("seed", range(len(TYPES)))
def test_a_cut_is_noticed(read_file, seed):
    """Except at the end of a line, where a shorter file may be just as valid."""
    text, rng = RandomDeck(seed, includes=False).text, random.Random(seed)
    for cut in rng.sample([at for at in range(1, len(text) - 1) if text[:at].rpartition("\n")[2].strip()], 20):
        try:
            assert any("truncated" in note or "no *INSTANCE" in note for note in read_file("a.inp", text[:cut]).notes)
        except InputError:
            continue


def mangled(text, rng):
    lines = text.splitlines(keepends=True)
    at, line = rng.randrange(len(text)), rng.randrange(len(lines))
    junk = rng.choice([*'*,."=-\n\0 é0', "**", "9" * 30, "1e999", "nan", "e40", "\n*End Part\n", "\n*Node\n"])
    return rng.choice(
        [
            text[:at] + junk + text[at + rng.randrange(2) :],
            text[:at] + text[at + rng.randrange(1, 200) :],
            "".join(lines[:line] + lines[line + 1 :]),
            "".join([*lines[:line], rng.choice(lines), *lines[line:]]),
        ]
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(len(TYPES)))
def test_a_mangled_file_is_refused_plainly_or_loses_no_node_in_silence(read_file, seed):
    deck, rng, refusals = RandomDeck(seed, includes=False), random.Random(seed), 0
    for _ in range(30):
        text = mangled(deck.text, rng)
        try:
            mesh = read_file("a.inp", text)
        except InputError as error:
            assert not re.search(r"\bnp\.|array\(|dtype", str(error))
            refusals += 1
        else:
            # With one instance cut out whole, what is left is a valid file.
            instances = max(1, text.lower().count("*instance"))
            assert mesh.notes or len(mesh.points) == instances * len(deck.mesh.points)
    assert refusals >= 5
