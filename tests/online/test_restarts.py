"""Filters on logs that their model does not quite fit, and the check that every run makes of itself."""

from functools import cache

import numpy as np
import pytest
import rods
from heat_cases import rod, rod_model
from rods import assert_same_run

import romassim as ra
from romassim.methods.registry import METHODS, make_method
from romassim.online.stages import restarts

FOUR = ["etkf", "enkf", "pbdw", "pbdw-kf"]
FLASH = {
    "mesh": {"box": [[0, 0.03]], "cells": [30]},
    "time": {"step": 0.05, "end": 4.5},
    "parameters": {"alpha": {"median": 70e-6, "log_std": 0.4}, "q": {"median": 1e7, "log_std": 0.4}},
    "materials": {"graphite": {"conductivity": "alpha * 1.3e6", "heat_capacity": 1.3e6}},
    "boundaries": {"xmin": {"flux": "q * (t > 0.32) * (t < 0.72)"}},
    "initial": {"mean": 24},
    "sensors": {"back": {"at": [0.03], "noise": 0.3}},
    "reduction": {"validation": 8},
}


@cache
def flash():
    """A model, and a log from a thermocouple with a lag that the model lacks."""
    model = ra.build(ra.Case.from_dict(FLASH), jobs=1)
    log = ra.simulate(model, {"alpha": 90e-6, "q": 1.2e7}, noise=False).log.ewm(alpha=0.1, adjust=False).mean()
    return model, log + np.random.default_rng(0).normal(0, 0.3, log.shape)


def warnings_of(run):
    return " ".join(ra.summary(run)["warnings"])


@pytest.mark.parametrize("method", [*FOUR, "kf", "ukf", "ensrf", "eki"])
@pytest.mark.slow
def test_under_a_wrong_model_every_method_finds_the_fit_and_warns(method):
    best = ra.fit(*flash()).parameters["alpha"]
    for seed in range(3 if method in ("etkf", "enkf") else 1):
        run = ra.assimilate(*flash(), method, seed=seed)
        found = ra.summary(run)["parameters"]["alpha"]
        assert found["estimate"] == pytest.approx(best["estimate"], rel=0.003)
        assert 0.6 < (found["upper"] - found["lower"]) / (best["upper"] - best["lower"]) < 1.5
        assert "cannot follow" in warnings_of(run) and not ra.summary(run)["lost"]


@pytest.mark.parametrize("history", [True, False])
def test_a_lost_filter_says_so_and_not_that_its_prior_is_too_narrow(history):
    tracker = ra.Tracker(flash()[0], restarts=not history, history=history)
    tracker.feed(flash()[1])
    outcome = ra.summary(tracker.run())
    assert outcome["lost"] == history and outcome["free_run"]["back"]["misfit"] > 0.6
    assert ("is lost" in outcome["warnings"][0]) == history and "Widen" not in " ".join(outcome["warnings"])


def test_a_filter_that_agrees_with_the_fit_is_left_alone():
    log = rods.twin(60).log
    with_them, without = (ra.assimilate(rods.model(), log, restarts=flag) for flag in (True, False))
    np.testing.assert_array_equal(with_them["state_mean"], without["state_mean"])


@pytest.mark.parametrize("method", ["enkf", "pbdw-kf"])
def test_restarts_depend_neither_on_how_rows_come_nor_on_a_save(method, tmp_path, monkeypatch):
    monkeypatch.setattr(restarts, "_MOST_ROWS", 40)  # so that later windows open
    (model, log), tracker = flash(), ra.Tracker(flash()[0], method, history=True, quality_control=False)
    for count, (time, row) in enumerate(log.iterrows()):
        assert tracker.update(time, row).time == time
        if count % 13 == 0:
            tracker.save(tmp_path / "saved")
            tracker = ra.Tracker.load(tmp_path / "saved", model)
    assert_same_run(tracker.run(), ra.assimilate(model, log, method, quality_control=False))
    assert not ra.summary(tracker.run())["lost"]


def test_a_learnt_noise_survives_a_save(tmp_path):
    model, log = ra.build(rods.case(sensors={"a": {"noise": None}}), jobs=1), rods.twin(60).log
    tracker = ra.Tracker(model, "pbdw", history=True)
    tracker.feed(log.iloc[:25])
    tracker.save(tmp_path / "saved")
    tracker = ra.Tracker.load(tmp_path / "saved", model)
    tracker.feed(log.iloc[25:])
    assert_same_run(tracker.run(), ra.assimilate(model, log, "pbdw"))


