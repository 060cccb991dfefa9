"""HTTP has gRPC's tokens, TLS, limits, metrics and drain."""

import contextlib
import http.client
import socket
import ssl
import subprocess
import sys
import threading

import pytest

from tests.harness import Service, until
from tests.topologies import Redis
from tests.web import Web, next_named, until_heartbeat
from volcast.errors import InputError, UnavailableError
from volcast.server.http import reads, server
from volcast.server.http.routes import ROUTES
from volcast.settings import load_settings

TOKEN = "r" * 16


@pytest.fixture(scope="module")
def redis():
    with Redis() as redis:
        yield redis


def start(redis, **settings):
    return Service(redis_url=redis.url, role="serve", **{"http_listen": "127.0.0.1:0"} | settings)


def test_every_route_needs_a_token_and_is_counted(redis):
    with start(redis, read_tokens=TOKEN, max_subscribers=1) as service:
        address = service.replica.http_address
        for route in ROUTES:
            reply = Web(address).send(route.method, route.path + "/A" * bool(route.key))
            assert reply.error()[:2] == (401, "NO_VALID_TOKEN")
            assert reply.headers["WWW-Authenticate"] == "Bearer"
        counts = [s for s in service.samples() if s.labels.get("code") == "UNAUTHENTICATED"]
        assert {each.labels["method"] for each in counts} == {route.name for route in ROUTES}
        assert "does not know" in Web(address, "x" * 16).get("/v1/status").error()[2]
        assert Web(address).get("/openapi.json").status == 200

        web = Web(address, TOKEN)
        assert web.get("/v1/forecasts", {"Host": "risk.example"}).json() == []
        assert service.metric("rpcs_total", method="BatchGetForecasts", code="OK") == 1
        assert service.metric("rpc_duration_seconds_count", method="BatchGetForecasts") == 2
        with web.stream("/v1/stream/forecasts"):
            assert web.get("/v1/stream/market").error()[:2] == (429, "LIMIT_REACHED")


def test_with_no_tokens_it_answers_only_to_a_loopback_name(web):
    for host in ("localhost:8080", "127.0.0.1", "[::1]:8080"):
        assert web.get("/v1/status", {"Host": host}).status == 200
    assert web.get("/v1/status", {"Host": "other.example:8080"}).status == 403


def test_listening_beyond_loopback_needs_authentication():
    with pytest.raises(InputError, match=r"0\.0\.0\.0:8080 could read all data"):
        load_settings(http_listen="0.0.0.0:8080")
    with pytest.raises(InputError, match="not HOST:PORT"):
        load_settings(http_listen="8080")


def test_a_port_that_is_taken_is_named(redis, web):
    with pytest.raises(InputError, match=f"cannot listen on {web.address}"):
        start(redis, http_listen=web.address)


@pytest.mark.parametrize("mutual", [False, True])
def test_tls_admits_only_the_right_clients(redis, certificates, mutual):
    (certificate, key, authority), theirs = certificates
    files = {"tls_cert_file": certificate, "tls_key_file": key}

    def admitted(web):
        with contextlib.suppress(OSError, http.client.HTTPException):
            return web.get("/v1/status").status == 200
        return False

    def showing(*identity):
        context = ssl.create_default_context(cafile=authority)
        if identity:
            context.load_cert_chain(*identity)
        return Web(service.replica.http_address, tls=context)

    with start(redis, **files, tls_client_ca_file=authority if mutual else None) as service:
        assert admitted(showing(certificate, key))
        assert admitted(showing()) == admitted(showing(*theirs[:2])) == (not mutual)
        assert not admitted(Web(service.replica.http_address))


