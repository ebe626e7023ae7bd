"""Error bars against full-order truths. benchmarks/error_bars.py runs the same trials at full size."""

import numpy as np
import pandas as pd
import pytest
from heat_cases import CASES, block, block_model, rod, rod_model

import romassim as ra

WAVE = {"hot": lambda t: 20 + 6 * np.sin(t / 30)}

pytestmark = pytest.mark.slow


def warnings_of(run):
    return " ".join(ra.summary(run)["warnings"])


def holds(run, name, value):
    found = ra.summary(run)["parameters"][name]
    return found["lower"] < value < found["upper"]


@pytest.mark.parametrize(("modes", "noise", "least"), [(20, 0.001, 0.9), (10, 0.001, 0.85)])
def test_intervals_and_bands_hold_the_truth_where_the_plain_filter_s_do_not(modes, noise, least):
    result = ra.compare(
        block_model(modes, noise), {"etkf": "etkf", "plain": ("etkf", {"reduction_error": False})}, repeats=40
    )
    ours, plain = result.table.loc["etkf"], result.table.loc["plain"]
    assert least <= ours["parameter_coverage"]
    assert least <= ours["field_coverage"] <= 0.99
    # Its own intervals, before any widening for the innovations.
    assert (abs(result.scores["parameter_z"].sel(estimator="plain")) < 1.96).mean() < 0.7
    assert ours["parameter_error"] < plain["parameter_error"]
    assert ours["parameter_width"] < 6 * ours["parameter_error"]  # a normal error gives 2.9


def test_a_right_model_raises_few_warnings_and_holds_95_percent():
    row = ra.compare(rod_model(), ["etkf"], repeats=100).table.loc["etkf"]
    assert 0.88 <= row["parameter_coverage"] <= 0.99
    assert 0.92 <= row["field_coverage"] <= 0.98
    assert row["warned"] <= 0.05
    assert row["nis"] == pytest.approx(1, abs=0.1)


def test_an_offset_is_estimated_where_declared_and_reported_where_not():
    log = ra.simulate(rod_model(), {"kappa": 130}, WAVE).log
    log["b"] += 0.3
    blind = ra.assimilate(rod_model(), log)
    aware = ra.assimilate(ra.build(rod(sensors={"b": {"offset_std": 0.5}})), log)
    assert "biased at" in warnings_of(blind) and holds(blind, "kappa", 130)
    assert not warnings_of(aware) and holds(aware, "kappa", 130)
    assert ra.summary(aware)["offsets"]["b"]["estimate"] == pytest.approx(0.3, abs=0.015)


def test_noise_on_an_input_is_allowed_for():
    model = ra.build(rod(inputs={"hot": {"column": "T_hot", "noise": 0.3}}))
    row = ra.compare(model, ["etkf"], repeats=40).table.loc["etkf"]
    assert row["nis"] == pytest.approx(1, abs=0.1)
    assert row["parameter_coverage"] >= 0.85
    assert "too large" in warnings_of(ra.assimilate(rod_model(), ra.simulate(model).log))


@pytest.mark.parametrize("method", ["etkf", "kf"])
def test_a_drifting_parameter_is_followed(method):
    falling = rod(parameters=None, time={"end": 1500}, materials={"metal": {"conductivity": "120 - t/40"}})
    log = ra.simulate(falling, inputs=WAVE).log
    run = ra.assimilate(ra.build(rod(parameters={"kappa": {"drift": 0.003}})), log, method)
    assert run["parameter_estimate"].values[50:, 0] == pytest.approx(120 - log.index.values[50:] / 40, rel=0.05)
    assert "not white" in warnings_of(ra.assimilate(rod_model(), log, method))


def test_model_noise_adds_the_same_variance_per_second_at_any_step():
    tables = {"parameters": None, "inputs": None, "boundaries": None, "initial": {"std": 0}}
    model = ra.build(rod(materials={"metal": {"conductivity": 1e4}}, **tables))
    for step in (1.0, 5.0):
        log = pd.DataFrame(np.nan, np.arange(step, 401, step), list("abcd"))
        std = ra.assimilate(model, log, "kf", model_noise=0.01)["sensor_std"][-1].values
        # The rod evens out at once, so only the noise's mean over it stays: 0.7 of its local size.
        assert std == pytest.approx(0.01 * np.sqrt(400) * 0.7, rel=0.05)


def test_missing_physics_widens_the_interval_enough():
    leaky = rod(materials={"metal": {"loss": 2000, "ambient": 20}}, time={"end": 600})
    run = ra.assimilate(rod_model(), ra.simulate(leaky, {"kappa": 100}, {"hot": lambda t: 30 + 9 * np.sin(t / 30)}).log)
    assert abs(run["parameter_score"][-1]) > 3 * run["parameter_score_std"][-1]
    assert holds(run, "kappa", 100)


def test_an_estimate_beyond_the_trained_range_is_reported():
    assert "trained range" in warnings_of(
        ra.assimilate(rod_model(), ra.simulate(rod_model(), {"kappa": 500}, WAVE).log)
    )


