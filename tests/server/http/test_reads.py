"""Each route says what gRPC and the commands do."""

import gzip
import json
import math
from urllib.parse import quote

import pandas as pd
import pytest

from tests.feed import Feed
from tests.server.test_inputs import Daily
from tests.simulated_market import stock
from volcast.server.http import reads
from volcast_client.v1.symbols_pb2 import DeleteSymbolRequest

YESTERDAY, TODAY = "2024-11-20", "2024-11-21"
WEEK = ["2024-11-21", "2024-11-22", "2024-11-25", "2024-11-26"]


def close(feed, sessions, date):
    feed.set_clock(date, 60)
    feed.send(sessions[date])
    return feed.forecast()


def test_answers_are_the_commands_byte_for_byte(live, web, command, tmp_path):
    name, book = live.symbol, tmp_path / "book.csv"
    book.write_text(f"symbol,value\n{name},1000\n")
    for path, *arguments in [
        (f"forecasts/{name}", "forecast", name, "--json"),
        (
            f"forecasts/{name}?as_of_date=2024-11-10",
            "forecast",
            name,
            "--json",
            "--as-of=2024-11-10",
        ),
        ("forecasts?format=csv", "forecast", "--csv"),
        (f"history/{name}?format=csv", "history", name),
        (f"sessions/{name}", "session", name, "--json"),
        (f"records/{name}", "record", name, "--json"),
        (f"nowcasts/{name}", "nowcast", name, "--json"),
        (f"covariance?symbols={name}&format=csv", "covariance", name),
    ]:
        assert web.get(f"/v1/{path}").body == command(*arguments) != b"", path
    assert web.get(f"/v1/revisions/{name}").json() == [
        json.loads(command("revisions", name, "--json"))
    ]
    assert web.post("/v1/portfolio-risk", book.read_text()).body == command(
        "portfolio", book, "--json"
    )


def test_pandas_reads_an_address(live, web):
    url = f"http://{web.address}/v1"
    table = pd.read_csv(f"{url}/forecasts?format=csv")
    assert table.set_index("symbol").variance[live.symbol] == pytest.approx(
        live.forecast().variance
    )
    history = pd.read_json(f"{url}/history/{live.symbol}?first_date=2024-11-18")
    assert history.date.dt.day.tolist() == [18, 19, 20]


@pytest.mark.parametrize("symbol", ["EUR/USD", "<b>", 'a{b},"c"', "%2F +&?#é", ".."])
def test_any_symbol_works_in_the_path_and_the_query(listed, web, symbol):
    listed(symbol)
    encoded = quote(symbol, safe="")
    for path in (f"/{encoded}", f"/{quote(symbol)}", f"?symbol={encoded}"):
        reply = web.get(f"/v1/forecasts{path}")
        assert reply.json()["symbol"] == symbol
    assert reply.headers.get_content_type() == "application/json"
    assert reply.headers["X-Content-Type-Options"] == "nosniff"
    assert [r["symbol"] for r in web.get(f"/v1/forecasts?symbols={encoded}&format=csv").rows()] == [
        symbol
    ]


def test_text_that_a_spreadsheet_would_run_stays_text(live, web, client):
    assert "'=1+1'" in web.get("/v1/forecasts/=1+1").error()[2]
    assert "run as a formula" in web.post("/v1/portfolio-risk?format=csv", "=1+1,5").error()[2]
    client.erase(live.symbol, YESTERDAY, YESTERDAY, reason="=HYPERLINK(1)")
    revisions = web.get(f"/v1/revisions/{live.symbol}?format=csv").rows()
    assert revisions[-1]["reason"] == "'=HYPERLINK(1)"


def test_a_portfolios_csv_shows_what_was_left_out(live, web):
    odd, held = web.post("/v1/portfolio-risk?format=csv", f"<i>,-5\n{live.symbol},10").rows()
    assert (odd["symbol"], odd["value"], odd["contribution"]) == ("<i>", "-5.0", "")
    assert odd["problem"] and not held["problem"] and held["portfolio_quality"] == "bad"
    assert float(held["contribution"]) == pytest.approx(float(held["portfolio_var_99"]))


