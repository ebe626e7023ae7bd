"""Paint a view: the colours with their scale, the outlines, the axes and the sensors."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, to_rgb
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from romassim.core.arrays import Array
from romassim.report.drawn_body import Body
from romassim.report.style import CENTRED, GREY, HEAT, INK, SIGNED, STD, label_in_unit, plain, sensor_look
from romassim.report.thinning import settled
from romassim.report.views import View, upright_axes

_MOST_NAMES = 24
_MOST_MARKS = 600  # more would hide the picture
_LIGHT = np.array([-0.35, 0.65, 0.67])  # in the camera's axes


@dataclass(frozen=True)
class Scale:
    label: str
    colours: Colormap
    low: float
    high: float
    extend: str = "neither"  # the ends that some values lie beyond

    @classmethod
    def of(cls, quantity: str, values: Array, heat: bool = True) -> Scale:
        """The scale of a "mean", a "std" or an "error" over (times, nodes).

        That of a mean spans every value. The others fit most times, so that a wide prior leaves the rest visible.
        """
        if quantity == "mean":
            low, high = float(np.nanmin(values)), float(np.nanmax(values))
            room = max(1e-6 * abs(high), 1e-12) if high - low <= 1e-9 * abs(high) else 0.0
            return cls("temperature (°C)" if heat else "state", HEAT, low - room, high + room)
        peaks = np.nanmax(np.abs(values), axis=1)
        top = float(np.quantile(settled(peaks), 0.9 if quantity == "std" else 0.7) or peaks.max() or 1)
        beyond = peaks.max() > top
        if quantity == "std":
            return cls("std (K)" if heat else "std", STD, 0.0, top, "max" if beyond else "neither")
        return cls("error (K)" if heat else "error", SIGNED, -top, top, "both" if beyond else "neither")

    def paint(self, ax: Axes, pixels: Array, extent: Array, ratio: float = 1.0) -> AxesImage:
        """An image, and a colour bar as tall as it. `ratio` is the image's width over its height."""
        image = draw_image(ax, pixels, extent, cmap=self.colours, vmin=self.low, vmax=self.high)
        self._add_bar(ax, image, ratio)
        return image

    def paint_cells(self, ax: Axes, across: Array, up: Array, values: Array) -> None:
        """The same for cells of any size, given their sides."""
        look: dict[str, Any] = {"cmap": self.colours, "vmin": self.low, "vmax": self.high, "rasterized": True}
        self._add_bar(ax, ax.pcolormesh(across, up, values, **look))

    def _add_bar(self, ax: Axes, colours: Any, ratio: float = 1.0) -> None:
        gap, width = np.array([0.035, 0.028]) / min(ratio, 1)  # a slender image must not get a hairline
        bar = ax.figure.colorbar(colours, ax.inset_axes((1 + gap, 0, width, 1)), label=self.label, extend=self.extend)
        bar.ax.spines["outline"].set_visible(False)


def draw_image(ax: Axes, pixels: Array, extent: Array, **look: Any) -> AxesImage:
    """An image with its first row at the bottom."""
    return ax.imshow(pixels, origin="lower", extent=tuple(extent.ravel()), aspect="auto", **look)


def draw_map(ax: Axes, view: View, values: Array, scale: Scale, names: bool = True) -> AxesImage:
    """Draw a field in colour, with the body over it. `values` are at the view's nodes."""
    image = scale.paint(ax, view.image(values), view.extent, view.ratio)
    draw_body(ax, view, GREY if scale.colours is SIGNED else "white", names)
    return image


