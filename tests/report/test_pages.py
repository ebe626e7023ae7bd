import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from report import subjects

import romassim as ra
from romassim.core.text.formatting import interval
from romassim.report import views, writing

FULL_SIZE = views._PIXELS


@pytest.fixture(autouse=True)
def no_layout(monkeypatch):
    """Fitting the labels takes half the time, and only the browser's tests look at where things are."""
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda engine, figure: None)


class Page(HTMLParser):
    def __init__(self, subject, folder):
        super().__init__()
        ra.write_report(subject, path := folder / "report.html")
        self.size, self.tags, self.pieces = path.stat().st_size, [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.pieces.append(data)

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]

    @property
    def sections(self):
        return [attributes["id"] for attributes in self.all("section")]


def test_a_run_opens_with_its_answer_and_needs_no_other_file(tmp_path):
    run = subjects.run(1)
    page = Page(run, tmp_path)
    assert page.sections[:6] == ["result", "field", "parameters", "error-budget", "heat-flows", "sensors"]
    assert "innovation-tests" in page.sections
    assert "quality-control" in page.sections
    sentence = "kappa is {} W/m/K (95% interval {} to {}).".format(*interval(**ra.summary(run)["parameters"]["kappa"]))
    assert sentence in page.text
    highest = float(page.text.partition("The highest temperature is ")[2].partition(" °C")[0])
    assert highest == pytest.approx(subjects.truth(1).temperature.max(), abs=0.3)
    assert "The checks passed" in page.text
    titles = [figure["aria-label"] for figure in page.all("svg")]
    assert titles.index("check, held out") < titles.index("near")
    links = [value for _, found in page.tags for key, value in found.items() if key in ("src", "href", "xlink:href")]
    assert links and all(link.startswith(("data:", "#")) for link in links)


@pytest.mark.slow
def test_failed_checks_come_with_a_remedy(tmp_path):
    log = subjects.truth(1).log.reindex(np.arange(0, 200.0, 2)).interpolate()
    log += np.random.default_rng(0).normal([1, 0, 0], 0.15, log.shape)
    run = ra.assimilate(subjects.model(1), log, ra.ETKF(members=16), quality_control=False, jobs=1)
    page, warnings = Page(run, tmp_path), ra.summary(run)["warnings"]
    assert "The checks passed" not in page.text
    assert all(warning in page.pieces for warning in warnings)
    assert page.pieces.count("What to do: ") >= sum("innovations" in warning for warning in warnings) > 0


def test_a_held_out_sensor_that_is_far_off_fails_the_checks(tmp_path):
    log = subjects.truth(1, steady=True).log
    page = Page(ra.assimilate(subjects.model(1, steady=True), log.assign(check=log["check"] + 5)), tmp_path)
    assert "The checks passed" not in page.text
    assert "readings of 'check' lie well outside their band. What to do" in page.text


@pytest.mark.parametrize("dim", [1, 2])
def test_a_steady_run_has_a_field_but_no_slider(dim, tmp_path):
    page = Page(subjects.run(dim, steady=True, full_order=dim == 2), tmp_path)
    assert len(page.all("img")) == dim
    assert not page.all("input")
    assert "Residuals" in page.pieces


def test_a_system_has_a_state_and_no_temperatures(tmp_path):
    page = Page(subjects.system_run(6), tmp_path)
    assert page.sections[:3] == ["result", "state", "sensors"]
    assert "°C" not in page.text


def test_a_model_without_a_mesh_or_parameters(tmp_path):
    stiffness = 2 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1)
    matrices = {"stiffness": stiffness, "mass": np.eye(12), "load": np.ones(12), "initial_root": np.eye(12)[:3]}
    model = ra.build_from_matrices(**matrices, time={"step": 1, "end": 10}, sensors=np.eye(12)[:1], noise=0.1, jobs=1)
    assert Page(model, tmp_path).sections == ["result", "basis", "sensors"]
    page = Page(ra.assimilate(model, ra.simulate(model).log, ra.KalmanFilter()), tmp_path)
    assert "unknown" in page.pieces
    assert "parameters" not in page.sections


@pytest.mark.slow
def test_a_long_noisy_log_makes_a_small_page(tmp_path, monkeypatch):
    monkeypatch.setattr(views, "_PIXELS", FULL_SIZE)
    short, count, rng = subjects.run(2), 30_000, np.random.default_rng(0)
    run = short.isel(time=rng.integers(21, size=count), sensor=np.arange(15) % 3, frame=[0])
    run = run.assign_coords(time=np.arange(count, dtype=float), sensor=[f"t{k}" for k in range(15)])
    run["sensor_observed"] += rng.standard_t(3, (count, 15))
    run["sensor_flag"] += rng.uniform(size=(count, 15)) < 0.02
    page = Page(run, tmp_path)
    assert page.size < 5e6
    assert "12 of 15 are drawn" in page.text


