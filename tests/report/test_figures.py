import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from report import subjects

import romassim as ra
from romassim import report
from romassim.report.thinning import envelope, extremes

OF_MODELS = {"plot_bound", "plot_layout", "plot_reduction_error", "plot_spectrum", "plot_stability"}
OF_COMPARISONS = {"plot_errors", "plot_estimates", "plot_ranks"}


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def comparison():
    return ra.compare(subjects.model(1), ["etkf", "enkf"], repeats=1, members=16, jobs=1)


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


@pytest.mark.parametrize("name", [name for name in report.__all__ if name.startswith("plot_")])
def test_every_figure_draws_on_the_given_axes_and_labels_them(name, ax, comparison):
    subject = subjects.model(2) if name in OF_MODELS else comparison if name in OF_COMPARISONS else subjects.run(1)
    subject = subjects.run_of_functions() if name in ("plot_input", "plot_map") else subject
    subject = subjects.run_of_a_network() if name in ("plot_lumps", "plot_network", "plot_watch") else subject
    assert getattr(report, name)(subject, ax=ax) is ax
    assert ax.get_title() and (name == "plot_network" or (ax.get_xlabel() and ax.get_ylabel()))  # a circuit has no axes


def test_without_axes_the_figure_belongs_to_pyplot():
    matplotlib.use("agg")
    from matplotlib import pyplot

    figure = report.plot_parameter(subjects.run(1)).figure
    assert figure is pyplot.gcf()
    pyplot.close(figure)


@pytest.mark.parametrize("quantity", ["mean", "std"])
def test_a_map_shows_what_a_virtual_sensor_reads(quantity, ax):
    run = subjects.run(2)
    pixels = report.plot_field(run, 100, quantity, ax=ax).images[0].get_array()
    expected = ra.virtual_sensors(run, [0.07, 0.01])[quantity].sel(time=100).item()
    assert pixels[len(pixels) // 5, pixels.shape[1] * 7 // 10] == pytest.approx(expected, rel=0.01)
    assert (ax.get_xlabel(), ax.get_xlim()) == ("x (mm)", (0, 0.1))
    assert ax.xaxis.get_major_formatter()(0.02) == "20"
    assert {text.get_text() for text in ax.texts} == {"near", "far", "check"}


def test_a_parameter_has_its_unit_and_its_truth(ax):
    run = subjects.run(1)
    report.plot_parameter(run, "kappa", truth=70, ax=ax)
    np.testing.assert_array_equal(line(ax, "estimate").get_ydata(), run["parameter_estimate"][:, 0])
    assert ax.get_ylabel() == "kappa (W/m/K)"
    assert ax.get_ylim()[1] > 70


def test_errors_are_those_of_the_scores(ax, comparison):
    report.plot_errors(comparison, ax)
    assert line(ax, "enkf").get_ydata().mean() == pytest.approx(comparison.table["rmse"]["enkf"])


def test_thinning_keeps_spikes():
    values = np.random.default_rng(0).normal(size=1_000_000)
    values[[1234, 777_777]], values[5000:90_000] = (50, -60), np.nan
    assert len(rows := extremes(values)) < 1000
    assert {0, 1234, 777_777, 999_999} <= set(rows)
    x, lower, upper = envelope(np.arange(len(values)), values - 1, values + 1)
    assert (np.interp(1234, x, upper), np.interp(777_777, x, lower)) == (51, -61)


def test_a_reading_that_was_set_aside_is_shown_without_setting_the_scale(ax):
    report.plot_sensor(subjects.odd_run(), "_hidden", residual=True, ax=ax)
    assert list(line(ax, "set aside").get_ydata()) == [ax.get_ylim()[1]]
    assert ax.get_ylim()[1] < 5


def test_a_gap_in_the_log_stays_blank(ax):
    run = subjects.run(1).isel(time=np.r_[:5, 18:21])
    pixels = report.plot_history(run, ax=ax).images[0].get_array()
    assert pixels.mask[:, pixels.shape[1] * 11 // 20].all()
    assert not pixels.mask[:, [0, -1]].any()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: report.plot_parameter(subjects.run(1), "kapa"), "Did you mean 'kappa'"),
        (lambda: report.plot_parameter(subjects.system_run()), "no parameter"),
        (lambda: report.plot_sensor(subjects.run(1), "t9"), "no sensor 't9'"),
        (lambda: report.plot_field(subjects.run(1), 1e6), "no field at"),
        (lambda: report.plot_field(subjects.run(1), quantity="flux"), "not 'flux'"),
        (lambda: report.plot_field(subjects.system_run()), "heat model"),
        (lambda: report.plot_history(subjects.run(2)), "needs a 1D run"),
        (lambda: report.plot_state(subjects.system_run(), 2), "components 0 to 1"),
    ],
)
def test_mistakes(draw, message):
    with pytest.raises(ra.InputError, match=message):
        draw()


@pytest.mark.parametrize(
    ("dim", "suffix", "start"), [(1, "svg", b"<?xml"), (2, "PDF", b"%PDF"), (3, "png", b"\x89PNG")]
)
def test_layout_pictures(dim, suffix, start, tmp_path):
    report.save_layout(subjects.model(dim), path := tmp_path / f"layout.{suffix}")
    assert path.read_bytes().startswith(start)
    with pytest.raises(ra.InputError, match=r"\.png, \.svg or \.pdf"):
        report.save_layout(subjects.model(dim), tmp_path / "layout.doc")
    assert list(tmp_path.iterdir()) == [path]
