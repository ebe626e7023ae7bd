"""What users copy must run as it stands: the scripts, the notebooks, and the examples in the manual."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import pytest

from romassim.cli import main

ROOT = Path(__file__).parents[1]
FENCE = re.compile(r"^(?P<indent> *)```(?P<info>[^\n`]*)\n(?P<text>.*?)^ *```$", re.MULTILINE | re.DOTALL)
MOST_NOTEBOOK_BYTES = 400_000


def for_each(*patterns):
    paths = sorted(path for pattern in patterns for path in ROOT.glob(pattern))
    assert paths, f"Nothing matches {patterns}"
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.relative_to(ROOT).as_posix())


@dataclass(frozen=True)
class Block:
    info: str
    text: str
    lines_before: int


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(
            fence["info"].strip(),
            re.sub(f"(?m)^{fence['indent']}", "", fence["text"]),
            text.count("\n", 0, fence.start("text")),
        )
        for fence in FENCE.finditer(text)
    ]


def prose_of(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def run_python(block, page, namespace):
    # The blank lines make a traceback point at the page's own line.
    exec(compile("\n" * block.lines_before + block.text, page, "exec"), namespace)


@pytest.fixture(autouse=True)
def quick_in_an_empty_folder(tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROMASSIM_QUICK", "1")
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@for_each("offline/*.py", "online/*.py")
@pytest.mark.slow
def test_script(path):
    runpy.run_path(str(path), run_name="__main__")


@pytest.mark.slow
@for_each("notebooks/*.ipynb")
def test_notebook(path, tmp_path):
    folder = shutil.copytree(path.parent, tmp_path / "notebooks")
    done = subprocess.run([sys.executable, folder / "execute.py", folder / path.name], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@for_each("notebooks/*.ipynb")
def test_notebook_is_stored_small_and_clean(path):
    import nbformat

    code = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    outputs = [output for cell in code for output in cell.outputs]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    # Warnings, tracebacks and timings name the machine and the day.
    assert not [output for output in outputs if output.output_type == "error" or output.get("name") == "stderr"]
    assert not any(cell.metadata for cell in code)
    assert path.stat().st_size < MOST_NOTEBOOK_BYTES


@for_each("*.md", "docs/**/*.md")
def test_python_blocks(path):
    namespace = {"__name__": "__main__"}
    for block in blocks_of(path):
        if block.info == "python":
            run_python(block, path, namespace)


@pytest.mark.slow
def test_tutorial(capsys):
    """A block with a title is a file that the reader saves, and a `text` block is what the command before it prints."""
    printed = ""
    for block in blocks_of(ROOT / "docs/tutorial.md"):
        if title := re.search(r'title="(.+)"', block.info):
            Path(title[1]).write_text(block.text, encoding="utf-8")
        elif block.info == "text":
            assert_shows(printed, block.text)
        elif block.info == "sh":
            for words in (shlex.split(line, comments=True) for line in block.text.splitlines()):
                if words[:1] == ["gmsh"]:  # Gmsh is no dependency, so its result is stored
                    shutil.copy(ROOT / "tests/data/bracket.msh", ".")
                elif words[:1] == ["romassim"]:
                    run_command(words)
            printed = "".join(capsys.readouterr())
    assert all(Path(name).stat().st_size for name in ["rod.html", "rod.xdmf", "bracket.html", "bracket.xdmf"])


def run_command(words):
    try:
        main(words[1:])
    except SystemExit as stop:
        assert not stop.code, shlex.join(words)


def assert_shows(printed, excerpt):
    """Each line of the excerpt was printed, with its numbers right to 0.5% or 0.02."""
    number = r"-?\d+(?:\.\d+)?"
    printed = " ".join(printed.split())
    for line in excerpt.splitlines():
        if line := " ".join(line.split()).strip("-… "):
            found = re.findall(f"({number})".join(map(re.escape, re.split(number, line))) + "()", printed)
            expected = pytest.approx(list(map(float, re.findall(number, line))), rel=0.005, abs=0.02)
            assert any(list(map(float, values[:-1])) == expected for values in found), f"{line!r} is not in: {printed}"


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ +(.*)", prose_of(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@for_each("*.md", "docs/**/*.md", "benchmarks/*.md")
def test_links(path):
    prose = re.sub(r"`[^`\n]*`", "", prose_of(path))
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)", prose) + re.findall(r'(?:src|href)="([^"]+)"', prose):
        if re.match(r"[a-z]+:", link):
            continue
        name, _, anchor = unquote(link).partition("#")
        target = path.parent / name if name else path
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors_of(target)):
            broken.append(link)
    assert not broken