def test_a_drain_ends_streams_and_finishes_requests(redis):
    with start(redis, drain_seconds=60) as service, contextlib.ExitStack() as stack:
        web = Web(service.replica.http_address)
        paths = [f"/v1/stream/{name}" for name in ("forecasts", "nowcasts", "market")]
        streams = [stack.enter_context(web.stream(path)) for path in paths]
        for events in streams:
            until_heartbeat(events)
        entered, released = threading.Event(), threading.Event()

        def slow(*_):
            entered.set()
            released.wait(60)
            return b"finished"

        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setattr("volcast.server.http.answers._json_items", slow)
        patch.setattr(service.replica.parts.store.portfolios, "stamps", _one_name)
        connection = stack.enter_context(contextlib.closing(web.connect()))
        connection.request("GET", "/v1/portfolios")
        assert entered.wait(60)
        (stopping := threading.Thread(target=service.stop)).start()
        for events in streams:
            assert next_named(events, "failure").data["error"]["reason"] == "UNAVAILABLE"
        until(lambda: _refuses(web.address))
        released.set()
        assert connection.getresponse().read().startswith(b"finished")
        stopping.join()


async def _one_name():
    return ["main"]


def _refuses(address):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(address.rpartition(":")[2])))


def test_without_redis_nothing_old_is_served():
    with Redis() as redis, start(redis) as service:
        web = Web(service.replica.http_address)
        with web.stream("/v1/stream/market") as events:
            until_heartbeat(events)
            redis.kill()
            assert next_named(events, "failure").data["error"]["code"] == 503
        until(lambda: web.get("/v1/forecasts").status == 503)


def test_a_list_that_fails_midway_cannot_pass_for_the_whole(listed, web, monkeypatch):
    listed(), listed()
    real, calls = reads.Reads.item, []

    async def failing(self, request):
        calls.append(request)
        if len(calls) > 1:
            raise UnavailableError("Redis is gone")
        return await real(self, request)

    monkeypatch.setattr(reads, "_SYMBOLS_A_PAGE", 1)
    monkeypatch.setattr(reads.Reads, "item", failing)
    with pytest.raises((http.client.IncompleteRead, ConnectionError)):
        web.get("/v1/forecasts?format=csv")


def test_the_pages_files_need_no_token_and_nothing_else_is_served(redis, tmp_path, monkeypatch):
    (page := tmp_path / "page").mkdir()
    (page / "index.html").write_text("<p>volcast")
    (page / "app.js").write_text("export {}")
    (tmp_path / "outside.txt").write_text("private")
    monkeypatch.setattr(server, "PAGE", page)
    with start(redis, read_tokens=TOKEN) as service:
        web = Web(service.replica.http_address)
        index = web.get("/")
        assert (index.body, index.headers.get_content_type()) == (b"<p>volcast", "text/html")
        assert index.headers["Content-Security-Policy"].startswith("default-src 'none'")
        script = web.get("/page/app.js")
        assert script.headers.get_content_type().endswith("/javascript")
        assert web.get("/page/app.js", {"If-None-Match": script.headers["ETag"]}).status == 304
        for path in ("/page/../outside.txt", "/page/%2e%2e/outside.txt", "/page/", "/page/no.js"):
            assert web.get(path).status == 404, path


def test_a_malformed_request_is_refused_and_not_logged(web, caplog):
    with socket.create_connection(("127.0.0.1", int(web.address.rpartition(":")[2]))) as peer:
        peer.sendall(f"GET / HTTP/1.1\r\nAuthorization Bearer {TOKEN}\r\n\r\n".encode())
        assert b" 400 " in peer.recv(100)
    assert TOKEN not in caplog.text


def test_head_sends_no_body(live, web):
    with contextlib.closing(web.connect()) as connection:
        for method in ("HEAD", "GET"):
            connection.request(
                method, "/v1/forecasts?format=csv", headers={"Accept-Encoding": "gzip"}
            )
            response = connection.getresponse()
            assert (response.status, bool(response.read())) == (200, method == "GET")


def test_it_is_not_even_imported_while_it_is_off():
    code = "import sys, volcast.server.main; sys.exit('aiohttp' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
