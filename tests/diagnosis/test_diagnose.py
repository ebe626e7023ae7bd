"""`diagnose` on twins of one bar."""

import numpy as np
import pytest
from planted import BAR, bar, bar_log, bar_model, heater, misfit_of, named
from scipy.signal import lfilter

import romassim as ra


def spoilt(column, change, **tables):
    log = bar_log(**tables).copy()
    log[column] = change(log[column])
    return log


def delayed_log():
    """The power has no corners, since a log could not tell where they lie between its rows."""

    def power(t):
        return np.sin(np.maximum(t - 20, 0) / 80) ** 2

    log = ra.simulate(bar().updated(time={"step": 2.5}), {"k": 66}, {"P": lambda t: power(t - 7)}).log.iloc[::2]
    return log.assign(P=power(log.index))


def with_slow_noise(values):
    return values + 0.12 * lfilter([0.8], [1, -0.6], np.random.default_rng(1).normal(size=len(values)))


SPOT = {"source": "8e4 * exp(-(x - 0.072)**2 / 0.01**2)"}
JOINT = {"joint": {"between": ["front", "back"], "resistance": 1.5e-4}}
HEATER = {"heater": {"capacity": 1.5e4, "touches": {"xmin": 1e6}}}
# By kind: where it is, its size, and its log.
PLANTED = {
    "offset": ("b", 0.4, lambda: spoilt("b", lambda values: values + 0.4)),
    "gain": ("a", 1.03, lambda: spoilt("a", lambda values: values * 1.03)),
    "position": ("b", -0.005, lambda: bar_log(sensors={"b": {"at": [0.03]}})),
    "lag": ("c", 15, lambda: bar_log(sensors={"c": {"time_constant": 15}})),
    "delay": ("P", 7, delayed_log),
    "scale": ("P", 1.15, lambda: spoilt("P", lambda values: values / 1.15)),
    "start": (None, -1, lambda: bar_log(initial={"mean": 19})),
    "loss": ("front", 3000, lambda: bar_log(materials={"front": {"loss": 3000, "ambient": 20}})),
    "ambient": ("xmax", 0.008, lambda: bar_log(boundaries={"xmax": {"ambient": "20 + 0.008 * t"}})),
    "capacity": ("xmin", 1.5e4, lambda: bar_log(lumps=HEATER)),
    "contact": ("front", 1.5e-4, lambda: bar_log(contacts=JOINT)),
    "nonlinear": ("front", 0.015, lambda: bar_log(materials={"front": {"conductivity": "k * (0.595 + 0.015 * T)"}})),
    "source": (None, 8e4 * 0.01 * np.pi**0.5, lambda: bar_log(materials={"front": SPOT, "back": SPOT})),
    "value": ("back", 2.5e6, lambda: bar_log(materials={"back": {"heat_capacity": 2.5e6}})),
    "noise": ("c", -5 / np.log(0.6), lambda: spoilt("c", with_slow_noise)),
}
QUICK = ("lag", "delay", "contact")


def kinds():
    return [kind if kind in QUICK else pytest.param(kind, marks=pytest.mark.slow) for kind in PLANTED]


@pytest.mark.parametrize("kind", kinds())
def test_a_planted_cause_is_first_with_its_size_and_its_appended_change_ends_the_misfit(kind):
    where, size, log_of = PLANTED[kind]
    log = log_of()
    causes = ra.diagnose(bar_model(), log, jobs=1)
    first = causes.iloc[0]
    assert named(causes) == [(kind, where)]
    assert first["confirmed"] and first["plausible"] and first["explains"] > 0.95
    # A hundred readings give a correlation time to about a quarter.
    origin = {"gain": 1, "scale": 1, "value": 2e6}.get(kind, 0)
    assert first["size"] - origin == pytest.approx(size - origin, rel=0.5 if kind == "noise" else 0.12)
    mended = ra.fit(bar(first["change"]), log, jobs=1)
    assert not mended.warnings
    assert mended.parameters["k"]["estimate"] == pytest.approx(first["moves"]["k"]["after"], rel=0.005)


def test_a_right_model_gets_no_cause():
    causes = ra.diagnose(bar_model(), bar_log(), jobs=1)
    assert causes.empty and {"kind", "where", "size", "explains", "change"} <= set(causes)
    assert "no misfit" in causes.attrs["notes"][0]


def test_a_second_cause_is_found_and_each_change_removes_the_share_that_it_promised():
    log = spoilt("d", lambda values: values - 0.3, sensors={"a": {"time_constant": 10}})
    causes = ra.diagnose(bar_model(), log, jobs=1)
    leaders = causes.groupby("step").head(1)
    assert named(leaders, 3) == [("lag", "a"), ("offset", "d")]
    first, second = leaders["change"]
    whole, *left = (misfit_of(ra.fit(each, log, jobs=1)) for each in (bar_model(), bar(first), bar(first + second)))
    assert 1 - np.array(left) / whole == pytest.approx(leaders["explains"].cumsum().to_numpy(), abs=0.02)
    assert any("Together" in note for note in causes.attrs["notes"])


