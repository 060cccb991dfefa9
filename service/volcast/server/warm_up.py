"""Compiles the kernels of calls before the first call has to wait for them."""

import numpy as np

from volcast.intraday.alarms import thresholds
from volcast.intraday.morning import FIRST_MORNING
from volcast.intraday.nowcast import nowcast
from volcast.market.calendars import get_calendar
from volcast.market.records import BAR
from volcast.protobuf_limits import check_entries
from volcast.server.screening import BarRequest
from volcast.store.bars import find_runs
from volcast_client.v1.ingest_pb2 import Bars


def compile_screening() -> None:
    """So that the first real batch does not stop the event loop for seconds."""
    request = BarRequest(Bars(symbols=["warm-up"], start_unix_seconds=[1_500_000_000], close=[1]))
    check_entries(Bars.DESCRIPTOR, b"")
    first = np.arange(1)
    batch = request.screen(first, get_calendar("24/7"), first, {0: b""}, 2e9).batch
    find_runs(batch.owners, batch.bars, batch.dates)


def compile_nowcast() -> None:
    none = np.empty(0, np.int64)
    nowcast(FIRST_MORNING, np.empty(0, BAR), none, none, none, thresholds())
