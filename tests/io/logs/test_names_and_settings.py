import subprocess
import sys

import pytest

from romassim.core.errors import InputError
from romassim.io.logs import find_column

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
