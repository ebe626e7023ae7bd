import numpy as np
import pandas as pd
import pytest

from romassim.core.errors import InputError

SCANNER = "Model,Bench logger\nData\nNo.,Date&Time,ms,CH1{}\nNO.,Time,ms,degC{}\n"


def table(header, times):
    return f"{header},T\n" + "".join(f"{time},{20 + row / 10}\n" for row, time in enumerate(times))


def test_a_counter_that_wraps(read, follow):
    text = table("micros", (4_290_000_000 + np.arange(12) * 10**6) % 2**32)
    for log in (read(text), follow(text, 7)):
        assert (log.index.tolist(), log["T"].is_monotonic_increasing) == (list(range(4290, 4302)), True)
        assert "unwrapped" in " ".join(log.attrs["notes"])


@pytest.mark.parametrize(
    ("header", "written", "seconds"),
    [
        ("time", [2**31 - 2, 2**31 - 1, -(2**31), 1 - 2**31], 2**31 - 2 + np.arange(4)),
        ("time (s)", [4293.5, 4294.5, 0.532704], [4293.5, 4294.5, 4295.5]),
        ("time (s)", [86_280, 86_340, 0, 60], [86_280, 86_340, 86_400, 86_460]),
        ("time (ms)", [1464, 464, 65_000, 64_000], [64, 65, 66, 67]),
    ],
)
def test_other_counters(read, header, written, seconds):
    np.testing.assert_allclose(read(table(header, written)).index, seconds, rtol=1e-14)


def test_a_restart_is_no_wrap(read):
    with pytest.raises(InputError, match="restarts"):
        read(table("millis", [*range(0, 60_000, 1000), *range(500, 20_000, 1000)]))


@pytest.mark.parametrize("alarms", ["", ",A1,A2,A3"])
def test_milliseconds_join_the_stamp_under_two_header_lines(read, follow, alarms):
    rows = (
        f"{i + 1},2026/03/14 10:00:0{i // 5},{i % 5 * 200},+2{i / 10}{',LL' * alarms.count(',')}\n" for i in range(15)
    )
    text = SCANNER.format(alarms, alarms) + "".join(rows)
    for log in (read(text), follow(text, 30), read(text, time_column=["Date&Time", "ms"])):
        assert log.index.tolist() == pd.date_range("2026-03-14 10:00", periods=15, freq="200ms").tolist()
        assert (log["CH1"].mean(), log.attrs["units"]) == (pytest.approx(20.7), {"CH1": "°C"})


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Date,Time,us", ["14.03.2026,10:00:00,0", "14.03.2026,10:00:00,250000"]),
        ("Time,msec", ["10:00:00,500", "10:00:00,750"]),
        ("MS,Time", ["0,10:00:00", "250,10:00:00"]),
        ("secs,nsecs", ["7,750000000", "8,0"]),
        ("Year,Month,Day,Hour,Minute,Second,Millisecond", ["2026,3,14,10,0,0,0", "2026,3,14,10,0,0,250"]),
    ],
)
def test_other_fractions(read, header, times):
    log = read(table(header, times))
    assert (list(log), log.index[1] - log.index[0]) in [(["T"], 0.25), (["T"], pd.Timedelta(250, "ms"))]


@pytest.mark.parametrize(("name", "stamp", "value"), [("US", "", 21), ("ms", "", 5000), ("ms", ".25", 250)])
def test_what_is_no_fraction(read, name, stamp, value):
    log = read(table(f"time,{name}", [f"2026-03-14 10:00:0{second}{stamp},{value}" for second in range(3)]))
    assert log[name].tolist() == [value] * 3


def test_a_fraction_that_turns_out_to_be_a_counter(follow):
    with pytest.raises(InputError, match=r"has 1000.*time_column"):
        follow(table("time,ms", [f"2026-03-14 10:00:0{second},{second}000" for second in range(3)]), 10)


@pytest.mark.parametrize("order", [1, -1])
def test_a_stamp_without_a_zone_does_not_take_its_neighbours(read, order):
    with pytest.raises(InputError, match="only some state a zone"):
        read(table("time", ["2024-01-01 10:00Z", "2024-01-01 11:00"][::order]))
