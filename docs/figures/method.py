"""Draw the pictures of docs/explanation/method.md and of the README, from twin experiments on the thermal block."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.contour import QuadContourSet
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

import romassim as ra
from romassim.core.arrays import Array
from romassim.methods.pbdw.reconstruction import reconstruction
from romassim.report.style import (
    BLUE,
    CENTRED,
    DASHED,
    GREY,
    HEAT,
    INK,
    RED,
    SERIES,
    SHADED,
    SIGNED,
    finish,
    house_style,
    sensor_look,
)

ROOT = Path(__file__).parents[2]
CELLS = 40
WIDTH = 9  # inches, of every picture
KAPPAS = {"k1": "κ₁", "k2": "κ₂", "k3": "κ₃", "k4": "κ₄"}
METHODS = {"etkf": "ROM-EnKF", "pbdw": "PBDW", "pbdw-kf": "Hybrid"}
# As in benchmarks/pbdw_family.py: it doubles the heating in a patch.
HEATER_AT = (0.3, 0.7)
HEATER = "10 * (1 + sin(4*pi*t)) * exp(-((x - {})**2 + (y - {})**2) / (2 * 0.1**2))".format(*HEATER_AT)
ROW = 75  # of the log, at which single fields are drawn


class Block:
    """The built model, and one truth with the physics right and with a heater that the model lacks."""

    def __init__(self) -> None:
        case = ra.load_case(ROOT / "benchmarks/cases/thermal-block.toml")
        self.model = ra.build(case.updated(mesh={"cells": [CELLS, CELLS]}, placement={"noise": 0.01, "radius": 0.03}))
        self.right = ra.compare(self.model, list(METHODS), repeats=1, jobs=1)
        self.wrong = ra.compare(self.model, list(METHODS), repeats=1, jobs=1, truth=ra.Truth(extra_source=HEATER))
        self.results = {"The physics is right": self.right, "A heater is left out": self.wrong}
        self.sensors = self.model.sensors[["x", "y"]].to_numpy()

    def draw(self, ax: Axes, values: Array, title: str = "", **colours: Any) -> QuadContourSet:
        """A field, from its values at the nodes."""
        x, y = self.model.points.T
        grid = np.lexsort((x.round(9), y.round(9))).reshape(CELLS + 1, CELLS + 1)
        low, high = colours["levels"][[0, -1]]
        values = np.clip(values, low + 1e-9 * (high - low), high)
        picture = ax.contourf(x[grid], y[grid], values[grid], **colours)
        ax.set(aspect="equal", xticks=[], yticks=[], title=title, xlim=(0, 1), ylim=(0, 1))
        ax.spines[:].set_visible(True)
        return picture

    def mark_sensors(self, ax: Axes, count: int | None = None) -> None:
        ax.plot(*self.sensors[:count].T, **sensor_look(held_out=False, size=4))


def heat(fields: Any) -> dict[str, Any]:
    """One scale for all these temperatures."""
    return {"cmap": HEAT, "levels": np.linspace(0, np.max(fields), 29)}


def signed(fields: Any) -> dict[str, Any]:
    """One scale for all these differences, with white at 0."""
    largest = np.abs(fields).max()
    return {"cmap": SIGNED, "levels": np.linspace(-largest, largest, 30)}


def decades(lowest: float, highest: float) -> dict[str, Any]:
    """One logarithmic scale for errors. Those below it get its palest colour."""
    return {"cmap": "YlGnBu", "norm": LogNorm(lowest, highest), "levels": np.geomspace(lowest, highest, 25)}


def colour_bar(picture: Any, axes: Sequence[Axes] | Array, label: str, below: bool = False) -> None:
    axes = np.ravel(axes)
    shape = {"location": "bottom", "aspect": 18 * len(axes), "shrink": 0.9} if below else {"shrink": 0.9, "pad": 0.02}
    is_logarithmic = isinstance(picture.norm, LogNorm)
    ticks = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1] if is_logarithmic else MaxNLocator(7, steps=[1, 5, 10])
    bar = axes[0].figure.colorbar(picture, ax=axes, label=label, ticks=ticks, format="{x:g}", **shape)
    bar.outline.set_visible(False)
    bar.minorticks_off()


def mark_heater(ax: Axes) -> None:
    angles = np.linspace(0, 2 * np.pi)
    x, y = HEATER_AT[0] + 0.12 * np.cos(angles), HEATER_AT[1] + 0.12 * np.sin(angles)
    ax.plot(x, y, gapcolor="white", **DASHED | {"linewidth": 1.1})


def page(height: float) -> Figure:
    return Figure((WIDTH, height), layout="constrained")


def problem(block: Block) -> Figure:
    figure, truth = page(2.8), block.right.truth
    materials, source, field = figure.subplots(1, 3, width_ratios=[1, 1.25, 1])
    materials.imshow([[0, 1], [2, 3]], cmap=ListedColormap(SERIES[:4]), alpha=0.35, origin="lower", extent=(0, 1, 0, 1))
    lines = np.linspace(0, 1, CELLS + 1)
    materials.hlines(lines, 0, 1, "white", linewidth=0.4)
    materials.vlines(lines, 0, 1, "white", linewidth=0.4)
    for index, (name, symbol) in enumerate(KAPPAS.items()):
        label = f"{symbol} = {truth.parameters[name]:.2f}"
        materials.text(0.25 + index % 2 / 2, 0.25 + index // 2 / 2, label, size=11, **CENTRED)
    materials.set(title="Four materials on a mesh", xticks=[], yticks=[])
    materials.spines[:].set_visible(True)
    source.plot(truth.times, 10 * (1 + np.sin(4 * np.pi * truth.times)), color=RED)
    finish(source, "The heating, everywhere", xlabel="time (s)", ylabel="W/m³")
    state = truth.temperature[ROW]
    picture = block.draw(field, state, f"The field at {truth.times[ROW]:g} s", **heat(state))
    colour_bar(picture, [field], "temperature (°C)")
    return figure


def snapshots(block: Block) -> Figure:
    figure, rows = page(4.9), [5, 20, 45, 70, 95]
    choices = [(0.15, 0.6, 0.6, 0.6), (0.7, 0.2, 0.2, 0.7), (0.3, 0.5, 0.15, 0.2)]
    runs = [ra.simulate(block.model, dict(zip(KAPPAS, values, strict=True))) for values in choices]
    colours, axes = heat([run.temperature[rows] for run in runs]), figure.subplots(len(runs), len(rows))
    for run, values, line in zip(runs, choices, axes, strict=True):
        for row, ax in zip(rows, line, strict=True):
            title = f"t = {run.times[row]:g} s" if run is runs[0] else ""
            picture = block.draw(ax, run.temperature[row], title, **colours)
        line[0].set_ylabel("κ = " + ", ".join(map(str, values)))
    colour_bar(picture, axes, "temperature (°C)")
    return figure


def pod(block: Block) -> Figure:
    figure, numbers = page(3.5), [1, 2, 3, 4, 10, 20]
    left, right = figure.subfigures(1, 2, width_ratios=[3, 2])
    modes = block.model.basis.T[np.array(numbers) - 1]
    modes = modes / abs(modes).max(axis=1, keepdims=True)
    axes = left.subplots(2, 3)
    for number, mode, ax in zip(numbers, modes, axes.flat, strict=True):
        picture = block.draw(ax, mode, f"Mode {number}", **signed(modes))
    colour_bar(picture, axes, "share of the mode's peak")
    sizes, kept, ax = np.array(block.model.report["singular_values"]), block.model.modes, right.add_subplot()
    counts, sizes = np.arange(1, len(sizes) + 1), sizes / sizes[0]
    ax.semilogy(counts[:kept], sizes[:kept], "o", color=BLUE, markersize=4, label="kept")
    ax.semilogy(counts[kept:], sizes[kept:], "o", color=GREY, markersize=4, fillstyle="none", label="dropped")
    finish(ax, "Singular values", xlabel="mode", ylabel="share of the first")
    return figure


def reduced(block: Block) -> Figure:
    figure, truth, sizes = page(3.2), block.right.truth, [3, 8, block.model.modes]
    case = block.model.case
    models = [ra.build(case.updated(reduction={"modes": size})) for size in sizes[:-1]] + [block.model]
    state = truth.temperature[ROW]
    errors = [ra.simulate(model, truth.parameters, full_order=False).temperature[ROW] - state for model in models]
    first, *others = figure.subplots(1, 4)
    picture = block.draw(first, state, f"{len(state):,} nodes", **heat(state))
    colour_bar(picture, [first], "temperature (°C)", below=True)
    for size, error, ax in zip(sizes, errors, others, strict=True):
        picture = block.draw(ax, abs(error), f"{size} modes: up to {abs(error).max():.1g} K", **decades(3e-4, 1))
    colour_bar(picture, others, "error of the reduced model (K), on a logarithmic scale", below=True)
    return figure


def geim(block: Block) -> Figure:
    figure, data, counts = page(3.5), block.model.data, [1, 2, 3, 4, 8, len(block.sensors)]
    left, right = figure.subfigures(1, 2, width_ratios=[3, 2])
    functions, steps = (data.recovery.geim.functions @ data.fields)[np.array(counts) - 1], left.subplots(2, 3)
    for count, function, ax in zip(counts, functions, steps.flat, strict=True):
        picture = block.draw(ax, function, f"Sensor {count}", **signed(functions))
        block.mark_sensors(ax, count - 1)
        ax.plot(*block.sensors[count - 1], "*", color="gold", markeredgecolor=INK, markeredgewidth=0.7, markersize=12)
    colour_bar(picture, steps, "what the earlier sensors miss")
    H, ax = block.model.H, right.add_subplot()
    edges = (0.5, H.shape[1] + 0.5, len(H) + 0.5, 0.5)
    picture = ax.imshow(H, SIGNED, vmin=-abs(H).max(), vmax=abs(H).max(), extent=edges, aspect="auto")
    ax.set(title="H", xlabel="mode", ylabel="sensor", xticks=[1, 5, 10, 15, 20], yticks=[1, 4, 8, 12])
    colour_bar(picture, [ax], "a sensor's reading of a mode")
    return figure


def ensemble(block: Block) -> Figure:
    figure, truth, run = page(3), block.right.truth, block.right.runs["etkf"]
    readings, kappas = figure.subplots(1, 2)
    for name, colour in zip(truth.log.columns[[0, 1, -1]], (INK, GREY, SERIES[5]), strict=True):
        readings.plot(truth.log[name], ".", color=colour, markersize=3, label=f"sensor {int(name[1:])}")
    finish(readings, "In: the readings (3 of 12 sensors)", xlabel="time (s)", ylabel="temperature (°C)")
    readings.set_ylim(-0.1, 3.4)
    readings.legend(loc="upper left", ncols=3, frameon=False, handletextpad=0)
    for (name, symbol), colour in zip(KAPPAS.items(), SERIES, strict=False):
        one = run.sel(parameter=name)
        kappas.fill_between(run["time"], one["parameter_lower"], one["parameter_upper"], color=colour, **SHADED)
        kappas.plot(run["time"], one["parameter_estimate"], color=colour)
        kappas.axhline(truth.parameters[name], **DASHED)
        kappas.text(0.304, truth.parameters[name], symbol, color=colour, size=11, va="center")
    title = "Out: each κ, its 95% interval and its truth"
    finish(kappas, title, xlabel="time (s)", ylabel="W/m/K", xlim=(0, 0.3), ylim=(0.05, 0.85))
    return figure


def pbdw(block: Block) -> Figure:
    figure, truth, data = page(3.2), block.wrong.truth, block.model.data
    recovery, H = data.recovery, data.sensors.rows @ data.fields.T
    space = recovery.backgrounds[recovery.window(truth.times[ROW])]
    solve = reconstruction(recovery, space, H, recovery.noise)
    innovation = truth.log.to_numpy()[ROW] - H @ space.mean
    mean = space.mean @ data.fields
    shapes = solve.coefficients @ innovation @ space.modes[: solve.dimension] @ data.fields
    estimate = ra.field(block.wrong.runs["pbdw"], truth.times[ROW])["mean"].values
    assert np.allclose(estimate, mean + solve.increment(innovation) @ data.fields)
    first, second, third, last = figure.subplots(1, 4)
    temperatures, changes = heat([mean, estimate]), signed(shapes)
    colour_bar(block.draw(first, mean, "The window's mean", **temperatures), [first], "temperature (°C)", below=True)
    block.draw(second, shapes, f"+ {solve.dimension} fitted shapes", **changes)
    picture = block.draw(third, 10 * (estimate - mean - shapes), "+ the update (drawn × 10)", **changes)
    colour_bar(picture, [second, third], "change (K)", below=True)
    colour_bar(block.draw(last, estimate, "= the estimate", **temperatures), [last], "temperature (°C)", below=True)
    for ax in (second, third):
        block.mark_sensors(ax)
        mark_heater(ax)
    return figure


def hybrid(block: Block) -> Figure:
    figure = page(2.8)
    trust, *maps = figure.subplots(1, 3, width_ratios=[1.35, 1, 1])
    results = block.results
    runs = {label: result.runs["pbdw-kf"] for label, result in results.items()}
    colours = signed([run["update_term"].values for run in runs.values()])
    for (label, run), colour, ax in zip(runs.items(), (BLUE, RED), maps, strict=True):
        trust.plot(run["time"], run["model_trust"], color=colour, label=label.lower())
        picture = block.draw(ax, run["update_term"].values, label, **colours)
        block.mark_sensors(ax)
    mark_heater(maps[1])
    finish(trust, "Trust in the model alone", xlabel="time (s)", ylabel="weight")
    colour_bar(picture, maps, "update term at the end (K)")
    return figure


def race(block: Block) -> Figure:
    figure = page(5.5)
    axes, results = figure.subplots(2, 4), block.results
    errors = {
        (label, method): rms_error(run, result.truth)
        for label, result in results.items()
        for method, run in result.runs.items()
    }
    temperatures = heat([result.truth.temperature[ROW] for result in results.values()])
    scale = decades(1e-3, np.max(list(errors.values())))
    for (label, result), (first, *others) in zip(results.items(), axes, strict=True):
        field = block.draw(first, result.truth.temperature[ROW], "Truth and sensors", **temperatures)
        first.set_ylabel(label, color=INK, weight="bold", size=10)
        block.mark_sensors(first)
        for (method, name), ax in zip(METHODS.items(), others, strict=True):
            title = f"{name}: {100 * result.table['field_error'][method]:#.2g}% off"
            error = block.draw(ax, errors[label, method], title, **scale)
    for ax in axes[1]:
        mark_heater(ax)
    colour_bar(field, axes[1, :1], "temperature (°C)", below=True)
    colour_bar(error, axes[1, 1:], "RMS error over the run (K), on a logarithmic scale", below=True)
    return figure


def rms_error(run: Any, truth: Any) -> Array:
    """At each node, over the whole run."""
    return np.sqrt(np.mean((ra.field(run, truth.times)["mean"].values - truth.temperature) ** 2, axis=0))


def save(figure: Figure, name: str) -> None:
    path = ROOT / "docs" / "images" / f"method-{name}.png"
    figure.savefig(path, dpi=130, bbox_inches="tight", pad_inches=0.08)
    Image.open(path).convert("RGB").save(path, optimize=True)
    print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


def main() -> None:
    block = Block()
    with house_style():
        for picture in (problem, snapshots, pod, reduced, geim, ensemble, pbdw, hybrid, race):
            save(picture(block), picture.__name__)


if __name__ == "__main__":
    main()
