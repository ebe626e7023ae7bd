from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import romassim as ra
from romassim.budget.shares import _with_discretisation
from romassim.budget.sources import Sources
from romassim.budget.widening import with_bias
from romassim.cli.printing import print_outcome

KAPPA, CAPACITY, LENGTH = 120, 3e6, 0.1
ROD = {
    "mesh": {"box": [[0, LENGTH]], "cells": [20], "order": 2},
    "time": {"end": 60},
    "parameters": {"kappa": {"median": 100, "log_std": 0.3}},
    "materials": {"rod": {"conductivity": "kappa", "heat_capacity": CAPACITY}},
    "initial": {"mean": f"20 + 10 * cos(pi * x / {LENGTH})"},
    "sensors": {"a": {"at": [0.02], "noise": 0.01}, "b": {"at": [0.1], "noise": 0.01}},
    "reduction": {"training": 5, "validation": 4},
}
COARSE = {"mesh": {"cells": [5], "order": 1}}


def rod(**changes):
    return ra.Case.from_dict(ROD).updated(**changes)


@cache
def coarse_model():
    return ra.build(rod(**COARSE), jobs=1)


def exact(x, t):
    return 20 + 10 * np.cos(np.pi * np.asarray(x) / LENGTH) * np.exp(-KAPPA / CAPACITY * (np.pi / LENGTH) ** 2 * t)


def exact_log(spacing=2.0, at=(0.02, 0.1), seed=None, gains=1.0):
    times = np.arange(spacing, 60.1, spacing)
    values = exact(at, times[:, None]) * gains
    return ra.Observations(times, values if seed is None else np.random.default_rng(seed).normal(values, 0.01))


def half_width(found):
    return np.log(found["upper"] / found["lower"]) / 2


@given(st.floats(0.01, 100), st.floats(-100, 100))
def test_an_interval_widened_for_a_bias_holds_95_percent(std, bias):
    reach = with_bias(np.array(1.959964 * std), np.array(bias))
    assert ndtr((reach - bias) / std) - ndtr((-reach - bias) / std) == pytest.approx(0.95, abs=2e-4)


def test_a_pull_that_cancels_a_measured_error_leaves_that_errors_doubt():
    """The step's error of 10 is known to 2%, wherever the priors have then pulled the estimate."""
    known = Sources(np.eye(1), {}, np.eye(1), shifts=np.array([[0.0], [10.0], [0.0]]), pull=np.array([-10.0]))
    assert _with_discretisation(None, np.eye(1), np.zeros((2, 1)), known) == pytest.approx(1.96 * 0.2, rel=1e-3)


@pytest.mark.parametrize(("changes", "source"), [(COARSE, "mesh"), ({"time": {"step": 2}}, "step")])
@pytest.mark.parametrize("method", ["fit", "etkf", "pbdw-kf", "eki"])
def test_the_interval_widens_to_the_closed_form_and_the_estimate_stays(changes, source, method):
    model, log = ra.build(rod(**changes), jobs=1), exact_log()

    def outcome(**settings):
        run = (
            ra.fit(model, log, **settings).runs[0] if method == "fit" else ra.assimilate(model, log, method, **settings)
        )
        return ra.summary(run)

    counted, plain = outcome(), outcome(discretisation_error=False)
    found, narrow = counted["parameters"]["kappa"], plain["parameters"]["kappa"]
    assert found["estimate"] == pytest.approx(narrow["estimate"], rel=1e-10 if method == "pbdw-kf" else 0, abs=0)
    error = abs(np.log(found["estimate"] / KAPPA))
    assert error > 0.02 and error < half_width(found) < 1.6 * error
    assert counted["budget"]["kappa"][source] > 0.8 and source in counted["advice"]["kappa"]
    assert sum(counted["budget"]["kappa"].values()) == pytest.approx(1)
    assert not counted["left_out"] and "left out" in plain["left_out"]


