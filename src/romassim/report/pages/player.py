"""Figures that follow a time slider.

Matplotlib draws each one once, without its data. The data of each time are a small image behind it.
"""

from __future__ import annotations

import base64
import io
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from PIL import Image

from romassim.core.arrays import Array
from romassim.diagnostics.innovations import Z95
from romassim.report.body import Body
from romassim.report.fields import at_nodes, draw_profile, line_of, readings
from romassim.report.maps import Scale, draw_map
from romassim.report.pages.markup import Html, grid, svg, tag
from romassim.report.series import edges, settled, zoom
from romassim.report.style import BLUE, INK, RED, canvas
from romassim.report.views import View

_FRAMES = 41
_BYTES = 2_400_000  # of all the frames of a page
_SHADES = 96
_PAGE_WIDTH = 10.8  # inches


@dataclass(frozen=True)
class Panel:
    backdrop: Html
    box: str  # where the frames lie in it, as CSS
    frame: Callable[[int], str]  # a data URL
    wide: bool = False  # takes a whole row of the grid


def frame_cycles(run: xr.Dataset) -> Array:
    """Evenly spread, and among the cycles whose covariance was kept, where the error bars are exact."""
    times = run["time"].values
    known = np.flatnonzero(np.isin(times, run["frame"].values)) if "frame" in run.coords else np.zeros(0, int)
    known = known if len(known) > 1 else np.arange(len(times))
    return known[edges(len(known) - 1, _FRAMES - 1)]


def player(panels: Sequence[Panel | None], labels: Sequence[str], columns: int = 2) -> Html:
    """The panels in a grid, at the last time, under one slider. Heavy frames make for fewer times."""
    size = sum(len(panel.frame(k)) for panel in panels if panel for k in (len(labels) // 2, -1)) / 2
    kept = edges(len(labels) - 1, max(int(_BYTES / size) - 1, 1))
    cells = [_cell(panel, kept) if panel else tag("div") for panel in panels]
    if len(kept) == 1:
        return grid(cells, columns)
    last = len(kept) - 1
    slider = tag("input", type="range", min=0, max=last, value=last, aria_label="time", autocomplete="off")
    controls = tag("div.controls", tag("button", "Play", type="button"), slider, tag("output", labels[-1]))
    return tag("div.player", controls, grid(cells, columns), data_labels=json.dumps([labels[k] for k in kept]))


def _cell(panel: Panel, kept: Array) -> Html:
    frames = [panel.frame(k) for k in kept]
    others = {"data_frames": " ".join(frames)} if len(frames) > 1 else {}
    return tag(
        "figure" + ".wide" * panel.wide, tag("img", src=frames[-1], alt="", style=panel.box, **others), panel.backdrop
    )


def map_canvas(view: View, columns: int) -> Axes:
    width = _PAGE_WIDTH / columns
    margins = 0.85 if view.normals is None else 0.65
    return canvas(width, float(np.clip((width - 1.35) / view.ratio + margins, 1.6, 4.4)))


def map_panel(view: View, values: Array, scale: Scale, title: str, columns: int = 2, names: bool = True) -> Panel:
    """`values` are over (frames, the view's nodes)."""
    ax = map_canvas(view, columns)
    draw_map(ax, view, values[-1], scale, names).set_visible(False)
    ax.set_title(title)
    palette = scale.colours(np.linspace(0, 1, _SHADES), bytes=True)[:, :3].tobytes() + b"\xff\xff\xff"

    def frame(index: int) -> str:
        shades = (view.image(values[index])[::-1] - scale.low) / (scale.high - scale.low) * _SHADES
        image = Image.fromarray(np.nan_to_num(shades.clip(0, _SHADES - 1), nan=_SHADES).astype(np.uint8))
        image.putpalette(palette)
        image.save(buffer := io.BytesIO(), "png", transparency=_SHADES)
        return _url("image/png", buffer.getvalue())

    backdrop = svg(ax)
    return Panel(backdrop, _box(ax, view.extent), frame, columns == 1)


def profile_panel(run: xr.Dataset, body: Body | None, cycles: Array) -> Panel:
    """A 1D field with its band and the readings."""
    ax, (nodes, x) = canvas(_PAGE_WIDTH, 3.2), line_of(run, body)
    mean, std = at_nodes(run, cycles, nodes).values()
    lower, upper, observed = mean - Z95 * std, mean + Z95 * std, np.array([readings(run, cycle) for cycle in cycles])
    draw_profile(ax, run, body, cycles[-1])
    ax.set_title("Temperature")
    ax.legend(fontsize="small", frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    zoom(ax, mean, settled(lower), settled(upper), observed, margin=0.06)
    for artist in (*ax.lines, *ax.collections):
        artist.set_visible(str(artist.get_label()).startswith("_"))  # the labelled ones are the data
    backdrop, extent = svg(ax), np.array([ax.get_xlim(), ax.get_ylim()])
    size = ax.get_position().size * ax.figure.figure.get_size_inches() * 72

    def points(across: Array, up: Array) -> list[str]:
        shares = (np.column_stack([across, up]) - extent[:, 0]) / np.ptp(extent, axis=1)
        return [f"{a * size[0]:.1f},{(1 - b) * size[1]:.1f}" for a, b in shares if np.isfinite(b)]

    def frame(k: int) -> str:
        band = " ".join(points(np.r_[x, x[::-1]], np.r_[lower[k], upper[k, ::-1]]))
        shapes = [
            f'<polygon points="{band}" fill="{BLUE}" opacity=".22"/>',
            f'<polyline points="{" ".join(points(x, mean[k]))}" fill="none" stroke="{BLUE}" stroke-width="1.5"/>',
        ]
        if body is not None:
            marks = {INK: "m-2.5,0a2.5,2.5 0 1 0 0,-.01z", RED: "m-3.5,0l3.5,3.5 3.5,-3.5 -3.5,-3.5z"}
            for (fill, mark), chosen in zip(marks.items(), (~body.held_out, body.held_out), strict=True):
                path = "".join(f"M{at}{mark}" for at in points(body.sensor_points[chosen, 0], observed[k, chosen]))
                shapes.append(f'<path d="{path}" fill="{fill}"/>')
        opening = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {size[0]:.1f} {size[1]:.1f}">'
        return _url("image/svg+xml", f"{opening}{''.join(shapes)}</svg>".encode())

    return Panel(backdrop, _box(ax, extent), frame)


def _box(ax: Axes, extent: Array) -> str:
    """Only right once the figure has been laid out."""
    (left, bottom), (right, top) = 100 * (ax.transData + ax.figure.figure.transFigure.inverted()).transform(extent.T)
    return f"left:{left:.3f}%;bottom:{bottom:.3f}%;width:{right - left:.3f}%;height:{top - bottom:.3f}%"


def _url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
