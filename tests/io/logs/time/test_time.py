import numpy as np
import pandas as pd
import pytest

from romassim.core.errors import InputError


def table(header, times):
    return f"{header};a\n" + "".join(f"{time};{20.5 + row}\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    ("header", "times", "seconds"),
    [
        ("Time (ms)", [500, 1500], [0.5, 1.5]),
        ("millis", [10**9, 10**9 + 500], [1e6, 1e6 + 0.5]),
        ("elapsed_min", [1, 2], [60, 120]),
        ("t [h]", ["0,5", "1"], [1800, 3600]),
        ("Zeit/s", [-1, 0], [-1, 0]),
        ("Seconds", [0, 1], [0, 1]),
        ("index;time", ["1;0", "2;5"], [0, 5]),
        ("T;t", ["1;0", "2;5"], [0, 5]),
        ("", [0, 0.5, 1], [0, 0.5, 1]),
        ("Elapsed", ["23:59:59.5", "100:00:00"], [86_399.5, 360_000]),
        ("Elapsed", ["00:00:00", "23:30:00", "47:00:00"], [0, 84_600, 169_200]),
        ("Elapsed", ["0 days 23:00:00", "1 days 01:00:00"], [82_800, 90_000]),
        ("Time", ["23:59:59", "00:00:01"], [86_399, 86_401]),
        ("Time", ["11:59 AM", "12:01 PM"], [43_140, 43_260]),
        ("Time", ["59:59.5", "1:00:00.5"], [3599.5, 3600.5]),
        ("Time", ["59:59.5", "00:00.5"], [3599.5, 3600.5]),
        ("Time (mm:ss)", ["00:30", "01:30"], [30, 90]),
        ("Time (hh:mm)", ["00:30", "01:30"], [1800, 5400]),
    ],
)
def test_elapsed_time(read, header, times, seconds):
    assert read(table(header, times)).index.tolist() == seconds


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        *(
            ("time", stamp)
            for stamp in (
                "2024-01-31T13:05:00",
                "2024/1/31 13:05",
                "31.01.2024 13:05:00,0",
                "31.01.2024 13.05.00",
                "1/31/2024 1:05 PM",
                "1/31/24, 01:05:00 p.m.",
                "31-Jan-24 13:05",
                "January 31st, 2024 at 1:05pm",
                "Wed Jan 31 13:05:00 2024",
                "13:05:00 31/01/2024",
                "20240131T130500",
                "202401311305",
                "1706706300",
                "1706706300000",
                "1706706300000000000",
            )
        ),
        ("Date", "45322.545138889"),
        ("Date;Time", "31/01/2024;13:05:00"),
        ("Time;Date", "13:05;2024-01-31"),
        ("Date;Time", "20240131;13:05:00"),
        ("Date;Time;AM/PM", "01/31/2024;01:05:00;PM"),
        ("Year;Month;Day;Hour;Minute", "2024;1;31;13;5"),
        ("Date (yy/mm/dd)", "24/01/31 13:05"),
    ],
)
def test_dates(read, header, stamp):
    assert read(table(header, [stamp])).to_dict() == {"a": {pd.Timestamp("2024-01-31 13:05"): 20.5}}


@pytest.mark.parametrize(
    ("header", "times", "key"),
    [
        ("time", ["01/02/2024 10:00", "01/02/2024 11:00"], "date_order"),
        ("time", ["01/02/2024", "02/02/2024", "03/02/2024"], "date_order"),
        ("time", ["24/07/20 10:00", "24/07/20 11:00"], "date_order"),
        ("time", ["13/01/2024", "14/01/2024", "01/15/2024", "01/16/2024"], "date_order"),
        ("time", ["00:30", "01:30"], "time_unit"),
        ("time (m)", [0, 1], "time_unit"),
        ("time", [45322.5, 45322.500694444], "time_origin"),
        ("Sample", [1, 2, 3], "time_column"),
        ("b", [20.1, 20.2, 20.3], "time_column"),
        ("Date;Time", [f"2024-01-0{day};{hour}00" for day in (1, 2) for hour in (10, 11, 12)], "date_format"),
        ("Date;Zeitpunkt", [f"2024-01-01;{hour}h" for hour in (10, 11, 12)], "time_column"),
        ("time", ["2024-01-01 10:00Z", "2024-01-01 11:00"], "time_zone"),
        ("time", [*range(6), *range(6)], "repeated_stamps"),
    ],
)
def test_doubt_names_the_key_that_decides(read, header, times, key):
    with pytest.raises(InputError, match=rf"\[log\] {key}"):
        read(table(header, times))