@pytest.mark.slow
def test_a_fault_that_is_found_again_can_be_appended_again():
    first = ra.diagnose(bar_model(), spoilt("b", lambda values: values + 0.4), jobs=1)["change"][0]
    timid = first.replace("offset_std = 0.", "offset_std = 0.0000")
    again = ra.diagnose(bar(timid), spoilt("b", lambda values: values + 0.4), jobs=1)["change"][0]
    assert bar(timid + again).sensors["b"].offset_std == pytest.approx(0.8, rel=0.1)


@pytest.mark.slow
def test_an_offset_and_a_gain_are_alike_where_the_temperature_hardly_changes():
    case = bar().updated(initial={"mean": 300}, boundaries={"xmax": {"ambient": 300}})
    log = ra.simulate(case, {"k": 66}, {"P": heater}).log
    causes = ra.diagnose(case, log.assign(c=log["c"] + 0.5), jobs=1)
    assert set(named(causes[causes["alike"]], 5)) == {("offset", "c"), ("gain", "c")}
    assert any("cannot tell" in note for note in causes.attrs["notes"])


def test_a_size_far_beyond_a_usual_one_is_not_plausible():
    causes = ra.diagnose(bar_model(), spoilt("c", lambda values: values + 6), jobs=1)
    assert named(causes) == [("offset", "c")] and not causes["plausible"][0]
    assert any("not plausible" in note for note in causes.attrs["notes"])


def test_nothing_on_the_list_explains_a_ripple_and_it_is_not_taken_for_noise():
    causes = ra.diagnose(bar_model(), spoilt("b", lambda values: values + 0.3 * np.sin(values.index / 8)), jobs=1)
    assert "Nothing on the list explains" in causes.attrs["notes"][0]
    assert "noise" not in set(causes["kind"])


def test_an_understated_white_noise_is_a_cause():
    causes = ra.diagnose(bar_model(), bar_log(sensors={"d": {"noise": 0.1}}), jobs=1)
    assert named(causes) == [("noise", "d")]
    assert causes["size"][0] == pytest.approx(0.1, rel=0.2) and "noise_time" not in causes["change"][0]


def test_several_logs_share_one_cause():
    logs = [bar_log(seed, period, contacts=JOINT) for seed, period in ((1, 150), (2, 400))]
    causes = ra.diagnose(bar_model(), logs, jobs=1)
    assert named(causes) == [("contact", "front")]
    assert causes["size"][0] == pytest.approx(1.5e-4, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        {"inputs": {"P": {"noise": 0.01}}},
        {"inputs": {"P": {"between": "hold"}}},
        {"assimilation": {"model_noise": 0.002}},
        {"assimilation": {"exclude": [[200, 260]]}, "sensors": {"d": {"hold_out": True}}},
        {"sensors": {name: {"noise_time": 8, "offset_std": 0.2} for name in "abcd"}},
        {"initial": {"std": 0.5}, "sensors": {"c": {"position_std": 0.001, "gain_std": 0.005}}},
        {"boundaries": {"xmax": {"emissivity": 0.9}}},
        {"parameters": {"k": {"drift": 1e-4}}},
    ],
    ids=lambda tables: "-".join(tables),
)
def test_a_cause_is_found_beside_what_the_case_declares(tables):
    case = bar().updated(**tables)
    log = ra.simulate(case.updated(boundaries={"xmin": {"capacity": 3e4}}), {"k": 66}, {"P": heater}).log
    causes = ra.diagnose(case, log, jobs=1)
    assert named(causes) == [("capacity", "xmin")] and set(causes["step"]) == {1}
    assert causes["size"][0] == pytest.approx(3e4, rel=0.1)


@pytest.mark.slow
def test_gaps_and_an_unstated_noise_do_not_hide_a_cause():
    log = bar_log(sensors={"c": {"time_constant": 15}}).copy()
    log.iloc[30:34], log.iloc[::7, 1] = np.nan, np.nan
    causes = ra.diagnose(bar().updated(sensors={name: {"noise": None} for name in "abcd"}), log, jobs=1)
    assert named(causes) == [("lag", "c")]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["value", "source", "nonlinear"])
def test_a_change_leaves_the_units_of_a_table_as_they_were(kind, tmp_path):
    (tmp_path / "k.csv").write_text("T (K),k (mW/m/K)\n250,120000\n400,120000\n")
    (tmp_path / "q.csv").write_text("time (min),q (kW/m³)\n0,0\n10,60\n")
    tables = """
    [tables]
    k_back = { file = "k.csv" }
    q = { file = "q.csv" }
    """
    text = BAR.replace("conductivity = 120,", 'conductivity = "k_back(T)", source = "q(t)",') + tables
    (path := tmp_path / "bar.toml").write_text(text, encoding="utf-8")
    case = ra.load_case(path)
    key, value = {
        "value": ("source", "1.5 * q(t)"),
        "source": ("source", f"q(t) + {SPOT['source']}"),
        "nonlinear": ("conductivity", "120 * (0.5 + 0.02 * T)"),
    }[kind]
    log = ra.simulate(case.updated(materials={"back": {key: value}}), {"k": 66}, {"P": heater}).log
    change = ra.diagnose(case, log, jobs=1).query("kind == @kind")["change"].iloc[0]
    path.write_text(text + change, encoding="utf-8")
    assert ra.load_case(path).tables == case.tables


def test_what_is_no_model_is_refused():
    with pytest.raises(ra.InputError, match="diagnose needs a model"):
        ra.diagnose("case.toml", bar_log())
