"""The part of a run's page that shows its watches against their limits."""

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from romassim.core.text.formatting import bracketed, limits_of, with_range
from romassim.report.estimates import draw_plan, plot_watch
from romassim.report.pages.markup import Html, card, figure, grid, note, section, table
from romassim.report.style import canvas
from romassim.report.thinning import Timeline
from romassim.results.watched.run_watches import passing_in_words

_MOST_PANELS = 12


def watch_headlines(run: xr.Dataset, outcome: Mapping[str, Any]) -> Iterator[str | Html]:
    timeline = Timeline.of(run)
    for name, each in list(outcome["watch"].items())[:_MOST_PANELS]:
        if each.get("probability") is not None:
            yield passing_in_words(name, each, timeline.text_at)
        estimate, span = with_range(**each["peak"])
        yield card(f"Peak of {name}", estimate, each["unit"], f"95%: {span}")


def plan_section(run: xr.Dataset) -> tuple[str, Html] | None:
    if run.attrs["method"] != "forecast" or not (count := min(run.sizes.get("input", 0), _MOST_PANELS)):
        return None
    columns = min(count, 3)
    plots = (figure(draw_plan(canvas(10.8 / columns, 2.4), run, k)) for k in range(count))
    return section("Plan", grid(plots, columns))


def watch_section(run: xr.Dataset, outcome: Mapping[str, Any]) -> tuple[str, Html] | None:
    if not (watches := outcome["watch"]) or outcome["lost"]:
        return None
    timeline, rows = Timeline.of(run), []
    for name, each in watches.items():
        last, when = bracketed(each["estimate"], each["lower"], each["upper"]), timeline.text_at(each["peak_time"])
        rows.append([name, last, bracketed(**each["peak"]), when, limits_of(each) or "–", each["unit"]])
    shown = list(watches)[:_MOST_PANELS] if run.sizes["time"] > 1 else []
    columns = 1 if len(shown) == 1 else 2
    return section(
        "Watches",
        note("No sensor reads these. Their bands include the errors of the reduction, the mesh and any misfit."),
        grid((figure(plot_watch(run, name, canvas(10.8 / columns, 3.2))) for name in shown), columns),
        table(["watch", "at the end (95% band)", "peak", "at", "limit", "unit"], rows),
    )
