"""Replicas as real processes: sharing work, dying and stopping."""

import os
import queue
import signal
import sys

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from tests.client.support import run
from tests.feed import Feed, bars_message, figures, joined, next_forecast
from tests.harness import Replica, Service, until
from tests.operations.support import LAST, is_ready, loaded, served
from tests.processes import children_of, command_of, kill_with_children, workers_of
from tests.shards import shard_of, symbol_key
from volcast.errors import InputError
from volcast.store.client import open_store
from volcast_client.v1.ingest_pb2 import FlushRequest, StreamBarsRequest
from volcast_client.v1.symbols_pb2 import GetSymbolRequest


def test_any_replica_takes_any_call_and_both_compute(redis, sessions):
    with Service(redis_url=redis.url) as one, Service(redis_url=redis.url) as other:
        feed = loaded(one, sessions)
        stream = feed.subscribe()
        next_forecast(stream)
        feed.server = other
        feed.send(sessions[LAST])
        assert figures(next_forecast(stream)) == figures(feed.forecast())
        feeds = [Feed(one) for _ in range(24)]
        for each in feeds:
            each.send(joined(sessions))
        assert {each.forecast().revision for each in feeds} == {1}

        def published():
            return [each.metric("forecasts_published_total") for each in (one, other)]

        until(lambda: sum(published()) == 26)
        assert min(published()) > 0


def test_a_computing_replica_takes_over_the_job_of_a_dead_one(redis, sessions, refused):
    with Service(redis_url=redis.url, role="serve") as front:
        feed = Feed(front)
        feed.send(joined(sessions))
        store = open_store(front.replica._settings)
        assert front.call(store.jobs.claim(shard_of(feed.symbol), "fast", 1, 60, 0))
        front.call(store.database.close())
        refused("FAILED_PRECONDITION", served, front, feed.symbol)
        with Service(redis_url=redis.url, role="compute", reclaim_seconds=0.3) as back:
            assert feed.forecast().origin_date == LAST
            refused("UNIMPLEMENTED", served, back, feed.symbol)


def test_one_symbols_failure_leaves_its_shards_other_symbols_alone(redis, sessions):
    names = [name for name in map("S{}".format, range(99)) if shard_of(name) == 0][:2]
    with Service(redis_url=redis.url) as service:
        broken, sound = (loaded(service, sessions, symbol=name) for name in names)
        redis.client.hset(symbol_key(broken.symbol, "state"), "head", b"\xff")
        for feed in (broken, sound):
            feed.send(sessions[LAST])
        assert sound.forecast().origin_date == LAST
        assert "will be tried again" in broken.flush().problem
        assert broken.session(LAST).bars == 78
        redis.client.delete(symbol_key(broken.symbol, "state"))
        service.clock.now += 60
        until(lambda: served(service, broken.symbol).origin_date == LAST)
        assert figures(broken.forecast()) == figures(sound.forecast())
        assert not broken.flush().problem


def test_a_replica_outlives_its_worker_and_its_redis_and_leaves_nothing_behind(tmp_path, sessions):
    with Replica(data_dir=tmp_path, drain_seconds=600) as replica:
        feed = loaded(replica, sessions)
        [worker], [server] = workers_of(replica), children_of(replica, "-server")
        assert "unixsocket:" in command_of(server)  # its title would show a TCP port instead
        assert "-m" in command_of(worker)  # spawned: a fork would have its parent's command
        for pid in (worker, server):
            os.kill(pid, signal.SIGKILL)
        until(lambda: replica.events("worker_exited") and replica.events("redis_up"))
        requests = queue.SimpleQueue()
        requests.put(StreamBarsRequest(bars=bars_message([feed.symbol], sessions[LAST])))
        bars, events = replica.stub.StreamBars(iter(requests.get, None)), feed.subscribe()
        assert next(bars).receipt.new_count == 78
        assert feed.forecast().origin_date == LAST
        children = children_of(replica, "")
        assert replica.stop() == 0  # open streams do not hold it for the 600 s
        requests.put(None)
        for stream in (bars, events):
            with pytest.raises(Exception, match="this replica is stopping"):
                list(stream)
        until(lambda: not any(map(command_of, children)))


