"""Plays the same days twice: undisturbed, and with a fault on each."""

import contextlib
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.harness import Service, until
from tests.topologies import Cluster, Redis, Sentinel
from volcast_client.v1 import forecasts_pb2, history_pb2

from .checks import gather
from .faults import SETTINGS, Deployment, schedule
from .feed import Caller, Feed, Subscriber

TOPOLOGIES = {"sentinel": Sentinel, "cluster": Cluster}
_DOWN_MS = {"sentinel": 1500, "cluster": 2000}
_CATCH_UP_SECONDS = 20


def run_undisturbed(symbols, history, days):
    with (
        Redis(appendfsync="no") as redis,
        Service(redis_url=redis.url, **SETTINGS) as service,
        contextlib.closing(Caller([service.address])) as call,
    ):
        feed = Feed(call, symbols)
        feed.start(history)
        for day in days:
            feed.play(day)
        return gather(redis.url, feed.acknowledged(), _final(call, symbols), [])


def run_with_faults(symbols, history, days, topology, seed, wait_replicas=1, tell=lambda _: None):
    """Returns the evidence, and figures about the run. The seed fixes what happens and in what
    order; the exact instant at which a fault lands is up to the machine."""
    chance = random.Random(seed)
    faults, slowest = schedule(len(days), chance), Counter()
    with contextlib.ExitStack() as stack:
        redis = stack.enter_context(TOPOLOGIES[topology](replicas=1, down_ms=_DOWN_MS[topology]))
        deployment = Deployment(redis, symbols, wait_replicas, chance)
        stack.callback(deployment.stop)
        deployment.wait_for_replicas()
        call = stack.enter_context(contextlib.closing(Caller(deployment.addresses)))
        deployment.subscriber = subscriber = Subscriber(call.stubs)
        stack.callback(subscriber.stop)
        until(subscriber.started.is_set)
        feed = Feed(call, symbols)
        feed.start(history)
        thread = stack.enter_context(ThreadPoolExecutor(1))
        for number, (day, fault) in enumerate(zip(days, faults, strict=True), 1):
            deployment.prepare(fault)
            began, running = time.monotonic(), []
            feed.play(
                day,
                lambda into=running, fault=fault: into.append(thread.submit(fault, deployment)),
                call.stubs[deployment.victim] if "replica" in fault.__name__ else None,
            )
            took = time.monotonic() - began
            running[0].result()
            slowest[fault.__name__] = max(slowest[fault.__name__], round(took, 1))
            tell(f"{number}/{len(days)} {fault.__name__}: the day took {took:.1f} s")
        until(redis.is_whole)
        deployment.wait_for_replicas()
        evidence = gather(redis.url, feed.acknowledged(), _final(call, symbols), [])
        with contextlib.suppress(AssertionError):  # the checks will say what is missing
            until(lambda: len(subscriber.received) >= len(evidence.events), _CATCH_UP_SECONDS)
        assert subscriber.failure is None, subscriber.failure
        evidence.received = subscriber.received
        return evidence, {
            "faults": dict(Counter(fault.__name__ for fault in faults)),
            "slowest day, in seconds": dict(slowest),
            "closes killed with a job in hand": deployment.closes_interrupted,
            "calls retried": dict(call.retries),
            "subscription resumed": subscriber.resumptions,
            "bars": len(evidence.acknowledged),
            "forecasts published": len(evidence.events),
            "of which revisions": sum(event.revision > 1 for event in evidence.events),
        }


def _final(call, symbols):
    found = []
    for stub in call.stubs:
        for symbol in symbols:
            request = forecasts_pb2.GetForecastRequest(symbol=symbol)
            found.append(call("GetForecast", request, stub).forecast)
            found.append(call("ListHistory", history_pb2.ListHistoryRequest(symbol=symbol), stub))
    return found
