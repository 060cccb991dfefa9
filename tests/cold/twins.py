"""One symbol in two services, of which only one has a cold tier. They must never differ."""

import datetime
import shutil
from difflib import unified_diff

import grpc
import numpy as np
import pandas as pd
from pyarrow import fs

from tests.feed import Feed, simulated_sessions
from tests.harness import Clock
from tests.server.test_erase import revisions
from volcast.market.records import BAR
from volcast.store import formats
from volcast.store.revisions import contents
from volcast.store.v1.records_pb2 import Piece
from volcast_client.v1.archive_pb2 import ExportRequest, RestoreRequest
from volcast_client.v1.forecasts_pb2 import GetForecastRequest
from volcast_client.v1.history_pb2 import (
    GetSessionRequest,
    GetTrackRecordRequest,
    ListHistoryRequest,
)
from volcast_client.v1.portfolios_pb2 import GetPortfolioRiskRequest

SESSIONS = simulated_sessions("2024-08-01", "2025-01-24")
LIVE_FROM, LAST, NEXT = "2024-12-26", "2025-01-17", "2025-01-21"
"""The symbol's revisions, like its bars, lie in two years."""
OLD = "2024-09-10"
SYMBOL, MODELS = "SPY", {"members": ["har"]}
CLOCK = Clock(0)


def between(first, last):
    return {date: bars for date, bars in SESSIONS.items() if first <= date <= last}


def play(feed, first, last):
    """Live, a session at a time."""
    for date, bars in between(first, last).items():
        feed.set_clock(date, 60)
        feed.send(bars)
        assert not feed.flush().problem


def export(service):
    return [each.piece for each in service.stub.Export(ExportRequest())]


def restore(service, pieces, **options):
    return service.stub.Restore(RestoreRequest(piece=piece, **options) for piece in pieces)


def move(service, *symbols):
    for symbol in symbols or [SYMBOL]:
        service.call(service.replica.parts.store.moves.move(symbol))


def answer(call, *arguments, **fields):
    try:
        return call(*arguments, **fields)
    except grpc.RpcError as error:
        return error.code(), error.details()


def answers(feed):
    """To every kind of question about the past."""
    answer(feed.flush)
    listed = answer(revisions, feed)
    times = [each.publish_time for each in listed[::5]] if not isinstance(listed, tuple) else []
    dates = ["2024-07-01", OLD, "2024-12-27", LAST]
    questions = [
        (GetTrackRecordRequest, {}),
        (ListHistoryRequest, {"first_date": "2024-10-20", "page_size": 30}),
        (GetPortfolioRiskRequest, {"positions": [{"symbol": feed.symbol, "value": 1e6}]}),
        *((GetSessionRequest, {"date": date}) for date in dates[:2]),
        *((GetForecastRequest, {"as_of_date": date}) for date in dates),
        *((GetForecastRequest, {"as_of_date": "2024-12-27", "revision": n}) for n in (1, 2)),
        *((GetForecastRequest, {"as_of_time": t}) for t in (datetime.datetime(2024, 1, 1), *times)),
    ]
    return [list(listed), *(answer(feed.call, kind, **fields) for kind, fields in questions)]


def archived(service):
    """By symbol and collection. Equal records may be encoded differently, so they are decoded."""
    found = {}
    for part in (Piece.FromString(each).part for each in export(service)):
        fields = {name.encode(): value for name, value in part.fields.items()}
        found.setdefault(part.symbol, {}).setdefault(part.collection, {}).update(fields)
    for held in found.values():
        days, details = held.pop("days", {}), held.pop("details", {})
        chunks = (formats.Chunk(days[n], details.get(n)) for n in sorted(days))
        held["days"] = [each.tobytes() for each in formats.decode_history(chunks)[0]]
        held["published"] = contents(held.get("published", {}))
    return found


def bars_in(folder, symbol=SYMBOL):
    """As pandas reads them."""
    if not any(folder.glob("bars/*/*")):
        return np.empty(0, BAR)
    frame = pd.read_parquet(folder / "bars").query("symbol == @symbol").sort_values("start")
    frame["start"] = frame["start"].dt.as_unit("s").astype("int64") // 60
    return frame[list(BAR.names)].to_records(index=False).astype(BAR)


class Twins:
    def __init__(self, tiered, plain, redis, settings, folder, s3):
        self.service, self.plain, self.redis, self.settings = tiered, plain, redis, settings
        self._folder, self._s3 = folder, s3
        self.store = tiered.replica.parts.store
        self.feed, self.twin = (Feed(each, symbol=SYMBOL, **MODELS) for each in (tiered, plain))

    @property
    def folder(self):
        """The cold tier, or a copy of the bucket."""
        if self._s3:
            shutil.rmtree(self._folder, ignore_errors=True)
            root = self.settings["cold_url"].removeprefix("s3://")
            for file in self._s3.get_file_info(fs.FileSelector(root, recursive=True)):
                if file.is_file:
                    copy = self._folder / file.path.removeprefix(f"{root}/")
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    copy.write_bytes(self._s3.open_input_file(file.path).read())
        return self._folder

    def both(self, action):
        """Returns what it gives, which must be the same."""
        CLOCK.now += 1
        found = action(self.feed)
        assert found == action(self.twin)
        return found

    def play(self, first, last):
        for date in between(first, last):
            play(self.feed, date, date)
            play(self.twin, date, date)

    def agree(self):
        """Returns what both would export."""
        for ours, theirs in zip(answers(self.feed), answers(self.twin), strict=True):
            lines = (str(each).splitlines() for each in (ours, theirs))
            assert ours == theirs, "\n".join(unified_diff(*lines))
        ours, theirs = archived(self.service), archived(self.plain)
        assert ours.keys() == theirs.keys()
        for symbol, held in theirs.items():
            names = {*held, *ours[symbol]}
            assert not (differ := [n for n in names if ours[symbol].get(n) != held.get(n)]), differ
        return ours

    def agree_after_moving(self):
        """The files then hold every bar that Redis does not, once."""
        symbol = self.feed.symbol
        self.both(lambda feed: answer(feed.flush))
        move(self.service, symbol)
        every = self.agree().get(symbol, {}).get("bars", {})
        hot = {key.split(b":")[3] for key in self.redis.client.keys(f"*:bars:*:{symbol}")}
        assert len(hot) <= 5
        moved = b"".join(every[date] for date in sorted(every.keys() - hot))
        assert bars_in(self.folder, symbol).tobytes() == moved
