"""Other people's measurements, with the values in docs/validation.md. benchmarks/real_logs.py runs more seeds."""

import pytest
from heat_cases import CASES

import romassim as ra


def load(name, log, test_data, **tables):
    case = ra.load_case(CASES / f"{name}.toml").updated(reduction={"validation": 8}, **tables)
    return ra.build(case, jobs=1), ra.read_log(test_data / "measurements" / log)


@pytest.mark.slow
def test_the_borehole(test_data):
    model, log = load("borehole", "borehole.csv", test_data)
    runs = [ra.fit(model, log).runs[0], ra.assimilate(model, log, seed=2), ra.assimilate(model, log, "pbdw")]
    for outcome in map(ra.summary, runs):
        k = outcome["parameters"]["k"]
        assert k["estimate"] == pytest.approx(2.20, abs=0.01)
        assert 0.95 * k["estimate"] < k["lower"] < 2.214 < k["upper"] < 1.05 * k["estimate"]
        assert "assumed" in " ".join(outcome["notes"])


@pytest.mark.slow
def test_the_brass_log_on_which_a_plain_etkf_is_lost(test_data):
    model, log = load("brass-rod", "brass-rod-30s.csv", test_data)
    kappa = ra.summary(ra.assimilate(model, log))["parameters"]["kappa"]
    assert kappa["estimate"] == pytest.approx(102.9, rel=0.005) and kappa["lower"] < 103.7 < kappa["upper"]


@pytest.mark.slow
def test_the_aluminium_rod_keeps_its_readings_at_the_heater_s_switches(test_data):
    model, log = load("aluminium-rod", "aluminium-rod.csv", test_data, time={"end": 1200})
    run = ra.assimilate(model, log)
    kappa, fitted = ra.summary(run)["parameters"]["kappa"], ra.fit(model, log).parameters["kappa"]
    assert kappa["estimate"] == pytest.approx(fitted["estimate"], rel=0.01)
    assert kappa["estimate"] == pytest.approx(150, rel=0.02)  # its owners' value
    assert kappa["lower"] < 148 < kappa["upper"]  # that of plain least squares
    # Two readings drop by 1.7 and 1.4 K and come back at once, far from any switch.
    assert set(run["time"].values[run["sensor_flag"].values.any(axis=1)]) <= {5006, 5027}


def rig(name, log, test_data):
    case = ra.load_case(CASES.with_name("rigs") / f"{name}.toml").updated(reduction={"training": 9, "validation": 4})
    return ra.fit(case, ra.read_log(test_data / "measurements" / log, case.log), jobs=1).summary()


@pytest.mark.slow
def test_the_borehole_as_a_round_body(test_data):
    found = {name: each["estimate"] for name, each in rig("borehole", "borehole.csv", test_data)["parameters"].items()}
    assert found == pytest.approx({"k": 2.214, "Rb": 0.1104}, rel=0.02)


def test_the_wall_with_its_flux_plates(test_data):
    outcome = rig("wall", "wall.csv", test_data)
    assert outcome["parameters"]["R"]["estimate"] == pytest.approx(0.426, rel=0.05)
    assert outcome["free_run"]["Q_in"]["misfit"] < 1.5 and outcome["free_run"]["Q_out"]["misfit"] < 4
