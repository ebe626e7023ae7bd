import meshio
import pytest

from romassim.io.mesh import read_mesh


@pytest.fixture
def read_file(tmp_path):
    """Writes text, bytes or a mesh of meshio's under a name, with any other files beside it, and reads it."""

    def read_file(name, content, others=None):
        for each, data in {name: content, **(others or {})}.items():
            (tmp_path / each).parent.mkdir(exist_ok=True)
            if isinstance(data, meshio.Mesh):
                data.write(tmp_path / each)
            else:
                (tmp_path / each).write_bytes(data.encode() if isinstance(data, str) else data)
        return read_mesh(tmp_path / name)

    return read_file
