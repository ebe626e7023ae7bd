"""An estimate's temperature field as a small picture."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from romassim.core.arrays import Array
from romassim.model.model import Model
from romassim.online.estimate import Estimate
from romassim.report.drawn_body import Body
from romassim.report.field_figures import is_upright, label_line
from romassim.report.painting import Scale, draw_map
from romassim.report.style import draw_along, finish, house_style
from romassim.report.thinning import edges
from romassim.report.views import View, telling_views
from romassim.results.run_contents import band_of

_WIDE, _NARROW = 10.0, 4.2  # inches
_MOST_LINE_NODES = 480


class FieldPicture:
    def __init__(self, model: Model) -> None:
        self.body = Body.of(model)
        self._views: list[View] = []

    def png(self, estimate: Estimate, is_narrow: bool) -> bytes:
        assert self.body is not None
        field, width = estimate.field(), _NARROW if is_narrow else _WIDE
        mean, std = field["mean"].values, field["std"].values
        date = estimate.date
        when = f"{estimate.time:.10g} s" if date is None else f"{date:%Y-%m-%d %H:%M:%S}"
        with house_style():
            if self.body.mesh.dim == 1:
                figure = Figure((width, 3.0), layout="constrained")
                _draw_line(figure.add_subplot(), self.body, mean, std)
            else:
                figure = self._maps(self.body, mean, width)
            figure.suptitle(f"At {when}: {mean.min():.2f} to {mean.max():.2f} °C", fontsize=10)
            figure.savefig(image := io.BytesIO(), format="png", dpi=170 if is_narrow else 120)
        return image.getvalue()

    def _maps(self, body: Body, mean: Array, width: float) -> Figure:
        # A solid's section stays where it was first cut, so that one picture can be compared with the next.
        self._views = views = self._views or telling_views(body, mean)
        rows, columns = (len(views), 1) if width == _NARROW else (1, len(views))
        height = max(np.clip((width / columns - 1.35) / view.ratio + 0.85, 1.6, 4.4) for view in views)
        figure = Figure((width, rows * height + 0.25), layout="constrained")
        for place, view in enumerate(views, 1):
            ax = figure.add_subplot(rows, columns, place)
            draw_map(ax, view, mean[view.nodes], Scale.of("mean", mean[None]), names=width == _WIDE)
            ax.set_title(view.name)
        return figure


def _draw_line(ax: Axes, body: Body, mean: Array, std: Array) -> None:
    positions = body.mesh.points[:, 0]
    nodes = positions.argsort()[edges(len(positions) - 1, _MOST_LINE_NODES)]
    draw_along(ax, positions[nodes], band_of(mean[nodes], std[nodes]), "mean", is_upright(body))
    label_line(ax, body, "temperature (°C)", is_upright(body))
    finish(ax, "", legend=False)