def test_a_bias_from_model_noise_is_reported():
    log = rods.twin(200).log
    log["T_end"] += np.random.default_rng(0).normal(0, 0.5, 200)  # a rough input, which the rod does not follow
    free, noisy = (ra.assimilate(rods.model(), log, model_noise=level) for level in (0, 1))
    assert noisy["parameter_estimate"][-1] < 0.8 * free["parameter_estimate"][-1]
    assert "model_noise" in warnings_of(noisy) and "model_noise" not in warnings_of(free)


def test_a_system_with_parameters_checks_itself():
    system = ra.System(
        lambda x, t0, t1, a: a * x, 1, 1e-4, prior=ra.Gaussian(1, 1), parameters={"a": ra.Normal(0.9, 0.1)}
    )
    times = np.arange(1.0, 41)
    right, wrong = (
        ra.assimilate(system, ra.Observations(times, 0.9**times + size * np.sin(times))) for size in (0, 0.1)
    )
    assert "cannot follow" in warnings_of(wrong) and not warnings_of(right)


def test_offsets_are_widened_with_the_parameters_and_flagged_far_from_their_prior():
    model = ra.build(rod(sensors={name: {"offset_std": 0.1} for name in "ab"}), jobs=1)
    log = ra.simulate(model).log
    rough = log.assign(a=log["a"] + 0.1 * np.sin(log.index / 9))
    plain, widened = (ra.summary(ra.assimilate(model, each))["offsets"]["a"]["std"] for each in (log, rough))
    assert widened > 3 * plain
    assert "offset of 'b'" in warnings_of(ra.assimilate(model, log.assign(b=log["b"] + 1)))


def test_an_interval_that_has_widened_to_the_prior_says_so():
    log = ra.simulate(rod_model()).log
    log[["a", "b", "d"]] += 3 * np.sin(log.index.to_numpy()[:, None] / 7 + np.arange(3))
    assert "to its prior's width" in warnings_of(ra.assimilate(rod_model(), log))


def test_an_input_before_the_first_row_is_said_to_be_assumed():
    log = rods.twin(40).log
    for late in (log.iloc[10:], log.assign(T_end=log["T_end"].where(log.index >= 10))):
        for outcome in (ra.summary(ra.assimilate(rods.model(), late)), ra.fit(rods.model(), late).summary()):
            assert "first read at 10 s" in outcome["notes"][0]
    assert not ra.summary(ra.assimilate(rods.model(), log))["notes"]


@pytest.mark.parametrize("name", [name for name in METHODS if make_method(name).restarts and name != "letkf"])
def test_every_method_that_says_it_restarts_gets_the_stage(name):
    tracker = ra.Tracker(rods.model(), name)
    assert restarts.Restarts(tracker.system, tracker.method, tracker.loop.channels).applies()


def test_work_that_is_spread_over_cycles_survives_a_save_at_any_row(tmp_path, monkeypatch):
    monkeypatch.setattr(restarts, "_MOST_WORK", 0)
    monkeypatch.setattr(restarts, "_MEASURED_AT_ONCE", 0)
    model, log = flash()[0], flash()[1].iloc[:45]
    tracker, windows = ra.Tracker(model, history=True, quality_control=False), []
    for time, row in log.iterrows():
        tracker.update(time, row)
        windows.append(tracker.loop.state.window.window)
        tracker.save(tmp_path / "saved")
        tracker = ra.Tracker.load(tmp_path / "saved", model)
    assert {window.phase for window in windows} == {0, 1, 2} and tracker.recorder.totals.shift is not None
    assert_same_run(tracker.run(), ra.assimilate(model, log, quality_control=False))


@pytest.mark.parametrize("method", ["etkf", "pbdw-kf"])
@pytest.mark.slow
def test_under_a_misfit_the_priors_hold_in_a_filter_as_in_a_fit(method):
    """The readings barely tell the conductivity from the heat capacity, and least squares slides along that valley."""
    case = rods.case(
        parameters={"c": {"median": 3e6, "log_std": 0.3}},
        materials={"rod": {"heat_capacity": "c"}},
        boundaries={"xmax": {"htc": 30, "ambient": 0}},
    )
    fitted = ra.fit(case, log := rods.twin(400, source="-3e4 * (1 + sin(t / 20))").log, jobs=1)
    run = ra.assimilate(fitted.model, log, method, jobs=1)
    for name, found in ra.summary(run)["parameters"].items():
        assert found == pytest.approx(fitted.parameters[name], rel=0.1)
    assert abs(run["parameter_score"][100:]).max() < 2 and not run.attrs["lost"]
