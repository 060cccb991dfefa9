"""Debian's chromium, against a real server on loopback."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.topologies import installed

_PATIENCE_MS = 60_000


# Not for the session: while Playwright runs, its event loop keeps asynchronous tests from running.
@pytest.fixture(scope="module")
def browser():
    program = installed("chromium")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Opens the page. A script's error, a breach of policy or an outside request fails the test."""
    contexts, faults = [], []

    def open_page(address, fragment="", prepare=None, **options):
        options = {"viewport": {"width": 1280, "height": 720}, "timezone_id": "UTC"} | options
        contexts.append(browser.new_context(**options))
        page, root = contexts[-1].new_page(), f"http://{address}/"
        page.set_default_timeout(_PATIENCE_MS)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line))
        page.on("request", lambda request: root in request.url or faults.append(request))
        if prepare:
            prepare(page)
        page.goto(f"{root}#/{fragment}")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
