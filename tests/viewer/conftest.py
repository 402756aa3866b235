import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright


@pytest.fixture
def serve(launch):
    return lambda store: re.search(r"http://\S+", launch("view", store).stdout.readline())[0]


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session, since Playwright keeps an event loop running in the main thread."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("no Chromium on PATH: install it, as with apt-get install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1200, "height": 800}, bypass_csp=True) as context:
        page = context.new_page()
        page.set_default_timeout(20_000)
        expect.set_options(timeout=20_000)
        failures = []
        page.on("pageerror", lambda error: failures.append(error))
        yield page
        assert not failures
