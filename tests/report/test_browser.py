"""Each report in a real browser, at the width of a desktop and of a phone."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import spatialcausal as sc

SAVED = Path(__file__).parents[1] / "interface" / "saved" / "format_1"
SCREENS = [{"width": 1280, "height": 720}, {"width": 375, "height": 667}]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not on the path")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=program, args=quiet)


def opened(browser, file, screen):
    """The page, what it asked for beyond itself, and what it was refused."""
    page, requests, refusals = browser.new_page(viewport=screen, offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: refusals.append(message.text))
    page.goto(file.as_uri())
    return page, [url for url in requests if url != file.as_uri() and not url.startswith("data:")], refusals


@pytest.mark.parametrize("kind", ["border", "regression", "confounding"])
def test_a_report_fetches_nothing_and_leads_with_the_answer_and_a_failed_check(browser, kind, tmp_path):
    sc.report.write(sc.load(SAVED / f"{kind}.nc"), tmp_path)  # far too few draws, so its convergence check fails
    for screen in SCREENS:
        page, requests, refusals = opened(browser, tmp_path / "report.html", screen)
        assert not requests and not refusals
        for selector, words in ((".answer", "95% interval"), ("p.fail", "Do not trust this fit")):
            box = page.locator(selector).first.bounding_box()
            assert words in page.locator(selector).first.inner_text() and box["y"] + box["height"] < screen["height"]
        assert page.evaluate("document.documentElement.scrollWidth") <= screen["width"]
        assert min(page.evaluate("[...document.images].map(image => image.naturalWidth)")) > 500


def test_a_page_that_fetches_would_be_noticed(browser, tmp_path):
    (tmp_path / "page.html").write_text('<img src="picture.png">')
    assert opened(browser, tmp_path / "page.html", SCREENS[0])[1] == [(tmp_path / "picture.png").as_uri()]
