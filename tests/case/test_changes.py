"""The keys with which a diagnosis is written: `[changes]`, a boundary's `capacity` and an input's `delay`."""

import numpy as np
import pytest
from heat_cases import rod
from hypothesis import given, settings
from hypothesis import strategies as st

import romassim as ra
from romassim.core.interface.input_delays import delayed

CASE = """
mesh = { box = [[0, 0.1]], cells = [10] }
time = { step = 1, end = 100 }
parameters = { k = { median = 100, log_std = 0.3 } }
inputs = { P = "power" }
materials.bar = { conductivity = "k", heat_capacity = 2e6 }
boundaries.xmin = { flux = "P" }
sensors.string = { at = [[0.02], [0.08]], columns = ["near", "far"], noise = 0.1 }
"""


def loaded(folder, appended):
    (folder / "case.toml").write_text(CASE + appended)
    return ra.load_case(folder / "case.toml")


def test_appended_changes_reach_inline_tables_strings_of_sensors_and_short_inputs(tmp_path):
    case = loaded(
        tmp_path,
        """
        [changes.first]
        parameters.lag = { median = 2, log_std = 0.5 }
        sensors.far.time_constant = "lag"
        inputs.P.delay = 3
        [changes.second]
        inputs.P.delay = 4
        """,
    )
    assert list(case.parameters) == ["k", "lag"]
    assert (case.sensors["far"].time_constant, case.sensors["far"].at) == ("lag", [0.08])
    assert case.sensors["near"].time_constant is None
    assert (case.inputs["P"].column, case.inputs["P"].delay) == ("power", 4)
    assert "changes" not in case.to_dict()


@pytest.mark.parametrize(
    ("appended", "message"),
    [
        ("changes = 3", "a name of its own"),
        ("[[changes]]\nsensors.far.noise = 1", "a name of its own"),
        ("[changes.a]\nnoise = 1", "each key with its table"),
        ("[changes.a]\nsensors.far.noize = 1", "noise"),
        ("[changes.a]\nsensors.fur.noise = 1", "fur"),
        ("[changes.a]\ntables.k.file = 'k.csv'", "cannot hold"),
        ("[changes.a]\nboundaries.xmax = { temperature = 0, capacity = 1 }", "does nothing"),
        ("[changes.a]\ninputs.Q = { unknown = true, range = [0, 1], delay = 1 }", "nothing to delay"),
    ],
)
def test_a_wrong_change_is_refused(tmp_path, appended, message):
    with pytest.raises(ra.InputError, match=message):
        loaded(tmp_path, appended)


def test_a_boundarys_capacity_slows_the_warming_by_its_share(tmp_path):
    case = loaded(tmp_path, "").updated(boundaries={"xmin": {"capacity": 1e5}}, time={"step": 10, "end": 1000})
    far = ra.simulate(case, inputs={"P": 3000}).readings["far"]
    assert (far.iloc[-1] - far.iloc[-2]) / 10 == pytest.approx(3000 / (2e6 * 0.1 + 1e5), rel=1e-6)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(-4, 4), st.integers(0, 1000))
def test_a_delayed_held_pulse_keeps_its_energy_and_moves_by_the_delay(delay, seed):
    times = np.cumsum(np.random.default_rng(seed).uniform(0.5, 1, 40))
    pulse = 1.0 * ((np.arange(40) >= 12) & (np.arange(40) < 25))
    before, after = (each[:-1] * np.diff(times) for each in (pulse, delayed(times, pulse, delay, held=True)))
    assert after.sum() == pytest.approx(before.sum())
    middles = (times[1:] + times[:-1]) / 2
    assert (after - before) @ middles / before.sum() == pytest.approx(delay, abs=0.02)


def test_a_delay_acts_in_fit_assimilate_and_simulate_and_is_refused_row_by_row():
    plain = rod(initial={"std": 0}, reduction={"training": 4, "validation": 2}, time={"step": 2})
    late = plain.updated(inputs={"hot": {"delay": 6}})

    def hot(t):
        return 20 + 10 * np.sin(max(t - 10, 0) / 15) ** 2

    log = ra.simulate(plain, {"kappa": 120}, {"hot": lambda t: hot(t - 6)}).log
    log["T_hot"] = [hot(t) for t in log.index]
    fitted = ra.fit(late, log, jobs=1)
    assert fitted.parameters["kappa"]["estimate"] == pytest.approx(120, rel=0.01)
    assert ra.summary(ra.assimilate(fitted.model, log))["parameters"]["kappa"]["estimate"] == pytest.approx(120, 0.02)
    again = ra.simulate(late, {"kappa": 120}, log).log
    assert np.allclose(again[:-4], log[:-4])
    with pytest.raises(ra.InputError, match="must be given whole"):
        ra.Tracker(fitted.model).update(0, log.iloc[0])
