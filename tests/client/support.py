"""Simulated data, a network that fails on demand, and programs run as a user runs them."""

import contextlib
import os
import queue
import socket
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd

from tests.harness import PATIENCE
from volcast.market.calendars import get_calendar
from volcast_client import ModelSettings

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
CHEAP = ModelSettings(members=["har", "third"])
READER, ADMIN = "reader-token-0123456789", "admin-token-0123456789"


def bars(first, last, calendar="XNYS"):
    """The columns of every bar of these sessions. A session's prices depend only on its date."""
    market = get_calendar(calendar)
    days = np.array([first, last], "M8[D]").astype(int)
    starts, paths = [], []
    for session in market.table[market.span(*days)]:
        starts.append(np.arange(session["open"], session["close"], 5, dtype=np.int64) * 60)
        random = np.random.default_rng(int(session["date"]))
        steps = random.normal(0, 1e-3 * random.lognormal(0, 0.3), len(starts[-1]) + 1)
        paths.append(100 * np.exp(steps.cumsum()))
    opens = np.concatenate([path[:-1] for path in paths])
    closes = np.concatenate([path[1:] for path in paths])
    return {
        "start_unix_seconds": np.concatenate(starts),
        "open": opens,
        "high": np.maximum(opens, closes) * 1.0002,
        "low": np.minimum(opens, closes) / 1.0002,
        "close": closes,
        "volume": np.full(len(closes), 1000.0),
    }


def as_frame(columns):
    frame = pd.DataFrame(columns)
    frame.insert(
        0, "timestamp", pd.to_datetime(frame.pop("start_unix_seconds"), unit="s", utc=True)
    )
    return frame


def seed(client, symbol, first="2024-01-02", last="2024-03-01"):
    """Register a symbol and backfill it. Returns its forecast."""
    client.register_symbol(symbol, "XNYS", CHEAP)
    client.ingest_bars(symbol, **bars(first, last), more_follows=True)
    client.flush(symbol)
    return client.get_forecast(symbol)


def advance(client, symbol, date):
    """Send one more session, and wait for its forecast."""
    client.ingest_bars(symbol, **bars(date, date))
    client.flush(symbol)


class Relay:
    """A TCP relay in front of a server of the tests."""

    def __init__(self, target):
        host, port = target.rsplit(":", 1)
        self._target, self._sockets, self._up = (host, int(port)), [], True
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.refused = 0
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Drop every connection, and any new one until `mend`."""
        self._up = False
        while self._sockets:
            with self._sockets.pop() as each, contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def mend(self):
        self._up = True

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        with self._listener, contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while near := self._listener.accept()[0]:
                if not self._up:
                    near.close()
                    self.refused += 1
                    continue
                far = socket.create_connection(self._target)
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    @staticmethod
    def _pump(source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(2**16):
                sink.sendall(data)


def environment(**variables):
    """This one, with the project's tools on the path."""
    return os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | variables


def run(*command, cwd=None, input=None, **variables):
    return subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        input=input,
        env=environment(**variables),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )


class Running:
    """A program whose output is read a line at a time."""

    def __init__(self, *command, **variables):
        self.process = subprocess.Popen(
            list(map(str, command)),
            env=environment(**variables),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self._lines = queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()

    def line(self):
        line = self._lines.get(timeout=PATIENCE)
        assert line is not None, self.process.stderr.read()
        return line

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.process.stderr.close()

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                self._lines.put(line.rstrip("\n"))
        self._lines.put(None)
