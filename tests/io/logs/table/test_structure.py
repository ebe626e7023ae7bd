import gzip
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest

from romassim.core import limits
from romassim.core.errors import InputError
from romassim.io.logs import read_log

PLAIN = "time,a,b\n0,20.5,30.5\n2,21.5,31.5\n4,22.5,32.5\n"
ROWS = PLAIN.partition("\n")[2]
VALUES = [[20.5, 30.5], [21.5, 31.5], [22.5, 32.5]]
SETTINGS = "".join(f"{channel},,Temp (Type K),None,C,0.016,FALSE,1,0,C\n" for channel in range(101, 121))

SAME_TABLE = {
    "title": "Run 7, rod B\n\n" + PLAIN,
    "padded title": "Run 7,,\n,,\n" + PLAIN,
    "settings": "Rate,2\nChannels,2\nStart,2024-01-01 12:00\nTime zone,UTC\n" + PLAIN,
    "full-width settings": "Start time,Operator,Site\n12:00:00,Ann,Lab\n" + PLAIN,
    "long preamble": "".join(f"Setting {number},{number}\n" for number in range(400)) + PLAIN,
    "numbers above": "1,2,3\n" + PLAIN,
    "dated title": "2024-01-01 12:00:00,Rod B\n" + PLAIN,
    "separator hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "comments": "# made by hand\n# " + PLAIN + "# 6,1,2\n",
    "units": "time,a,b\ns,°C,°C\n" + ROWS,
    "units with a gap": "time,a,b\n,[degC],[degC]\n" + ROWS,
    "long units": "time,a,b\nseconds,Celsius,Celsius\n" + ROWS,
    "rule": "time,a,b\n----,-,-\n" + ROWS,
    "remark below header": "time,a,b\nstarting\n" + ROWS,
    "empty rows": PLAIN.replace("\n", "\n\n,,\n  \n"),
    "footer": PLAIN + "\nMean,21.5,31.5\n3 rows\nEnd of file\n",
    "repeated header": PLAIN.replace("4,", "time,a,b\n4,"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "trailing separators in rows": "time,a,b\n" + ROWS.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in PLAIN.splitlines()),
    "padding": PLAIN.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in PLAIN.splitlines()),
    "aligned": "  time     a     b\n     0  20.5  30.5\n     2  21.5  31.5\n     4  22.5  32.5\n",
    "numpy": "# time,a,b\n" + ROWS.replace(",", " "),
    "names with blanks": "Time (s) a b\n" + ROWS.replace(",", " "),
    "markdown": "| time | a | b |\n|---|---|---|\n" + "".join(f"|{row}|\n" for row in ROWS.replace(",", "|").split()),
    "remarks": 'time,a,b,note\n0,20.5,30.5,"lid\nopen, 2 cm"\n2,21.5,31.5,5" pipe\n4,22.5,32.5\n',
    "stray quote": 'time,a,b,note\n0,20.5,30.5,"lid\n2,21.5,31.5,\n4,22.5,32.5,shut"\n',
    "unquoted remark": "time,a,b,note\n0,20.5,30.5,ok\n2,21.5,31.5,lid, 2\n4,22.5,32.5,ok\n",
    "quoted decimal commas": 'time,a,b\n0,"20,5","30,5"\n2,"21,5","31,5"\n4,"22,5","32,5"\n',
    "power cut": PLAIN + "6,23\0\0\0\0",
    "cut in last value": PLAIN + "6,23.5,3",
    "no last line end": PLAIN.rstrip(),
    "two header lines": "Time,a,b\n,Last (C),Last (C)\n" + ROWS,
    "serial greeting": "\x00\xff.5,30.1\nBooting v1.2\n" + PLAIN,
    "serial noise": PLAIN.replace("4,", "3,21.3,21.9,31.9\n4,"),
    "labelled": "Ready\nt=0 a=20.5 b=30.5\nt=2 a=21.5 b=31.5\nt=4 b=32.5 a=22.5\n",
    "labelled with units": "".join(f"Time: {2000 * i} ms, a: 2{i}.5 *C, b: 3{i}.5 *C\n" for i in range(3)),
    "json lines": "".join(f'{{"time": {2 * i}, "a": 2{i}.5, "b": 3{i}.5}}\n' for i in range(3)),
    "serial monitor": "".join(f"00:00:0{2 * i}.000 -> a:2{i}.5,b:3{i}.5\n" for i in range(3)),
    "serial monitor header": "00:00:00.000 -> Hello\n00:00:00.000 -> a,b\n"
    + "".join(f"00:00:0{2 * i}.000 -> 2{i}.5,3{i}.5\n" for i in range(3)),
}


