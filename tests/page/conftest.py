"""Debian's chromium, against a real server on loopback."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.topologies import installed

_PATIENCE_MS = 60_000
_DESKTOP = {"width": 1120, "height": 640}


# Not for the session: while Playwright runs, its event loop keeps asynchronous tests from running.
@pytest.fixture(scope="module")
def browser():
    program = installed("chromium")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def tab(browser):
    """One for all tests, since a new one costs more than most tests do."""
    tab = browser.new_page(timezone_id="UTC")
    tab.set_default_timeout(_PATIENCE_MS)
    tab.clock.install()
    return tab


@pytest.fixture
def page(tab):
    """A script's error, a breach of the content policy or an outside request fails the test."""
    faults = []
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "console": lambda line: "Security Policy" in line.text and faults.append(line),
        "request": lambda request: "http://127.0.0.1:" in request.url or faults.append(request),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.set_viewport_size(_DESKTOP)
    yield tab
    tab.evaluate("localStorage.clear(); sessionStorage.clear()")
    tab.goto("about:blank")
    tab.unroute_all()
    tab.clock.resume()
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert faults == []
