"""Forecasts of one lump, T′ = (20 − T) / 100 + P / C, whose every future has a closed form."""

import json
import runpy
import tomllib
from functools import cache

import numpy as np
import pandas as pd
import pytest
from heat_cases import CASES
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import romassim as ra
from romassim.cli import main

LUMP = """
time = { end = 1000, step = 5 }
parameters = { gain = { mean = 1, std = 0.1 } }
inputs = { P = { column = "watts", range = [0, 2], between = "hold" } }
lumps = { part = { capacity = 1, loss = 0.01, ambient = 20, source = "gain * P" } }
initial = { mean = 20 }
sensors = { T = { lump = "part", noise = 0.05 } }
watch = { hot = { max = "part", above = 100 }, lost = { flow = "part" } }
"""
NOW = 50.0
IDLE = pd.DataFrame({"T": 20.0, "watts": 0.0}, np.linspace(0, NOW, 11))  # it says nothing of the gain


def case(**tables):
    return ra.Case.from_dict(tomllib.loads(LUMP)).updated(**tables)


@cache
def model(between="hold"):
    return ra.build(case(inputs={"P": {"between": between}}), jobs=1)


def tracker(built=None, log=IDLE, **settings):
    made = ra.Tracker(built or model(), "kf", jobs=1, **settings)
    made.feed(log)
    return made


def plan(rows, column="P"):
    return pd.DataFrame({column: list(rows.values())}, NOW + np.array(list(rows), float))


def rise(seconds):
    return 100 * -np.expm1(-np.maximum(seconds, 0) / 100)


def hot(run, key="mean"):
    return run[f"watch_{key}"].sel(watch="hot").values


def codes(run):
    return [finding["code"] for finding in ra.summary(run)["findings"]]


@pytest.mark.parametrize("start", ["tracker", "fit"])
def test_the_band_the_probability_and_the_times_are_those_of_the_closed_form(start):
    source = tracker() if start == "tracker" else ra.fit(model(), IDLE, jobs=1)
    run = ra.forecast(source, plan({0: 0, 20: 1, 220: 1}))
    mean = 20 + rise(run["time"].values - NOW - 20)
    np.testing.assert_allclose(hot(run), mean, atol=1e-3)
    np.testing.assert_allclose(hot(run, "upper") - 20, 1.196 * (mean - 20), rtol=0.025, atol=1e-3)
    np.testing.assert_allclose(run["watch_mean"].sel(watch="lost"), (20 - mean) / 100, atol=1e-5)
    np.testing.assert_allclose(run["lump_mean"][:, 0], mean, atol=1e-3)
    found = ra.summary(run)["watch"]["hot"]
    assert found["probability"] == pytest.approx(norm.sf(80 / rise(200), 1, 0.1), abs=0.04)
    assert found["peak"]["estimate"] == pytest.approx(mean[-1], abs=1)
    times = {end: NOW + 20 - 100 * np.log(1 - 0.8 / gain) for end, gain in {"estimate": 1, "lower": 1.196}.items()}
    assert found["passes"] == pytest.approx(times | {"upper": None}, abs=5)
    assert ra.summary(run)["watch"]["lost"]["probability"] is None and "input_not_planned" not in codes(run)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.dictionaries(st.integers(1, 300), st.floats(0, 2), min_size=1, max_size=5), st.booleans())
def test_a_plan_follows_the_inputs_between(rows, is_held):
    rows = dict(sorted(rows.items()))
    run = ra.forecast(tracker(model("hold" if is_held else "linear")), plan(rows))
    times, values = np.array([0, *rows]), np.array([0, *rows.values()])
    elapsed = np.maximum(run["time"].values[:, None] - NOW - times, 0)
    if is_held:
        expected = rise(elapsed) @ np.diff(values, prepend=0)
    else:
        expected = 100 * (elapsed - rise(elapsed)) @ np.diff(np.diff(values) / np.diff(times), prepend=0, append=0)
    np.testing.assert_allclose(hot(run), 20 + expected, atol=1e-3)
    assert set(NOW + times[1:]) <= set(run["time"].values) and run["time"][0] > NOW


def test_an_uncertain_plan_and_the_models_own_noise_widen_the_band():
    steady = plan({0: 1, 600: 1})
    run = ra.forecast(tracker(), steady.assign(**{"P Std (W)": 0.2}))
    assert hot(run, "std")[-1] == pytest.approx(100 * np.sqrt(1.01 * 1.04 - 1), rel=0.03)
    noisy, later = tracker(model_noise=0.3), plan({0: 0, 400: 0})
    assert hot(ra.forecast(noisy, later), "std")[-1] == pytest.approx(0.3 * 50**0.5, rel=0.15)


def test_the_tracker_stays_as_it_was_and_the_same_seed_gives_the_same_forecast():
    used, untouched = (ra.Tracker(model(), "enkf", seed=3, jobs=1) for _ in range(2))
    for each in (used, untouched):
        each.feed(IDLE)
    first, second = (ra.summary(ra.forecast(used, plan({0: 1, 300: 1})))["watch"] for _ in range(2))
    assert first == second
    assert used.update(60, {"T": 20.1, "P": 1}).to_dict() == untouched.update(60, {"T": 20.1, "P": 1}).to_dict()