def draw_body(ax: Axes, view: View, outline: str, names: bool = True) -> None:
    """Draw the outlines, the axes and the sensors over the colours."""
    body = view.body
    if body.mesh.dim == 2:
        broken = np.pad(view.outlines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
        is_long = len(broken) > 6000
        ax.plot(*broken.T, color=outline, linewidth=0.6, alpha=0.8, solid_capstyle="butt", rasterized=is_long)
    else:
        draw_image(ax, _relief(view, outline), view.extent)
    if view.normals is None:
        for axis, direction in zip((ax.xaxis, ax.yaxis), view.camera, strict=False):
            label_in_unit(axis, body.axis_name(int(direction.argmax())), *body.length_unit)
        ax.set(xlim=view.extent[0], ylim=view.extent[1])
        ax.yaxis.set_inverted(view.runs_downward)
        ax.set_box_aspect(1 / view.ratio)
    else:
        _draw_dimensions(ax, view)
    points, clear = body.sensor_points @ view.camera[:2].T, view.sees(body.sensor_points)
    draw_sensors(ax, body, points, True if view.level is None else clear, clear, names)


def _relief(view: View, outline: str) -> Array:
    """A transparent image with a solid's shading, its sharp edges, and the borders of its materials."""
    inside, relief = view.materials >= 0, np.zeros((*view.materials.shape, 4))

    def changes(pixels: Array) -> Array:
        """The larger step to the pixel above and to the one on the right."""
        steps = [np.abs(np.diff(pixels, axis=k, append=np.take(pixels, [-1], axis=k))) for k in (0, 1)]
        return np.maximum(*steps)

    edges = changes(view.materials) > 0
    if view.normals is not None:
        normals, size = view.normals[view.raster.triangle], np.ptp(view.extent, axis=1).max()
        light = _LIGHT * [
            1,
            np.sign(view.camera[2] @ upright_axes(view.body)[2]),
            1,
        ]  # from the eye's side
        relief[..., 3] = 0.22 * (1 - np.clip(normals @ light, 0, 1)) * inside
        edges |= changes(normals).max(axis=2) > 0.45
        edges |= changes(np.where(inside, view.raster.depth, 0)) > 0.02 * size
    relief[edges & inside] = (*to_rgb(outline), 0.6)
    return relief


def _draw_dimensions(ax: Axes, view: View) -> None:
    """In place of axes: three edges of the bounding box that lie outside the picture of the body."""
    bounds, (unit, factor) = view.body.mesh.extent, view.body.length_unit
    centre, gap = view.camera[:2] @ bounds.mean(axis=1), 0.03 * np.ptp(view.extent, axis=1).max()
    corners = np.array(list(product(*bounds)))
    vertical = np.abs(upright_axes(view.body)[2]).argmax()
    for axis in range(3):
        starts = corners[corners[:, axis] == bounds[axis, 0]] @ view.camera[:2].T
        step = view.camera[:2, axis] * np.ptp(bounds[axis])
        along = step / np.linalg.norm(step) * np.sign(step[int(axis == vertical)])
        outward = np.array([-1.0, 0.0]) if axis == vertical else np.array([along[1], -along[0]])
        start = starts[((starts - centre) @ outward).argmax()] + gap * outward
        ax.plot(*np.column_stack([start, start + step]), color=GREY, linewidth=0.7)
        ax.annotate("", start + step, start, arrowprops={"arrowstyle": "->", "color": GREY, "lw": 0.7, "shrinkB": 0})
        x, y = start + step / 2 + 1.1 * gap * outward
        text = f"{view.body.axis_name(axis)}: {bounds[axis, 0] / factor:.4g} to {bounds[axis, 1] / factor:.4g} {unit}"
        angle = np.degrees(np.arctan2(along[1], along[0]))
        ax.text(x, y, text, rotation=angle, color=GREY, fontsize="small", **CENTRED)
    box = ax.dataLim.padded(1.5 * gap)
    ax.set(xlim=box.intervalx, ylim=box.intervaly, aspect="equal")
    ax.set_axis_off()


def draw_sensors(
    ax: Axes, body: Body, points: Array, shown: Array | bool = True, clear: Array | bool = True, names: bool = True
) -> None:
    """Mark the sensors that are `shown` at these points of the axes. Those not in `clear` view are faint."""
    shown = shown & (body.held_out | (len(points) <= _MOST_MARKS))
    clear = np.broadcast_to(clear, len(points))
    for held_out, in_front in product((False, True), repeat=2):
        if (chosen := shown & (body.held_out == held_out) & (clear == in_front)).any():
            marks = Line2D(*points[chosen].T, **sensor_look(held_out, 5.5 if len(points) <= _MOST_NAMES else 3.5))
            marks.set(alpha=1 if in_front else 0.4, clip_on=False, zorder=4, in_layout=False)
            ax.add_artist(marks)
    if names and (named := np.flatnonzero(shown)).size <= _MOST_NAMES:
        _name_points(ax, points[named], [plain(body.sensor_names[k]) for k in named], np.where(clear[named], 0.8, 0.35))


def sensor_key(body: Body) -> list[Line2D]:
    """Handles for a legend."""
    return [Line2D([], [], **sensor_look(bool(held_out))) for held_out in np.unique(body.held_out)]


def _name_points(ax: Axes, points: Array, names: list[str], opacities: Array) -> None:
    """Put each name on the side of its point where it covers the least of the others, by estimated sizes."""
    ax.apply_aspect()
    places = (ax.transData.transform(points) - ax.bbox.p0) * 72 / ax.figure.dpi
    room = np.array([ax.bbox.width, ax.bbox.height]) * 72 / ax.figure.dpi
    taken = [(place, np.array([4.0, 4.0])) for place in places]  # centres and half sizes, in points
    for point, place, name, opacity in zip(points, places, names, opacities, strict=True):
        half = np.array([2.1 * len(name) + 2, 5.0])
        offsets = np.array([(0, 1), (1, 0), (-1, 0), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)]) * (half + 5)
        centres = place + offsets
        covered = sum(np.maximum(half + size - np.abs(centres - at), 0).prod(axis=1) for at, size in taken)
        outside = np.maximum(np.abs(centres - room / 2) + half - room / 2, 0).sum(axis=1)
        best = int(np.argmin(covered + 25 * outside))
        taken.append((centres[best], half))
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": opacity}
        label = ax.annotate(name, point, offsets[best], textcoords="offset points", annotation_clip=False, bbox=box)
        label.set(fontsize=7, color=INK, in_layout=False, zorder=5, **CENTRED)