def test_a_list_is_whole_across_pages(listed, web, client, monkeypatch):
    names = [listed().symbol for _ in range(3)]
    monkeypatch.setattr(reads, "_SYMBOLS_A_PAGE", 2)
    packed = web.get("/v1/forecasts", {"Accept-Encoding": "gzip"})
    everything = [each["symbol"] for each in json.loads(gzip.decompress(packed.body))]
    assert set(names) <= set(everything) and everything == sorted(set(everything))
    assert [
        row["symbol"] for row in web.get("/v1/forecasts", {"Accept": "text/csv"}).rows()
    ] == everything
    for query in ("symbols={2},{0}", "symbols={2}&symbols={0}", "symbol={2}&symbol={0}"):
        found = web.get(f"/v1/nowcasts?{query.format(*names)}").json()
        assert [each["symbol"] for each in found] == [names[2], names[0]]


def test_an_empty_list_keeps_its_header(live, web):
    path = f"/v1/events/{live.symbol}"
    assert web.get(path).json() == []
    assert web.get(f"{path}?format=csv").body == b"kind,date,after_close\n"


def test_a_past_forecast_by_the_time_it_was_served(live, web, sessions):
    close(live, sessions, TODAY)
    for time in ("2024-11-21T15:00Z", "2024-11-22T00:00+09:00", "2024-11-22T00:00%2B09:00"):
        assert (
            web.get(f"/v1/forecasts/{live.symbol}?as_of_time={time}").json()["target_date"] == TODAY
        )


def test_outcomes_hold_what_was_published_and_what_followed(live, web, sessions, client):
    client.set_events(live.symbol, "earnings", [WEEK[1]])
    published = [live.forecast(), *(close(live, sessions, date) for date in WEEK)]
    rows = web.get(f"/v1/outcomes/{live.symbol}").json()
    assert len(rows) == sum(day.HasField("forecast") for day in live.history())
    assert all(sum(row["weights"].values()) == pytest.approx(1) for row in rows)
    for row, forecast in zip(rows[-5:], published, strict=True):
        quantiles = {each.probability: each.variance for each in forecast.quantiles}
        assert (row["date"], row["variance"]) == (forecast.target_date, forecast.variance)
        assert (row["low"], row["high"]) == (quantiles[0.05], quantiles[0.95])
        assert row["weights"] == {each.name: each.weight for each in forecast.members}
    for row in rows[-5:-1]:
        session = live.session(row["date"])
        assert (row["outcome"], row["close_return"]) == (
            session.realized_variance,
            session.close_return,
        )
    assert rows[-1]["outcome"] is None
    [last] = web.get(f"/v1/outcomes/{live.symbol}?sessions=1&format=csv").rows()
    assert {f"weight_{name}" for name in rows[-1]["weights"]} < last.keys()
    assert web.get(f"/v1/events/{live.symbol}").json() == [
        {"kind": "earnings", "date": WEEK[1], "after_close": None}
    ]


def test_outcomes_of_a_symbol_with_inputs(service, web, client):
    service.clock.now = 1_800_000_000
    own, market = Daily(service, stock(1)), Daily(service, stock(2))
    client.set_inputs(own.symbol, market=market.symbol)
    forecast = own.forecast()
    [row] = web.get(f"/v1/outcomes/{own.symbol}?sessions=1").json()
    assert row["weights"] == {each.name: each.weight for each in forecast.members}
    days = [each["date"] for each in web.get(f"/v1/history/{own.symbol}").json()]
    assert days == own.frame.date[:110].tolist()


def test_the_market_has_the_change_since_the_close_before(live, web, sessions):
    before = live.forecast()
    # The stored history is in chunks of 32 days, and one starts on 2024-12-04.
    for date in [date for date in sessions if date > YESTERDAY]:
        now = close(live, sessions, date)
        if date >= "2024-12-04":
            [row] = [row for row in web.get("/v1/market").json() if row["symbol"] == live.symbol]
            assert row["change"] == pytest.approx(math.sqrt(now.variance / before.variance) - 1)
        before = now
    assert (row["target_date"], row["quality"], row["pace"]) == ("2024-12-09", "good", None)
    live.call(DeleteSymbolRequest)
    assert live.symbol not in [row["symbol"] for row in web.get("/v1/market?format=csv").rows()]