def test_a_replica_is_ready_only_while_a_worker_runs_and_tells_its_watchers(
    redis, tmp_path, monkeypatch
):
    broken = tmp_path / "broken"
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        f"if 'volcast.worker.process' in sys.orig_argv and os.path.exists({str(broken)!r}):\n"
        "    os._exit(3)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    broken.touch()
    with Replica(redis_url=redis.url, role="compute", drain_seconds=600) as replica:
        until(lambda: replica.events("worker_exited"))
        assert replica.http("/readyz") == (503, "no worker is running\n")
        watch = health_pb2_grpc.HealthStub(replica.channel).Watch(health_pb2.HealthCheckRequest())
        said = (each.ServingStatus.Name(each.status) for each in watch)
        assert next(said) == "NOT_SERVING"
        broken.unlink()
        assert next(said) == "SERVING" and is_ready(replica)
        assert replica.stop() == 0  # the open Watch does not hold it for the 600 s
        assert list(said) == ["NOT_SERVING"]


def test_a_stopping_replica_is_not_ready_but_serves_on_for_the_delay(redis):
    replica = Replica(redis_url=redis.url, role="serve", shutdown_delay_seconds=600)
    try:
        assert is_ready(replica)
        replica.process.terminate()
        until(lambda: not is_ready(replica))
        assert Feed(replica).call(GetSymbolRequest).symbol.calendar == "XNYS"
    finally:
        kill_with_children(replica)


def test_a_call_that_never_ends_is_cut_off_at_the_deadline(redis, sessions):
    with Replica(redis_url=redis.url, role="serve", drain_seconds=0.5) as replica:
        feed = Feed(replica)
        feed.send(joined(sessions))
        flush = replica.stub.Flush.future(FlushRequest(symbols=[feed.symbol]))
        feed.call(GetSymbolRequest)  # sent after it, so the Flush has arrived
        assert replica.stop() == 0
        assert flush.exception() is not None


def test_the_grpc_server_is_stopped_once_since_a_second_stop_can_crash_it(
    redis, sessions, monkeypatch
):
    graces, make_server = [], grpc.aio.server

    def watched_server(**options):
        server = make_server(**options)
        stop = server.stop
        server.stop = lambda grace: graces.append(grace) or stop(grace)
        return server

    monkeypatch.setattr(grpc.aio, "server", watched_server)
    with Service(redis_url=redis.url, role="serve", drain_seconds=0.1) as service:
        feed = Feed(service)
        feed.send(joined(sessions))
        flush = service.stub.Flush.future(FlushRequest(symbols=[feed.symbol]))
        feed.call(GetSymbolRequest)
    assert graces == [0.1]
    assert flush.exception() is not None


def test_a_thread_that_never_ends_cannot_keep_a_stopping_replica_alive(redis):
    program = """if True:
        import os, signal, sys, threading
        from volcast import settings
        from volcast.server import main, replica

        def compile_for_ever():
            os.kill(os.getpid(), signal.SIGTERM)
            threading.Event().wait()

        replica.compile_screening, main._EXIT_SECONDS = compile_for_ever, 0
        ports = {"listen": "127.0.0.1:0", "metrics_listen": "127.0.0.1:0"}
        main.serve(settings.Settings(redis_url=sys.argv[1], role="serve", **ports))
    """
    result = run(sys.executable, "-c", program, redis.url, VOLCAST_DRAIN_SECONDS="0.1")
    assert (result.returncode, "stopped_at_deadline" in result.stderr) == (1, True)


def test_a_folder_has_one_owner_and_an_orphaned_server_gives_way(tmp_path, sessions):
    with Replica(data_dir=tmp_path) as replica:
        feed = Feed(replica)
        feed.send(joined(sessions), more_follows=True)
        with pytest.raises(InputError, match="another volcast is using"):
            Service(data_dir=tmp_path)
        children = children_of(replica, "")
        replica.process.kill()
        replica.process.wait()
    with Service(data_dir=tmp_path) as feed.server:
        assert feed.forecast().origin_date == LAST
        until(lambda: not any(map(command_of, children)))
