"""Other people's measurements, with the values in docs/validation.md. benchmarks/real_logs.py runs more seeds."""

import pytest
from heat_cases import CASES

import romassim as ra


def load(name, log, test_data, **tables):
    case = ra.load_case(CASES / f"{name}.toml").updated(reduction={"validation": 8}, **tables)
    return ra.build(case, jobs=1), ra.read_log(test_data / "measurements" / log)


def test_the_borehole(test_data):
    model, log = load("borehole", "borehole.csv", test_data)
    runs = [ra.fit(model, log).runs[0], ra.assimilate(model, log, seed=2), ra.assimilate(model, log, "pbdw")]
    for outcome in map(ra.summary, runs):
        k = outcome["parameters"]["k"]
        assert k["estimate"] == pytest.approx(2.20, abs=0.01)
        assert 0.95 * k["estimate"] < k["lower"] < 2.214 < k["upper"] < 1.05 * k["estimate"]
        assert "assumed" in " ".join(outcome["notes"])


def test_the_brass_log_on_which_a_plain_etkf_is_lost(test_data):
    model, log = load("brass-rod", "brass-rod-30s.csv", test_data)
    kappa = ra.summary(ra.assimilate(model, log))["parameters"]["kappa"]
    assert kappa["estimate"] == pytest.approx(102.9, rel=0.005) and kappa["lower"] < 103.7 < kappa["upper"]


def test_the_aluminium_rod_keeps_its_readings_at_the_heater_s_switches(test_data):
    model, log = load("aluminium-rod", "aluminium-rod.csv", test_data, time={"end": 1200})
    run = ra.assimilate(model, log)
    assert run["parameter_estimate"].values[-1, 0] == pytest.approx(148, rel=0.01)
    # Two readings drop by 1.7 and 1.4 K and come back at once, far from any switch.
    assert set(run["time"].values[run["sensor_flag"].values.any(axis=1)]) <= {5006, 5027}