def test_the_status_has_the_servers_own_clock(live, web):
    assert web.get("/v1/status").json()["now"] == "2024-11-20T21:01:00Z"


def test_positions_are_read_however_they_were_pasted(listed, web, client):
    a, b = listed().symbol, listed().symbol
    expected = client.get_portfolio_risk({a: 1_250_000.5, b: -400}).var_99
    as_list = [{"symbol": a, "value": 1250000.5}, {"symbol": b, "value": -400}]
    for body in (
        json.dumps({"positions": as_list}),
        json.dumps(as_list),
        f"{a},1250000.5\n{b},-400",
        f"\ufeffValue,Ticker\r\n1250000.5,{a}\r\n-400,{b}\r\n",
        f"\n{a}\t1,250,000.50\r\n{b}\t-400\r\n\r\n",
        f"{a};1.250.000,50\n{b};-400\n",
    ):
        assert web.post("/v1/portfolio-risk", body).json()["var_99"] == expected, body


def test_a_ticker_that_looks_like_a_header_is_a_position(web):
    positions = web.post("/v1/portfolio-risk", "SYM,1\nTICKER,2").json()["positions"]
    assert [each["symbol"] for each in positions] == ["SYM", "TICKER"]


def test_lines_that_curl_has_joined_are_explained(web):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert "--data-binary" in web.post("/v1/portfolio-risk", "A,1B,2", form).error()[2]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("", "the body is empty"),
        ("A,1\nB,lots", "line 2: 'lots' is not a number"),
        ("A,1,000", "line 1 has 3 cells"),
        ("A", "symbol and value on each line"),
        ("symbol,shares\nA,1", "no column named value"),
        ("{", "not JSON"),
        ('{"A": 1}', '"positions"'),
        ('[{"symbol": "A", "value": true}]', "position 1 needs"),
        ('[{"symbol": "A", "value": NaN}]', "A"),
    ],
)
def test_bad_positions_are_refused_with_the_cause(web, body, cause):
    status, reason, message = web.post("/v1/portfolio-risk", body).error()
    assert (status, reason) == (400, "BAD_INPUT") and cause in message


def test_errors_have_statuses_and_name_the_cause(live, web, service):
    name, young = live.symbol, Feed(service).symbol
    for path, status, cause in [
        ("forecasts/NOPE", 404, "unknown symbol 'NOPE'"),
        (f"forecasts?symbols={name},NOPE,NOR", 404, "also missing: NOR"),
        ("forecasts?symbols=", 404, "unknown symbol ''"),
        ("forecasts/%FF", 404, "unknown symbol"),
        (f"forecasts/{young}", 409, "no session has closed yet"),
        (f"forecasts?symbols={young}", 409, "no session has closed yet"),
        (f"forecasts/{name}?as_of=2024-11-05", 400, "it takes symbol, as_of_date"),
        (f"forecasts/{name}?as_of_date=soon", 400, "'soon' is not a date"),
        (f"forecasts/{name}?as_of_time=2024-11-21T10:00", 400, "with a zone"),
        (f"forecasts/{name}?revision=-1", 400, "whole number"),
        (f"forecasts/{name}?symbol=B", 400, "symbol is given twice"),
        ("forecasts?format=xml", 400, "json or csv"),
        ("history", 400, "give a symbol"),
        (f"outcomes/{name}?sessions=5001", 400, "1 to 5,000"),
        ("covariance?symbols=" + ",".join(map(str, range(501))), 429, "at most 500"),
        ("portfolios/none", 404, "none"),
        ("stream/forecasts?symbol=NOPE", 404, "unknown symbol"),
        ("stream/forecasts?cursor=x", 400, "cursor"),
        ("portfolio-risk", 405, "takes POST"),
        ("nothing", 404, "/openapi.json"),
    ]:
        found, _, message = web.get(f"/v1/{path}").error()
        assert found == status and cause in message, (path, message)
    assert "10,000 positions" in web.post("/v1/portfolio-risk", b"A,1\n" * 30_000).error()[2]
    assert web.post("/v1/portfolio-risk", b"A,1\n" * 600_000).error()[:2] == (413, "LIMIT_REACHED")
