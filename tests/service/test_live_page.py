"""The live page in a real browser. These tests skip without Playwright, or without `chromium` on the PATH."""

import pandas as pd
import pytest
from report.test_browser import browser, playwright  # noqa: F401
from service import plant

import romassim as ra

pytestmark = pytest.mark.slow
expect = playwright.expect
expect.set_options(timeout=30_000)


@pytest.fixture
def page(browser):  # noqa: F811
    with browser.new_context(http_credentials={"username": "", "password": "a-secret-of-the-tests"}) as context:
        yield context.new_page()


def test_the_page_follows_the_service(page, monkeypatch):
    monkeypatch.setenv("ROMASSIM_TOKEN", "a-secret-of-the-tests")
    messages, requests, log = [], [], plant.log()
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda message: messages.append(message))
    page.on("request", lambda request: requests.append(request.url))
    with plant.serving() as service:
        page.goto(service.url)
        expect(page.locator("#status")).to_have_text("Waiting for readings")
        service.feed(log.iloc[:20])
        expect(page.locator("#when")).to_contain_text("19 s ·")
        expect(page.locator("#field img")).to_be_visible()
        first_picture = page.locator("#field img").screenshot()

        service.feed(log.iloc[20:])
        service.board.tell(f"A note on {plant.ODD}")
        expect(page.locator("details li")).to_have_text([f"A note on {plant.ODD}"])
        expect(page.locator("#counts")).to_contain_text("60 cycles")
        expect(page.locator("#watch .label")).to_have_text([plant.ODD, "peak"])
        expect(page.locator("#watch .pill")).to_have_text(["within its limit"] * 2)
        expect(page.locator("#warnings")).to_contain_text(f"1 of s{plant.ODD} (spike)")
        expect(page.locator("#sensors circle.aside")).to_have_count(1)
        shown = float(page.locator("#parameters .value").inner_text().split()[0])
        assert shown == pytest.approx(service.board.latest.line["parameters"]["kappa"]["estimate"], abs=0.1)
        plant.local.eventually(lambda: page.locator("#field img").screenshot() != first_picture)
        assert page.locator("script").count() == 1

        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert messages == []
    assert [url for url in requests if not url.removeprefix("blob:").startswith(service.url)] == []
    expect(page.locator("#status")).to_have_text("No answer from the service")


def test_a_network_with_dates_and_a_passed_limit(page):
    case = ra.Case.from_dict(
        {
            "time": {"step": 1, "end": 20},
            "parameters": {"G": {"median": 2, "log_std": 0.2}},
            "lumps": {"core": {"capacity": 10, "source": 20, "loss": "G", "ambient": 20}},
            "initial": {"mean": 20},
            "sensors": {"probe": {"lump": "core", "noise": 0.05}},
            "outputs": {"R": {"value": "1 / G", "unit": "K/W"}},
            "watch": {"core": {"mean": "core", "above": 25}},
        }
    )
    log = ra.simulate(case).log
    with plant.serving(ra.build(case, jobs=1)) as service:
        service.feed(log.set_axis(pd.date_range("2024-05-06 07:00", periods=len(log), freq="s", tz="Europe/Oslo")))
        page.goto(service.url)
        expect(page.locator("#watch .pill")).to_have_text("past its limit")
        expect(page.locator("#when")).to_contain_text("2024-05-06 07:00:20")
        expect(page.locator("#lumps .label")).to_have_text("core")
        expect(page.locator("#outputs .value")).to_contain_text("K/W")
        expect(page.locator("#warnings")).to_contain_text("raise no warning")
        expect(page.locator("#field")).to_be_hidden()
