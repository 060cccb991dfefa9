"""Redis that is down, frozen, full, deposed, resharded or badly set up."""

import contextlib
from types import SimpleNamespace

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from redis import Redis as RedisClient

from tests.clocks import WallClock
from tests.feed import Feed, bars_message, joined, next_forecast, offline
from tests.harness import PATIENCE, Service, until
from tests.market.builders import day
from tests.network import Network
from tests.operations.support import LAST, is_ready, loaded, retried, served
from tests.shards import shard_of, symbol_key
from tests.topologies import HOST, Cluster, Redis, Sentinel
from volcast.errors import UnavailableError
from volcast.store.client import open_store
from volcast.store.keys import shard_key
from volcast_client import Client
from volcast_client.v1.archive_pb2 import ExportRequest
from volcast_client.v1.ingest_pb2 import CloseSessionRequest, IngestBarsRequest
from volcast_client.v1.symbols_pb2 import DeleteSymbolRequest, GetSymbolRequest

QUICK = {"redis_timeout_seconds": 1, "reclaim_seconds": 1}


@contextlib.contextmanager
def killed(redis):
    redis.kill()
    yield
    redis.start()


def health(service):
    reply = health_pb2_grpc.HealthStub(service.channel).Check(health_pb2.HealthCheckRequest())
    return reply.ServingStatus.Name(reply.status)


@pytest.mark.parametrize("outage", [killed, Redis.frozen])
def test_calls_fail_while_redis_is_out_and_work_again_with_no_restart(
    redis, sessions, refused, outage
):
    with Service(redis_url=redis.url, **QUICK) as service:
        feed = loaded(service, sessions)
        with outage(redis):
            # Ten times the connections: in turn, their timeouts would outlast the deadline.
            request = GetSymbolRequest(symbol=feed.symbol)
            calls = [service.stub.GetSymbol.future(request, timeout=8) for _ in range(320)]
            assert {call.code().name for call in calls} == {"UNAVAILABLE"}
            until(lambda: not is_ready(service))
            assert "Redis" in refused("UNAVAILABLE", served, service, feed.symbol)
            assert (service.http("/healthz")[0], service.metric("redis_up")) == (200, 0)
            until(lambda: health(service) == "NOT_SERVING")
        until(lambda: is_ready(service) and health(service) == "SERVING")
        retried(feed.send, sessions[LAST])
        assert retried(feed.forecast).origin_date == LAST


def test_a_replica_may_start_before_its_redis(redis, sessions):
    redis.kill()
    with Service(redis_url=redis.url) as service:
        assert not is_ready(service)
        redis.start()
        until(lambda: is_ready(service))
        loaded(service, sessions)


def test_a_full_redis_refuses_bars_but_allows_reads_exports_and_deletes(redis, sessions, refused):
    with Service(redis_url=redis.url) as service:
        feed, spare = loaded(service, sessions), Feed(service)
        with redis.full():
            assert "out of memory" in refused("RESOURCE_EXHAUSTED", feed.send, sessions[LAST])
            refused("RESOURCE_EXHAUSTED", feed.flush)
            assert served(service, feed.symbol).target_date == LAST
            assert len(list(feed.call(ExportRequest))) > 3
            spare.call(DeleteSymbolRequest)
        assert feed.send(sessions[LAST]).new_count == 78


def test_nothing_is_acknowledged_or_announced_until_a_replica_has_it(sessions, refused):
    with Redis() as primary, Redis(replicaof=f"{HOST} {primary.port}") as replica:
        until(replica.is_in_sync)
        settings = QUICK | {"redis_wait_replicas": 1, "redis_timeout_seconds": 2}
        with Service(redis_url=primary.url, **settings) as service:
            feed, store = loaded(service, sessions), open_store(service.replica._settings)
            with replica.frozen():
                for _ in range(2):  # the second try finds nothing to write
                    assert "0 of the 1" in refused("UNAVAILABLE", Feed, service, symbol="NEW")
                assert "0 of the 1" in refused("UNAVAILABLE", feed.send, sessions[LAST])
                until(lambda: not is_ready(service))
                assert "0 of the 1" in refused("UNAVAILABLE", served, service, feed.symbol)
                # Nor does a Flush that is under way take the primary's word that the close is done.
                with pytest.raises(UnavailableError, match="0 of the 1"):
                    service.call(store.jobs.unsettled({feed.symbol: None}, service.clock()))
                service.call(store.database.close())
            assert retried(feed.send, sessions[LAST]).duplicate_count == 78