@pytest.mark.parametrize("text", SAME_TABLE.values(), ids=SAME_TABLE)
def test_the_table_is_found(read, text):
    log = read(text)
    assert log.to_dict("split") == {"index": [0, 2, 4], "columns": ["a", "b"], "data": VALUES}


def test_a_damaged_first_row_is_reported(read):
    log = read("time,a\nabout 0,20.5\n1,21.5\n2,22.5\n")
    assert (log.to_dict(), "line 2" in log.attrs["notes"][0]) == ({"a": {1: 21.5, 2: 22.5}}, True)


@pytest.mark.parametrize("cell", ["", "NaN", "Open TC"])
def test_a_missing_first_reading_before_the_time(read, cell):
    log = read(f"a,b,time\n{cell},2.5,0\n1.5,2.6,1\n1.7,2.7,2\n")
    assert log["b"].tolist() == [2.5, 2.6, 2.7]


def test_units_between_blanks_are_not_shifted(read):
    assert read("time a b\ndegF K\n0 212 273.15\n").iloc[0].tolist() == [100, 0]
    with pytest.raises(InputError, match="2 units for 3 columns"):
        read("time a b\ns K\n0 212 273.15\n")


def test_a_counter_named_like_a_comment(read):
    assert list(read("\t#\ttime\ta\n\t1\t0\t20.5\n")) == ["#", "a"]


def test_a_steady_log_has_one_row(read):
    log = read("time,s01,s02\n0.0,1.5,-2.25\n")
    assert (log.index.name, log.index.dtype, log.attrs["notes"]) == ("time", float, [])
    assert log.to_dict("split") == {"index": [0], "columns": ["s01", "s02"], "data": [[1.5, -2.25]]}


@pytest.mark.parametrize("names", [["101", "102"], ["0.05", "0.1"], ["C", "K"], ["T", "F"], ["min", "max"], ["d", "h"]])
def test_names_that_look_like_something_else(read, names):
    log = read(f"A title\ntime,{','.join(names)}\n{ROWS}")
    assert log.to_dict("split") == {"index": [0, 2, 4], "columns": names, "data": VALUES}


def test_a_scanner_export_with_channel_settings(read):
    rows = "".join(f"{i + 1},10/21/2019 14:33:0{i}:250,2{i}.5,0,+9.9E+37,0\n" for i in range(3))
    log = read(f"Name:,Data\n{SETTINGS}Scan,Time,101 (C),Alarm 101,102 (C),Alarm 102\n{rows}".encode("utf-16"))
    assert log.index[0] == datetime(2019, 10, 21, 14, 33, 0, 250_000)
    assert log["101 (C)"].tolist() == [20.5, 21.5, 22.5]
    assert log["102 (C)"].isna().all()


def test_a_station_table_as_wide_as_its_title(read):
    log = read(
        '"TOA5","site","CR1000","1"\n"TIMESTAMP","RECORD","a","b"\n"TS","RN","Deg F","K"\n"","","Avg","Smp"\n'
        '"2024-01-01 23:00:00",0,212,"NAN"\n"2024-01-01 24:00:00",1,32,274.15\n'
    )
    assert log.index[1] == datetime(2024, 1, 2)
    np.testing.assert_allclose(log[["a", "b"]], [[100, np.nan], [0, 1]])


