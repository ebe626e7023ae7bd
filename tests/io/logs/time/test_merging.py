import numpy as np
import pandas as pd
import pytest

from romassim.core.errors import InputError
from romassim.io.logs import describe_log, read_log


@pytest.fixture
def files(tmp_path):
    def files(*texts):
        paths = [tmp_path / f"{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return paths

    return files


def rows(times, offset=0):
    return "".join(f"{time},{time + offset}\n" for time in times)


@pytest.mark.parametrize(
    ("times", "word"),
    [([0, 2, 1, 3], "sorted"), ([3, 2, 1, 0], "reversed"), ([*range(12), *range(5, 20)], "Merged 7 rows")],
)
def test_disorder_is_mended_and_reported(read, times, word):
    log = read("time,a\n" + rows(times))
    assert log.index.tolist() == log["a"].tolist() == sorted(set(times))
    assert word in log.attrs["notes"][-1]


@pytest.mark.parametrize(("rule", "value"), [(None, 2), ("first", 1), ("last", 3)])
def test_repeated_stamps(read, rule, value):
    log = read("time,a,b\n0,1,\n0,3,7\n1,5,8\n", repeated_stamps=rule)
    assert log.to_numpy().tolist() == [[value, 7], [5, 8]]
    assert "up to 2 in 'a'" in log.attrs["notes"][0]


def test_files_of_different_rates(files):
    log = read_log(files("time,a\n0,1\n2,2\n", "Time (ms);b (K)\n0;273,15\n1000;274,15\n", "time,A\n4,3\n"))
    assert (log.index.tolist(), list(log)) == ([0, 1, 2, 4], ["a", "b (K)"])
    np.testing.assert_allclose(log, [[1, 0], [np.nan, 1], [2, np.nan], [3, np.nan]])
    assert any(note.startswith("1.csv: ") for note in log.attrs["notes"])


def test_files_in_different_zones(files):
    assert read_log(files("time,a\n2024-01-01 12:00Z,1\n", "time,b\n2024-01-01 13:00+01:00,2\n")).shape == (1, 2)


def test_one_file_settles_the_dates_of_another(files):
    log = read_log(files("time,a\n01/02/2024 10:00,1\n", "time,a\n31/01/2024 10:00,2\n"))
    assert log.index[-1] == pd.Timestamp("2024-02-01 10:00")


@pytest.mark.parametrize(
    ("other", "message"),
    [("time,b\n2024-01-01,1\n", "elapsed time.*dates"), ("time,a\n" + rows(range(5), 9), "both have a column 'a'")],
)
def test_files_that_do_not_belong_together(files, other, message):
    with pytest.raises(InputError, match=message):
        read_log(files("time,a\n" + rows(range(5)), other))


def test_describe(read):
    summary = describe_log(read("time;a\n0;1,5\n1;\n2;1\n3;1\n10;1\n"))
    assert summary["gaps"] == [{"start": 3, "end": 10, "seconds": 7}]
    assert [summary[key] for key in ("rows", "start", "end", "span", "step", "valid")] == [5, 0, 10, 10, 1, {"a": 4}]
    assert (summary["files"][0]["separator"], summary["files"][0]["decimal"]) == (";", ",")
    assert describe_log(read("time,a\n0,1\n"))["step"] is None