def test_a_collapsed_ensemble_is_reported():
    log = ra.simulate(block_model(), {"k1": 0.15, "k2": 0.6}).log
    assert "collapsed" in warnings_of(ra.assimilate(block_model(), log, ra.ETKF(members=2)))


def test_a_parameter_that_the_sensors_cannot_see_is_named():
    case = rod(parameters={"h": {"median": 0.01, "log_std": 1}}, boundaries={"xmax": {"htc": "h"}})
    model = ra.build(case)
    assert warnings_of(ra.assimilate(model, ra.simulate(model, inputs=WAVE).log)).startswith(
        "The data say little about 'h'"
    )


def test_a_steady_problem_is_estimated_from_its_one_row():
    model = ra.build(block(time=None, placement={"noise": 0.003}))
    table = ra.compare(model, ["etkf", "kf", "pbdw", "pbdw-kf", "eki"], repeats=12).table
    assert (table["parameter_error"] < 0.01).all()
    assert (table["parameter_coverage"] >= 0.85).all()


def test_the_brass_rod(test_data):
    case, log = ra.load_case(CASES / "brass-rod.toml"), ra.read_log(test_data / "measurements" / "brass-rod-60s.csv")
    outcome = ra.summary(ra.assimilate(ra.build(case), log))
    kappa = outcome["parameters"]["kappa"]
    assert kappa["estimate"] == pytest.approx(102.6, rel=0.05)
    assert 0.9 * kappa["estimate"] < kappa["lower"] < 102.6 < kappa["upper"] < 1.1 * kappa["estimate"]
    assert max(scores["std"] for scores in outcome["held_out"].values()) < 0.04
    assert outcome["set_aside"] == {}


def test_the_brass_rod_determines_only_the_diffusivity(test_data):
    capacity = {
        "parameters": {"rho_c": {"median": 3.2e6, "log_std": 0.3}},
        "materials": {"brass": {"heat_capacity": "rho_c"}},
    }
    case = ra.load_case(CASES / "brass-rod.toml").updated(**capacity, time={"end": 60}, reduction={"validation": 8})
    run = ra.assimilate(ra.build(case), ra.read_log(test_data / "measurements" / "brass-rod-60s.csv"))
    kappa, rho_c = run["parameter_estimate"].values[-1]
    assert "only their ratio, kappa / rho_c, is determined" in warnings_of(run)
    assert kappa / rho_c == pytest.approx(32.85e-6, rel=0.01)


def test_the_soil_profile(test_data):
    log = ra.read_log(test_data / "measurements" / "soil-profile.csv")
    run = ra.assimilate(ra.build(ra.load_case(CASES / "soil-column.toml")), log)
    assert "not white" in warnings_of(run)
    assert ra.summary(run)["held_out"]["cm10"]["rmse"] < 0.45
    assert ra.summary(run)["set_aside"] == {}


def test_repeated_steady_rows_do_not_average_the_reduction_error_away():
    model, rng, held = (
        ra.build(block(8, time=None, reduction={"modes": 4}, placement={"noise": 0.01})),
        np.random.default_rng(0),
        [],
    )
    for scores in rng.standard_normal((15, 4)):
        truth = ra.simulate(model, model.case.priors.named(scores), noise=False)
        run = ra.assimilate(
            model, ra.Observations(range(15), truth.log.values + rng.normal(0, 0.01, (15, 12))), ra.ETKF(16)
        )
        held += [holds(run, name, value) for name, value in truth.parameters.items()]
        std = run["parameter_score_std"]
        assert (std[-1] > std[0] / 2).all()  # white noise would give 1/√15
    assert np.mean(held) >= 0.85


def test_pbdw_s_band_grows_with_an_input_far_beyond_training():
    model = ra.build(rod(boundaries={"xmin": {"temperature": None, "flux": "hot"}}))
    truth = ra.simulate(model, inputs={"hot": lambda t: 10 * model.data.inputs["hot"].high * (1 + np.sin(t / 30)) / 2})
    field = ra.field(ra.assimilate(model, truth.log, "pbdw"), truth.times)
    assert ((field["lower"] <= truth.temperature) & (truth.temperature <= field["upper"])).mean() > 0.85


def test_pbdw_s_band_allows_for_unknown_offsets():
    model = ra.build(rod(sensors={name: {"offset_std": 0.5} for name in "abd"}))
    assert ra.compare(model, ["pbdw"], repeats=10).table["field_coverage"].item() > 0.9


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson"])
def test_build_estimates_the_time_step_s_error(scheme):
    tables = {"inputs": None, "parameters": None, "materials": {"metal": {"conductivity": 100}}, "initial": {"std": 0}}
    case = rod(**tables, boundaries={"xmin": {"temperature": "20 + 9 * sin(t/30)**2"}}, time={"scheme": scheme})
    coarse, fine = (ra.simulate(case.updated(time={"step": step})).readings["b"].values for step in (5, 0.05))
    actual = np.sqrt(np.mean((coarse - fine[::100])[1:] ** 2))
    assert ra.build(case).report["validation"]["time_step_rmse"]["b"] == pytest.approx(actual, rel=0.15)
