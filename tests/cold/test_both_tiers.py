"""A symbol whose record has moved answers as its twin does, whatever is done to both."""

import asyncio
import json
import re
import tarfile

import duckdb
import numpy as np
import pandas as pd
import pytest

from tests.cold.twins import (
    LAST,
    MODELS,
    NEXT,
    OLD,
    SESSIONS,
    SYMBOL,
    archived,
    bars_in,
    between,
    export,
    move,
    restore,
)
from tests.data import make_store
from tests.deploy.files import ROOT
from tests.feed import Feed, joined
from tests.harness import Clock, Service
from tests.market.builders import day
from tests.operations.support import lost
from tests.server.test_erase import erase, revisions
from tests.server.test_revisions import corrected
from tests.shards import symbol_key
from volcast.market.calendars import get_calendar
from volcast.store.cold import moves, tables
from volcast.store.cold.manifest import folder_of
from volcast_client.v1.ingest_pb2 import AmendSessionRequest
from volcast_client.v1.symbols_pb2 import (
    DeleteSymbolRequest,
    OverrideSessionRequest,
    RenameSymbolRequest,
    UpdateSymbolRequest,
)


def files_in(folder):
    """Each one's table, symbol and year."""
    paths = (str(path.relative_to(folder)) for path in folder.glob("[a-z]*/*/*.parquet"))
    return sorted(path.rpartition("-")[0] for path in paths)


@pytest.mark.parametrize("twins", ["folder", "s3"], indirect=True)
def test_old_bars_are_corrected_and_repeated_as_if_they_had_stayed(twins):
    move(twins.service)
    assert twins.redis.client.hlen(symbol_key(SYMBOL, "days")) <= 3
    assert twins.redis.client.hlen(symbol_key(SYMBOL, "published")) <= 17
    held = set(twins.folder.glob("bars/*/*"))

    repeated = joined(between("2024-12-20", LAST))
    assert twins.both(lambda feed: feed.send(repeated)).duplicate_count == len(repeated)
    move(twins.service)
    assert set(twins.folder.glob("bars/*/*")) == held

    mixed = np.concatenate([corrected(SESSIONS[OLD]), SESSIONS[OLD][30:], SESSIONS[LAST][:5]])
    receipt = twins.both(lambda feed: feed.send(mixed))
    assert (receipt.corrected_count, receipt.duplicate_count, receipt.new_count) == (1, 53, 0)
    twins.agree_after_moving()
    assert files_in(twins.folder) == [
        *("bars/SPY/2024", "bars/SPY/2025", "days/SPY/all"),
        *("revisions/SPY/2024", "revisions/SPY/2025", "track_record/SPY/all"),
    ]


def test_amendments_hours_and_models_change_a_history_that_has_moved(twins):
    move(twins.service)
    session = get_calendar("XNYS").session(day("2025-01-03"))
    hours = {"open_time": {"seconds": 60 * session.open}}
    hours["close_time"] = {"seconds": 60 * (session.close - 60)}
    before = twins.feed.forecast()
    for kind, fields in [
        (AmendSessionRequest, {"date": OLD, "dividend": 0.5}),
        (OverrideSessionRequest, {"override": {"date": "2025-01-03", "hours": hours}}),
        (UpdateSymbolRequest, {"models": {"members": ["har", "ewma"]}}),
    ]:
        fields |= {"calendar": "XNYS"} if "override" in fields else {}
        twins.both(lambda feed, kind=kind, fields=fields: (feed.call(kind, **fields), feed.flush()))
    twins.agree()  # with the rebuilt days in Redis, hiding the file's
    assert twins.feed.forecast().revision > before.revision + 1
    assert twins.feed.session("2025-01-03").bars == 66


def test_an_erasure_reaches_the_files_and_revisions_go_on_from_their_old_numbers(
    twins, monkeypatch
):
    move(twins.service)
    erased = twins.both(lambda feed: erase(feed, "2024-08-20", "2024-10-10"))
    assert erased.bar_count == 78 * erased.session_count == 78 * 37
    assert not np.isin(SESSIONS[OLD]["start"], bars_in(twins.folder)["start"]).any()
    twins.both(Feed.flush)

    with monkeypatch.context() as patch:  # as if the replica had died before it got to the files
        patch.setattr(twins.store.moves, "move_now", lambda symbol: asyncio.sleep(0))
        twins.both(lambda feed: erase(feed, "2024-11-01", "2030-01-01"))
    twins.agree()
    move(twins.service)
    twins.both(lambda feed: feed.send(joined(between("2024-08-20", "2024-12-27"))))
    assert twins.both(Feed.forecast).revision == 2
    twins.agree_after_moving()

    twins.both(lambda feed: erase(feed, "2020-01-01", "2030-01-01"))
    twins.agree_after_moving()
    assert not any(name.startswith(("bars", "days")) for name in files_in(twins.folder))


