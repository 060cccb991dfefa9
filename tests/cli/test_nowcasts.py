import asyncio
import io
import json

import numpy as np
import pandas as pd
import pytest

from tests.client.support import as_frame, bars, seed
from volcast_client import AsyncClient

COLUMNS = ["symbol", "date", "bars_seen", "remaining_variance", "ratio", "quality"]


@pytest.fixture
def loaded(volcast, tmp_path):
    """Thirty bars into 2024-03-04, which opened 8% down. The file has all of that session."""
    frame = as_frame(bars("2024-01-02", "2024-03-04"))
    frame.loc[len(frame) - 78 :, ["open", "high", "low", "close"]] *= 0.92
    frame.to_csv(tmp_path / "A.csv", index=False)
    frame[:-48].to_csv(tmp_path / "part.csv", index=False)
    assert volcast("ingest", tmp_path / "part.csv", "--symbol", "A").status == 0
    return tmp_path / "A.csv"


def test_nowcast_and_watch_give_the_backtests_row(volcast, loaded):
    done = volcast("backtest", loaded, "--nowcast", "--output", "-")
    table = pd.read_csv(io.StringIO(done.out))
    assert table.bars_seen.tolist() == list(range(1, 79)) * table.date.nunique()
    assert "Nowcast of the variance to come" in done.err and "Sessions with an alarm" in done.err
    today = table[table.date == "2024-03-04"].set_index("bars_seen", drop=False)
    assert today.alarms.dropna().to_dict() == {2: "gap"}
    assert today.realized_remaining_variance[30] == pytest.approx(
        today.realized_variance[78] - today.realized_variance[30]
    )

    [shown] = volcast("nowcast", "A", "--json").objects()
    assert {name: shown[name] for name in COLUMNS} == pytest.approx(
        today.loc[30, COLUMNS].to_dict()
    )
    assert shown["time"] == today.time[30]
    assert volcast("watch", "--nowcasts", "--json", "--count", 1).objects() == [shown]
    assert volcast("watch", "A", "--alarms", "--json", "--count", 1).objects() == shown["alarms"]
    assert "GAP ALARM" in volcast("watch", "A", "--nowcasts", "--count", 1).out
    partly = volcast("nowcast", "A", "NOPE")
    assert (partly.status, "NOPE" in partly.err) == (1, True)
    assert "after 30 bars" in partly.out and "ALARM at 2024-03-04T14:35:00Z" in partly.out


def test_the_async_client_gets_and_subscribes(loaded, service, client):
    async def read():
        async with AsyncClient(service.address) as awaited:
            async with awaited.subscribe_nowcasts("A") as stream:
                streamed, alarm = await anext(aiter(stream)), await anext(stream.alarms())
            await awaited.set_portfolio("one", {"A": 1.0})
            async with awaited.subscribe_portfolio_nowcast("one") as stream:
                assert (await anext(aiter(stream))).ratio == pytest.approx(streamed.ratio)
            await awaited.delete_portfolio("one")
            return await awaited.get_nowcast("A"), streamed, alarm

    expected = client.get_nowcast("A")
    assert asyncio.run(read()) == (expected, expected, expected.alarms[0])


def test_daily_rows_cannot_be_nowcast(volcast, tmp_path):
    days = as_frame(bars("2024-01-02", "2024-03-04"))[::78]
    days.assign(date=days.pop("timestamp").dt.date).to_csv(tmp_path / "A.csv", index=False)
    done = volcast("backtest", tmp_path / "A.csv", "--nowcast")
    assert done.status == 1 and "--nowcast needs bars" in done.err


def test_a_stored_portfolio_has_the_risk_that_its_symbols_nowcasts_give(volcast, loaded, client):
    seed(client, "B", first="2024-01-16")
    client.ingest_bars("B", **{k: v[:60] for k, v in bars("2024-03-04", "2024-03-04").items()})
    values = {"A": 3e6, "B": -1e6}
    client.set_portfolio("book", values | {"NOPE": 5.0})
    try:
        done = volcast("nowcast", "--portfolio", "book", "--json")
        assert "99% VaR" in volcast("nowcast", "--portfolio", "book").out
        watch = "watch", "--nowcasts", "--portfolio", "book", "--count", 1
        assert volcast(*watch, "--json").out == done.out
        assert "A GAP ALARM, BAD" in volcast(*watch).out
    finally:
        client.delete_portfolio("book")
    shown, nowcasts = json.loads(done.out), client.get_nowcasts(values)
    correlations = np.reshape(client.get_covariance(values).correlations, (2, 2))

    def variance(field):
        exposures = np.array([values[s] * getattr(nowcasts[s], field) ** 0.5 for s in values])
        return exposures @ correlations @ exposures

    assert shown["volatility"] == pytest.approx(variance("remaining_variance") ** 0.5, rel=1e-4)
    ratio = variance("expected_variance") / variance("morning_variance")
    assert shown["ratio"] == pytest.approx(ratio, rel=1e-4)
    assert 2 < shown["var_99"] / shown["volatility"] < 3.5
    assert shown["var_99"] < shown["expected_shortfall_99"]
    assert [(each["symbol"], each["kind"]) for each in shown["alarms"]] == [("A", "gap")]
    assert (shown["quality"], shown["left_out_value"], done.status) == ("bad", 5, 1)
    assert "NOPE" in done.err
    assert "book" in volcast("nowcast", "--portfolio", "book").err


def test_a_portfolios_backtest_gives_what_was_served(volcast, loaded, client, tmp_path):
    other = as_frame(bars("2024-01-16", "2024-03-04"))
    other = other.drop(other.index[-52:-44])  # its latest bar is older than A's
    other.to_csv(tmp_path / "B.csv", index=False)
    other[:-44].to_csv(tmp_path / "part.csv", index=False)
    assert volcast("ingest", tmp_path / "part.csv", "--symbol", "B").status == 0
    (book := tmp_path / "book.csv").write_text("symbol,value\nA,3000\nB,-1000\n")
    assert volcast("portfolio", book, "--save", "book").status == 0
    served = volcast("nowcast", "--portfolio", "book", "--json").objects()[0]
    client.delete_portfolio("book")

    files = loaded, tmp_path / "B.csv"
    done = volcast("backtest", *files, "--nowcast", "--portfolio", book, "--output", "-")
    assert "Nowcast to the close" in done.err
    table = pd.read_csv(io.StringIO(done.out))
    assert table.bars_seen[table.date < "2024-03-04"].tolist()[:156] == [*range(1, 79)] * 2
    [row] = table[table.time == served["time"]].itertuples()
    for name in ("volatility", "var_99", "expected_shortfall_99"):
        assert 4000 * getattr(row, name) == pytest.approx(served[name], rel=1e-6)
    assert row.ratio == pytest.approx(served["ratio"], rel=1e-6)
    a, b = (pd.read_csv(each).close.to_numpy() for each in files)
    expected = 0.75 * np.log(a[-1] / a[-49]) - 0.25 * np.log(b[-1] / b[-45])
    assert row.return_to_close == pytest.approx(expected)
