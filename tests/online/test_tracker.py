from dataclasses import dataclass, field, make_dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rods
import xarray as xr
from problems import GENERAL, Linear, method
from rods import assert_same_run
from threadpoolctl import threadpool_info, threadpool_limits

import romassim as ra
from romassim.io.stored import records
from romassim.io.stored.fingerprint import fingerprint
from romassim.io.stored.tags import Tags
from romassim.io.stored.tree import flatten, rebuild
from romassim.methods.registry import METHODS
from romassim.online.checkpoint.tracker_tags import TRACKER_TYPES, tracker_tags

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def log():
    """With a spike, a stuck sensor and a gap in the input under way at row 12."""
    log = rods.twin(26).log
    log.loc[11, "a"] += 5
    log.loc[8:, "c"] = log.loc[8, "c"]
    log.loc[10:13, "T_end"] = np.nan
    log.loc[::5, "d"] = np.nan
    return log


def updated(tracker, log):
    for time, row in log.iterrows():
        tracker.update(time, row)
    return tracker


def assert_goes_on(tracker, model, log, cut, path, **options):
    updated(tracker, log.iloc[:cut]).save(path)
    loaded = ra.Tracker.load(path, model, jobs=1, **options)
    assert_same_run(updated(loaded, log.iloc[cut:]).run(), updated(tracker, log.iloc[cut:]).run())


@pytest.mark.parametrize("name", METHODS)
def test_every_method_goes_on_bit_for_bit_on_a_heat_model(name, log, tmp_path):
    wishes = {"radius": 0.05} if name == "letkf" else {"members": 200} if name == "pf" else {}
    estimator = rods.model().default_method(name, **wishes)
    exact = name == "eki"  # which takes no noise in the model or its input
    log, noise = log.assign(T_end=rods.wave(log.index)) if exact else log, 0 if exact else 0.01
    tracker = ra.Tracker(rods.model(), estimator, history=True, full_order=name == "letkf", model_noise=noise, seed=3)
    assert_goes_on(tracker, rods.model(), log, 12, tmp_path / "saved")


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize("functions", [False, True])
def test_every_method_goes_on_bit_for_bit_on_a_system(name, functions, tmp_path):
    problem = Linear.random(0, cycles=14, noisy=name != "eki")
    log = pd.DataFrame(problem.values, 1.0 + np.arange(14), ["y0", "y1"])
    tracker = ra.Tracker(problem.system(functions), method(name, members=12), history=True)
    assert_goes_on(tracker, problem.system(functions), log, 6, tmp_path / "saved")


@pytest.mark.parametrize("cut", [0, 1])
def test_dates_a_generator_and_no_history_are_saved(cut, log, tmp_path):
    dated = log.set_axis(pd.date_range("2024-03-31 00:59:50", periods=len(log), freq="s", tz="Europe/London"))
    tracker = ra.Tracker(rods.model(), "enkf", seed=np.random.Generator(np.random.MT19937(1)))
    assert_goes_on(tracker, rods.model(), dated, cut, tmp_path / "saved")
    assert tracker.run().sizes["time"] == 1
    assert tracker.forecast(tracker.time + 2).date == dated.index[-1] + pd.Timedelta(seconds=2)


@dataclass(frozen=True)
class Counted:
    inner: object
    readings: int


@dataclass(frozen=True, kw_only=True)
class Counting(ra.KalmanFilter):
    name = "counting"

    def start(self, *arguments):
        return Counted(super().start(*arguments), 0)

    def forecast(self, state, *arguments):
        return replace(state, inner=super().forecast(state.inner, *arguments))

    def analyse(self, state, *arguments):
        return Counted(super().analyse(state.inner, *arguments), state.readings + 1)

    def belief(self, state):
        return state.inner


def test_a_users_own_method_is_passed_again(log, tmp_path):
    tracker = ra.Tracker(rods.model(), Counting(), history=True)
    assert_goes_on(tracker, rods.model(), log, 12, tmp_path / "saved", method=Counting())
    with pytest.raises(ra.InputError, match="pass the method"):
        ra.Tracker.load(tmp_path / "saved", rods.model())


def test_each_stored_class_has_one_tag():
    assert len(set(TRACKER_TYPES.values())) == len(TRACKER_TYPES)


