"""The site that `make docs` builds, opened as files in a browser that has no network."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest
from report.test_browser import browser, playwright  # noqa: F401

pytest.importorskip("myst_parser")
pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def build(source, site):
    options = ["--quiet", "--fail-on-warning", "--keep-going", "-c", ROOT / "docs", "-d", site.parent / "doctrees"]
    return subprocess.run([sys.executable, "-m", "sphinx", *options, source, site], capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    done = build(ROOT, folder := tmp_path_factory.mktemp("manual") / "site")
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def page(browser):  # noqa: F811
    """Afterwards, checks that nothing failed and that only files were asked for."""
    page, faults, requests = browser.new_page(offline=True), [], []
    page.on("pageerror", faults.append)
    page.on("requestfailed", lambda request: faults.append(request.url))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    page.close()
    assert faults == []
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []


def test_every_link_of_the_site_leads_to_a_file_and_an_anchor(site):
    texts = {path: path.read_text(encoding="utf-8") for path in site.rglob("*.html")}
    links = {
        (path.parent, link if link[0] != "#" else path.name + link)
        for path, text in texts.items()
        for link in re.findall(r'<(?:a|img|link|script) [^>]*?(?:href|src)="(?!https?:|data:)([^"]+)"', text)
    }
    broken = []
    for folder, link in links:
        name, _, anchor = unquote(link).partition("#")
        target = (folder / name.partition("?")[0]).resolve()
        if not target.is_file() or (anchor and f'id="{anchor}"' not in texts[target]):
            broken.append((folder, link))
    assert broken == []


def test_every_formula_is_drawn(site, page):
    pages = [path for path in site.rglob("*.html") if 'class="math ' in path.read_text(encoding="utf-8")]
    assert site / "docs/explanation/method.html" in pages
    for path in pages:
        page.goto(path.as_uri())
        playwright.expect(page.locator(".math mjx-container > svg")).to_have_count(page.locator(".math").count())
        assert page.locator(".math svg").first.bounding_box()["width"] > 3
        assert page.eval_on_selector_all("[data-mjx-error]", "all => all.map(each => each.dataset.mjxError)") == []


def test_search_finds_a_key_and_its_page_links_to_the_source(site, page):
    page.goto((site / "docs/index.html").as_uri())
    groups = page.locator(".sidebar-tree .caption-text").all_text_contents()
    assert groups[:4] == ["Tutorial", "How-to", "Explanation", "Reference"]
    page.locator(".sidebar-search").fill("emissivity")
    page.keyboard.press("Enter")
    playwright.expect(page.locator("ul.search a", has_text="The case file")).to_be_visible()

    page.goto((site / "docs/reference/api.html").as_uri())
    page.get_by_role("link", name="case/loading.py").click()
    playwright.expect(page.locator("article")).to_contain_text("def load_case")


def test_a_broken_link_or_anchor_and_an_unlisted_page_fail_the_build(tmp_path):
    docs = tmp_path / "source/docs"
    docs.mkdir(parents=True)
    links = "[a](page.md#no-anchor), [b](no-page.md), [c](../no-source.py), [d](#not-here), ![e](no-picture.png)"
    (docs / "index.md").write_text(f"# Manual\n\n## Group\n\n- [Page](page.md)\n\n{links}\n")
    (docs / "page.md").write_text("# Page\n")
    shutil.copy(docs / "page.md", docs / "unlisted.md")
    done = build(docs.parent, tmp_path / "site")
    assert done.returncode
    for fault in ("no-anchor", "no-page", "no-source", "not-here", "no-picture", "unlisted"):
        assert fault in done.stderr
