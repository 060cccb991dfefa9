import asyncio
import concurrent.futures
import datetime
import socket
import sys

import numpy as np
import pandas as pd
import pytest

import volcast_client as api
from tests.client.support import CHEAP, ROOT, as_frame, bars, run, seed
from tests.harness import until
from volcast_client import AsyncClient, Client, Refusal, _batches


def test_each_failure_has_its_own_class(client):
    client.register_symbol("NEW", "XNYS")
    with pytest.raises(api.NotFoundError, match="NOPE"):
        client.get_forecast("NOPE")
    with pytest.raises(api.FailedPreconditionError, match="no forecast"):
        client.get_forecast("NEW")
    with pytest.raises(api.AlreadyExistsError, match="XNYS"):
        client.register_symbol("NEW", "XLON")
    with pytest.raises(api.InvalidArgumentError, match="formula"):
        client.register_symbol("=1+1")
    with pytest.raises(api.InvalidArgumentError, match="close has 2"):
        client.ingest_bars("NEW", [0], close=[1, 2])


def test_a_missing_symbol_in_a_batch_raises_and_keeps_the_rest(client):
    forecast = seed(client, "A")
    client.register_symbol("YOUNG")
    assert client.get_forecasts("A") == {"A": forecast}
    with pytest.raises(api.MissingForecastsError, match=r"NOPE.*YOUNG") as caught:
        client.get_forecasts(["NOPE", "A", "YOUNG"])
    assert caught.value.forecasts == {"A": forecast}
    kinds = {symbol: type(error) for symbol, error in caught.value.missing.items()}
    assert kinds == {"NOPE": api.NotFoundError, "YOUNG": api.FailedPreconditionError}


def test_a_backfill_too_large_for_one_message_is_split_and_computed_once(client):
    columns = bars("2023-01-01", "2023-12-31", "24/7")
    assert 48 * len(columns["close"]) > 4 * 2**20
    bad = [7, 50_000, 104_000]
    columns["close"][bad] = -1
    client.register_symbol("COIN", "24/7", CHEAP)

    receipt = client.ingest_bars("COIN", **columns)

    [refusal] = receipt.refusals
    assert (refusal.reason, refusal.indexes) == (Refusal.REASON_BAD_PRICE, bad)
    assert receipt.new_count == 365 * 288 - 3
    forecast = client.get_forecast("COIN")
    assert (forecast.origin_date, forecast.revision) == ("2023-12-31", 1)
    assert client.get_forecast("COIN", as_of_date=datetime.date(2023, 6, 22)).revision == 0


def test_a_split_batch_of_only_unknown_symbols_is_refused_like_any_other(client, monkeypatch):
    monkeypatch.setattr(_batches, "BARS_A_BATCH", 30)
    client.register_symbol("A")
    day = bars("2024-03-01", "2024-03-01")
    receipt = client.ingest_bars(["NOPE"] * 40 + ["A"] * 38, **day)
    assert receipt.new_count == 38
    assert [index for each in receipt.refusals for index in each.indexes] == list(range(40))
    assert client.get_symbol("A").last_closed_date == "2024-03-01"
    with pytest.raises(api.NotFoundError):
        client.ingest_bars(["NOPE"] * 78, **day)


def test_daily_rows_are_split_and_history_comes_back_without_pages(client, monkeypatch):
    monkeypatch.setattr(_batches, "DAYS_A_BATCH", 500)
    dates = pd.date_range("2020-01-01", periods=1200)
    variances = np.random.default_rng(1).lognormal(-9, 0.5, 1200)
    variances[1100] = -1
    client.register_symbol("COIN", "24/7", CHEAP)

    result = client.import_days("COIN", dates, realized_variance=variances)

    assert (result.stored_count, result.refusals[0].indexes) == (1199, [1100])
    days = client.list_history("COIN")
    assert [day.session.date for day in days] == list(dates.delete(1100).strftime("%F"))
    assert days[-1].session.realized_variance == variances[-1]
    with pytest.raises(api.InvalidArgumentError, match="unknown column 'rv'"):
        client.import_days("COIN", dates, rv=variances)