def test_a_class_s_name_is_not_in_the_file():
    old, new = make_dataclass("Old", ["rows"]), make_dataclass("New", ["rows"])
    packed = records.pack("part", old(3), Tags({"stable": old}))
    assert packed == records.pack("part", new(3), Tags({"stable": new}))
    assert rebuild(flatten(old(3), {}, Tags({"stable": old})), {}, Tags({"stable": new})) == new(3)


@dataclass(frozen=True)
class Position:
    """A user's class whose name is the tag of one of the package's."""

    inner: object


@dataclass(frozen=True, kw_only=True)
class Wrapping(ra.RTS):
    name = "wrapping"

    def start(self, *arguments):
        return Position(super().start(*arguments))

    def forecast(self, state, *arguments):
        return Position(super().forecast(state.inner, *arguments))

    def analyse(self, state, *arguments):
        return Position(super().analyse(state.inner, *arguments))

    def belief(self, state):
        return super().belief(state.inner)

    def hindsight(self, state, system):
        return super().hindsight(state.inner, system)


def test_a_user_s_class_may_share_its_name_with_a_tag(log, tmp_path):
    tracker = ra.Tracker(rods.model(), Wrapping(), history=True)
    assert_goes_on(tracker, rods.model(), log, 12, tmp_path / "saved", method=Wrapping())


def test_the_same_case_goes_on_if_its_build_rounds_differently_but_not_with_another_basis(log, tmp_path):
    def rebuilt(scale):
        data = rods.model().data
        return ra.Model(replace(data, fields=data.fields * scale))

    tracker = updated(ra.Tracker(rods.model()), log.iloc[:6])
    tracker.save(path := tmp_path / "saved")
    resumed = updated(ra.Tracker.load(path, rebuilt(1 + 1e-14)), log.iloc[6:12])
    expected = updated(tracker, log.iloc[6:12]).run()
    np.testing.assert_allclose(resumed.run().sensor_mean, expected.sensor_mean, rtol=1e-6)
    with pytest.raises(ra.InputError, match="model differs, in its fields"):
        ra.Tracker.load(path, rebuilt(1.001))


def test_another_model_or_method_is_refused(log, tmp_path):
    updated(ra.Tracker(rods.model()), log.iloc[:3]).save(path := tmp_path / "saved")
    rods.model().save(tmp_path / "model.nc")
    for same in (ra.load_model(tmp_path / "model.nc"), ra.build(rods.case(), jobs=1)):
        assert ra.Tracker.load(path, same).time == 2
    with pytest.raises(ra.InputError, match=r"model differs.*sensors"):
        ra.Tracker.load(path, ra.build(rods.case(sensors={"a": {"noise": 0.03}}), jobs=1))
    with pytest.raises(ra.InputError, match="members was 24 and is now 8"):
        ra.Tracker.load(path, rods.model(), ra.ETKF(members=8))
    problem = Linear.random(0)
    with pytest.raises(ra.InputError, match="heat model"):
        ra.Tracker.load(path, problem.system())
    ra.Tracker(problem.system()).save(path)
    with pytest.raises(ra.InputError, match=r"model differs, in its R\."):
        ra.Tracker.load(path, replace(problem, R=2 * problem.R).system())


def test_damaged_foreign_and_newer_files_are_refused(log, tmp_path, monkeypatch):
    (tracker := updated(ra.Tracker(rods.model()), log.iloc[:3])).save(path := tmp_path / "saved")
    whole = path.read_bytes()
    flipped = [whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in (*range(0, 80, 4), len(whole) - 1)]
    for broken in (b"", whole[:10], whole[:100], whole[:-1], b"time,a\n" * 20, *flipped):
        path.write_bytes(broken)
        with pytest.raises(ra.InputError, match=r"cut short|damaged|not a saved tracker"):
            ra.Tracker.load(path, rods.model())
    with pytest.raises(ra.InputError, match="No such file"):
        ra.Tracker.load(tmp_path / "absent", rods.model())
    with monkeypatch.context() as patch:
        patch.setattr(records, "VERSION", records.VERSION + 1)
        tracker.save(path)
    with pytest.raises(ra.InputError, match="newer romassim"):
        ra.Tracker.load(path, rods.model())


def test_a_later_field_with_a_default_keeps_a_fingerprint():
    old = make_dataclass("Part", ["size", "rows"])(3, np.arange(3, dtype=np.int32))
    new = make_dataclass(
        "Renamed", ["rows", "size", ("extra", list, field(default_factory=list)), ("gain", float, 1.0)]
    )
    assert fingerprint(new(np.arange(3), 3)) == fingerprint(old) != fingerprint(new(np.arange(3), 3, gain=2.0))


