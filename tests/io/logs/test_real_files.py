import json

import pandas as pd
import pytest

from romassim.io.logs import describe_log, find_column, follow_log, read_log

LOGS = [
    ("hobo-year-first.csv", "2024-07-20 21:00", 1, 2635, 8.0896),
    ("hobo-fahrenheit.csv", "2017-01-13 01:00", "Temp", 1000, -0.0327),
    ("campbell-toa5.txt", "2019-05-26 12:00", "Temperature_Avg", 1151, -0.7522),
    ("labview.lvm", 0.0, "temperatura", 9, 5.4296),
    ("tomst-no-header.csv", "2021-06-15 00:00", "column 4", 50, 18.0063),
    ("hobo-workbook.xlsx", "2025-01-26 15:07", 1, 24, 16.7978),
]


@pytest.mark.parametrize(("name", "start", "column", "count", "mean"), LOGS)
def test_logs_need_no_options(test_data, name, start, column, count, mean):
    log = read_log(test_data / "logs" / name)
    values = log.iloc[:, column] if isinstance(column, int) else log[find_column(log.columns, column)]
    assert (f"{log.index[0]:%Y-%m-%d %H:%M}" if isinstance(start, str) else log.index[0]) == start
    assert (values.count(), values.mean()) == (count, pytest.approx(mean, abs=5e-5))
    assert json.loads(json.dumps(describe_log(log), allow_nan=False))["rows"] == len(log)


@pytest.mark.parametrize(("name", "above"), [("brass-rod-60s.csv", 3), ("soil-profile.csv", 0)])
def test_measurements_equal_what_pandas_reads(test_data, name, above):
    path = test_data / "measurements" / name
    expected = pd.read_csv(path, skiprows=above, index_col=0, parse_dates=not above)
    pd.testing.assert_frame_equal(read_log(path), expected, check_names=False, check_index_type=False)


@pytest.mark.parametrize("name", ["campbell-toa5.txt", "labview.lvm", "tomst-no-header.csv", "hobo-year-first.csv"])
def test_following_gives_the_same_rows(test_data, name):
    path = test_data / "logs" / name
    with path.open("rb") as stream:
        followed = pd.concat(frame for frame in follow_log(stream, poll=0.01) if len(frame))
    pd.testing.assert_frame_equal(followed, read_log(path))
