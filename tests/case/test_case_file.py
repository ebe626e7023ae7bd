import pytest
from heat_cases import CASES, rod

import romassim as ra

TEXT = (CASES / "brass-rod.toml").read_text(encoding="utf-8").replace("thermistor_1/C", "T1 °C")


def load(tmp_path, text):
    path = tmp_path / "case.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return ra.load_case(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_gives_the_same_case(tmp_path, encoding, line_end):
    assert load(tmp_path, TEXT.replace("\n", line_end).encode(encoding)) == load(tmp_path, TEXT)


def test_a_stray_byte_and_pasted_spaces_change_nothing(tmp_path):
    assert load(tmp_path, b"# 20 \xb0C\n" + TEXT.replace(" = ", "\xa0=\xa0").encode()) == load(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "conductivity =",
            "conductivty =",
            r"\[materials.brass\] unknown key 'conductivty'. Did you mean 'conductivity'",
        ),
        ("[initial]", "[intial]", "unknown key 'intial'. Did you mean 'initial'"),
        ("hold_out", "holdout", r"\[sensors.t1\] unknown key 'holdout'. Did you mean 'hold_out'"),
        ("log_std", "sigma", r"\[parameters.kappa\] unknown key 'sigma'"),
        ("log_std", "std", "A prior is"),
        ('= "kappa"', "= -5", r"\[materials.brass\] conductivity: must be positive, but is -5"),
        ('= "kappa"', '= "kapa"', "'kapa' is not among.*Did you mean 'kappa'"),
        ('= "kappa"', "= 100", "no value uses 'kappa'"),
        ('= "kappa"', "= true", "must be a number or an expression"),
        ('= "kappa"', "= nan", "must be a finite number"),
        ('= "kappa"', "= kappa", "not valid TOML.*quotes"),
        ('= "kappa"', "= “kappa”", "straight quotes"),
        ('= "kappa"', "= \"__import__('os').getcwd()\"", "conductivity: The expression .* is not allowed"),
        ("step = 0.1", "step = 0,1", "decimals with a point"),
        ("step = 0.1", 'step = "0.1"', r"\[time\] step: must be a number"),
        ("step = 0.1", "step = 1e-9", "over the limit"),
        ("end = 120", "", r"\[time\] needs the key 'end'"),
        ("heat_capacity = 3.167e6", "", "needs a heat_capacity"),
        ("cells = [76]", "cells = [76, 3]", "one number for each"),
        ("cells = [76]", "cells = [0]", "cells: must be greater than 0"),
        ("[[0.003, 0.041]]", "[[0.041, 0.003]]", "low < high"),
        ('temperature = "driven_end"', 'temperature = "driven_end"\nflux = 1', "either a temperature"),
        ('temperature = "driven_end"', 'htc = "driven_end"', "htc and ambient go together"),
        ('temperature = "driven_end"', 'temperature = "driven_end + T"', "'T' is not among"),
        ("noise = 0.02 }", "noise = -1 }", "noise: must be greater than or equal to 0"),
        ("thermistor_5/C", "thermistor_2/C", "same column"),
        ("kappa", "t", "'t' cannot name a parameter"),
        ('"gaussian"', '"gauss"', "'gaussian', 'soar' or 'matern'"),
        ("[sensors]", "[assimilation]\nmember = 5\n[sensors]", "unknown key 'member'. Did you mean 'members'"),
        ("[sensors]", "[assimilation]\nmembers = 1\n[sensors]", "members must be"),
        ("[sensors]", '[assimilation]\nmethod = "etfk"\n[sensors]', "Did you mean 'etkf'"),
        ("[sensors]", '[log]\nseperator = ";"\n[sensors]', "Did you mean 'separator'"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, message):
    assert old in TEXT
    with pytest.raises(ra.InputError, match=message):
        load(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "is missing"), (b"\x89HDF\r\n\x1a\n\0\0", "not text"), (b"a = " + b"[" * 5000, "nested")],
)
def test_a_file_that_is_no_case(tmp_path, content, message):
    with pytest.raises(ra.InputError, match=message):
        load(tmp_path, content)


def test_a_case_survives_its_dictionary_form():
    case = rod(
        log={"missing": [-1, "ERR"], "time_column": ["day", "clock"]}, assimilation={"method": "enkf", "members": 9}
    )
    assert ra.Case.from_dict(case.to_dict()) == case
    assert case.units == {"kappa": "W/m/K"}


def test_the_case_s_method_and_settings_are_the_default():
    model = ra.build(
        rod(assimilation={"method": "enkf", "members": 9, "model_noise": 0.1}, reduction={"validation": 1})
    )
    assert ra.Tracker(model).method == ra.EnKF(members=9)
    assert ra.Tracker(model, "etkf").method == ra.ETKF(members=9)
    assert ra.Tracker(model, "kf").system.settings.model_noise == 0.1
    with pytest.raises(ra.InputError, match="Did you mean 'model_noise'"):
        ra.Tracker(model, modelnoise=1)
