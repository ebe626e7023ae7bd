import numpy as np
import pytest

from romassim.core.errors import InputError


def column(cells, name="a", separator=";"):
    return f"time{separator}{name}\n" + "".join(f"{row}{separator}{cell}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    "marker", ["-9999", "-9999.0", "-11111", "+9.9E+37", "-9.9e37", "-999", "9999", "-127", "INF", "OPEN", "---", "?x"]
)
def test_markers_become_missing_and_are_reported(read, marker):
    log = read(column([20.5, marker, 21.5]))
    np.testing.assert_equal(log["a"].to_numpy(), [20.5, np.nan, 21.5])
    assert "became missing" in log.attrs["notes"][0]


@pytest.mark.parametrize("values", [[-990, -999.5, -1003], [9999, 9998, 10_001], [-900, -999, -1100], [998, 999.9]])
def test_real_values_near_a_marker_stay(read, values):
    assert read(column(values))["a"].tolist() == values


def test_settings_decide_what_is_missing(read):
    log = read(column([-9999, -200, 85, 1]), missing=[-200, "85"], not_missing=-9999)
    np.testing.assert_equal(log["a"].to_numpy(), [-9999, np.nan, np.nan, 1])


def test_a_dead_sensor_keeps_its_column(read):
    assert read("time,a,b,c,d\n0,1,,NAN,OPEN\n1,2,,NAN,OPEN\n").count().to_dict() == {"a": 2, "b": 0, "c": 0, "d": 0}


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "999,5"], [1234.5, 999.5]),
        (["1,234.5", "1,235"], [1234.5, 1235]),
        (["1.234", "999,5"], [1234, 999.5]),
        (["1\u202f234,5", "1'235,5"], [1234.5, 1235.5]),
        (["20,125", "20,250"], [20.125, 20.25]),
        (["−1,5", "1,5E-3"], [-1.5, 0.0015]),
        (["(1.5)", "2.5-", "２０．５"], [-1.5, -2.5, 20.5]),
        (["20.5 °C", "212 °F"], [20.5, 100]),
        (["20"] * 300 + ["20,125"], [20] * 300 + [20.125]),
    ],
)
def test_spellings_of_numbers(read, cells, values):
    assert read(column(cells))["a"].tolist() == values


def test_thousands_or_decimals(read):
    text = column(["999", "1,001"], separator="\t")
    with pytest.raises(InputError, match=r"1\.001 or 1001.*\[log\] decimal"):
        read(text)
    assert read(text, decimal=".")["a"].tolist() == [999, 1001]
    with pytest.raises(InputError, match=r"\[log\] decimal"):
        read(column(["20,5"]), decimal=".")


def test_a_point_among_decimal_commas_is_not_guessed(read):
    with pytest.raises(InputError, match=r"\[log\] decimal"):
        read("time;a;b\n0;20,5;1.250\n1;20,6;1.251\n")


@pytest.mark.parametrize(
    ("name", "celsius"),
    [
        *((name, 100) for name in ("T (°F)", "T [F]", "T/F", "T degF", "T, ℉", "temp_f", "TempF", "T Fahrenheit")),
        *((name, 100) for name in ("T (Â°F)", "T ºF", "Temp, °F (S/N: 1)", "T1 (deg. F)", "Type K (°F)")),
        *((name, -61.15) for name in ("T (K)", "T/K", "T_K", "T in K", "Kelvin", "T [°K]")),
        *((name, 212) for name in ("Type K", "TC_K", "probe_F", "k (W/m/K)", "h [W/K]", "c (J/(kg K))", "dT (K)")),
        *((name, 212) for name in ("TC (K) (°C)", "rate (K/s)", "k (W/m °F)", "T (type K)")),
    ],
)
def test_temperature_units(read, name, celsius):
    log = read(column([212], name))
    assert log.iloc[0, 0] == pytest.approx(celsius)
    assert celsius == 212 or "to °C" in log.attrs["notes"][0]


def test_lettered_positions_are_not_units(read):
    assert read("time,T_E,T_F\n0,50,50\n").iloc[0].tolist() == [50, 50]


def test_a_column_of_units(read):
    log = read("Part: DS1922L\n\nDate/Time,Unit,Value\n1/31/24 1:00:01 PM,F,212\n1/31/24 1:10:01 PM,F,32\n")
    assert log["Value"].tolist() == [100, 0]


def test_units_above_the_header(read):
    assert read("Y_Unit_Label\t°F\tK\nX_Value\ta\tb\n0\t212\t273.15\n").iloc[0].tolist() == [100, 0]
    assert "[log] units" in read("Scale: Fahrenheit\ntime,a\n0,212\n").attrs["notes"][-1]


def test_a_unit_after_an_unquoted_comma(read):
    assert read("time,Temp, °F,RH, %\n0,212,50\n").iloc[0].to_dict() == {"Temp, °F": 100, "RH, %": 50}


def test_settings_decide_the_units(read):
    assert read("time,a,b (K)\n0,212,5\n", units={"A": "°F", "b": "C"}).iloc[0].tolist() == [100, 5]
    with pytest.raises(InputError, match=r"\[log\] units.*no column 'c'"):
        read("time,a\n0,212\n", units={"c": "F"})