def test_a_frame_gives_the_forecast_that_its_columns_give(client):
    expected = seed(client, "COLUMNS")
    frame = as_frame(bars("2024-01-02", "2024-03-01")).rename(columns=str.title)
    frame["Timestamp"] = frame["Timestamp"].dt.tz_convert("Europe/Paris").dt.tz_localize(None)
    frame.loc[len(frame)] = [pd.Timestamp("2024-03-04 15:30"), 1, 1, 1, -1, 1]
    client.register_symbol("FRAME", "XNYS", CHEAP)

    report = client.ingest_frame(
        frame.set_index("Timestamp"), symbol="FRAME", timezone="Europe/Paris"
    )

    assert list(report.refused) == [len(frame) - 1]
    assert [each.last_closed_date for each in report.symbols] == ["2024-03-01"]
    assert client.get_forecast("FRAME").variance == expected.variance


def test_a_frame_that_cannot_be_used_registers_nothing(client):
    with pytest.raises(api.InvalidArgumentError, match="do not name their symbol"):
        client.ingest_frame(as_frame(bars("2024-03-01", "2024-03-01")))
    with pytest.raises(api.InvalidArgumentError, match="DataFrame"):
        client.ingest_frame([1, 2], symbol="A")
    assert client.list_symbols() == []


def test_a_call_outlasts_an_outage_and_counts_once(client, relay):
    client.register_symbol("A")
    relay.cut()
    with (
        Client(relay.address, retry_seconds=180) as far,
        concurrent.futures.ThreadPoolExecutor() as pool,
    ):
        sending = pool.submit(far.ingest_bars, "A", **bars("2024-03-01", "2024-03-01"))
        until(lambda: relay.refused >= 2)
        assert not sending.done()
        relay.mend()
        assert sending.result().new_count == 78


def test_a_server_that_is_not_there_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        refused = pytest.raises(
            api.UnavailableError, match=f"cannot reach {address}.*volcast serve"
        )
        with Client(address, retry_seconds=0.2) as client, refused:
            client.list_symbols()


def test_a_server_that_never_answers_meets_the_deadline():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        client = Client(f"127.0.0.1:{mute.getsockname()[1]}", timeout_seconds=0.2)
        with client, pytest.raises(api.DeadlineExceededError):
            client.list_symbols()


def test_the_two_clients_have_the_same_methods():
    def public(kind):
        return {name for name in dir(kind) if not name.startswith("_")}

    assert public(Client) == public(AsyncClient)


async def test_the_asyncio_client_sends_reads_retries_and_archives(client, relay, tmp_path):
    expected = seed(client, "BLOCKING")
    async with AsyncClient(relay.address, retry_seconds=180) as far:
        relay.cut()
        registering = asyncio.create_task(far.register_symbol("A", "XNYS", CHEAP))
        await asyncio.to_thread(until, lambda: relay.refused >= 2)
        relay.mend()
        await registering
        await far.ingest_frame(as_frame(bars("2024-01-02", "2024-03-01")), symbol="A")
        with pytest.raises(api.NotFoundError):
            await far.get_forecast("NOPE")
        await far.export_archive(tmp_path / "all.gz")
        await far.delete_symbol("A")
        await far.flush((await far.restore_archive(tmp_path / "all.gz")).restored_symbols)
        assert (await far.get_forecast("A")).variance == expected.variance


def test_the_client_needs_neither_the_service_nor_the_numerical_stack(client, service):
    forecast = seed(client, "A")
    script = """if True:
        import sys
        sys.modules.update(dict.fromkeys(["volcast", "numpy", "pandas", "google.rpc"]))
        from volcast_client import Client
        client = Client(sys.argv[1])
        print(client.ingest_bars("A", [1709562600], close=[100]).new_count)
        print(client.get_forecast("A").variance)
        client.ingest_frame(None)
    """
    result = run(sys.executable, "-c", script, service.address, cwd=ROOT / "clients/python")
    assert result.stdout.split() == ["1", repr(forecast.variance)]
    assert "ImportError: ingest_frame needs the service's package" in result.stderr
