import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from romassim.case.log import LogSettings
from romassim.core.errors import InputError
from romassim.io.logs import follow_log, read_log

ELAPSED = "time,a\n" + "".join(f"{second},{second}\n" for second in range(100, 110))
DATED = "time,a\n" + "".join(f"31.01.2024 10:0{minute},{minute}\n" for minute in range(10))


@pytest.mark.parametrize(
    ("text", "seconds", "note"),
    [
        ("1.5\n2.5\n3.5\n", [0, 2, 4], "no header"),
        ("Probe one\n1,5\n2,5\n3,5\n", [0, 2, 4], None),
        ("a\n1.5\n\n2.5\nNaN\n3.5\n", [0, 4, 8], "lines 3, 5"),
        ("a\n1.5\n\n2.5\n\n3.5\n\n", [0, 2, 4], "blank"),
        ("a,b\r\r\n1.5,0\r\r\n2.5,0\r\r\n3.5,0\r\r\n", [0, 2, 4], "blank"),
        ("a,b\n°C,°C\n,\nNaN,0\n1.5,0\n2.5,0\n3.5,0\n", [4, 6, 8], "line 3"),
        ("NaN NaN\n1.5 0\n2.5 0\n9\n3.5 0\n", [2, 4, 8], "line 4"),
        ("a,b\nOpen TC,0\n1.5,0\n2.5,0\n3.5,0\n", [2, 4, 6], None),
        ("a,b\n1.5,0\n2.5,0\n9,9,9\nBAD,0\n3.5,0\n", [0, 2, 8], "line 4"),
        ("a,b\n1.5,0\n# 2 lids\na,b\n2.5,0\n3.5,0\n", [0, 2, 4], "no step for 2 lines"),
        ("time,a\n7,1.5\n8,2.5\n9,3.5\n", [0, 2, 4], "not from 'time'"),
    ],
)
def test_rows_keep_their_places(read, follow, text, seconds, note):
    for log in (read(text, step=2), follow(text, 5, step=2)):
        assert log.iloc[:, int("time" in log)].dropna().to_dict() == dict(zip(seconds, [1.5, 2.5, 3.5], strict=True))
    assert note is None or note in " ".join(read(text, step=2).attrs["notes"])


def test_a_comma_without_a_header_is_ambiguous(read):
    with pytest.raises(InputError, match="one number or two"):
        read("1,5\n2,5\n", step=1)
    assert read("1,5\n2,5\n", step=1, separator=",").shape == (2, 2)
    assert read("1,5\n2,5\n", step=1, decimal=",")["column 1"].tolist() == [1.5, 2.5]


def test_a_file_without_times_cannot_be_followed_through_a_rotation(tmp_path):
    (path := tmp_path / "log.csv").write_text("a\n1\n2\n3\n")
    frames = follow_log(path, LogSettings(step=1), poll=0)
    assert len(next(frames)) == 3
    path.write_text("a\n4\n")
    with pytest.raises(InputError, match="no times"):
        next(frames)


def test_daily_rows_without_a_header(test_data):
    path = test_data / "measurements" / "permafrost.txt"
    log = read_log(path, step=86_400)
    np.testing.assert_array_equal(log, np.loadtxt(path))
    assert log.index[-1] == 756 * 86_400


@pytest.mark.parametrize(
    ("text", "settings", "kept"),
    [
        (ELAPSED, {"start": 103, "end": 105}, [103, 104, 105]),
        (DATED, {"start": 120, "end": 180}, [2, 3]),
        (DATED, {"start": "2024-01-31 10:08"}, [8, 9]),
        (DATED, {"start": "31.01.2024 10:08", "end": "01.02.2024"}, [8, 9]),
        (DATED, {"end": "2024-01-31T10:01", "time_zone": "Europe/Oslo"}, [0, 1]),
        (DATED, {"end": "2024-01-31T09:01Z", "time_zone": "Europe/Oslo"}, [0, 1]),
    ],
)
def test_a_window_keeps_the_times(read, text, settings, kept):
    whole = read(text, time_zone=settings.get("time_zone"))
    pd.testing.assert_frame_equal(read(text, **settings), whole[whole["a"].isin(kept)])


def test_dates_survive_json(read):
    settings = LogSettings(**tomllib.loads("start = 2024-01-31T10:08:00+01:00\nend = 2024-02-01\ntime_zone = '+01:00'"))
    again = LogSettings(**json.loads(json.dumps(settings.model_dump(mode="json"))))
    assert (again, read(DATED, **dict(again))["a"].tolist()) == (settings, [8, 9])


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (ELAPSED, {"end": 50}, "No row lies up to.*runs from 100.0 to 109.0"),
        (ELAPSED, {"start": 5, "end": 1}, "after end"),
        (ELAPSED, {"start": "2024-01-01"}, "no dates"),
        (ELAPSED, {"start": True}, "must be seconds"),
        (ELAPSED, {"every": 0}, "every"),
        (ELAPSED, {"step": 1, "time_column": 1}, "cannot go with time_column"),
        (DATED, {"start": "2024-13-45"}, "neither seconds nor a date"),
        (DATED, {"start": "2024-01-31 10:00Z"}, "has a zone"),
    ],
)
def test_wrong_windows(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def test_block_means_of_merged_files(tmp_path):
    (tmp_path / "a.csv").write_text("time,a\n0,1\n0.1,3\n0.3,5\n0.9,7\n")
    (tmp_path / "b.csv").write_text("time,b\n0.2,10\n0.5,20\n")
    log = read_log([tmp_path / "a.csv", tmp_path / "b.csv"], every=0.3)
    np.testing.assert_allclose(log.reset_index(), [[0.1, 2, 10], [0.4, 5, 20], [0.9, 7, np.nan]])


@pytest.mark.parametrize("seed", range(6))
def test_block_means_do_not_depend_on_how_rows_arrive(read, follow, seed):
    rng = np.random.default_rng(seed)
    seconds, values = np.cumsum(np.r_[0, rng.integers(1, 9, 29)]), rng.normal(20, 5, 30)
    start, end, every = int(rng.integers(0, 20)), int(rng.integers(80, 200)), int(rng.integers(3, 30))
    origin = pd.Timestamp("2024-01-31")
    times = origin + pd.to_timedelta(seconds, "s") if seed % 2 else seconds
    text = pd.DataFrame({"time": times, "a": values}).to_csv(index=False)
    log = read(text, start=start, end=end, every=every)
    blocks = [(seconds >= edge) & (seconds < edge + every) & (seconds <= end) for edge in range(start, end + 1, every)]
    expected = [(seconds[block].mean(), values[block].mean()) for block in blocks if block.any()]
    found = (log.index - origin).total_seconds() if seed % 2 else log.index
    np.testing.assert_allclose(np.c_[found, log["a"]], expected, rtol=0, atol=1e-6)
    followed = follow(text, rng.integers(20, 200), start=start, end=end, every=every)
    pd.testing.assert_frame_equal(followed, log, check_exact=True)


def test_a_live_block_waits_and_the_end_stops_following(tmp_path):
    (path := tmp_path / "log.csv").write_text("time,a\n0,1\n1,3\n")
    frames = follow_log(path, LogSettings(every=2, end=2), poll=0)
    assert next(frames).empty and next(frames).empty
    with path.open("a") as file:
        file.write("2,5\n3,7\n")
    assert [frame["a"].to_dict() for frame in frames] == [{0.5: 2, 2: 5}]