def test_a_limit_that_is_passed_already_is_passed_now():
    cold = ra.build(case(watch={"hot": {"above": None, "below": 25}}), jobs=1)
    found = ra.summary(ra.forecast(tracker(cold), plan({10: 1, 100: 1})))["watch"]["hot"]
    assert found["probability"] == 1 and set(found["passes"].values()) == {NOW}
    assert found["peak"]["estimate"] == pytest.approx(20, abs=1e-3)


def test_dates_and_a_loggers_column_are_read_as_in_the_log():
    converting = ra.build(case(inputs={"P": {"convert": "value / 1000"}}), jobs=1)

    def dated(table):
        return table.set_axis(pd.Timestamp("2026-03-01") + pd.to_timedelta(table.index, "s"))

    source = tracker(converting, dated(IDLE))
    in_our_units = ra.forecast(source, plan({0: 1, 100: 1}).assign(P_std=0.1))
    as_logged = ra.forecast(source, dated(plan({0: 1000, 100: 1000}, "watts").assign(watts_std=100, T=np.nan)))
    np.testing.assert_allclose(hot(as_logged, "upper"), hot(in_our_units, "upper"))
    assert as_logged["date"].values[-1] == np.datetime64("2026-03-01T00:02:30")


def test_what_is_doubtful_in_a_plan_is_said():
    assert codes(ra.forecast(tracker(), plan({0: 2, 900: 0}))) == []
    assert codes(ra.forecast(tracker(), plan({0: 2.1, 100: 0}))) == ["plan_beyond_training"]
    assert codes(ra.forecast(tracker(), plan({-NOW: 1, 100: 1}))) == ["plan_starts_earlier"]
    assert "no number for 'P' in 1 of" in ra.summary(ra.forecast(tracker(), plan({0: 1, 5: np.nan, 9: 1})))["notes"][0]
    unplanned = ra.forecast(tracker(), pd.DataFrame(index=[NOW + 300]))
    assert codes(unplanned) == ["input_not_planned"] and hot(unplanned, "std")[-1] > 10


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"P": 1}, "is a DataFrame"),
        (plan({}), "no rows"),
        (plan({-20: 1, 0: 1}), "do not count from now"),
        (plan({20: 1, 10: 1}), "must increase"),
        (plan({10: 1}, "Power"), "lacks 'P' and has 'Power'"),
        (plan({10: "much"}), "must hold numbers"),
        (plan({10: np.inf}), "infinity"),
        (plan({10: 1}).assign(P_std=-1), "0 or more"),
        (plan({1e9: 1}), "limit is 100,000"),
        (pd.DataFrame({"P": [1]}, pd.to_datetime(["2026-01-01"])), "readings came in seconds"),
    ],
)
def test_a_wrong_plan_is_refused(wrong, words):
    with pytest.raises(ra.InputError, match=words):
        ra.forecast(tracker(), wrong)


def test_a_forecast_needs_an_estimate():
    with pytest.raises(ra.InputError, match="no reading yet"):
        ra.forecast(ra.Tracker(model()), plan({10: 1}))
    with pytest.raises(ra.InputError, match="from a Tracker or from what fit returns"):
        ra.forecast(model(), plan({10: 1}))


def test_the_largest_input_keeps_the_limit_with_that_confidence():
    for confidence in (0.5, 0.95):
        found = ra.largest_input(tracker(), "P", 200, confidence=confidence)
        assert found["value"] == pytest.approx(80 / rise(200) / norm.ppf(confidence, 1, 0.1), rel=0.015)
        assert (found["watch"], found["until"], found["warnings"]) == ("hot", NOW + 200, [])
    beyond = ra.largest_input(tracker(), "P", 20)
    assert beyond["value"] == pytest.approx(80 / rise(20) / 1.1645, rel=0.015)
    assert "trained range" in beyond["warnings"][0]
    too_hot = tracker(ra.build(case(watch={"hot": {"above": 15}}), jobs=1))
    assert ra.largest_input(too_hot, "P", 200)["value"] is None


def test_a_plan_far_beyond_the_trained_time_is_checked_on_the_mesh():
    """In a minute the heat reaches a tenth of the bar, so the basis lacks the rest."""
    bar = {
        "mesh": {"box": [0, 1], "cells": 60, "order": 2},
        "time": {"end": 60},
        "inputs": {"q": {"column": "q", "range": [0, 1000]}},
        "materials": {"bar": {"conductivity": 50, "heat_capacity": 1e6}},
        "boundaries": {"xmin": {"flux": "q"}},
        "initial": {"mean": 20},
        "sensors": {"end": {"at": [0], "noise": 0.05}},
        "reduction": {"modes": 3},
        "watch": {"hot": {"at": [0]}},
    }
    source = tracker(ra.build(ra.Case.from_dict(bar), jobs=1), pd.DataFrame({"end": 20.0, "q": 0.0}, [0.0, NOW]))
    run = ra.forecast(source, plan({0: 1000, 2000: 1000}, "q"))
    exact = 20 + 2 * 1000 * np.sqrt(2000 / (np.pi * 50 * 1e6))
    assert abs(hot(run)[-1] - exact) > 0.5 and hot(run, "lower")[-1] < exact < hot(run, "upper")[-1]
    assert codes(run) == ["plan_beyond_training"]


