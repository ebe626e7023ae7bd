"""Write reports and pictures, whole or not at all."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from romassim.core.errors import InputError
from romassim.core.progress import doing
from romassim.diagnosis.run_causes import screened_run
from romassim.experiments.comparison import Comparison
from romassim.fitting.result import Fit
from romassim.io.files import PathLike, check_writable, replacing
from romassim.io.stored.runs import RUN_FORMAT
from romassim.model.model import Model
from romassim.report.model_figures import plot_layout
from romassim.report.network_figures import network_canvas
from romassim.report.pages.comparison_page import comparison_page
from romassim.report.pages.model_page import model_page
from romassim.report.pages.run_page import run_page
from romassim.report.style import house_style


@doing("Writing the report")
def write_report(
    subject: xr.Dataset | Fit | Model | Comparison, path: PathLike, *, measured: Mapping[str, pd.Series] | None = None
) -> None:
    """Write one self-contained HTML page.

    subject: a run, a `Fit` (shown by its first log), a `Model`, or a `Comparison` from `compare`.
    path: the file to write. Missing folders are created.
    measured: for a run, a column of a log to draw over each of the histories that it names.
    """
    check_writable(path)
    subject = subject.runs_with_causes[0] if isinstance(subject, Fit) else subject
    if measured and not isinstance(subject, xr.Dataset):
        raise InputError("A measured column is drawn over a history, which only a run has.")
    with house_style():
        if isinstance(subject, Model):
            page = model_page(subject)
        elif isinstance(subject, Comparison):
            page = comparison_page(subject)
        elif isinstance(subject, xr.Dataset) and subject.attrs.get("format") == RUN_FORMAT["format"]:
            page = run_page(screened_run(subject), measured)
        else:
            raise InputError(f"A report needs a run, a model or a comparison; this {type(subject).__name__} is none.")
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


@doing("Drawing the sensors")
def save_layout(model: Model, path: PathLike) -> None:
    """Write a picture of the materials and the sensors. A 3D body is shown from above and from below.

    model: a `Model` that has a mesh, or a network.
    path: the file to write, ending in .png, .svg or .pdf.
    """
    if (suffix := Path(path).suffix.lower()) not in (".png", ".svg", ".pdf"):
        raise InputError(f"A picture's name must end in .png, .svg or .pdf, not {suffix!r}.")
    with house_style(), matplotlib.rc_context({"svg.fonttype": "path"}), replacing(path) as temporary:
        dim = 1 if model.points is None else model.points.shape[1]
        figure = Figure({1: (8, 1.8), 2: (8, 5), 3: (12, 5)}[dim], layout="constrained")
        if model.case and model.case.is_network:
            figure.set_size_inches(*network_canvas(model).figure.figure.get_size_inches())
        views = ["above", "below"] if dim == 3 else ["above"]
        for number, view in enumerate(views, 1):
            plot_layout(model, view, figure.add_subplot(1, len(views), number))
        figure.savefig(temporary, format=suffix[1:], dpi=200, bbox_inches="tight")
