"""A plain HTTP client for tests, which sends paths exactly as they are written."""

import contextlib
import csv
import http.client
import io
import json
import time
from typing import NamedTuple

from tests.harness import PATIENCE


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        assert self.status == 200, self.body
        return json.loads(self.body)

    def rows(self):
        assert (self.status, self.headers.get_content_type()) == (200, "text/csv"), self.body
        return list(csv.DictReader(io.StringIO(self.body.decode())))

    def error(self):
        """The status, the reason and the message."""
        error = json.loads(self.body)["error"]
        assert error["code"] == self.status
        return self.status, error["reason"], error["message"]


class Event(NamedTuple):
    name: str
    id: str | None
    data: dict


class Web:
    def __init__(self, address, token=None, tls=None):
        self.address, self._tls = address, tls
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def connect(self):
        if self._tls:
            return http.client.HTTPSConnection(self.address, timeout=PATIENCE, context=self._tls)
        return http.client.HTTPConnection(self.address, timeout=PATIENCE)

    @contextlib.contextmanager
    def _open(self, method, path, body, headers):
        with contextlib.closing(self.connect()) as connection:
            connection.request(method, path, body, self._headers | (headers or {}))
            with connection.getresponse() as response:
                yield response

    def send(self, method, path, body=None, headers=None):
        with self._open(method, path, body, headers) as response:
            return Reply(response.status, response.headers, response.read())

    def get(self, path, headers=None):
        return self.send("GET", path, None, headers)

    def post(self, path, body, headers=None):
        return self.send("POST", path, body.encode() if isinstance(body, str) else body, headers)

    @contextlib.contextmanager
    def stream(self, path, headers=None):
        with self._open("GET", path, None, headers) as response:
            assert response.status == 200, response.read()
            assert response.headers.get_content_type() == "text/event-stream"
            yield _events(response)


def _events(response):
    fields, deadline = {}, time.monotonic() + PATIENCE
    for line in response:
        assert time.monotonic() < deadline, "heartbeats would keep a test waiting for ever"
        if name := line.decode().rstrip("\n").partition(": ")[0]:
            fields[name] = line.decode().rstrip("\n").partition(": ")[2]
        elif "data" in fields:
            yield Event(fields["event"], fields.get("id"), json.loads(fields["data"]))
            fields = {}


def until_heartbeat(events):
    """The events before the next heartbeat, and that."""
    before = []
    while (event := next(events)).name != "heartbeat":
        before.append(event)
    return before, event


def next_named(events, name):
    return next(event for event in events if event.name == name)
