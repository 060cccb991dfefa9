"""Makes the newest folder here, a store and an archive of simulated bars:

    python -m tests.data.make_store

The folders, named for their archives' format, stand for users' data, which every later release must
open. Never make one again once it is released: a new format gets a new folder beside it.
"""

import datetime
import json
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from google.protobuf.json_format import MessageToDict

from tests.feed import Feed, bars_message, joined, simulated_sessions
from tests.harness import Clock, Service
from volcast.store.formats import ARCHIVE_FORMAT
from volcast_client import Client
from volcast_client.v1.ingest_pb2 import AmendSessionRequest, ImportDaysRequest
from volcast_client.v1.shocks_pb2 import GetEventsRequest, SetEventsRequest

FOLDERS = [Path(__file__).with_name(f"format_{n}") for n in range(1, ARCHIVE_FORMAT + 1)]
SYMBOL = "SIMULATED"
REVISIONS = [("2024-11-04", 1), ("2024-11-05", 1), ("2024-11-05", 2)]
OPEN_DATE, MOVED_BARS = "2024-11-06", "2024-10-23"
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


def add_since_format_1(client, feed, sessions):
    """A symbol on a calendar of its own that is amended, erased and renamed, one that is deleted,
    and a portfolio."""
    calendar = client.define_calendar({"name": "LATE", "base": "XNYS", "hours": "10:00-16:00"})
    for name in ("OLD", "DELETED"):
        feed.server.clock.now += 1
        Feed(feed.server, calendar, name).send(joined(sessions))
        client.flush(name)
    client.amend_session("OLD", "2024-10-15", dividend=0.5, roll_gap=-0.25, reason="a notice")
    client.flush("OLD")
    client.erase("OLD", "2024-10-08", "2024-10-08", reason="a bad day")
    feed.server.clock.now += 1
    client.rename_symbol("OLD", "NEW", reason="a merger")
    client.delete_symbol("DELETED", reason="delisted")
    client.set_portfolio("BOOK", {"NEW": 1e6, SYMBOL: -5e5})


def add_inputs(client, service):
    """READER has a market and implied volatility. IMPLIED is in a group."""
    service.clock.now += 1
    dates = list(simulated_sessions("2024-10-01", "2024-11-05"))
    wave = [1 + day % 5 / 10 for day in range(len(dates))]
    variances, returns = [1e-4 * w for w in wave], [(w - 1.2) / 20 for w in wave]
    for name, rows in {
        "IMPLIED": {"close": [20 * w for w in wave]},
        "READER": {"realized_variance": variances, "close_return": returns},
    }.items():
        Feed(service, symbol=name).call(ImportDaysRequest, dates=dates, **rows)
    client.set_inputs("IMPLIED", group="GROUP")
    client.set_inputs("READER", market=SYMBOL, implied="IMPLIED", revise_before_open=True)


def add_moved(service):
    """MOVED has a file of each kind in the cold tier."""
    sessions = simulated_sessions("2024-05-01", OPEN_DATE, seed=1)
    early = [date for date in sessions if date < MOVED_BARS]
    variances = [float(np.var(np.log(sessions[date]["close"]))) for date in early]
    feed = Feed(service, symbol="MOVED", members=["har"])
    feed.set_clock(early[-1], 60)
    feed.call(ImportDaysRequest, dates=early, realized_variance=variances)
    for date in [*sessions][len(early) :]:
        feed.set_clock(date, 60)
        feed.send(sessions[date])
        feed.flush()
    service.call(service.replica.parts.store.moves.move(feed.symbol))
    service.clock.now = NOW
    return columns(sessions[MOVED_BARS]) | {"symbols": [feed.symbol]}


def since_format_1(client):
    """An upgrade may publish again, so later revisions are left out."""
    client.flush("NEW")
    client.flush("READER")
    client.flush("MOVED")
    then = datetime.datetime.fromtimestamp(NOW + 2, datetime.UTC)
    found = {
        "definition": [client.get_calendar("LATE").definition],
        "sessions": [day.session for day in client.list_history("NEW")],
        "moved": [
            *(day.session for day in client.list_history("MOVED")[::10]),
            *client.list_revisions("MOVED")[:3],
            client.get_forecast("MOVED", as_of_date=MOVED_BARS, revision=1),
            client.get_track_record("MOVED"),
        ],
        "portfolio": client.list_portfolio_revisions("BOOK")[:1],
        "inputs": [each for _, each in sorted(client.get_inputs(["IMPLIED", "READER"]).items())],
        "inputs used": client.get_forecast("READER").inputs,
        "amendments": client.list_amendments("NEW"),
        "revisions": [*client.list_revisions("NEW")[:4], *client.list_revisions("DELETED")],
        "served": [
            client.get_forecast(name, as_of_time=then) for name in ("OLD", "NEW", "DELETED")
        ],
    }
    return {name: list(map(MessageToDict, each)) for name, each in found.items()}


def columns(bars):
    message = bars_message([SYMBOL], bars)
    return {field.name: list(value) for field, value in message.ListFields() if field.is_repeated}


def main():
    sessions = simulated_sessions("2024-10-01", OPEN_DATE)
    last, before = sessions.pop(OPEN_DATE), sessions.pop("2024-11-05")
    (folder := FOLDERS[-1]).mkdir()
    with tempfile.TemporaryDirectory() as data:
        with Service(Clock(NOW), data_dir=data) as service, Client(service.address) as client:
            moved = add_moved(service)
            feed = Feed(service, symbol=SYMBOL)
            cursor = next(feed.subscribe()).cursor
            feed.call(SetEventsRequest, schedule={"kind": "earnings", "dates": ["2025-01-30"]})
            for bars in (joined(sessions), before):
                feed.send(bars)
                feed.flush()
            close = round(float(before["close"][-1]) * 1.002, 2)
            feed.call(AmendSessionRequest, date="2024-11-05", official_close=close)
            expected = {"cursor": cursor, "record": record(feed), "next": OPEN_DATE}
            add_since_format_1(client, feed, sessions)
            add_inputs(client, service)
            expected["since_format_1"] = since_format_1(client)
            feed.send(last[:30])
            client.export_archive(folder / "archive.gz")
        with tarfile.open(folder / "folder.tar.gz", "w:gz") as packed:
            for name in ("appendonlydir", "cold"):
                packed.add(Path(data) / name, name, filter=_anonymous)
    held = joined({0: joined(sessions)[:78], 1: before, 2: last[:30]})
    expected |= {"held": columns(held), "rest": columns(last[30:]), "moved": moved}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


def _anonymous(member):
    if "_unlisted" in member.name:
        return None
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    main()
