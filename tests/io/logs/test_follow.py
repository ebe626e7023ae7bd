import io
import os

import pandas as pd
import pytest

from romassim.case.log import LogSettings
from romassim.core.errors import InputError
from romassim.io.logs import follow_log


class Live:
    """A file that is followed while the test writes to it."""

    def __init__(self, path, **settings):
        self.path = path
        path.touch()
        self.frames = follow_log(path, LogSettings(**settings), poll=0, stop=lambda: False)

    def add(self, text):
        with self.path.open("a", encoding="utf-8") as file:
            file.write(text)
        return next(self.frames)


@pytest.fixture
def live(tmp_path):
    return Live(tmp_path / "log.csv")


def test_rows_come_when_their_lines_are_complete(live):
    assert live.add("time,a (°F)\n0,21").empty
    first = live.add("2\n1,3")
    assert first.to_dict() == {"a (°F)": {0: 100}}
    assert "converted" in first.attrs["notes"][0]
    idle = live.add("")
    assert (len(idle), list(idle)) == (0, ["a (°F)"])
    second = live.add("2\n")
    assert (second.to_dict(), second.attrs["notes"]) == ({"a (°F)": {1: 0}}, [])


def test_a_block_of_settings_is_not_taken_for_rows(live):
    block = ["Logger", "Version\t2", "Date\t2020/08/07", "Time\t09:47:02", "Samples\t1\t1", "X0\t0\t0", "X_Value\ta\tb"]
    assert all(live.add(line + "\n").empty for line in block)
    assert live.add("0\t1.5\t2.5\n").to_dict() == {"a": {0: 1.5}, "b": {0: 2.5}}


def test_a_sensor_that_starts_late(live):
    live.add("time,a,b,c\n0,1,,warming\n")
    assert live.add("1,1,2,3\n").iloc[0].to_dict() == {"a": 1, "b": 2, "c": 3}


def test_remarks_between_rows(live):
    live.add("time,a\n2024-01-01 10:00,1\n")
    for line in ("\n", "time,a\n", "rebooted\n", "2024-01-01 10:01,1,2,3\n" * 9):
        assert live.add(line).empty
    assert live.add("2024-01-01 10:02,2\n")["a"].tolist() == [2]


def test_time_only_advances(live):
    first = live.add("time,a\n0,1\n2,2\n2,9\n1,9\n")
    assert (first["a"].tolist(), "Dropped 2 rows" in first.attrs["notes"][0]) == ([1, 2], True)
    assert live.add("2,9\n3,3\n")["a"].tolist() == [3]


@pytest.mark.parametrize("header", ["time,a\n", ""])
@pytest.mark.parametrize("event", ["truncated", "replaced"])
def test_rotation(live, event, header):
    live.add("time,a\n0,1\n1,2\n")
    if event == "replaced":
        live.path.rename(live.path.with_suffix(".old"))
    live.path.write_text(header + "1,2\n2,3\n3,4\n4,5\n")
    frame = next(live.frames)
    assert frame.to_dict() == {"a": {2: 3, 3: 4, 4: 5}}
    assert event in frame.attrs["notes"][0]


def test_ambiguous_dates_stop_at_the_first_idle_poll(live):
    live.add("time,a\n01/02/2024 10:00,1\n")
    with pytest.raises(InputError, match=r"\[log\] date_order"):
        live.add("")


def test_a_settled_order_holds(live):
    live.add("time,a\n31/01/2024 10:00,1\n")
    assert live.add("01/02/2024 10:00,1\n").index[0] == pd.Timestamp("2024-02-01 10:00")


def test_a_log_without_time_is_refused_early(live):
    with pytest.raises(InputError, match=r"\[log\] time_column"):
        live.add("a,b\n" + "20.5,21.5\n" * 10)


@pytest.mark.parametrize("step", ["20min", "1h"])
def test_daylight_saving_a_row_at_a_time(tmp_path, step):
    live = Live(tmp_path / "log.csv", time_zone="Europe/Oslo")
    live.add("time,a\n")
    stamps = pd.date_range("2024-10-27 01:00", "2024-10-27 04:00", freq=step, tz="Europe/Oslo")
    assert [live.add(f"{stamp:%Y-%m-%d %H:%M},1\n").index[0] for stamp in stamps] == stamps.tolist()


def test_an_idle_pipe_notices_stop():
    reading, writing = os.pipe()
    frames = []
    with os.fdopen(reading, "rb") as stream, os.fdopen(writing, "wb", buffering=0) as writer:
        writer.write(b"time,a\n0,1\n")
        stream.peek()  # moves the bytes to where select cannot see them
        for frame in follow_log(stream, poll=0.01, stop=lambda: len(frames) == 3):
            frames.append(frame)
    assert [len(frame) for frame in frames] == [1, 0, 0]


def test_a_stream_that_ends_within_a_line():
    frames = list(follow_log(io.BytesIO(b"time,a\n0,1.25\n1,2.25\n2,3.2")))
    assert [value for frame in frames if len(frame) for value in frame["a"]] == [1.25, 2.25]
    assert "'2,3.2'" in frames[-1].attrs["notes"][0]


def test_a_stream_that_ends_without_rows():
    with pytest.raises(InputError, match="No rows"):
        list(follow_log(io.BytesIO(b"time,a\n")))