def test_a_setting_that_a_saved_run_lacks_was_at_its_default(tmp_path):
    saved = ra.Tracker(rods.model(), "etkf").saved()
    del saved.identity.method_settings["inflation"], saved.identity.model_settings["reduction_error"]
    (tmp_path / "saved").write_bytes(records.pack("tracker", saved, tracker_tags(None)))
    assert ra.Tracker.load(tmp_path / "saved", rods.model()).method == ra.ETKF(members=24)
    with pytest.raises(ra.InputError, match=r"inflation was .* now 1\.5"):
        ra.Tracker.load(tmp_path / "saved", rods.model(), ra.ETKF(members=24, inflation=1.5))


def test_a_tracker_of_the_first_format_goes_on():
    folder = DATA / "checkpoint-1"
    log = ra.read_log(folder / "log.csv")
    tracker = ra.Tracker.load(folder / "rod.tracker", ra.load_model(folder / "model.nc"))
    run = updated(tracker, log[log.index > tracker.time]).run()
    np.testing.assert_array_equal(run["sensor_observed"], log[rods.SENSORS])
    assert run["parameter_estimate"][-1].item() == pytest.approx(110, rel=0.03)


def test_update_equals_assimilate_whenever_it_is_read():
    log = rods.twin(40).log
    tracker = ra.Tracker(rods.model(), "enkf", history=True)
    for time, row in log.iterrows():
        estimate = tracker.update(time, row.to_numpy())
        if time % 7 == 0:
            assert estimate.time == time
            tracker.forecast(time + 5)
    assert_same_run(tracker.run(), ra.assimilate(rods.model(), log, "enkf"))


def test_the_model_always_runs_on_one_thread():
    seen = set()

    def sensor(x):
        seen.update(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        return x

    tracker = ra.Tracker(ra.System(0.9, sensor, 1, prior=ra.Gaussian(0, 1)), "etkf")
    seen.clear()
    with threadpool_limits(2):
        before = threadpool_info()
        assert tracker.update(1, [0.5]).state_std < 1
        tracker.forecast(2)
        assert seen == {1}
        assert threadpool_info() == before


def test_a_refused_reading_changes_nothing(log):
    dated = log.set_axis(pd.date_range("2024-01-01", periods=len(log), freq="s"))
    tracker = ra.Tracker(rods.model(), "enkf", history=True)
    with pytest.raises(ra.InputError, match="'end'"):
        tracker.update(dated.index[0] - pd.Timedelta(days=1), {"a": 20})
    updated(tracker, dated.iloc[:5])
    with pytest.raises(ra.InputError, match="time order"):
        tracker.update(dated.index[2], dated.iloc[2])
    expected = updated(ra.Tracker(rods.model(), "enkf", history=True), dated)
    assert_same_run(updated(tracker, dated.iloc[5:]).run(), expected.run())


def test_a_forecasts_band_grows_and_holds_the_truth():
    twin, tracker = rods.twin(260), ra.Tracker(rods.model())
    tracker.feed(twin.log.loc[:200])
    forecasts = [tracker.forecast(200 + ahead) for ahead in (1, 5, 50)]
    assert (np.diff([forecast.sensor_std for forecast in forecasts], axis=0) > 0).all()
    for forecast in forecasts:
        assert (np.abs(forecast.sensor_mean - twin.readings.loc[forecast.time]) < 2 * forecast.sensor_std).all()
    assert forecasts[-1].sensor_std.max() < 3 * twin.log["T_end"].std()
    planned = tracker.forecast(201, {"T_end": 80})
    assert planned.field()["mean"].max() == pytest.approx(80)
    with pytest.raises(ra.InputError, match="Did you mean 'end'"):
        tracker.forecast(201, {"ends": 80})
    with pytest.raises(ra.InputError, match="lies before"):
        tracker.forecast(100)


@pytest.mark.parametrize("options", [{}, {"method": "pbdw-kf"}, {"full_order": True}])
def test_an_estimates_field_is_the_runs(options, log):
    tracker = updated(ra.Tracker(rods.model(), **options), log.iloc[:-1])
    estimate = tracker.update(log.index[-1], log.iloc[-1])
    xr.testing.assert_allclose(estimate.field(), ra.field(tracker.run()), rtol=1e-12)


def test_a_system_has_no_field():
    with pytest.raises(ra.InputError, match="heat model"):
        ra.Tracker(Linear.random(0).system()).update(1, [0, 0]).field()