@pytest.mark.parametrize(
    ("header", "times", "settings", "first"),
    [
        ("time", ["01/02/2024 10:00"], {"date_order": "mdy"}, pd.Timestamp("2024-01-02 10:00")),
        ("time", ["01/02/2024 10:00"], {"date_format": "%d/%m/%Y %H:%M"}, pd.Timestamp("2024-02-01 10:00")),
        ("year;day;hm", ["2024;32;0930"], {"date_format": "%Y %j %H%M"}, pd.Timestamp("2024-02-01 09:30")),
        ("time", ["24-Jan-31 10:00"], {"date_order": "ymd"}, pd.Timestamp("2024-01-31 10:00")),
        ("time", ["01:30"], {"time_unit": "min"}, 90),
        ("Sample", [1, 2], {"time_column": "sample", "time_unit": "min"}, 60),
        ("x;y", ["1;7", "2;8"], {"time_column": 2}, 7),
        ("time", [1706706300], {"time_origin": "elapsed"}, 1706706300),
        ("time", [3789551100], {"time_origin": "labview"}, pd.Timestamp("2024-01-31 13:05")),
        ("time", [1706706300], {"time_zone": "Europe/Oslo"}, pd.Timestamp("2024-01-31 13:05Z")),
    ],
)
def test_settings_decide(read, header, times, settings, first):
    assert read(table(header, times), **settings).index[0] == first


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%y/%m/%d %H:%M", "%d.%m.%y %I:%M %p"])
def test_one_midnight_settles_the_order(read, pattern):
    stamps = pd.date_range("2011-02-03 22:00", periods=5, freq="h")
    assert read(table("time", stamps.strftime(pattern))).index.tolist() == stamps.tolist()


def test_a_counter_is_not_time(read):
    with pytest.raises(InputError, match="count of the rows"):
        read("1,20.5\n2,20.6\n3,20.7\n")
    assert read("1,0.0,20.5\n2,0.5,20.6\n3,1.0,20.7\n").index.tolist() == [0, 0.5, 1]


def test_a_rising_temperature_is_not_time(read):
    with pytest.raises(InputError, match="No time column"):
        read("20.5,21.5\n20.6,21.6\n20.7,21.7\n")


def test_a_clock_that_was_not_set_is_reported(read):
    assert "leap from 1970" in read(table("time", [0, 1_700_000_000, 1_700_000_001])).attrs["notes"][-1]


def autumn(step):
    return pd.date_range("2024-10-27 00:00", "2024-10-27 05:00", freq=step, tz="Europe/Oslo")


@pytest.mark.parametrize("step", ["1min", "10min", "1h"])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_hour(read, step, direction):
    stamps = autumn(step)
    text = table("time", stamps.strftime("%Y-%m-%d %H:%M")[::direction])
    log = read(text, time_zone="Europe/Oslo")
    assert log.index.tolist() == stamps.tolist()
    assert (np.diff(log["a"]) == direction).all()
    with pytest.raises(InputError, match=r"daylight saving.*\[log\] time_zone"):
        read(text)


@pytest.mark.parametrize("pattern", ["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M %Z"])
def test_zones_in_the_stamps(read, pattern):
    stamps = autumn("30min")
    assert read(table("time", stamps.strftime(pattern))).index.tolist() == stamps.tolist()


def test_the_skipped_hour(read):
    stamps = pd.date_range("2024-03-31 00:00", periods=8, freq="30min", tz="Europe/Oslo")
    text = table("time", stamps.tz_localize(None))
    assert read(text, time_zone="Europe/Oslo").index.tolist() == stamps.tolist()
    assert "daylight saving" in read(text).attrs["notes"][0]
    with pytest.raises(InputError, match="does not exist"):
        read(table("time", ["2024-03-31 02:30"]), time_zone="Europe/Oslo")


def test_a_zone_in_the_header(read):
    assert read(table("Date Time, GMT-08:00", ["2024-01-31 05:00"])).index[0] == pd.Timestamp("2024-01-31 13:00Z")


@pytest.mark.parametrize("damaged", ["2024", "now", "2024-01-0", "2024-13-45 00:00:00", ""])
def test_a_damaged_stamp_is_dropped_and_reported(read, damaged):
    log = read(table("time", ["2024-01-01 10:00:00", damaged, "2024-01-01 12:00:00"]))
    assert log["a"].tolist() == [20.5, 22.5]
    assert "line 3" in log.attrs["notes"][0]