def test_the_band_holds_the_closed_form_only_with_the_error_of_the_mesh():
    # With κ known and poor sensors, no misfit reveals the error.
    known = {"parameters": {"kappa": {"median": KAPPA, "log_std": 1e-3}}, "sensors": {n: {"noise": 5} for n in "ab"}}
    model = ra.build(rod(**known, **COARSE), jobs=1)

    def covered(**settings):
        band = ra.field(ra.assimilate(model, exact_log(), **settings), np.arange(10, 61, 2))
        true = exact(band["x"].values, band["time"].values[:, None])
        return float(((band["lower"] < true) & (true < band["upper"])).mean())

    assert covered() > 0.95 > 0.8 > covered(discretisation_error=False)


def test_a_live_estimate_allows_for_the_typical_error():
    tracker, log = ra.Tracker(coarse_model()), exact_log()
    for time, values in zip(log.times, log.values, strict=True):
        estimate = tracker.update(time, values)
    found, band = estimate.parameters["kappa"], estimate.field()
    assert found["lower"] < KAPPA < found["upper"] and half_width(found) < 0.15
    assert (abs(band["mean"] - exact(band["x"].values, 60)) < 1.96 * band["std"]).all()


def test_halving_the_cells_takes_three_quarters_of_the_meshs_share():
    before = ra.fit(coarse_model(), exact_log())
    after = ra.fit(ra.build(rod(mesh={"cells": [10], "order": 1}), jobs=1), exact_log())
    predicted = half_width(before.parameters["kappa"]) * (1 - 0.75 * before.budget.loc["kappa", "mesh"])
    assert half_width(after.parameters["kappa"]) == pytest.approx(predicted, rel=0.15)


def test_the_plan_is_the_fisher_interval_of_the_closed_form():
    model = ra.build(rod(parameters={"kappa": {"median": KAPPA}}), jobs=1)
    plan, rate = model.report["plan"], KAPPA / CAPACITY * (np.pi / LENGTH) ** 2
    times = np.linspace(0, 60, plan["readings"] + 1)[1:, None]
    slopes = (exact([0.02, 0.1], times) - 20) * rate * times
    assert half_width(plan["intervals"]["kappa"]) == pytest.approx(1.96 * 0.01 / np.linalg.norm(slopes), rel=0.05)
    assert plan["budget"]["kappa"]["noise"] > 0.9


def test_a_heat_capacity_known_to_three_percent_limits_kappa_but_not_the_diffusivity():
    tables = {"parameters": {"c": {"median": CAPACITY, "log_std": 0.03}}, "materials": {"rod": {"heat_capacity": "c"}}}
    model = ra.build(rod(outputs={"alpha": "kappa / c", "double": "2 * kappa", "one": 1}, **tables), jobs=1)
    fitted = ra.fit(model, log := exact_log())
    kappa, outputs = fitted.parameters["kappa"], fitted.outputs
    assert half_width(kappa) == pytest.approx(1.96 * 0.03, rel=0.02)
    assert fitted.budget.loc["kappa", "other parameters"] > 0.95
    assert "the prior of c gives" in fitted.summary()["advice"]["kappa"]
    assert outputs["double"] == pytest.approx({end: 2 * value for end, value in kappa.items()}, rel=1e-3)
    assert outputs["one"] == {"estimate": 1, "lower": 1, "upper": 1}
    alone = half_width(ra.fit(rod(), log).parameters["kappa"])
    filtered = ra.summary(ra.assimilate(model, log))["outputs"]["alpha"]
    assert all(found["lower"] < KAPPA / CAPACITY < found["upper"] for found in (outputs["alpha"], filtered))
    assert half_width(outputs["alpha"]) == pytest.approx(alone, rel=0.01)
    assert alone < half_width(filtered) < 2 * alone  # a filter's first, nonlinear updates cost it some information


def test_physics_that_the_model_lacks_shows_as_misfit():
    log = exact_log(seed=0)
    warming = ra.Observations(log.times, log.values + 0.005 * log.times[:, None])
    assert ra.fit(rod(), warming).budget.loc["kappa"].idxmax() == "misfit"