def test_the_record_follows_a_rename_outlasts_a_delete_and_goes_with_a_purge(twins):
    move(twins.service)
    twins.both(lambda feed: feed.call(RenameSymbolRequest, new_symbol="brk/b"))
    assert [name for name in files_in(twins.folder) if "SPY" in name] == [
        *("revisions/SPY/2024", "revisions/SPY/2025")
    ]
    twins.feed.symbol = twins.twin.symbol = "brk/b"
    twins.agree_after_moving()

    twins.both(lambda feed: feed.call(DeleteSymbolRequest))
    assert {name.partition("/")[0] for name in files_in(twins.folder)} == {"revisions"}
    twins.both(lambda feed: Feed(feed.server, symbol=feed.symbol, **MODELS).symbol)
    twins.both(lambda feed: feed.send(joined(between("2024-09-03", "2024-12-27"))))
    assert twins.both(Feed.forecast).revision == 2
    twins.agree_after_moving()

    for name in (SYMBOL, "brk/b"):
        twins.feed.symbol = twins.twin.symbol = name
        twins.both(lambda feed: feed.call(DeleteSymbolRequest, purge=True))
    assert not files_in(twins.folder) and not twins.redis.client.keys("*:cold:*")


def test_a_restore_merges_with_a_record_in_files_and_leaves_little_in_redis(twins):
    move(twins.service)
    pieces = export(twins.service)
    twins.play(NEXT, NEXT)
    twins.both(lambda feed: restore(feed.server, pieces, overwrite=True))
    assert len(twins.redis.client.keys("*:bars:*")) <= 5
    twins.agree_after_moving()
    assert [each.origin_date for each in revisions(twins.feed)][-3:] == [LAST, NEXT, LAST]


@pytest.mark.parametrize("settings", [{"bar_retention_days": 100}])
def test_retention_drops_bars_from_the_files_too(twins):
    move(twins.service)
    first = bars_in(twins.folder)["start"][0]
    assert first == SESSIONS["2024-10-09"]["start"][0]
    twins.play(NEXT, "2025-01-24")
    assert twins.both(lambda feed: feed.send(SESSIONS["2024-10-09"][:1])).refusals
    twins.agree_after_moving()
    assert bars_in(twins.folder)["start"][0] == SESSIONS["2024-10-16"]["start"][0]


def test_pandas_and_duckdb_read_the_files_as_the_manual_shows(twins, monkeypatch):
    move(twins.service)
    monkeypatch.chdir(twins.folder.parent)
    page = (ROOT / "docs/audit.md").read_text()
    names = {"pd": pd, "duckdb": duckdb}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1].replace("volcast-data/", ""), names)
    bars, scored = names["bars"], names["scored"].df()

    assert str(bars["start"].dtype) == "datetime64[ms, UTC]"
    closes = bars[bars["date"].astype(str) == OLD]["close"]
    assert closes.tolist() == SESSIONS[OLD]["close"].tolist()
    days = {each.session.date: each for each in twins.twin.history()}
    assert len(scored) > 30
    for row in scored.itertuples():
        assert row.realized_variance == days[str(row.date.date())].session.realized_variance
    log = duckdb.sql("SELECT * FROM 'cold/revisions/*/*.parquet' ORDER BY number").to_arrow_table()
    assert len(log) > 10
    for row, revision in zip(log.to_pylist(), revisions(twins.twin), strict=False):
        served = twins.twin.forecast(as_of_date=revision.origin_date, revision=row["revision"])
        assert (str(row["origin_date"]), row["cause"]) == (revision.origin_date, "close")
        assert (row["variance"], row["var_99"]) == (served.variance, one_day_var(served))
    unknown = "SELECT count(*) FROM 'cold/days/*/*.parquet' WHERE forecast_variance IS NULL"
    assert duckdb.sql(unknown).fetchall() == [(59,)]


def one_day_var(forecast):
    tails = (t for t in forecast.tail_risks if (t.sessions, t.confidence) == (1, 0.99))
    return next((tail.value_at_risk for tail in tails), None)


def test_the_first_releases_folder_moves_to_a_folder_inside_it_and_stays_whole(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(moves, "first_hot_date", lambda *_: day("2025-02-01"))  # it is short
    sample = make_store.FOLDERS[0]
    with tarfile.open(sample / "folder.tar.gz") as packed:
        packed.extractall(tmp_path, filter="data")
    expected, name = json.loads((sample / "expected.json").read_text()), make_store.SYMBOL
    with Service(Clock(make_store.NOW), data_dir=tmp_path) as service:
        before = archived(service)
        move(service, name)
        assert archived(service) == before
        assert {"bars", "days", "revisions"} <= {
            each.name for each in (tmp_path / "cold").iterdir()
        }
        assert pd.read_parquet(tmp_path / "cold/days")["measured_by_older_release"].all()
    with Service(Clock(make_store.NOW), data_dir=tmp_path) as service:
        assert not lost(make_store.record(Feed(service, symbol=name)), expected["record"])


def test_any_bits_of_a_bar_come_back():
    bars = SESSIONS[OLD].copy()
    bars["volume"][:3] = np.nan, -np.nan, np.array(0x7FF8_0000_0000_0001).view(float)
    stored = tables.encode_bars(SYMBOL, {day(OLD): bars.tobytes()})
    assert tables.decode_bars(stored) == {day(OLD): bars.tobytes()}


def test_symbols_have_folders_of_their_own_that_no_reader_skips():
    names = ["SPY", "spy", "..", "_A", ".A", "A/B", "A_B", "^GSPC", "日" * 64, "A+B", "symbol=A"]
    folders = [folder_of(name) for name in names]
    assert len({each.lower() for each in folders}) == len(names)
    assert all(re.fullmatch(r"[A-Za-z0-9][\w.~-]{0,99}", each, re.A) for each in folders)
