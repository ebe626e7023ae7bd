"""The page of a comparison, which is also the demo's."""

from collections.abc import Collection

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from romassim.core.text.formatting import bracketed
from romassim.experiments.comparison import Comparison
from romassim.experiments.simulation import Simulation
from romassim.io.logs.wording import counted
from romassim.report.comparisons import learns, look_of, plot_errors, plot_estimates, plot_ranks, true_states
from romassim.report.drawn_body import Body
from romassim.report.estimates import plot_state
from romassim.report.field_figures import at_nodes, draw_history, history_cycles, is_upright, label_line, line_of
from romassim.report.pages.budget_section import budget_section
from romassim.report.pages.field_section import FEW_COMPONENTS, MARKS, frame_labels
from romassim.report.pages.markup import Html, card, figure, grid, join, note, number, page, section, table, tag
from romassim.report.pages.model_page import layout_figures
from romassim.report.pages.panels import Scales, map_panel
from romassim.report.pages.player import FRAMES, Panel, player, room_beside
from romassim.report.pages.run_page import MOST_PANELS, columns_for, title_of
from romassim.report.painting import Scale
from romassim.report.style import INK, canvas, finish, oriented, plain, with_unit
from romassim.report.views import telling_views
from romassim.results.fields import spread_cycles
from romassim.results.run_contents import ends_of
from romassim.results.summary import summary, units

_MOST_METHODS = 6  # whose fields are drawn
_IN_KELVIN = ("rmse", "spread", "crps")
# The heading, how a figure is written, and whether the smallest is the best.
_COLUMNS = {
    "field_error": ("field error", ".3%", True),
    "rmse": ("RMSE", ".3g", True),
    "spread": ("spread", ".3g", False),
    "crps": ("CRPS", ".3g", True),
    "field_coverage": ("truth in band", ".0%", False),
    "parameter_error": ("parameter error", ".2%", True),
    "parameter_coverage": ("truth in interval", ".0%", False),
    "nis": ("NIS per reading", ".2f", False),
    "cycle_seconds": ("ms per cycle", ".3g", True),
    "failed": ("failed runs", ".0f", False),
}


def comparison_page(comparison: Comparison) -> str:
    scores, first = comparison.scores, next(iter(comparison.runs.values()), None)
    methods = [str(label) for label in scores["estimator"].values]
    subtitle = f"{', '.join(methods)} · {counted(scores.sizes['repeat'], 'twin experiment')}"
    sections: list[tuple[str, Html] | None] = [_result_section(comparison)]
    if first is not None:
        errors = figure(plot_errors(comparison, canvas(10.8, 2.8)))
        sections += [section("Error over time", errors), _parameters(comparison, first)]
        sections.append(budget_section(summary(first), f"Of the first run of {next(iter(comparison.runs))}."))
    text = (
        "Where the truth falls in each method's belief, over all nodes, times and repeats. Flat is right. A valley "
        "means error bars that are too narrow, and a hump ones that are too wide. Errors are correlated across the "
        "field, so it takes many repeats to give a flat histogram."
    )
    ranks = [plot_ranks(comparison, label, canvas(3.6, 2.3)) for label in methods[:MOST_PANELS]]
    _share_heights(ranks)
    sections.append(section("Rank histograms", note(text), grid(map(figure, ranks), 3)))
    if first is not None:
        sections.insert(1, _fields(comparison, first, room_beside(sections)))
    return page("comparison", "Comparison" if first is None else title_of(first), subtitle, sections)


def _share_heights(plots: Collection[Axes]) -> None:
    """Give figures that are read against each other the same vertical axis."""
    ends = np.array([ax.get_ylim() for ax in plots])
    for ax in plots:
        ax.set_ylim(ends.min(), ends.max())


def _result_section(comparison: Comparison) -> tuple[str, Html]:
    scores, heat = comparison.table, isinstance(comparison.truth, Simulation)
    scores["cycle_seconds"] *= 1000
    unit, source = ("K", "The full-order model") if heat else ("", "The model")
    lead = f"{source} played the truth, and each method saw only its noisy readings. "
    if "note" in comparison.scores.attrs:
        lead += f"{comparison.scores.attrs['note']} "
    if np.isfinite(scores["rmse"]).any():
        best = scores["rmse"].idxmin()
        lead += f"{best} came closest, with an RMS error of {scores['rmse'][best]:.2g} {unit}".strip() + "."
    else:
        lead += "No method finished most of its runs."
    cards = [
        card(str(label), number(row["rmse"], ".2g"), f"{unit} RMS error", f"{row['cycle_seconds']:.2g} ms per cycle")
        if np.isfinite(row["rmse"])
        else card(str(label), "failed", "", "the forecast broke down")
        for label, row in scores.iterrows()
    ]
    keys = [key for key in _COLUMNS if key in scores and (key != "failed" or scores[key].any())]

    def cell(key: str, value: float) -> str:
        _, form, smallest_wins = _COLUMNS[key]
        wins = smallest_wins and len(scores) > 1 and np.isfinite(value) and value == scores[key].min()
        return tag("strong", number(value, form)) if wins else number(value, form)

    header = ["method", *(with_unit(_COLUMNS[key][0], unit if key in _IN_KELVIN else "") for key in keys)]
    rows = [[label, *(cell(key, row[key]) for key in keys)] for label, row in scores.iterrows()]
    text = (
        "Medians over the repeats, with the best marked. With honest error bars, the spread matches the RMSE and the "
        "truth lies within them 95% of the time."
    )
    return section("Result", tag("p.lead", lead), tag("div.cards", *cards), table(header, rows), note(text))