@pytest.mark.parametrize("subject", [subjects.odd_run, subjects.odd_model])
def test_names_stay_text(subject, tmp_path):
    page = Page(subject(), tmp_path)
    assert len(page.all("script")) == 1
    assert not page.all("b") and not any("onerror" in attributes for _, attributes in page.tags)
    # Once in a table and at least once in a figure, which cuts long names short.
    for name in subjects.ODD_NAMES:
        assert name in page.pieces
        assert sum(name[:25] in piece for piece in page.pieces) >= 2
    assert "<b>$^$" in page.pieces


def test_a_greedy_model_shows_its_history(tmp_path):
    model = ra.build(subjects.case(1, steady=True).updated(reduction={"method": "greedy", "training": 8}), jobs=1)
    page = Page(model, tmp_path)
    assert {"Greedy history", "Error bound", "Reduction error beside noise", "core"} <= set(page.pieces)
    assert "Singular values" not in page.pieces


@pytest.mark.parametrize(("dim", "steady"), [(1, False), (1, True), (3, True)])
@pytest.mark.slow
def test_a_comparison_shows_every_method(dim, steady, tmp_path):
    comparison = ra.compare(subjects.model(dim, steady), {"_a$": "etkf", "<b>": "enkf"}, repeats=2, members=16, jobs=1)
    page = Page(comparison, tmp_path)
    assert {"fields", "parameters", "rank-histograms"} <= set(page.sections)
    assert {"_a$", "<b>", f"{comparison.table['rmse']['<b>']:.3g}"} <= set(page.pieces)
    assert f"{comparison.truth.parameters['kappa']:.5g}" in page.pieces


@pytest.mark.parametrize("dim", [1, 2])
def test_pictures_that_are_compared_share_their_scale(dim, tmp_path, monkeypatch):
    methods = {"good": ra.ETKF(members=16), "poor": ra.EnKF(members=2)}
    comparison, drawn, save = ra.compare(subjects.model(dim), methods, repeats=1, jobs=1), {}, Figure.savefig

    def recording(figure, *arguments, **options):
        ax = figure.axes[0]
        limits = ax.images[0].get_clim() if ax.images else ax.get_ylim()
        drawn[ax.get_title("left"), ax.get_xlabel() == "rank of the truth"] = limits
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", recording)
    Page(comparison, tmp_path)
    assert comparison.table["rmse"]["poor"] != comparison.table["rmse"]["good"]
    assert drawn["good", False] == drawn["poor", False] == drawn["Truth", False]
    assert drawn["good − truth", False] == drawn["poor − truth", False]
    assert drawn["good", True] == drawn["poor", True]


def test_a_toy_comparison_and_failed_methods(tmp_path):
    comparison = ra.compare(replace(ra.toy("lorenz63"), cycles=40, burn_in=1), ["etkf", "enkf"], repeats=1, jobs=1)
    assert "states" in Page(comparison, tmp_path).sections
    scores = comparison.scores.copy(deep=True)
    scores["rmse"][:], scores["failed"][:], scores["rank_histogram"][:] = np.inf, 1, np.nan
    page = Page(ra.Comparison(scores, {}, comparison.truth), tmp_path)
    assert "No method finished" in page.text
    assert page.sections == ["result", "rank-histograms"]


@pytest.mark.slow
def test_writing_leaves_pyplot_and_the_style_alone(tmp_path):
    ra.save_run(subjects.system_run(cycles=1), tmp_path / "run.nc")
    script = """
import sys, matplotlib, romassim as ra
matplotlib.rcParams.update({"text.usetex": True, "font.size": 30})
before = list(dict.items(matplotlib.rcParams))  # asking for the backend by name would import pyplot
ra.report.write_report(ra.load_run("run.nc"), "report.html")
print("matplotlib.pyplot" in sys.modules, list(dict.items(matplotlib.rcParams)) == before)
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (result.stdout, result.stderr) == ("False True\n", "")


def test_a_failure_leaves_the_earlier_page(tmp_path, monkeypatch):
    (path := tmp_path / "report.html").write_text("earlier")
    with pytest.raises(ra.InputError, match="needs a run, a model or a comparison"):
        ra.write_report(subjects.truth(1).to_dataset(), path)
    monkeypatch.setattr(writing, "run_page", lambda *_: "half a page \ud800")
    with pytest.raises(UnicodeError):
        ra.write_report(subjects.run(1), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
