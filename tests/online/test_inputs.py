import numpy as np
import pytest
import rods
from rods import SENSORS

import romassim as ra
from romassim.online.input_history import InputHistory

ROWS = np.arange(200)
WALK = 20 + np.random.default_rng(1).normal(0, 0.15, 201).cumsum()
SIGNALS = {"wave": rods.wave, "ramp": lambda t: 20 + t / 30, "walk": lambda t: WALK[round(t)]}


def causal(model, log):
    tracker = ra.Tracker(model, history=True)
    for time, row in zip(log.index, log.to_numpy(), strict=True):
        tracker.update(time, row)
    return tracker.run()


def coverage(run, twin, rows):
    return (np.abs(run["sensor_mean"].values - twin.readings.to_numpy()) < 1.96 * run["sensor_std"].values)[rows].mean()


@pytest.mark.parametrize("assimilate", [ra.assimilate, causal])
@pytest.mark.parametrize("signal", SIGNALS)
def test_the_band_covers_the_truth_in_gaps(signal, assimilate):
    twin = rods.twin(200, SIGNALS[signal])
    gaps = ((ROWS > 0) & (ROWS < 10)) | ((ROWS % 25 >= 20) & (ROWS < 130)) | ((ROWS > 140) & (ROWS < 190))
    twin.log.loc[gaps] = np.nan
    run = assimilate(rods.model(), twin.log)
    assert coverage(run, twin, gaps) > 0.9
    std = run["sensor_std"].sel(sensor="a").values
    assert std[140] < std[143] < std[160] < 3 * twin.log["T_end"].std()


def test_looking_ahead_narrows_a_gap():
    twin = rods.twin(80)
    twin.log.loc[60:64] = np.nan
    bridged, held = (run(rods.model(), twin.log)["sensor_std"][64, 0] for run in (ra.assimilate, causal))
    assert bridged < held / 2


def test_an_input_that_starts_late_is_uncertain_until_then():
    twin = rods.twin(40)
    twin.log.loc[:11, "T_end"] = np.nan
    twin.log.loc[0, "T_end"] = -999
    twin.log.loc[:11, SENSORS] = np.nan
    assert coverage(ra.assimilate(rods.model(), twin.log), twin, ROWS[:12]) > 0.9
    for log in (twin.log.assign(T_end=np.nan), twin.log.assign(T_end=-999)):
        with pytest.raises(ra.InputError, match="none for 'end'"):
            ra.assimilate(rods.model(), log)


@pytest.mark.parametrize("assimilate", [ra.assimilate, causal])
def test_bad_input_values_are_recorded_and_do_no_harm(assimilate):
    twin = rods.twin(100, lambda t: rods.wave(t) + 30 * (t > 80))
    twin.log.loc[[20, 40, 41, 60, 61], "T_end"] = 850, -999, -999, np.nan, 0
    run = assimilate(rods.model(), twin.log)
    assert ra.summary(run)["set_aside"] == {"end": {"spike": 2 if assimilate is ra.assimilate else 3, "impossible": 2}}
    np.testing.assert_array_equal(run["input_observed"][:, 0], twin.log["T_end"])
    assert np.abs(run["sensor_mean"].values - twin.readings.to_numpy())[5:].max() < 0.2
    assert run["parameter_estimate"][-1].item() == pytest.approx(110, rel=0.01)


def test_files_of_different_rates_make_one_run(tmp_path):
    twin = rods.twin(200)
    twin.log[["T_end"]].iloc[::5].to_csv(tmp_path / "end.csv")
    twin.log[["a", "b"]].iloc[1::2].to_csv(tmp_path / "near.csv")
    twin.log[["c", "d"]].iloc[::3].to_csv(tmp_path / "far.csv")
    run = ra.assimilate(rods.model(), ra.read_log(sorted(tmp_path.iterdir())))
    kappa = ra.summary(run)["parameters"]["kappa"]
    assert 100 < kappa["lower"] < 110 < kappa["upper"] < 120
    assert not ra.summary(run)["set_aside"]


def test_the_past_stays_small_and_knows_a_random_walk():
    past = InputHistory(5, 20)
    for time, value in enumerate(np.random.default_rng(0).standard_normal(50_000).cumsum().tolist()):
        past = past.after(float(time), value)
    assert sum(map(len, past.tiers)) < 1500
    for span in (1, 30, 1000):
        assert 0.6 < past.hold_error(span)[0] / span < 1.8
        assert 0.6 < past.line_error(span)[0] / (span / 4) < 1.8
