import gc
import sys

import pytest

from tests.feed import Feed, joined
from tests.harness import Clock, Service
from tests.web import Web
from volcast.cli.main import main
from volcast_client import Client

YESTERDAY = "2024-11-20"


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    settings = {"http_listen": "127.0.0.1:0", "heartbeat_seconds": 0.2}
    with Service(Clock(0), data_dir=tmp_path_factory.mktemp("http"), **settings) as service:
        yield service


@pytest.fixture
def service(site):
    return site


@pytest.fixture
def web(service):
    return Web(service.replica.http_address)


@pytest.fixture
def client(service):
    with Client(service.address) as client:
        yield client


@pytest.fixture
def listed(service, sessions):
    """Makes a symbol whose feed delivered YESTERDAY a minute ago."""

    def make(symbol=None, server=service):
        feed = Feed(server, symbol=symbol)
        feed.set_clock(YESTERDAY, 60)
        feed.send(joined({date: bars for date, bars in sessions.items() if date <= YESTERDAY}))
        feed.flush()
        return feed

    return make


@pytest.fixture
def command(service, monkeypatch, capsys):
    """What the command writes."""
    monkeypatch.setenv("VOLCAST_SERVER", service.address)
    monkeypatch.setattr(gc, "set_threshold", lambda *_: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["volcast", *map(str, arguments)])
        with pytest.raises(SystemExit):
            main()
        return capsys.readouterr().out.encode()

    return run
