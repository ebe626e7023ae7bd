"""The pages in a real browser. These tests skip without Playwright, or without `chromium` on the PATH."""

import io
import shutil

import numpy as np
import pytest
from PIL import Image
from report import subjects

import romassim as ra
from romassim.report.style import HEAT

playwright = pytest.importorskip("playwright.sync_api")
QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=[f"--disable-{name}" for name in QUIET])


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a subject's report, and afterwards checks that it raised no message and fetched nothing."""
    page, path, messages, requests = browser.new_page(offline=True), tmp_path / "report.html", [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda message: messages.append(message))
    page.on("request", lambda request: requests.append(request.url))

    def open_report(subject):
        ra.write_report(subject, path)
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert messages == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def pixels(element):
    element.evaluate("element => Promise.all([...document.images].map(image => image.decode()))")
    return np.asarray(Image.open(io.BytesIO(element.screenshot())).convert("RGB"), int)


@pytest.mark.parametrize("dim", [1, 3])
def test_the_slider_changes_the_picture(dim, visit):
    page = visit(subjects.run(dim))
    picture, label = page.locator(".player figure").first, page.locator("output")
    last = pixels(picture)
    assert label.inner_text().startswith("t = 200 s")
    page.locator("input[type=range]").press("Home")
    assert label.inner_text() == "t = 0 s · 20.00 to 20.00 °C"
    assert (np.abs(pixels(picture) - last).max(axis=2) > 30).mean() > 0.003
    page.get_by_role("button", name="Play").click()
    playwright.expect(label).not_to_contain_text("t = 0 s")


def test_the_colours_on_screen_are_those_of_the_field(visit):
    run = subjects.odd_run()
    page = visit(run)
    page.locator("input[type=range]").fill("10")
    assert page.locator("output").inner_text().startswith("2024-05-06 07:01:40")
    figure, means = page.locator(".player figure").first, ra.field(run, run["time"].values)["mean"]
    for fixed, span in ((False, means[10]), (True, means)):
        page.get_by_label("fixed temperature scale").set_checked(fixed)
        shown, low, high = pixels(figure.locator("img")), float(span.min()), float(span.max())
        for x, y in [(0.07, 0.012), (0.07, 0.045), (0.03, 0.04)]:
            expected = HEAT((ra.virtual_sensors(run, [x, y])["mean"][10].item() - low) / (high - low), bytes=True)
            found = shown[int((1 - y / 0.05) * len(shown)), int(x / 0.1 * shown.shape[1])]
            assert np.abs(found - expected[:3]).max() < 10
        top = figure.locator(".ticks span").last
        share = float(top.evaluate("tick => parseFloat(tick.style.bottom)")) / 100
        assert float(top.text_content()) == pytest.approx(low + share * (high - low), abs=0.1)
    assert page.locator("h1").inner_text() == subjects.ODD_NAMES[0]


def test_the_comparison_has_one_slider_for_all_its_maps(visit):
    page = visit(ra.compare(subjects.model(2), ["pbdw"], repeats=1, jobs=1))
    sources = "images => images.map(image => image.src)"
    before = page.locator(".player img").evaluate_all(sources)
    page.locator("input[type=range]").fill("5")
    after = page.locator(".player img").evaluate_all(sources)
    assert [old != new for old, new in zip(before, after, strict=True)] == [True] * 3
