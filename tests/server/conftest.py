import grpc
import pytest

from tests.feed import Feed, joined, simulated_sessions
from tests.harness import Clock, Service
from tests.topologies import Cluster, Redis, Sentinel
from volcast.store.server_program import claim_program

LATER = 1_800_000_000
"""January 2027: every simulated session is long over."""


SHARED_TOPOLOGIES = {"redis": Redis, "sentinel": Sentinel, "cluster": Cluster}


def pytest_generate_tests(metafunc):
    wanted = metafunc.definition.get_closest_marker("every_topology")
    if wanted and "backend" in metafunc.fixturenames:
        names = ["embedded", *SHARED_TOPOLOGIES]
        metafunc.parametrize("backend", names, indirect=True, scope="module")


@pytest.fixture(scope="module")
def backend(request, tmp_path_factory):
    if topology := SHARED_TOPOLOGIES.get(getattr(request, "param", None)):
        with topology() as redis:
            yield {"redis_url": redis.url}
    else:
        folder = tmp_path_factory.mktemp("data")
        with pytest.MonkeyPatch.context() as patch:  # the others already run the installed server
            patch.setenv("PATH", "")
            claim_program(folder)
        yield {"data_dir": folder}


@pytest.fixture(scope="module")
def running_service(backend):
    with Service(Clock(LATER), **backend) as service:
        yield service


@pytest.fixture
def service(running_service):
    running_service.clock.now = LATER
    return running_service


@pytest.fixture(scope="session")
def sessions():
    """September to 6 December 2024, which includes a holiday, a half day and a change of clocks."""
    return simulated_sessions("2024-09-03", "2024-12-06")


@pytest.fixture
def feed(service):
    return Feed(service)


@pytest.fixture
def live(feed, sessions):
    """A symbol whose feed delivered 2024-11-20 on time, a minute ago."""
    feed.set_clock("2024-11-20", 60)
    feed.send(joined({date: bars for date, bars in sessions.items() if date <= "2024-11-20"}))
    assert feed.forecast().target_date == "2024-11-21"
    return feed


@pytest.fixture
def refused():
    """Checks a call's status code, and returns its message."""

    def check(code, call, *arguments, **keywords):
        with pytest.raises(grpc.RpcError) as caught:
            call(*arguments, **keywords)
        assert caught.value.code().name == code, caught.value.details()
        return caught.value.details()

    return check