def _fields(comparison: Comparison, first: xr.Dataset, room: int) -> tuple[str, Html]:
    runs, body = dict(list(comparison.runs.items())[:_MOST_METHODS]), Body.of(first)
    heat = isinstance(comparison.truth, Simulation)
    text = "The first experiment's truth, then each method's estimate and its error. The errors share one scale."
    if body is not None and body.mesh.dim > 1:
        return section("Fields", note(f"{text} {MARKS}"), _maps(comparison, runs, body, room))
    if first.sizes["time"] == 1:
        return section("Fields", _profiles(comparison, runs, body))
    if not heat and first.sizes["state"] <= FEW_COMPONENTS:
        truth = true_states(comparison, np.arange(first.sizes["time"]))[:, 0]
        lines = {label: plot_state(run, 0, truth, canvas(10.8, 2.0)) for label, run in runs.items()}
        for label, ax in lines.items():
            ax.set_title(plain(label))
        _share_heights(lines.values())
        return section("States", note("The first component, in the first experiment."), *map(figure, lines.values()))
    return section("Fields" if heat else "States", note(text), _histories(comparison, runs, body))


def _maps(comparison: Comparison, runs: dict[str, xr.Dataset], body: Body, room: int) -> Html:
    first = next(iter(runs.values()))
    cycles = spread_cycles(first, FRAMES)
    view = telling_views(body, true_states(comparison, cycles[-1:])[0])[0]
    truth = true_states(comparison, cycles, view.nodes)
    scale = Scales.of("mean", truth)
    top = map_panel(view, truth, scale, "Truth", 1 if view.ratio > 2.5 else 2)
    panels: list[Panel | None] = [top] if top.wide else [top, None]
    means = {label: at_nodes(run, cycles, view.nodes)["mean"] for label, run in runs.items()}
    errors = Scales.of("error", np.hstack([mean - truth for mean in means.values()]))
    for label, mean in means.items():
        panels.append(map_panel(view, mean, scale, plain(label), names=False))
        panels.append(map_panel(view, mean - truth, errors, f"{plain(label)} − truth", names=False))
    return join(layout_figures(body, [view]), player(panels, frame_labels(first, cycles, truth), room))


def _histories(comparison: Comparison, runs: dict[str, xr.Dataset], body: Body | None) -> Html:
    first, heat = next(iter(runs.values())), isinstance(comparison.truth, Simulation)
    cycles, (nodes, _) = history_cycles(first), line_of(first, body)
    truth = true_states(comparison, cycles, nodes)
    scale = Scale.of("mean", truth, heat=heat)

    def picture(title: str, values: np.ndarray, scale: Scale, width: float = 5.4) -> Html:
        draw_history(ax := canvas(width, 2.4), first, body, cycles, values, scale)
        ax.set_title(title)
        return figure(ax)

    means = {label: at_nodes(run, cycles, nodes)["mean"] for label, run in runs.items()}
    errors = Scale.of("error", np.hstack([mean - truth for mean in means.values()]), heat)
    pictures = []
    for label, mean in means.items():
        pictures += [picture(plain(label), mean, scale), picture(f"{plain(label)} − truth", mean - truth, errors)]
    return join(picture("Truth", truth, scale, 10.8), grid(pictures))


def _profiles(comparison: Comparison, runs: dict[str, xr.Dataset], body: Body | None) -> Html:
    (nodes, x), only = line_of(next(iter(runs.values())), body), np.zeros(1, int)
    truth, fields, errors = true_states(comparison, only, nodes)[0], canvas(), canvas()
    upright = is_upright(body)
    for label, run in runs.items():
        mean = at_nodes(run, only, nodes)["mean"][0]
        fields.plot(*oriented(x, mean, upright), label=plain(label), **look_of(comparison, label))
        errors.plot(*oriented(x, mean - truth, upright), label=plain(label), **look_of(comparison, label))
    fields.plot(*oriented(x, truth, upright), color=INK, linestyle="--", linewidth=1, label="truth")
    for ax, title, label in ((fields, "Temperature", "temperature (°C)"), (errors, "Estimate − truth", "error (K)")):
        label_line(ax, body, label, upright)
        finish(ax, title)
    return grid([figure(fields), figure(errors)])


def _parameters(comparison: Comparison, first: xr.Dataset) -> tuple[str, Html] | None:
    if not (names := [str(name) for name in first["parameter"].values]):
        return None
    rows = []
    for index, name in enumerate(names):
        rows.append([name, units(first)[name], f"{comparison.scores['parameter_true'].values[0, 0, index]:.5g}"])
        for run in comparison.runs.values():
            rows[-1].append(bracketed(*ends_of(run)[:, -1, index]) if learns(run, index) else "not estimated")
    shown = names[:MOST_PANELS] if first.sizes["time"] > 1 else []
    columns = columns_for(len(shown))
    return section(
        "Parameters",
        note("The first experiment's estimates with their 95% intervals, and the values that made its truth."),
        grid((figure(plot_estimates(comparison, name, canvas(10.8 / columns, 2.9))) for name in shown), columns),
        table(["parameter", "unit", "truth", *comparison.runs], rows),
    )
