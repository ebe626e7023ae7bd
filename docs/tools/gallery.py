"""The gallery: its page, and the pictures, for which this script runs the commands that the page shows.

`make gallery` draws all of them. To draw some, name them: python docs/tools/gallery.py rod wall
"""

import argparse
import io
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

import romassim as ra
from romassim import report
from romassim.examples import FOLDER
from romassim.examples.starters import STARTERS
from romassim.report.style import house_style

IMAGES = Path(__file__).parents[1] / "images" / "gallery"

INTRODUCTION = """\
# Gallery

Each starter is a commented case file for one kind of experiment. Pick the one that is nearest to yours, and try it on a
simulated log with the commands shown. Then edit its numbers, and give it your own log.

The pictures come from those commands. `simulate --set` chooses the true values, which the pictures show as dashed
lines. To see every figure of a run, add `romassim report run.nc`.
"""


@dataclass(frozen=True)
class Exhibit:
    """`panels` are functions of a run and `ax`. A parameter's name stands for its estimate over time."""

    title: str
    panels: tuple[Callable[..., object] | str, ...]
    caption: str
    command: str = "assimilate"
    layout: str = "01"  # the panels' numbers, with a semicolon between two rows


EXHIBITS = {
    "rod": Exhibit(
        "A metal rod",
        (report.plot_history, "kappa"),
        "Pulses of heat travel along the rod, and the estimate of the conductivity settles.",
    ),
    "wall": Exhibit(
        "A layered wall",
        (report.plot_field, "k_insulation"),
        "The temperature through the wall, and the estimate of the insulation's conductivity.",
    ),
    "soil": Exhibit(
        "A soil column",
        (report.plot_history, "kappa"),
        "Changes at the surface fade with depth, and how quickly they fade gives the conductivity.",
    ),
    "u-value": Exhibit(
        "A wall's U-value",
        (report.plot_sensor, "R"),
        "The flux plate's readings, and the estimate of the wall's resistance.",
    ),
    "borehole": Exhibit(
        "A borehole",
        (report.plot_sensor, "k"),
        "The fluid's temperature, and the estimate of the ground's conductivity, which starts after ten hours.",
    ),
    "flash": Exhibit(
        "A laser flash",
        (report.plot_sensor, "alpha"),
        "The rise on the back face, and the estimate of the diffusivity.",
    ),
    "battery": Exhibit(
        "A battery cell",
        (report.plot_field, "k_r", "k_z"),
        "Half of a section through the cell, and the conductivities across and along its axis.",
        layout="01;02",
    ),
    "needle": Exhibit(
        "A needle probe",
        (report.plot_sensor, "k"),
        "The needle warms and cools, and the estimate of the sample's conductivity settles.",
    ),
    "building": Exhibit(
        "A building",
        (report.plot_lumps, "H_outside"),
        "The temperatures of the air and of the fabric, which has no sensor, and the conductance to outdoors.",
    ),
    "transistor": Exhibit(
        "A transistor",
        (report.plot_network, report.plot_lumps),
        "The fitted ladder, and how each of its lumps cools. Only the junction is measured.",
        "fit",
        layout="0;1",
    ),
    "quench": Exhibit(
        "A quenched bar",
        (report.plot_history, report.plot_input),
        "The bar cools from its surface. The heat transfer coefficient, made up by `simulate`, is found over time.",
        "fit",
    ),
    "plate": Exhibit(
        "A plate with an insert",
        (report.plot_field, "k_insert"),
        "The temperature with the sensors that were placed, and the estimate of the insert's conductivity.",
    ),
    "heatsink": Exhibit(
        "A heat sink",
        (report.plot_field, partial(report.plot_sensor, name="chip")),
        "The temperature of the surface, and the prediction for the chip, whose readings the filter never used.",
    ),
    "snapshots": Exhibit(
        "Another solver's runs",
        (report.plot_field, "k_insert"),
        "The field and a conductivity, from a model that has seen only that solver's results.",
    ),
}


def question(name: str) -> str:
    """The comment with which the starter begins, up to its first empty line."""
    lines = (FOLDER / f"{name}.toml").read_text(encoding="utf-8").splitlines()
    return "\n".join(line.removeprefix("# ") for line in takewhile(lambda line: line.startswith("# "), lines))


def commands(name: str) -> list[str]:
    starter = STARTERS[name]
    truth = "".join(f" --set {parameter}={value:g}" for parameter, value in starter.truth.items())
    solving = [f"romassim sample {name}.toml --runs 16", f"python {name}-solver.py"] if starter.solver else []
    return [
        f"romassim new {name}",
        *solving,
        f"romassim simulate {name}.toml --log log.csv{truth}",
        f"romassim {EXHIBITS[name].command} {name}.toml log.csv --out run.nc",
    ]


def page() -> str:
    parts = [INTRODUCTION]
    for name in STARTERS:
        exhibit, lines = EXHIBITS[name], "\n".join(commands(name))
        parts.append(
            f"## {exhibit.title}\n\n{question(name)}\n\n```sh\n{lines}\n```\n\n"
            f"![The results of the {name} starter](images/gallery/{name}.png)\n\n"
            f"{exhibit.caption} The case is [{name}.toml](../src/romassim/examples/{name}.toml).\n"
        )
    return "\n".join(parts)


def run_of(name: str, folder: Path) -> xr.Dataset:
    if not (folder / "run.nc").exists():
        folder.mkdir(parents=True, exist_ok=True)
        for command in commands(name):
            program, *words = shlex.split(command)
            module = ["-m", "romassim"] if program == "romassim" else []
            subprocess.run([sys.executable, *module, *words], cwd=folder, check=True)
    return ra.load_run(folder / "run.nc")


def draw(name: str, run: xr.Dataset) -> None:
    exhibit, picture = EXHIBITS[name], io.BytesIO()
    with house_style():
        figure = Figure((8.4, 4.4 if ";" in exhibit.layout else 2.8), layout="constrained")
        axes = figure.subplot_mosaic(exhibit.layout, gridspec_kw={"wspace": 0.06})
        for number, panel in enumerate(exhibit.panels):
            ax = axes[str(number)]
            if isinstance(panel, str):
                report.plot_parameter(run, panel, STARTERS[name].truth[panel], ax=ax)
            else:
                panel(run, ax=ax)
        figure.savefig(picture, dpi=110)
    IMAGES.mkdir(exist_ok=True)
    small = Image.open(picture).convert("RGB").quantize(255, kmeans=1, dither=Image.Dither.NONE)
    small.save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(STARTERS))
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the runs here, and use those that are there")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names:
            draw(name, run_of(name, Path(arguments.keep or scratch, name)))