@pytest.mark.parametrize("method", ["fit", "etkf", "ekf", "pbdw-kf", "full-order"])
def test_a_misplaced_sensor_is_found(method):
    model, log = ra.build(rod(sensors={"a": {"position_std": 0.001}}), jobs=1), exact_log(at=(0.0215, 0.1), seed=1)
    options = {"full_order": True} if method == "full-order" else {"method": method}
    outcome = ra.fit(model, log).summary() if method == "fit" else ra.summary(ra.assimilate(model, log, **options))
    (estimate,), (std,) = outcome["positions"]["a"].values()
    assert std < 1e-4 and abs(estimate - 0.0215) < 3 * std
    found = outcome["parameters"]["kappa"]
    assert abs(np.log(found["estimate"] / KAPPA)) < 1.5 * half_width(found) < 0.005
    assert not outcome["warnings"]


def test_a_gain_is_found_and_a_sensor_on_the_end_cannot_leave_it():
    case = rod(sensors={"a": {"gain_std": 0.01}, "b": {"position_std": 0.001}})
    outcome = ra.fit(case, exact_log(gains=np.array([1.008, 1]))).summary()
    assert outcome["gains"]["a"]["estimate"] == pytest.approx(1.008, abs=1e-4)
    assert outcome["positions"] == {}


def test_a_converged_truth_is_near_the_closed_form_and_misplaces_its_sensors():
    def truth(case):
        return ra.compare(case, ["etkf"], repeats=1, truth=ra.Truth(converged=True), jobs=1).truth

    solved = truth(rod(time={"step": 2}, **COARSE))
    times = solved.times[:, None] * solved.parameters["kappa"] / KAPPA
    assert solved.readings.to_numpy() == pytest.approx(exact([0.02, 0.1], times), abs=2e-3)
    moved = truth(rod(sensors={"a": {"position_std": 0.002}}))
    assert 0.01 < abs(moved.readings["a"].iloc[0] - exact(0.02, 0)) < 1.5


def test_compare_says_that_it_leaves_the_mesh_out_unless_the_truth_is_converged():
    plain, converged = (
        ra.compare(coarse_model(), ["fit"], repeats=2, truth=ra.Truth(converged=flag), jobs=1) for flag in (False, True)
    )
    assert "left out" in plain.scores.attrs["note"] and "left out" not in converged.scores.attrs["note"]
    assert converged.table["parameter_width"].item() > 10 * plain.table["parameter_width"].item()


def test_without_a_step_the_error_in_time_is_well_below_the_noise():
    def error(noise):
        sensors = {name: {"noise": noise} for name in "ab"}
        solved = ra.simulate(rod(time={"end": 600}, mesh={"cells": [60]}, sensors=sensors), {"kappa": KAPPA})
        return np.sqrt(np.mean((solved.readings.to_numpy() - exact([0.02, 0.1], solved.times[:, None])) ** 2))

    assert error(0.001) < 1e-4 < error(0.1) < 0.01


