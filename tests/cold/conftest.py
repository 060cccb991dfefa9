import contextlib

import pytest

from tests.cold.twins import (
    CLOCK,
    LAST,
    LIVE_FROM,
    MODELS,
    SYMBOL,
    Twins,
    between,
    export,
    play,
    restore,
)
from tests.feed import Feed, joined
from tests.harness import Service
from tests.s3 import s3_server
from tests.server.conftest import refused  # noqa: F401
from tests.topologies import Redis
from volcast.server import monitor
from volcast.store.cold import tier
from volcast.worker import mover


@pytest.fixture(scope="module", autouse=True)
def only_when_asked():
    """Tests move symbols themselves, and no replica of the first release needs waiting for."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mover, "POLL_SECONDS", 3600)
        patch.setattr(monitor, "COLD_INTERVAL_SECONDS", 0.5)
        patch.setattr(tier, "RELEASE_CALL_SECONDS", 0)
        yield


@pytest.fixture(scope="session")
def servers():
    with Redis(appendonly="no") as first, Redis(appendonly="no") as second:
        yield first, second


@pytest.fixture(scope="session")
def archive(servers):
    with Service(CLOCK, redis_url=servers[1].url) as service:
        feed = Feed(service, symbol=SYMBOL, **MODELS)
        feed.set_clock("2024-12-24", 60)
        feed.send(joined(between("", "2024-12-24")))
        feed.flush()
        play(feed, LIVE_FROM, LAST)
        return export(service), CLOCK.now


@pytest.fixture(scope="session")
def bucket(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture
def settings():
    """Of both twins."""
    return {}


@pytest.fixture
def twins(request, servers, archive, settings, tmp_path):
    """Nothing has moved yet. The parameter `s3` puts the cold tier in a bucket."""
    pieces, CLOCK.now = archive
    with contextlib.ExitStack() as stack:
        place = {"cold_url": str(folder := tmp_path / "cold")}
        system = None
        if getattr(request, "param", None) == "s3":
            system, access = request.getfixturevalue("bucket")
            place = access | {"cold_url": f"s3://bucket/{tmp_path.name}"}
        services = []
        for server, own in zip(servers, (place, {}), strict=True):
            server.clear()
            own |= settings | {"redis_url": server.url}
            services.append(stack.enter_context(Service(CLOCK, **own)))
            restore(services[-1], pieces)
        twins = Twins(*services, servers[0], place, folder, system)
        twins.both(Feed.flush)
        yield twins
