"""The two estimates of `pbdw-kf`, and its map of where the model is wrong."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import romassim as ra

ROOT = Path(__file__).parents[3]


@cache
def plate(discretisation_error=False):
    """The plate of the first notebook."""
    case = ra.load_case(ROOT / "notebooks" / "thermal-block.toml")
    return ra.build(case.updated(assimilation={"discretisation_error": discretisation_error}), jobs=1)


def heater(strength, x, y):
    return f"{strength} * exp(-((x - {x})**2 + (y - {y})**2) / 0.02)"


def race(model, repeats, **truth):
    return ra.compare(model, ["pbdw-kf"], repeats=repeats, truth=ra.Truth(**truth), jobs=1)


@cache
def heated():
    return race(plate(), 1, extra_source=heater(20, 0.3, 0.65))


def errors(estimates, truth):
    return np.array([abs(estimates[name]["estimate"] / value - 1) for name, value in truth.parameters.items()])


def test_under_a_hidden_heater_the_readings_favour_the_estimate_with_the_update_term():
    outcome = ra.summary(heated().runs["pbdw-kf"])
    both = outcome["two_estimates"]
    assert both["favoured"] == "updated" and both["updated"] == outcome["parameters"] and not outcome["lost"]
    assert errors(both["updated"], heated().truth).max() < 0.03
    assert errors(both["alone"], heated().truth).max() > 0.2
    assert "The model alone would give k1 = " in " ".join(outcome["warnings"])


def test_the_update_term_peaks_at_the_heater_and_is_in_the_report(tmp_path):
    run = heated().runs["pbdw-kf"]
    assert np.linalg.norm(plate().points[run["update_term"].values.argmax()] - [0.3, 0.65]) < 0.1
    ra.write_report(run, tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text("utf-8")
    assert "Where the model is wrong" in page and "favour the estimate with the update term" in page


def test_a_tracker_and_its_forecast_go_by_the_favoured_estimate():
    tracker = ra.Tracker(plate(), "pbdw-kf")
    for time, row in heated().truth.log.iterrows():
        last = tracker.update(time, row)
    assert errors(last.parameters, heated().truth).max() < 0.03
    np.testing.assert_allclose(tracker.forecast(1.1).parameter_estimate, last.parameter_estimate)
    assert np.isfinite(last.field()["std"]).all()


def test_a_right_model_keeps_its_own_estimate():
    run = race(plate(), 1).runs["pbdw-kf"]
    assert not run["update_favoured"].any() and abs(run["update_term"]).max() < 0.01
    np.testing.assert_array_equal(run["parameter_estimate"], run["parameter_alone_estimate"])


@pytest.mark.parametrize(
    ("source", "converged"),
    [((20, 0.3, 0.65), True), ((60, 0.3, 0.65), False), ((20, 0.85, 0.45), False), ((-10, 0.75, 0.75), False)],
)
@pytest.mark.slow
def test_every_conductivity_is_found_wherever_the_heater_is(source, converged):
    scores = race(plate(converged), 4, extra_source=heater(*source), converged=converged).scores
    assert scores["parameter_error"].median("repeat").max() < 0.03
    assert scores["parameter_covered"].mean() > 0.8


@pytest.mark.slow
def test_on_the_brass_rod_the_readings_favour_the_model_alone(test_data):
    """Here the update term takes over what κ explains, and its interval misses the reference of 103.7."""
    log = ra.read_log(test_data / "measurements" / "brass-rod-30s.csv").iloc[:3000]
    outcome = ra.summary(ra.assimilate(ra.load_case(ROOT / "benchmarks/cases/brass-rod.toml"), log, "pbdw-kf", jobs=1))
    assert outcome["two_estimates"]["favoured"] == "alone"
    assert outcome["parameters"]["kappa"]["estimate"] == pytest.approx(103.7, rel=0.015)
