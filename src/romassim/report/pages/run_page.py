"""The page of a run."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from romassim.core.text.formatting import bracketed, with_range
from romassim.diagnostics.quality import REASONS
from romassim.diagnostics.scores import scored
from romassim.io.logs.wording import counted
from romassim.io.stored.runs import is_heat
from romassim.report import estimates
from romassim.report.check_figures import plot_autocorrelation, plot_innovations, plot_nis, plot_set_aside
from romassim.report.drawn_body import Body
from romassim.report.estimates import MOST_ROWS
from romassim.report.field_figures import common_unit, hottest_over_time, sensor_units
from romassim.report.pages.budget_section import budget_section, interval_table, mounting_table
from romassim.report.pages.causes_section import causes_section
from romassim.report.pages.field_section import field_section
from romassim.report.pages.flow_section import flows_section
from romassim.report.pages.lump_section import lump_section
from romassim.report.pages.markup import Html, card, facts, figure, grid, note, number, page, section, table, tag
from romassim.report.pages.player import room_beside
from romassim.report.pages.unknowns_section import history_headlines, history_section, map_headlines, map_section
from romassim.report.pages.update_section import update_section
from romassim.report.pages.verdict import verdict
from romassim.report.pages.watch_section import plan_section, watch_headlines, watch_section
from romassim.report.style import canvas, with_unit
from romassim.report.thinning import Timeline, settled
from romassim.results.run_contents import is_network, node_count
from romassim.results.summary import summary, units

MOST_PANELS = 12
_MOST_SENTENCES = 5  # on values. With more, the first paragraph keeps to the outputs
Outcome = dict[str, Any]
_LOST = "The filter is lost, so there is no estimate. The figures below only show what it did."


def run_page(run: xr.Dataset, measured: Mapping[str, pd.Series] | None = None) -> str:
    outcome, body = summary(run), Body.of(run)
    spot = hottest_over_time(run) if is_heat(run) else None
    held_out, timeline = int(run["held_out"].sum()), Timeline.of(run)
    sensors = counted(run.sizes["sensor"], "sensor") + (f", {held_out} held out" if held_out else "")
    subtitle = [outcome["method"], sensors, counted(outcome["cycles"], "cycle")]
    if outcome["cycles"] > 1:
        subtitle.append(f"{timeline.text(0)} to {timeline.text(-1).removeprefix('t = ')}")
    outputs = {} if outcome["lost"] else outcome["outputs"]
    sections = [
        _result_section(run, outcome, body, spot),
        watch_section(run, outcome),
        plan_section(run),
        lump_section(run, outcome),
        history_section(run, outcome, measured or {}),
        map_section(run, outcome, body),
        _parameters(run, outcome),
        update_section(run, outcome, body),
        budget_section(outcome, "", interval_table("output", outputs, units(run))),
        flows_section(run, body),
        causes_section(run),
        _forecast_sensors(run) if outcome["method"] == "forecast" else _sensors(run, outcome),
        _innovations(run, outcome),
        None if outcome["method"] == "forecast" else _quality(run, outcome),
        _details(run, outcome),
    ]
    if not is_network(run):
        sections.insert(3, field_section(run, body, spot, room_beside(sections)))
    return page("run report", title_of(run), " · ".join(subtitle), sections)


def title_of(run: xr.Dataset) -> str:
    return str(run.attrs.get("model", "State-space model")).removesuffix(".toml")


def _result_section(run: xr.Dataset, outcome: Outcome, body: Body | None, spot: xr.Dataset | None) -> tuple[str, Html]:
    if outcome["lost"]:
        return section("Result", tag("p.lead", _LOST), verdict(outcome["findings"], ""))
    headlines = list(_headlines(run, outcome, body, spot))
    cards = [each for each in headlines if isinstance(each, Html)]
    if not (lead := " ".join(each for each in headlines if not isinstance(each, Html))):
        spread = np.sqrt(np.mean(run["state_std"].values[-1] ** 2))
        lead = f"At the end the state is known to {spread:.2g}, as a root-mean-square standard deviation."
    looked_for = "The forecasts miss the readings with no significant bias, pattern in time or excess size."
    if run.sizes["time"] <= 2:
        looked_for = "The readings agree with the model, though so few of them are a weak test."
    if outcome["method"] == "forecast":
        looked_for = "The plan gives every input, and the reduced model holds for it."
    return section("Result", tag("p.lead", lead), tag("div.cards", *cards), verdict(outcome["findings"], looked_for))


def _headlines(run: xr.Dataset, outcome: Outcome, body: Body | None, spot: xr.Dataset | None) -> Iterator[str | Html]:
    """The sentences and the cards at the top of the page."""
    yield from watch_headlines(run, outcome)
    yield from history_headlines(run, outcome)
    if body is not None:
        yield from map_headlines(run, outcome, body)
    constants = {k: v for k, v in (outcome["outputs"] | outcome["parameters"]).items() if k not in outcome["histories"]}
    said = outcome["outputs"] if outcome["outputs"] and len(constants) > _MOST_SENTENCES else constants
    for name, ends in list(constants.items())[:MOST_PANELS]:
        (estimate, span), unit = with_range(**ends), units(run).get(name, "")
        if name in said:
            yield f"{name} is {estimate} {unit}".strip() + f" (95% interval {span})."
        yield card(name, estimate, unit, f"95%: {span}")
    if spot is not None:
        # Skip early estimates that are far less certain than the later ones: they mostly reflect the prior.
        sure = spot["std"].values <= 3 * settled(spot["std"].values).max()
        cycle = int(np.where(sure, spot["mean"].values, -np.inf).argmax())
        peak = spot.isel(time=cycle)
        estimate, span = with_range(*(float(peak[key]) for key in ("mean", "lower", "upper")))
        yield f"The highest temperature is {estimate} °C, {_where(peak, body)}{Timeline.of(spot).when(cycle)}."
        yield card("Hottest spot", estimate, "°C", f"95%: {span}")
    unit_at = dict(zip(map(str, run["sensor"].values), map(str, sensor_units(run)), strict=True))
    scores = {name: each["rmse"] for name, each in outcome["held_out"].items() if each["rmse"] is not None}
    for unit in dict.fromkeys(unit_at[name] for name in scores):
        misses = [miss for name, miss in scores.items() if unit_at[name] == unit]
        worst = f"{max(misses):.2g}"
        yield f"Sensors that the estimate never saw are predicted to {worst} {unit}".strip() + " RMS."
        yield card("Held-out miss", worst, unit, f"RMS, the worst of {len(misses)}" if len(misses) > 1 else "RMS")
    if outcome["free_run"]:
        name, worst_miss = max(outcome["free_run"].items(), key=lambda each: each[1]["misfit"] / each[1]["noise"])
        noise = f"RMS at worst; the noise is {worst_miss['noise']:.2g}"
        yield card("Free run's miss", f"{worst_miss['misfit']:.2g}", unit_at[name], noise)


def _where(spot: xr.Dataset, body: Body | None) -> str:
    if "lump" in spot:
        return f"in {spot['lump'].item()}"
    return f"at {body.place(body.mesh.points[int(spot['node'])])}" if body else f"at unknown {int(spot['node'])}"


def _parameters(run: xr.Dataset, outcome: Outcome) -> tuple[str, Html] | None:
    if not (names := list(outcome["parameters"])):
        return None
    unit_of, correlation = units(run), run["parameter_correlation"].values
    rows = []
    for index, (name, values) in enumerate(outcome["parameters"].items()):
        rows.append([name, *with_range(**values), unit_of[name]])
        if len(names) > 1:
            other = int(np.where(np.arange(len(names)) == index, -1, np.abs(correlation[index])).argmax())
            rows[-1].append(f"{names[other]} ({number(correlation[index, other], '+.2f')})")
    header = ["parameter", "estimate", "95% interval", "unit", "most correlated with"][: len(rows[0])]
    summary_table = "" if outcome["lost"] else table(header, rows)
    if run.attrs["method"] == "fit":
        height = 1.8 + 0.35 * min(len(names), 12)
        correlations = grid([figure(estimates.plot_correlations(run, canvas(5.4, height)))]) if len(names) > 1 else ""
        return section("Parameters", summary_table, correlations, _experiments(run))
    if run.sizes["time"] == 1 or run.attrs["method"] == "forecast":
        return section("Parameters", summary_table)
    columns = columns_for(len(shown := names[:MOST_PANELS]))
    plots = (figure(estimates.plot_parameter(run, name, ax=canvas(10.8 / columns, 2.8))) for name in shown)
    text = "Each estimate as the readings came in. The axes fit the settled part, so the prior may lie beyond them."
    return section("Parameters", note(text), grid(plots, columns), summary_table)


def _experiments(run: xr.Dataset) -> Html | str:
    if len(experiments := json.loads(run.attrs["experiments"])) == 1:
        return ""
    rows = [[each["log"], *(bracketed(**own) for own in each["parameters"].values())] for each in experiments]
    text = f"The estimate above is from all {len(rows)} logs. The rest of this page shows {run.attrs['log']}."
    return tag("div", note(text), table(["each log alone", *experiments[0]["parameters"]], rows))


def columns_for(count: int) -> int:
    return 1 if count == 1 else 3 if count % 3 == 0 or count > 4 else 2


def _sensors(run: xr.Dataset, outcome: Outcome) -> tuple[str, Html] | None:
    if not len(order := estimates.display_order(run)):
        return None
    text = "The bands include the sensors' noise."
    if run["held_out"].any():
        text = f"Held-out sensors are predicted but never assimilated, so they test the whole estimate. {text}"
    if run.sizes["time"] == 1:
        figures = figure(estimates.plot_residuals(run, ax=canvas(10.8, 1.2 + 0.2 * min(len(order), MOST_ROWS))))
    else:
        columns, names = min(len(order), 2), run["sensor"].values[order[:MOST_PANELS]]
        figures = grid((_sensor_figure(run, str(name), name == names[0], columns) for name in names), columns)
        if run.attrs["method"] == "fit":
            text += " The line is the fitted model."
        else:
            text += " An assimilated reading is set against the forecast made just before it."
        if len(order) > MOST_PANELS:
            text += f" The held-out and the worst {MOST_PANELS} of {len(order):,} are drawn."
    return section("Sensors", note(text), figures, _sensor_table(run, order), mounting_table(outcome))


def _forecast_sensors(run: xr.Dataset) -> tuple[str, Html] | None:
    columns = min(len(names := run["sensor"].values[:MOST_PANELS]), 2)
    plots = (figure(estimates.plot_sensor(run, str(name), ax=canvas(10.8 / columns, 2.8))) for name in names)
    return section("Sensors", note("What each should read. The bands include its noise."), grid(plots, columns))


def _sensor_figure(run: xr.Dataset, name: str, legend: bool, columns: int) -> Html:
    size = (5.4, 3.1) if columns > 1 else (10.8, 4.0)
    top, bottom = Figure(size, layout="constrained").subplots(2, sharex=True, height_ratios=[5, 3])
    estimates.plot_sensor(run, name, ax=top).label_outer()
    estimates.plot_sensor(run, name, residual=True, ax=bottom).set_title("")
    if not legend and (key := top.get_legend()):
        key.remove()
    top.figure.align_ylabels()
    return figure(top)


def _sensor_table(run: xr.Dataset, order: np.ndarray) -> Html:
    observed, predicted, margin = estimates.predictions(run)
    judged, unit = scored(run), common_unit(run)
    offsets = "sensor_offset" in run and bool(run["sensor_offset_std"].any())
    rows = []
    for k in order:
        miss = (observed[:, k] - predicted[:, k])[judged[:, k]]
        scores = ["–"] * 3
        if len(miss):
            covered = np.mean(np.abs(miss) <= margin[judged[:, k], k])
            scores = [number(miss.mean(), "+.2g"), number(np.sqrt(np.mean(miss**2)), ".2g"), f"{covered:.0%}"]
        use = "held out" if run["held_out"].values[k] else "assimilated"
        rows.append([run["sensor"].values[k], use, f"{np.isfinite(observed[:, k]).sum():,}", *scores])
        if offsets:
            offset, std = run["sensor_offset"].values[k], run["sensor_offset_std"].values[k]
            rows[-1].append(f"{offset:+.3g} ± {std:.2g}" if std else "–")
    header = ["sensor", "use", "readings", with_unit("bias", unit), with_unit("RMS miss", unit), "in band"]
    if offsets:
        header.append(with_unit("offset ± std", unit))
    caveat = note("The scores leave out the first tenth of the run.") if run.sizes["time"] > 1 else ""
    return tag("div", table(header, rows), caveat)


def _innovations(run: xr.Dataset, outcome: Outcome) -> tuple[str, Html] | None:
    if outcome["mean_nis"] is None:
        return None
    text = (
        "An innovation is a reading less its forecast. If the model and the noise are right, innovations are as large "
        "as predicted, normal, and unrelated from one reading to the next. Their normalised square (NIS) should "
        f"average 1 per reading; here it is {outcome['mean_nis']:.3g}."
    )
    plots = (plot_nis, plot_innovations, plot_autocorrelation) if run.sizes["time"] > 2 else ()
    return section("Innovation tests", note(text), grid((figure(plot(run, canvas(3.6, 2.8))) for plot in plots), 3))


def _quality(run: xr.Dataset, outcome: Outcome) -> tuple[str, Html]:
    readings = sum(int(run[key].count()) for key in ("sensor_observed", "input_observed") if key in run)
    total = counted(readings, "reading") + (" of sensors and inputs" if "input_observed" in run else "")
    if not (set_aside := outcome["set_aside"]):
        return section("Quality control", tag("p", f"Of {total}, none was set aside."))
    count = sum(sum(reasons.values()) for reasons in set_aside.values())
    rows = [[name, *(f"{found.get(why, 0):,}" for why in REASONS.values())] for name, found in set_aside.items()]
    return section(
        "Quality control",
        tag("p", f"Of {total}, {count:,} {'was' if count == 1 else 'were'} set aside and not assimilated."),
        figure(plot_set_aside(run, canvas(10.8, 1.2 + 0.22 * min(len(rows), MOST_ROWS)))),
        table(["sensor", *REASONS.values()], rows),
    )


def _details(run: xr.Dataset, outcome: Outcome) -> tuple[str, Html]:
    settings = json.loads(run.attrs["settings"]) | json.loads(run.attrs.get("model_settings", "{}"))
    size = counted(run.sizes["state"], "state variable")
    nodes = counted(node_count(run), "lump" if is_network(run) else "node")
    rows = {
        "Method": outcome["method"],
        "Settings": ", ".join(f"{key} = {json.dumps(value)}" for key, value in settings.items() if value is not None),
        "Model": f"{run.attrs['fidelity']}, {size} for {nodes}" if is_heat(run) else size,
        "Time taken": f"{outcome['seconds']:.3g} s",
        "Log-likelihood": f"{run.attrs['log_likelihood']:,.1f}" if "log_likelihood" in run.attrs else "",
        "Run by": f"romassim {run.attrs['romassim_version']}",
        "Notes": " ".join(outcome["notes"]),
    }
    return section("Details", facts({key: text for key, text in rows.items() if text}))
