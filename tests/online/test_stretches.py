"""Compiled stretches of ETKF cycles, against single cycles."""

import numpy as np
import pytest
import rods
from rods import assert_same_run

import romassim as ra
from romassim.model.ahead.compiled_step import CompiledStep
from romassim.online.loop import Loop

CHANGES = {
    "plain": {},
    "two stages": {"time": {"scheme": "sdirk2", "step": 0.4}, "sensors": {"b": {"offset_std": 0.1}}},
    "held": {
        "time": {"scheme": "crank-nicolson", "step": 0.5},
        "inputs": {"end": {"column": "T_end", "between": "hold"}},
        "sensors": {"c": {"hold_out": True}},
    },
    "varying": {
        "parameters": {"kappa": {"median": None, "log_std": None, "range": [60, 160]}, "q": {"mean": 0, "std": 1e4}},
        "materials": {"rod": {"conductivity": "kappa * (1 + end / 1000)", "source": "q * sin(t / 5)"}},
        "time": {"scheme": "crank-nicolson"},
    },
}


def faulty_log():
    """Uneven, with a spike and a gap in a sensor and in the input, a stuck sensor and a row without readings."""
    log = rods.twin(130).log.drop(index=[11.0, 50.0, 51.0])
    log.loc[30.0, "a"] += 5
    log.loc[44.0, "T_end"] += 40
    log.loc[60.0:62.0, "b"] = log.loc[70.0:71.0, "T_end"] = log.loc[80.0, rods.SENSORS] = np.nan
    log.loc[100.0:, "d"] = log.loc[100.0, "d"]
    return log


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("plain", {"skip": 3, "exclude": [[20, 23]]}),
        ("plain", {"method": ra.ETKF(12), "reduction_error": False}),
        *(pytest.param(name, {}, marks=pytest.mark.slow) for name in list(CHANGES)[1:]),
    ],
)
def test_stretches_agree_with_single_cycles(name, settings, monkeypatch):
    model, log = ra.build(rods.case(**CHANGES[name]), jobs=1) if CHANGES[name] else rods.model(), faulty_log()
    single, cycle = [], Loop.cycle
    monkeypatch.setattr(Loop, "cycle", lambda self, time, *rest: single.append(time) or cycle(self, time, *rest))
    quick = ra.assimilate(model, log, **settings)
    assert len(single) < len(log) / 2

    monkeypatch.setattr(CompiledStep, "of", lambda *_: None)
    plain = ra.assimilate(model, log, **settings)
    assert plain["sensor_flag"].values.any()
    for key in ("sensor_flag", "input_flag", "input_observed", "sensor_observed"):
        np.testing.assert_array_equal(quick[key], plain[key])
    for key in ("parameter_score", "state_std", "sensor_forecast", "sensor_std", "innovation_std", "nis"):
        np.testing.assert_allclose(quick[key][:43], plain[key][:43], rtol=1e-6, atol=1e-6)
    # From the input's first gap on, its noise is drawn in directions that magnify rounding errors.
    for key, std in (("parameter_score", "parameter_score_std"), ("sensor_forecast", "innovation_std")):
        assert (abs(quick[key] - plain[key]) < 0.01 * plain[std]).all()


def test_no_bit_depends_on_the_length_of_the_stretches(monkeypatch):
    whole = ra.assimilate(rods.model(), faulty_log())
    for rows in (1, 3):
        monkeypatch.setattr(Loop, "stretch_rows", rows)
        assert_same_run(ra.assimilate(rods.model(), faulty_log()), whole)