def test_an_unnamed_clock_under_a_broken_header(read):
    log = read('"","Channel 1\nLast (C)"\n"00:00:00","20.5"\n"00:00:01","21.5"\n')
    assert log.to_dict() == {"Channel 1 Last (C)": {0: 20.5, 1: 21.5}}


def test_repeated_names_stay_apart(read):
    assert list(read("time,T,T\n" + ROWS)) == ["T (column 2)", "T (column 3)"]


def test_settings_decide_the_header(read):
    assert list(read("time,x,y\nTime,a,b\n" + ROWS, header_line=1)) == ["x", "y"]
    assert list(read(ROWS, header_line=0, column_names=["t", "x", "y"])) == ["x", "y"]
    assert list(read(PLAIN.replace(",", "~"), separator="~")) == ["a", "b"]


def test_a_short_line_between_blanks_is_not_shifted(read):
    log = read("time a b\n0 20.5 30.5\n1 31.0\n2 21.5 31.5\n4 22.5 32.5\n")
    assert log.to_numpy().tolist() == VALUES
    assert "line 3" in log.attrs["notes"][0]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Température °F", code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(("Température °F", code) for code in ("cp1252", "cp850", "mac-roman")),
        ("Температура образца °F", "cp1251"),
        ("温度 °F", "cp932"),
    ],
)
def test_encodings(read, name, encoding):
    assert read(f"time;{name}\r\n0;212\r\n".encode(encoding)).to_dict() == {name: {0: 100}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,a,b\n", "No rows"),
        ("Dear reader,\nthis is a letter.\n", "No rows"),
        ("time,note\n0,on\n1,off\n", "no column of numbers"),
        (PLAIN.replace(".", ","), "decimal marks"),
        (PLAIN + "time,b,a\n6,33.5,23.5\n", "Line 5 starts another table"),
        (gzip.compress(PLAIN.encode()), "gzip"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), r"\.xls"),
        (b"PK\x03\x04 and no more", "not a sound"),
        (np.random.default_rng(0).bytes(5000), "binary"),
        ("time" + ",a" * limits.LOG_COLUMNS + "\n0" + ",1" * limits.LOG_COLUMNS, "limit is 10,000"),
        ("1," * 10**6, "10,000 columns"),
    ],
    ids=range(12),
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"log\.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize("remark", ["", "fünf"])
def test_long_files_in_each_encoding(read, encoding, remark):
    rows = "".join(f"{second},212,\r\n" for second in range(8000))
    log = read(f"time,a (°F),remark\r\n{rows}8000,212,{remark}\r\n".encode(encoding))
    assert log["a (°F)"].tolist() == [100] * 8001


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "LOG_BYTES", 10)
    with pytest.raises(InputError, match="limit is 10"):
        read(PLAIN)


def test_paths_that_are_no_files(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot be read"):
            read_log(path)


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    dated, elapsed = book.create_sheet("Dated"), book.create_sheet("Elapsed")
    dated.append(["Date", "Time", "a"])
    elapsed.append(["Elapsed", "a"])
    for hour in range(3):
        dated.append([datetime(2024, 2, 1), time(hour, 30), hour + 0.125])
        elapsed.append([timedelta(hours=20 * hour), hour])
    book.save(path := tmp_path / "log.xlsx")
    assert read_log(path)["a"].to_dict() == {datetime(2024, 2, 1, hour, 30): hour + 0.125 for hour in range(3)}
    assert read_log(path, sheet="elapsed").index.tolist() == [0, 72_000, 144_000]
    with pytest.raises(InputError, match="'Dated', 'Elapsed'"):
        read_log(path, sheet=4)


def test_a_fault_in_the_main_sheet_is_not_passed_over(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Time", "a"], *([f"00:{minute}", 20.5] for minute in range(10, 30))]:
        book.active.append(row)
    events = book.create_sheet("Events")
    events.append(["time", "code"])
    events.append([5, 1])
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match=r"time_unit.*sheet can choose among 'Events'"):
        read_log(tmp_path / "log.xlsx")