@pytest.mark.parametrize("method", ["geim", "qr", "sgreedy", "information"])
def test_placement_keeps_uncertain_sensors_off_a_steep_layer(method):
    layer = {"box": [[0.04, 0.05]], "conductivity": 2, "heat_capacity": CAPACITY}
    tables = {"materials": {"layer": layer}, "boundaries": {"xmin": {"flux": "1e4 * (1 + sin(t / 20))"}}}
    case = rod(time={"end": 400}, initial={"mean": 20}, sensors=None, **tables)

    def nearest(position_std):
        placement = {"count": 4, "noise": 0.01, "method": method, "position_std": position_std}
        model = ra.build(case.updated(placement=placement, assimilation={"discretisation_error": False}), jobs=1)
        return np.abs(model.sensors["x"] - 0.045).min()

    assert nearest(0.001) > 0.0051
    assert method == "information" or nearest(0) < 0.0051


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"outputs": {"U": "kapa / 2"}}, "'kapa' is not a parameter.*kappa"),
        ({"outputs": {"kappa": "kappa / 2"}}, "a parameter already"),
        ({"sensors": {"a": {"position_std": [1e-3, 1e-3]}}}, r"sensors.a\] position_std needs one length"),
        ({"sensors": {"a": {"position_std": -1e-3}}}, "position_std"),
        ({"sensors": {"a": {"gain_std": 2}}}, "gain_std"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(ra.InputError, match=cause):
        ra.build(rod(**changes))


@pytest.mark.slow
def test_the_report_and_the_saved_run_hold_the_budget_the_outputs_and_the_positions(tmp_path):
    name = "<b>$U"
    fitted = ra.fit(rod(outputs={name: "kappa / 0.1"}, sensors={"a": {"position_std": 0.001}}), exact_log())
    fitted.model.save(tmp_path / "model.nc")
    ra.save_run(fitted.runs[0], tmp_path / "run.nc")
    run, model = ra.load_run(tmp_path / "run.nc"), ra.load_model(tmp_path / "model.nc")
    assert ra.summary(run) == ra.summary(fitted.runs[0])
    assert ra.fit(model, exact_log()).outputs == fitted.outputs
    for subject, phrase in ((run, "seems to be at"), (model, "To plan by")):
        ra.write_report(subject, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text(encoding="utf-8")
        assert phrase in page and "For &lt;b&gt;$U, the" in page and name not in page


def test_a_steady_wall_gets_its_u_value():
    tables = {"boundaries": {"xmin": {"flux": 500}, "xmax": {"temperature": 0}}, "outputs": {"U": "kappa / 0.1"}}
    case = rod(time=None, initial=None, materials={"rod": {"source": 1e4}}, sensors={"b": None}, **tables | COARSE)
    case = case.updated(sensors={"a": {"at": [0.03], "noise": 1e-4}})
    reading = (500 * 0.07 + 1e4 * (0.1**2 - 0.03**2) / 2) / KAPPA
    fitted = ra.fit(case, ra.Observations([0.0], [[reading]]))
    found = fitted.outputs["U"]
    assert found["lower"] < KAPPA / 0.1 < found["upper"] and half_width(found) < 0.01
    assert fitted.budget.loc["U", "mesh"] > 0.9


def test_grid_lines_are_where_the_case_puts_them():
    points = ra.simulate(rod(mesh={"lines": [[0.0123]]}, time={"step": 60})).points
    assert 0.0123 in points
    with pytest.raises(ra.InputError, match="outside the box"):
        rod(mesh={"lines": [[12.3]]})


def test_the_sensors_share_is_what_knowing_their_positions_would_gain():
    uncertain = {name: {"at": [x], "position_std": 0.001} for name, x in (("a", 0.02), ("b", 0.07))}
    exact_ones = {name: {"at": table["at"]} for name, table in uncertain.items()}
    log = exact_log(at=(0.02, 0.07))
    wide, narrow = (ra.fit(rod(sensors=sensors), log) for sensors in (uncertain, exact_ones))
    ratio = half_width(narrow.parameters["kappa"]) / half_width(wide.parameters["kappa"])
    assert ratio < 0.8 and wide.budget.loc["kappa", "sensor errors"] == pytest.approx(1 - ratio**2, abs=0.03)


def test_a_far_position_and_an_undefined_output_are_warned_of(tmp_path, capsys):
    case = rod(sensors={"a": {"position_std": 2e-4}}, outputs={"root": "sqrt(kappa - 200)"})
    fitted = ra.fit(case, exact_log(at=(0.0215, 0.1)))
    assert "The position of 'a' lies far outside" in " ".join(fitted.warnings)
    assert "The output 'root' is NaN" in " ".join(fitted.warnings)
    ra.write_report(fitted.runs[0], tmp_path / "page.html")
    print_outcome(fitted.summary(), {})
    assert "seems to be at" in capsys.readouterr().out
