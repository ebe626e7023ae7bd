"""The part of a hybrid's page that shows where the model is wrong, and its two estimates of the parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from romassim.core.text.formatting import bracketed
from romassim.report.drawn_body import Body
from romassim.report.pages.markup import Html, figure, grid, note, section, table
from romassim.report.painting import Scale, draw_map
from romassim.report.style import BLUE, GREY, SIGNED, canvas, finish, label_in_unit
from romassim.report.views import view_of
from romassim.results.run_contents import distrusts_model

_LABEL = "update term (K)"
_NAMES = {"alone": "of the model alone", "updated": "with the update term"}


def update_section(run: xr.Dataset, outcome: Mapping[str, Any], body: Body | None) -> tuple[str, Html] | None:
    if not distrusts_model(run) or outcome["lost"]:
        return None
    parts = []
    if body is not None and "update_term" in run:
        text = (
            "The update term is what the readings add to the model's temperature by the end of the log. Where it is "
            "positive the model lacks heat, and where it is negative a loss. Only the sensors give it its shape."
        )
        term = run["update_term"].values
        views = ("above", "below")[: 2 if body.mesh.dim == 3 else 1]
        plots = [figure(_plot(canvas(5.4, 4.2), body, term, view)) for view in views]
        parts += [note(text), grid(plots, 2)]
    if both := outcome["two_estimates"]:
        rows = [[label, *(bracketed(**each) for each in both[key].values())] for key, label in _NAMES.items()]
        text = f"The readings favour the estimate {_NAMES[both['favoured']]}, and the rest of this page goes by it."
        parts += [note(text), table(["estimate", *both["alone"]], rows)]
    return section("Where the model is wrong", *parts) if parts else None


def _plot(ax: Axes, body: Body, term: np.ndarray, view: str) -> Axes:
    if body.mesh.dim == 1:
        order = body.mesh.points[:, 0].argsort()
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.plot(body.mesh.points[order, 0], term[order], color=BLUE)
        label_in_unit(ax.xaxis, body.axis_name(0), *body.length_unit)
        ax.set_ylabel(_LABEL)
        return finish(ax, "Update term", legend=False)
    top, seen = float(np.abs(term).max()) or 1.0, view_of(body, view)
    draw_map(ax, seen, term[seen.nodes], Scale(_LABEL, SIGNED, -top, top))
    ax.set_title(f"Update term {seen.name}".rstrip())
    return ax
