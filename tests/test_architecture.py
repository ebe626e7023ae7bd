import ast
import re
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import api_pages
import pytest

import romassim
from romassim.methods.registry import METHODS

SOURCE = Path(romassim.__file__).parent
# From the bottom up. A package may import those in the rows before its own.
LAYERS = [
    {"core"},
    {"methods", "parallel", "toys"},
    {"case"},
    {"fem"},
    {"reduction", "sensors"},
    {"io", "diagnostics"},
    {"model", "examples"},
    {"histories"},
    {"budget"},
    {"offline", "results"},
    {"online"},
    {"diagnosis"},
    {"fitting"},
    {"experiments", "exporting", "forecasting"},
    {"report"},
    {"service"},
    {"cli"},
]
# Packages that must stay usable without the heat model, or without the methods.
NARROWER = {"reduction": {"core", "case", "fem"}, "sensors": {"core", "case", "fem"}, "fem": {"core", "case"}}


def module_name(path):
    return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__")


FILES = {module_name(path): path for path in SOURCE.rglob("*.py")}


def imports(path):
    """The package's modules that a file imports anywhere: at its top, inside a function, or for types alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names if node.module in FILES else ():
                yield submodule if (submodule := f"{node.module}.{alias.name}") in FILES else node.module


@pytest.mark.parametrize("package", sorted(path.parent.name for path in SOURCE.glob("*/__init__.py")))
def test_imports_point_one_way(package):
    row = next(row for row, layer in enumerate(LAYERS) if package in layer)
    allowed = NARROWER.get(package, set().union(*LAYERS[:row])) | {package}
    if package == "cli":
        allowed.add("romassim")  # the commands use the public names
    for path in (SOURCE / package).rglob("*.py"):
        assert {[*module.split("."), "romassim"][1] for module in imports(path)} <= allowed, path


def test_no_files_import_each_other_in_a_circle():
    try:
        TopologicalSorter({name: set(imports(path)) for name, path in FILES.items()}).prepare()
    except CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))


def test_the_exported_names_are_those_that_the_manual_promises():
    promised = " ".join(api_pages.SECTIONS.values()).split()
    estimators = [place.partition(":")[2] for place in METHODS.values()]
    assert sorted([*promised, *estimators, "__version__"]) == sorted(romassim.__all__)
    assert all(getattr(romassim, name) is not None for name in romassim.__all__)


def test_no_folder_is_crowded_and_no_file_name_repeats():
    assert max(Counter(path.parent for path in FILES.values()).values()) <= 18
    names = Counter(path.name for path in FILES.values() if path.name != "__init__.py")
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("package", ["online", "fitting", "methods"])
def test_estimators_know_no_heat_system(package):
    for path in (SOURCE / package).rglob("*.py"):
        assert not re.search("HeatSystem|ReducedSystem|ExtendedSystem|FullSystem", path.read_text("utf-8")), path
