import subprocess
import sys

import pandas as pd
import pytest

from romassim.core.errors import InputError
from romassim.io.logs import find_column, read_log
from romassim.io.tables import write_csv

COLUMNS = ["T1", "t1", "T10 (°C)", "Température", "thermistor_0/C", "Temp, °F (S/N: 1)", "x (left)", "x (right)"]


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        ("t1", "t1"),
        ("t10", "T10 (°C)"),
        ("T10(℃)", "T10 (°C)"),
        ("T10 [K]", "T10 (°C)"),
        (" TEMPE\u0301RATURE ", "Température"),
        ("Thermistor 0", "thermistor_0/C"),
        ("temp", "Temp, °F (S/N: 1)"),
    ],
)
def test_columns_are_found(wanted, found):
    assert find_column(COLUMNS, wanted) == found


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ("x", "several.*left.*right"),
        ("x (top)", "no column"),
        ("thermistor_1/C", "Did you mean 'thermistor_0/C'.*'T1'"),
    ],
)
def test_columns_are_not_guessed(wanted, message):
    with pytest.raises(InputError, match=message):
        find_column(COLUMNS, wanted)


@pytest.mark.parametrize(
    ("name", "code_page"), [("Температура", "cp1251"), ("Čidlo", "cp1250"), ("温度", "cp932"), ("Fühler", "utf-8")]
)
def test_a_name_from_a_wrong_code_page_is_found(name, code_page):
    garbled = name.encode(code_page).decode("cp1252", "replace")
    assert find_column(["Давление", f"{name} (°C)"], garbled) == f"{name} (°C)"
    assert find_column(["other", garbled], name) == garbled


def test_a_garbled_name_that_fits_nothing_is_blamed_on_the_encoding():
    with pytest.raises(InputError, match="encoding"):
        find_column(["Давление"], "Òåìïåðàòóðà")


def test_names_that_were_made_safe_for_a_spreadsheet_are_found(tmp_path):
    names = ["=1+1", "@top", "+a", "-2+3", "-5cm", "=1"]
    write_csv(pd.DataFrame([range(6)], pd.Index([0.0], name="time"), names), tmp_path / "log.csv")
    log = read_log(tmp_path / "log.csv")
    assert [log[find_column(log.columns, name)].item() for name in names] == list(range(6))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seperator": ";"}, "Did you mean 'separator'"),
        ({"separator": "::"}, "separator"),
        ({"separator": ",", "decimal": ";"}, "decimal"),
        ({"encoding": "klingon"}, "encoding"),
        ({"time_zone": "Mars/Olympus"}, "time_zone"),
        ({"time_column": "tiem"}, "time_column.*Did you mean 'time'"),
        ({"time_column": 3}, "time_column"),
        ({"date_format": "%Q"}, "date_format"),
        ({"date_format": "%d/%m/%Y"}, "date_format"),
        ({"header_line": 9}, "header_line"),
        ({"column_names": ["time"]}, "column_names"),
    ],
)
def test_wrong_settings(read, settings, message):
    with pytest.raises(InputError, match=message):
        read("time,a\n0,1\n1,2\n", **settings)


def test_settings_load_without_pandas():
    script = "import sys; from romassim.case.log import LogSettings; print('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