def test_a_write_retried_across_a_failover_counts_once(sessions):
    with (
        Sentinel(down_ms=1500) as group,
        Service(redis_url=group.url, redis_wait_replicas=1, reclaim_seconds=1) as service,
    ):
        feed = loaded(service, sessions)
        old = until(lambda: group.is_whole() and group.primary())
        request = IngestBarsRequest(bars=bars_message([feed.symbol], sessions[LAST]))
        in_flight = service.stub.IngestBars.future(request)
        old.kill()
        in_flight.exception()
        until(lambda: group.primary() not in (None, old))
        old.start()
        until(group.is_whole)
        retried(feed.send, sessions[LAST])
        forecast, session = retried(feed.forecast), retried(feed.session)
        assert (forecast.origin_date, forecast.revision, session.bars) == (LAST, 1, 78)


def test_what_a_cut_off_primary_took_in_is_never_served(sessions, refused):
    def switch_default_user(state):
        """The replica and the Sentinels come in as that user, and volcast as another."""
        control.execute_command("ACL", "SETUSER", "default", state)
        control.client_kill_filter(user="default")

    doomed = sessions[LAST].copy()
    doomed["close"] = doomed["high"]
    with Sentinel(lines=["user app on >sesame ~* &* +@all"]) as group:
        old = until(lambda: group.is_whole() and group.primary())
        url = group.url.replace("://", "://app:sesame@")
        settings = {"redis_wait_replicas": 1, "reclaim_seconds": 1}
        with (
            Service(redis_url=url, **settings) as service,
            Client(service.address, timeout_seconds=PATIENCE) as client,
            RedisClient(HOST, old.port, username="app", password="sesame") as control,
        ):
            feed = loaded(service, sessions)
            forecasts = iter(client.subscribe(feed.symbol))
            assert next(forecasts).target_date == LAST
            switch_default_user("off")
            assert "0 of the 1" in refused("UNAVAILABLE", feed.send, doomed)
            until(lambda: control.hexists(symbol_key(feed.symbol, "published"), day(LAST)))
            group.fail_over(old)
            switch_default_user("on")
            assert retried(feed.send, sessions[LAST]).new_count == 78
            forecast = next(forecasts)
    assert (forecast.origin_date, forecast.revision) == (LAST, 1)
    assert forecast.variance == offline(joined(sessions)).paths[0, 0]


def test_a_write_held_up_by_a_partition_cannot_undo_a_later_correction(sessions, refused):
    wrong, right = sessions[LAST][:1].copy(), sessions[LAST][:1]
    wrong["close"] = wrong["high"] = wrong["high"] * 1.01
    users = ["user cut on nopass ~* +@all"]
    with (
        Network() as network,
        Redis(network=network, lines=users) as redis,
        Service(redis_url=redis.url.replace("://", "://cut:any@"), role="serve", **QUICK) as cut,
        Service(redis_url=redis.url, role="serve") as other,
    ):
        feed = Feed(cut)
        for _ in range(2):  # a new connection would be held up before it could send the write
            request = GetSymbolRequest(symbol=feed.symbol)
            [call.result() for call in [cut.stub.GetSymbol.future(request) for _ in range(40)]]
        feed.send(sessions[LAST][1:2])
        with network.partition({"cut"}):
            refused("UNAVAILABLE", feed.send, wrong)
            feed.server = other
            assert feed.send(wrong).new_count == feed.send(right).corrected_count == 1
        until(lambda: is_ready(cut))
        assert feed.send(right).duplicate_count == 1


def test_a_dead_workers_job_is_taken_over_though_the_clock_of_redis_has_gone_back(
    sessions, tmp_path
):
    clock = WallClock(tmp_path / "clock")
    machine = SimpleNamespace(folder=tmp_path, variables=clock.variables)
    with (
        Redis(machine=lambda: machine) as redis,
        Service(redis_url=redis.url, role="serve") as front,
    ):
        feed, store = Feed(front), open_store(front.replica._settings)
        feed.send(joined(sessions))
        assert front.call(store.jobs.claim(shard_of(feed.symbol), "fast", 1, 60, 0))
        front.call(store.database.close())
        clock.set_ahead(-3600)
        with Service(redis_url=redis.url, role="compute", reclaim_seconds=0.3) as back:
            assert feed.forecast().origin_date == LAST
            until(lambda: back.metric("forecasts_published_total"))


