import ast
from pathlib import Path

import pytest

import romassim

SOURCE = Path(romassim.__file__).parent
NUMERICS = {"core", "models", "reduction", "sensors", "methods"}
# What each package may import besides itself.
ALLOWED = {
    "core": set(),
    "models": {"core"},
    "methods": {"core"},
    "reduction": {"core", "models"},
    "sensors": {"core", "models"},
    "diagnostics": NUMERICS,
    "io": NUMERICS,
    "examples": NUMERICS | {"io"},
    "pipeline": NUMERICS | {"io", "diagnostics"},
    "report": NUMERICS | {"io", "diagnostics", "pipeline"},
    "cli": NUMERICS | {"io", "diagnostics", "pipeline", "report", "examples", "romassim"},
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = ".".join(path.relative_to(SOURCE.parent).parts[: -node.level]) if node.level else ""
            modules = [f"{base}.{node.module or ''}.{alias.name}".strip(".") for alias in node.names]
        else:
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from ([*module.split("."), "romassim"][1] for module in modules if module.split(".")[0] == "romassim")


@pytest.mark.parametrize("package", sorted(path.parent.name for path in SOURCE.glob("*/__init__.py")))
def test_imports_point_one_way(package):
    for path in (SOURCE / package).rglob("*.py"):
        assert set(imported_packages(path)) <= ALLOWED[package] | {package}, path


def test_every_exported_name_exists_and_is_in_the_manual():
    manual = (SOURCE.parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in romassim.__all__:
        assert getattr(romassim, name) is not None
        assert f"`{name}" in manual, name