def test_the_command_and_its_report(tmp_path, capsys):
    (tmp_path / "lump.toml").write_text(LUMP.replace("hot =", '"<script>" ='))
    IDLE.to_csv(tmp_path / "log.csv", index_label="time")
    plan({0: 1, 200: 1}).to_csv(tmp_path / "plan.csv", index_label="time")

    def printed(*options):
        with pytest.raises(SystemExit) as stop:
            main(["forecast", *(str(tmp_path / name) for name in ("lump.toml", "log.csv")), *map(str, options)])
        assert stop.value.code == 0
        return capsys.readouterr().out

    planned = "--plan", tmp_path / "plan.csv"
    found = json.loads(printed(*planned, "--json", "--out", tmp_path / "run.nc"))["watch"]["<script>"]
    assert found["probability"] == pytest.approx(0.77, abs=0.04) and found["passes"]["upper"] is None
    assert "goes above 100 °C within the plan is 7" in printed(*planned)
    assert "P = 0.79" in printed(*planned, "--largest", "P")
    ra.write_report(run := ra.load_run(tmp_path / "run.nc"), tmp_path / "page.html")
    assert ra.summary(run)["watch"]["<script>"] == found
    assert "The probability that &lt;script&gt; goes above" in (tmp_path / "page.html").read_text()


def test_a_plan_may_be_written_as_the_logger_writes(tmp_path, capsys):
    """Its dates have the day first, and its air is in °F: 86 °F is 30 °C, at which the part settles."""
    text = LUMP.replace("ambient = 20", 'ambient = "air"').replace("inputs = {", 'inputs = { air = "room",')
    (tmp_path / "lump.toml").write_text(text + 'log = { date_order = "dmy", units = { room = "F", T = "F" } }')
    rows = [f"04/03/2026 09:00:{second:02},68,0,68" for second in range(0, 51, 5)]
    (tmp_path / "log.csv").write_text("\n".join(["time,T,watts,room", *rows, ""]))

    def outcome(*lines):
        (tmp_path / "plan.csv").write_text("\n".join(["time,watts,room", *lines, ""]))
        with pytest.raises(SystemExit):
            main(["forecast", *(str(tmp_path / name) for name in ("lump.toml", "log.csv")), *options])
        return capsys.readouterr()

    options = "--plan", str(tmp_path / "plan.csv"), "--out", str(tmp_path / "run.nc")
    printed = outcome("04/03/2026 09:01:00,0,86", "04/03/2026 09:20:00,0,86").out
    assert "from the log's end at 50 s (2026-03-04 09:00:50) to 1200 s (2026-03-04 09:20:00)" in printed
    assert hot(ra.load_run(tmp_path / "run.nc"))[-1] == pytest.approx(30, abs=0.01)
    assert "as whole dates" in outcome("09:01,0,86", "09:20,0,86").err


@pytest.mark.parametrize(("start", "shift", "cure"), [(0, 0, "[initial] mean"), (20, 273.15, "in kelvin")])
def test_a_start_that_is_far_off_is_named(start, shift, cure):
    found = ra.fit(case(initial={"mean": start}), IDLE.assign(T=20 + shift), jobs=1)
    assert [each for each in found.warnings if "cannot follow" in each and cure in each]
    assert "first readings" not in " ".join(ra.fit(model(), IDLE.assign(T=21.5), jobs=1).warnings)


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(CASES.parent)
    return runpy.run_path(str(CASES.parent / "forecasts.py"))


@pytest.mark.slow
def test_the_house_is_forecast_for_two_days(benchmark, test_data):
    miss, _, inside = benchmark["house"](test_data)
    assert float(miss) < 0.7 and inside == "100%"


@pytest.mark.slow
def test_the_cables_truth_has_converged_in_time(benchmark):
    """An error of a tenth of the noise, with one sign in every reading, is enough to bias the probabilities."""
    used, finer = (benchmark["cable_truth"](0, step)[1].loc[benchmark["TIMES"]] for step in (300, 100))
    assert np.abs(used - finer).max() < 0.02


@pytest.mark.slow
def test_the_cables_bands_hold_finer_truths(benchmark):
    built = ra.build(ra.load_case(CASES / "cable.toml"), jobs=1)
    found = pd.DataFrame([benchmark["cable_outcome"](built, seed, "etkf") for seed in range(40)], dtype=float).mean()
    assert found[["past", "future", "peak", "time"]].min() > 0.85
    assert found["probability"] == pytest.approx(found["passed"], abs=0.1)
