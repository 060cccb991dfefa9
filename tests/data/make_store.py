"""Made format_1/, a store of simulated bars: python -m tests.data.make_store

Those files stand for users' data, which every later release must open. Never make them again:
a new format gets a new folder beside them.
"""

import json
import tarfile
import tempfile
from pathlib import Path

from google.protobuf.json_format import MessageToDict

from tests.feed import Feed, bars_message, joined, simulated_sessions
from tests.harness import Clock, Service
from volcast_client import Client
from volcast_client.v1.ingest_pb2 import AmendSessionRequest
from volcast_client.v1.shocks_pb2 import GetEventsRequest, SetEventsRequest

FOLDER, SYMBOL = Path(__file__).with_name("format_1"), "SIMULATED"
REVISIONS = [("2024-11-04", 1), ("2024-11-05", 1), ("2024-11-05", 2)]
OPEN_DATE = "2024-11-06"
NOW = 1_731_000_000
"""The day after. Open the store at this time, or its open session will close by the clock."""


def published(forecast):
    return {name: value for name, value in MessageToDict(forecast).items() if name != "stale"}


def record(feed):
    """What no change to the models may alter."""
    return {
        "sessions": [MessageToDict(day.session) for day in feed.history()],
        "published": [published(feed.forecast(as_of_date=d, revision=r)) for d, r in REVISIONS],
        "events": MessageToDict(feed.call(GetEventsRequest)),
    }


def columns(bars):
    message = bars_message([SYMBOL], bars)
    return {field.name: list(value) for field, value in message.ListFields() if field.is_repeated}


def main():
    sessions = simulated_sessions("2024-10-01", OPEN_DATE)
    last, before = sessions.pop(OPEN_DATE), sessions.pop("2024-11-05")
    FOLDER.mkdir()
    with tempfile.TemporaryDirectory() as data:
        with Service(Clock(NOW), data_dir=data) as service, Client(service.address) as client:
            feed = Feed(service, symbol=SYMBOL)
            cursor = next(feed.subscribe()).cursor
            feed.call(SetEventsRequest, schedule={"kind": "earnings", "dates": ["2025-01-30"]})
            for bars in (joined(sessions), before):
                feed.send(bars)
                feed.flush()
            close = round(float(before["close"][-1]) * 1.002, 2)
            feed.call(AmendSessionRequest, date="2024-11-05", official_close=close)
            expected = {"cursor": cursor, "record": record(feed), "next": OPEN_DATE}
            feed.send(last[:30])
            client.export_archive(FOLDER / "archive.gz")
        with tarfile.open(FOLDER / "folder.tar.gz", "w:gz") as packed:
            packed.add(Path(data) / "appendonlydir", "appendonlydir", filter=_anonymous)
    held = joined({0: joined(sessions)[:78], 1: before, 2: last[:30]})
    expected |= {"held": columns(held), "rest": columns(last[30:])}
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    main()
