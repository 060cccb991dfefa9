import asyncio
import concurrent.futures
import itertools

import pytest

import volcast_client as api
from tests.client.fixtures import NOW
from tests.client.support import advance, seed
from tests.harness import PATIENCE, Clock, Service, until
from volcast_client import AsyncClient, Client
from volcast_client.v1.forecasts_pb2 import SubscribeRequest

LATER = ["2024-03-04", "2024-03-05", "2024-03-06"]


def origins(forecasts, count):
    return [each.origin_date for each in itertools.islice(forecasts, count)]


def test_a_subscription_resumes_with_no_gap_and_no_repeat(client, relay):
    seed(client, "A")
    with Client(relay.address) as far, far.subscribe("A") as subscription:
        forecasts = iter(subscription)
        assert origins(forecasts, 1) == ["2024-03-01"]
        relay.cut()
        advance(client, "A", LATER[0])
        advance(client, "A", LATER[1])
        relay.mend()
        assert origins(forecasts, 2) == LATER[:2]
        advance(client, "A", LATER[2])
        assert origins(forecasts, 1) == LATER[2:]


async def test_an_asyncio_subscription_resumes_too(client, relay):
    seed(client, "A")
    async with AsyncClient(relay.address) as far, far.subscribe() as subscription:
        seen = []
        async for forecast in subscription:
            seen.append(forecast.origin_date)
            if len(seen) == 1:
                relay.cut()
                for date in LATER:
                    advance(client, "A", date)
                relay.mend()
            if len(seen) == 4:
                subscription.close()
    assert seen == ["2024-03-01", *LATER]


def test_each_event_of_a_batch_has_its_own_cursor(client, service):
    seed(client, "A")
    with client.subscribe("A") as first:
        next(event for event in first.events() if event.HasField("heartbeat"))
    for date in LATER:
        advance(client, "A", date)
    request = SubscribeRequest(symbols=["A"], cursor=first.cursor)
    singly = list(itertools.islice(service.stub.Subscribe(request), 3))
    request.allow_batches = True
    assert list(next(service.stub.Subscribe(request)).batch.responses) == singly
    with client.subscribe("A", cursor=first.cursor) as second:
        assert origins(second, 1) == LATER[:1]
    assert origins(client.subscribe("A", cursor=second.cursor), 2) == LATER[1:]


def test_a_saved_cursor_gives_what_followed_until_it_is_too_old(tmp_path):
    forgetful = Service(Clock(NOW), data_dir=tmp_path, workers=1, event_retention=160)
    with forgetful, Client(forgetful.address, timeout_seconds=PATIENCE) as client:
        seed(client, "A")
        with client.subscribe("A") as first:
            origins(first, 1)
        advance(client, "A", LATER[0])
        with client.subscribe("A", cursor=first.cursor) as second:
            assert origins(second, 1) == LATER[:1]

        for step in range(120):
            client.amend_session("A", LATER[0], official_close=100 + step / 100)
            client.flush("A")
        with pytest.raises(api.CursorTooOldError):
            origins(client.subscribe("A", cursor=first.cursor), 1)


def test_silence_is_noticed_and_resumed_from(client, caplog):
    seed(client, "A")
    with (
        concurrent.futures.ThreadPoolExecutor() as pool,
        client.subscribe("A", silence_seconds=0.3) as subscription,
    ):
        seen = pool.submit(origins, subscription, 2)
        until(lambda: subscription.cursor and "no heartbeat" in caplog.text)
        advance(client, "A", LATER[0])
        assert seen.result(PATIENCE) == ["2024-03-01", LATER[0]]


async def test_silence_raises_when_no_outage_is_allowed(client, service):
    limits = {"silence_seconds": 0.2, "outage_seconds": 0}
    with pytest.raises(api.UnavailableError, match="no heartbeat"):
        list(client.subscribe(**limits))
    async with AsyncClient(service.address) as far:
        with pytest.raises(api.UnavailableError, match="no heartbeat"):
            await anext(aiter(far.subscribe(**limits)))


def test_a_server_that_was_never_reached_is_not_waited_for_for_ever(relay):
    relay.cut()
    with Client(relay.address, retry_seconds=0.2) as far, pytest.raises(api.UnavailableError):
        list(far.subscribe())


def test_an_unknown_symbol_raises_and_no_symbols_are_not_all(client):
    seed(client, "A")
    with pytest.raises(api.NotFoundError, match="NOPE"):
        list(client.subscribe(["A", "NOPE"]))
    assert list(client.subscribe([])) == []


@pytest.mark.parametrize("closed", ["subscription", "client"])
def test_closing_ends_a_loop_on_another_thread(client, service, closed):
    with concurrent.futures.ThreadPoolExecutor() as pool, Client(service.address) as far:
        subscription = far.subscribe()
        seen = pool.submit(list, subscription)
        until(lambda: subscription.cursor)
        (far if closed == "client" else subscription).close()
        assert seen.result(PATIENCE) == []
    until(lambda: service.metric("subscribers") == 0)


async def test_closing_ends_an_asyncio_loop_and_cancelling_still_cancels(client, service):
    async def drain(subscription):
        return [each async for each in subscription]

    async with AsyncClient(service.address) as far:
        subscriptions = far.subscribe(), far.subscribe()
        closed, cancelled = (asyncio.create_task(drain(each)) for each in subscriptions)
        await asyncio.to_thread(until, lambda: all(each.cursor for each in subscriptions))
        subscriptions[0].close()
        cancelled.cancel()
        assert await closed == []
        with pytest.raises(asyncio.CancelledError):
            await cancelled