def test_a_close_by_hand_that_redis_has_lost_is_asked_for_again(redis, sessions):
    with Service(redis_url=redis.url, role="serve") as front:
        feed = Feed(front)
        feed.set_clock(LAST, -600)
        feed.send(joined(sessions)[:-5])
        closing = front.stub.CloseSession.future(CloseSessionRequest(symbol=feed.symbol), PATIENCE)
        until(lambda: redis.client.delete(symbol_key(feed.symbol, "notices")))  # as a failover can
        with Service(front.clock, redis_url=redis.url, role="compute"):
            assert closing.result().symbol.last_closed_date == LAST


def test_a_frozen_sentinel_is_passed_over_and_none_is_needed_to_carry_on(sessions):
    with Sentinel() as group, contextlib.ExitStack() as stack:
        stack.enter_context(group.sentinels[0].frozen())
        service = stack.enter_context(Service(redis_url=group.url))
        feed = loaded(service, sessions)
        for sentinel in group.sentinels[1:]:
            sentinel.kill()
        stream = feed.subscribe()
        next_forecast(stream)
        feed.send(sessions[LAST])
        assert next_forecast(stream).origin_date == LAST


def test_a_shard_moves_to_another_cluster_node_whole(sessions, refused):
    with Cluster() as cluster, Service(redis_url=cluster.url, reclaim_seconds=1) as service:
        feed = loaded(service, sessions)
        prefix = shard_key(shard_of(feed.symbol))
        source = cluster.holder(prefix)
        target = next(node for node in cluster.nodes if node is not source)
        slot, run = source.ask("CLUSTER", "KEYSLOT", prefix), source.client.execute_command
        target.ask("CLUSTER", "SETSLOT", slot, "IMPORTING", source.ask("CLUSTER", "MYID"))
        run("CLUSTER", "SETSLOT", slot, "MIGRATING", heir := target.ask("CLUSTER", "MYID"))
        while keys := run("CLUSTER", "GETKEYSINSLOT", slot, 40):
            run("MIGRATE", HOST, target.port, "", 0, 5000, "KEYS", *keys)
            refused("UNAVAILABLE", feed.send, sessions[LAST])
        for node in (target, *cluster.nodes):
            node.ask("CLUSTER", "SETSLOT", slot, "NODE", heir)
        until(lambda: is_ready(service))
        assert retried(feed.send, sessions[LAST]).new_count == 78
        assert retried(feed.flush).usable_sessions == len(sessions)

        target.kill()
        until(lambda: not is_ready(service))  # though the other two primaries are up


def test_a_redis_that_evicts_or_keeps_nothing_is_warned_of(caplog):
    with (
        Redis(appendonly="no", maxmemory_policy="allkeys-lru") as redis,
        Service(redis_url=redis.url) as service,
    ):
        until(lambda: service.metric("redis_memory_used_bytes"))
        assert service.metric("redis_durable") == 0
    causes = str([r.fields for r in caplog.records if r.message == "redis_may_lose_data"])
    assert "noeviction" in causes and "appendonly yes" in causes


@pytest.mark.parametrize("topology", [Redis, Sentinel, Cluster])
def test_passwords_and_tls_work_in_each_topology(topology, certificates, sessions):
    files = ("redis_tls_cert_file", "redis_tls_key_file", "redis_tls_ca_file")
    settings = dict(zip(files, certificates[0], strict=True))
    own = {"sentinel_password": "watchword"} if topology is Sentinel else {}
    with topology(password="sesame", tls=certificates[0], **own) as redis:
        settings |= {"redis_url": redis.url, "redis_sentinel_password": "watchword"}
        with Service(**settings) as service:
            loaded(service, sessions)
        with Service(**settings | {"redis_tls_ca_file": certificates[1][2]}) as service:
            assert not is_ready(service)
