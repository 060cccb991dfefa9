"""Server-sent events: they resume, say when they cannot, and follow the whole market."""

import math

import pytest

from tests import books
from tests.harness import Clock, Service, until
from tests.market.builders import scaled
from tests.web import Web, next_named, until_heartbeat
from volcast_client.v1.symbols_pb2 import DeleteSymbolRequest

TODAY, TOMORROW = "2024-11-21", "2024-11-22"


def close(feed, sessions, date):
    feed.set_clock(date, 60)
    feed.send(sessions[date])
    feed.flush()


def send(feed, bars):
    feed.server.clock.now = 60 * int(bars["start"].max()) + 301
    feed.send(bars)


def test_a_stream_resumes_with_exactly_what_was_missed(live, web, sessions):
    path = f"/v1/stream/forecasts?symbols={live.symbol}"
    with web.stream(path) as events:
        [current], heartbeat = until_heartbeat(events)
        assert current.data == web.get(f"/v1/forecasts/{live.symbol}").json()
        assert heartbeat.data == {"now": "2024-11-20T21:01:00Z"}
        assert next(events).name == "heartbeat"
    close(live, sessions, TODAY)
    close(live, sessions, TOMORROW)
    with web.stream(f"{path}&cursor={heartbeat.id}") as events:
        missed, _ = until_heartbeat(events)
    assert [each.data["origin_date"] for each in missed] == [TODAY, TOMORROW]
    with web.stream(f"{path}&cursor={heartbeat.id}", {"Last-Event-ID": missed[0].id}) as events:
        [again], _ = until_heartbeat(events)
    # A cursor also holds other shards' positions, which other symbols' closes move.
    assert (again.name, again.data) == (missed[1].name, missed[1].data)
    with web.stream(path, {"Last-Event-ID": again.id}) as events:
        assert until_heartbeat(events)[0] == []
        live.call(DeleteSymbolRequest)
        assert next_named(events, "withdrawal").data["cause"] == "delete"


def test_a_cursor_that_is_too_old_is_gone(tmp_path, listed, sessions):
    settings = {"data_dir": tmp_path, "http_listen": "127.0.0.1:0", "event_retention": 16}
    with Service(Clock(0), **settings) as service:
        feed, web = listed(server=service), Web(service.replica.http_address)
        with web.stream("/v1/stream/forecasts") as events:
            last = until_heartbeat(events)[1].id
        for date in [date for date in sessions if date >= TODAY][:3]:
            close(feed, sessions, date)
        error = web.get("/v1/stream/forecasts", {"Last-Event-ID": last}).error()
        assert error[:2] == (410, "CURSOR_TOO_OLD") and "subscribe without it" in error[2]


def test_nowcasts_follow_the_bars_and_resume_without_a_deleted_symbol(live, web, sessions):
    path = f"/v1/stream/nowcasts?symbol={live.symbol}"
    with web.stream(path) as events:
        assert [each.data["bars_seen"] for each in until_heartbeat(events)[0]] == [0]
        send(live, sessions[TODAY][:6])
        last = next_named(events, "nowcast")
        assert last.data == web.get(f"/v1/nowcasts/{live.symbol}").json()
        live.call(DeleteSymbolRequest)
        assert next_named(events, "withdrawal").data == {"symbol": live.symbol}
    assert web.get(path).status == 404
    with web.stream(path, {"Last-Event-ID": last.id}) as events:
        until_heartbeat(events)


def test_a_portfolios_stream_ends_with_the_cause(live, web, client):
    client.set_portfolio("rates/fx", {live.symbol: 100.0})
    with web.stream("/v1/stream/portfolios/rates/fx") as events:
        [risk], _ = until_heartbeat(events)
        assert risk.data == web.get("/v1/portfolios?name=rates/fx").json()
        client.delete_portfolio("rates/fx")
        error = next_named(events, "failure").data["error"]
        assert (error["code"], list(events)) == (404, []) and "deleted" in error["message"]


def test_the_markets_feed_keeps_a_copy_equal_to_the_table(live, listed, web, sessions, client):
    doomed, table = listed(), {}
    books.send(client, books.daily_rows("D", "2024-09-03", "2024-11-20"))

    def follow(condition):
        while not condition():
            changes = next_named(events, "rows").data
            table.update({row["symbol"]: row for row in changes["rows"]})
            for symbol in changes["removed"]:
                del table[symbol]

    with web.stream("/v1/stream/market") as events:
        [first], _ = until_heartbeat(events)
        table |= {row["symbol"]: row for row in first.data["rows"]}
        assert list(table.values()) == web.get("/v1/market").json()

        bars = sessions[TODAY][:12].copy()
        bars[10:] = scaled(bars[10:], 1.05)
        send(live, bars)
        doomed.call(DeleteSymbolRequest)
        follow(lambda: table[live.symbol]["bars_seen"] == 12 and doomed.symbol not in table)
        ratio = web.get(f"/v1/nowcasts/{live.symbol}").json()["ratio"]
        assert table[live.symbol]["pace"] == pytest.approx(math.sqrt(ratio)) and ratio > 2
        assert "jump" in table[live.symbol]["alarms"]

        assert not table["D"]["stale"]
        close(live, sessions, TODAY)
        follow(lambda: table[live.symbol]["target_date"] == TOMORROW)
        follow(lambda: table[live.symbol]["pace"] is None)
        live.set_clock(TODAY, 3600)
        follow(lambda: table["D"]["stale"])


def test_a_reader_that_hangs_up_frees_its_place(service, web):
    with web.stream("/v1/stream/market") as market, web.stream("/v1/stream/forecasts") as forecasts:
        until_heartbeat(market), until_heartbeat(forecasts)
        until(lambda: service.metric("subscribers") == 2)
    until(lambda: service.metric("subscribers") == 0)
    until(lambda: service.metric("rpcs_total", method="SubscribeMarket", code="CANCELLED"))
