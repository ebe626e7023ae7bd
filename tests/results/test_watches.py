"""Watches, against closed forms and against the fields of the same run."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import romassim as ra
from romassim.results.watched.watch_bands import _highest

WATCH = {
    "middle": {"at": [0.05]},
    "hottest": {"max": "all", "above": 60},
    "coldest": {"min": "slab", "below": 5},
    "average": {"mean": "slab"},
    "face": {"mean": "xmax"},
    "cooled": {"flow": "xmax"},
    "held": {"flow": "xmin", "below": -9000},
}
SLAB = {
    "mesh": {"box": [0, 0.1], "cells": 8, "order": 2},
    "parameters": {"k": {"median": 10, "log_std": 0.3}},
    "materials": {"slab": {"conductivity": "k", "heat_capacity": 1e5, "source": 1e5}},
    "boundaries": {"xmin": {"temperature": 20}, "xmax": {"htc": 100, "ambient": 20}},
    "sensors": {"probe": {"at": [0.03], "noise": 0.05}},
    "outputs": {"resistance": "0.1 / k"},
    "reduction": {"training": 5, "validation": 4},
    "watch": WATCH,
}
IN_TIME = {
    "time": {"end": 100, "step": 1},
    "initial": {"mean": 20},
    "inputs": {"end": {"column": "end", "range": [10, 30]}},
    "boundaries": {"xmin": {"temperature": "end"}},
}
WAVE = {"end": lambda t: 20 + 5 * np.sin(t / 15)}


def slab(**tables):
    return ra.Case.from_dict(SLAB).updated(**tables)


@cache
def warming(conductivity="k"):
    case = slab(**IN_TIME, materials={"slab": {"conductivity": conductivity}})
    return ra.build(case, jobs=1), ra.simulate(case, {"k": 12}, WAVE).log


def steady_truth(k):
    slope = 1e5 * 0.1 * (1 + 100 * 0.1 / (2 * k)) / (k + 100 * 0.1)
    profile = np.polynomial.Polynomial([20, slope, -1e5 / (2 * k)])
    found = {"middle": profile(0.05), "hottest": profile(slope * k / 1e5), "coldest": 20, "face": profile(0.1)}
    flows = {"held": -k * slope, "cooled": k * slope - 1e4}
    return profile(0.03), found | flows | {"average": profile.integ()(0.1) / 0.1}


@pytest.mark.parametrize("mesh", [{}, {"cells": 3, "order": 1}])
def test_every_kind_holds_the_closed_form_even_where_the_peak_lies_between_nodes(mesh):
    reading, truth = steady_truth(12)
    outcome = ra.fit(slab(mesh=mesh), pd.DataFrame({"probe": [reading] * 50}), jobs=1).summary()["watch"]
    for name, value in truth.items():
        assert outcome[name]["lower"] - 1e-9 <= value <= outcome[name]["upper"] + 1e-9, name
        assert outcome[name]["upper"] - outcome[name]["lower"] < (0.2 if mesh else 0.01) * abs(value), name
    assert (outcome["held"]["unit"], outcome["held"]["below"], outcome["hottest"]["above"]) == ("W/m²", -9000, 60)


@pytest.mark.parametrize(
    ("method", "conductivity"), [("fit", "k"), ("etkf", "k"), ("kf", "k"), ("pbdw-kf", "k"), ("fit", "k * T / 20")]
)
def test_they_agree_with_the_runs_field_and_flows(method, conductivity):
    model, log = warming(conductivity)
    run = ra.fit(model, log, jobs=1).runs[0] if method == "fit" else ra.assimilate(model, log, method, jobs=1)
    watch, flows = run.isel(time=slice(20, None)), ra.heat_flows(run).isel(time=slice(20, None))
    middle = ra.virtual_sensors(run, [[0.05]]).isel(time=slice(20, None), sensor=0)
    np.testing.assert_allclose(watch["watch_mean"].sel(watch="middle"), middle["mean"], atol=1e-9)
    np.testing.assert_allclose(watch["watch_std"].sel(watch="middle"), middle["std"], rtol=0.3)
    np.testing.assert_allclose(watch["watch_mean"].sel(watch="hottest"), ra.hottest(run)["mean"][20:], atol=0.01)
    for name, boundary in {"cooled": "xmax", "held": "xmin"}.items():
        np.testing.assert_allclose(watch["watch_mean"].sel(watch=name), flows["mean"].sel(boundary=boundary), atol=20)


def test_a_full_order_filter_has_them_too():
    model, log = warming()
    reduced, full = (ra.assimilate(model, log[:30], full_order=each, jobs=1).isel(time=-1) for each in (False, True))
    assert (abs(full["watch_mean"] - reduced["watch_mean"]) < reduced["watch_std"] + 1e-9).all()


def test_the_band_of_a_maximum_is_not_that_of_one_place():
    """Of two independent standard normals, the larger has the mean 1/√π and the variance 1 − 1/π."""
    mean, std = _highest(np.array([[0.0, 0.0, -50.0], [0.0, -50.0, -50.0]]), np.tile(np.eye(3), (2, 1, 1)))
    assert mean == pytest.approx([np.pi**-0.5, 0], abs=0.07)
    assert std == pytest.approx([(1 - 1 / np.pi) ** 0.5, 1], abs=0.05)


def test_a_large_region_keeps_few_places_and_still_finds_a_hot_spot_that_moves():
    spot = "1e6 * (a * exp(-((x - 0.02)**2 + (y - 0.07)**2) / 4e-4) + exp(-((x - 0.07)**2 + (y - 0.03)**2) / 4e-4))"
    tables = {"mesh": {"box": [[0, 0.1], [0, 0.1]], "cells": [30, 30], "order": 1}, "watch": None}
    tables |= {"parameters": {"a": {"median": 1, "log_std": 0.8}}, "materials": {"slab": {"source": spot}}}
    tables["sensors"] = {"probe": {"at": [0.02, 0.07]}, "other": {"at": [0.07, 0.03], "noise": 0.05}}
    case = slab(**tables).updated(watch={"hottest": {"max": "all"}}, assimilation={"discretisation_error": False})
    model = ra.build(case.updated(reduction={"training": 9}), jobs=1)
    assert model.data.watches[0].rows.shape[0] <= 256 < len(model.points)
    for a in (0.3, 1.5, 4):
        run = ra.fit(model, ra.simulate(case, {"a": a}).log, jobs=1).runs[0]
        assert run["watch_mean"].item() == pytest.approx(ra.hottest(run)["mean"].item(), abs=0.02)


def test_an_estimate_has_the_watches_and_the_outputs_of_its_row():
    model, log = warming()
    tracker = ra.Tracker(model, history=True, jobs=1)
    estimate = [tracker.update(time, row) for time, row in log[:40].iterrows()][-1]
    line, run, k = estimate.to_dict(), tracker.run(), estimate.parameters["k"]
    assert line["watch"]["hottest"]["estimate"] == run["watch_mean"].sel(watch="hottest")[-1]
    assert line["watch"]["hottest"]["above"] == 60 and "below" not in line["watch"]["hottest"]
    expected = {"estimate": 0.1 / k["estimate"], "lower": 0.1 / k["upper"], "upper": 0.1 / k["lower"]}
    assert line["outputs"]["resistance"] == pytest.approx(expected)
    assert ra.virtual_sensors(estimate, [[0.05]])["mean"].item() == pytest.approx(line["watch"]["middle"]["estimate"])
    assert ra.hottest(estimate)["mean"].item() == estimate.field()["mean"].max()
    assert tracker.forecast(60).watch["hottest"]["estimate"] > line["watch"]["hottest"]["estimate"]


def test_they_are_saved_exported_and_reported(tmp_path):
    model, log = warming()
    model.save(tmp_path / "model.nc")
    ra.save_run(ra.assimilate(ra.load_model(tmp_path / "model.nc"), log, jobs=1), tmp_path / "run.nc")
    run = ra.load_run(tmp_path / "run.nc")
    assert ra.summary(run)["watch"] == ra.summary(ra.assimilate(model, log, jobs=1))["watch"]
    ra.export(run, tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out-watches.csv")
    np.testing.assert_allclose(table["held_upper"], run["watch_upper"].sel(watch="held"), rtol=1e-5)
    assert ra.report.plot_watch(run, "hottest").get_legend_handles_labels()[1][-1] == "limit"


def test_a_network_watches_its_lumps_and_their_losses():
    lumps = {"chip": {"source": 6, "links": {"sink": "G"}}, "sink": {"loss": 0.5, "ambient": 20}}
    watch = {"hot": {"max": "all"}, "sink": {"mean": "sink"}, "lost": {"flow": "sink"}}
    tables = {"parameters": {"G": {"median": 1, "log_std": 0.5}}, "sensors": {"chip": {"lump": "chip", "noise": 0.01}}}
    case = ra.Case.from_dict(tables | {"lumps": lumps, "watch": watch})
    outcome = ra.fit(case, pd.DataFrame({"chip": [35.0]}), jobs=1).summary()["watch"]
    assert [each["estimate"] for each in outcome.values()] == pytest.approx([35, 32, -6], abs=1e-3)


@pytest.mark.parametrize(
    ("watch", "words"),
    [
        ({"max": "slap"}, "no material, boundary or lump 'slap'.*'slab'"),
        ({"at": [0.2]}, r"\[watch.w\] at: The point at .* outside the body"),
        ({"flow": "slab"}, "'slab' is no boundary through which"),
        ({"max": "all", "min": "all"}, "exactly one of .* not max and min"),
        ({"above": 3}, "exactly one of"),
        ({"max": "all", "above": 10, "below": 30}, "every value would pass"),
    ],
)
def test_a_wrong_watch_is_named(watch, words):
    with pytest.raises(ra.InputError, match=words):
        ra.build(slab(watch={"w": watch}))
