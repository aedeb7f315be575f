import pytest
from playwright.sync_api import expect, sync_playwright

from mmclient import Client
from tests.mmservice.support import sqlite_url
from tests.programs import require_program
from tests.server import running_service

HANG_MS = 120_000


@pytest.fixture(scope="package")
def browser():
    chromium = require_program("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=HANG_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    """Two workers, so the page is answered by processes that did not detect the frames."""
    with running_service(sqlite_url(tmp_path_factory.mktemp("page")), "--workers", 2) as running:
        yield running


@pytest.fixture
def client(service):
    """Each test finds the service empty."""
    with Client(service.url) as client:
        yield client
        for station in list(client.stations()):
            client.delete_station(station.id)


@pytest.fixture
def page(browser, client):
    """A page that fails its test on a script error, a breach of its policy or a request to another host."""
    faults = []

    def check_message(message):
        if message.type in ("error", "warning") and "Failed to load resource" not in message.text:
            faults.append(message.text)

    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        context.set_default_timeout(HANG_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", check_message)
        page.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        yield page
    assert faults == []
