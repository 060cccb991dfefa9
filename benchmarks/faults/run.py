"""Plays the same days twice: undisturbed, and with a fault on each."""

import contextlib
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.harness import Service, until
from tests.topologies import Redis
from volcast.store.cold.files import ColdOptions
from volcast_client.v1 import forecasts_pb2, history_pb2

from .checks import gather
from .deployment import SETTINGS, Deployment
from .faults import Faults, schedule, weights
from .feed import Caller, Feed, Subscriber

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
            feed.open(day)
            feed.close(day)
        return gather(redis.url, None, feed.acknowledged(), _final(call, symbols), [])


def run_with_faults(
    symbols, history, days, topology, seed, wait_replicas=1, own_disks=False, tell=lambda _: None
):
    """Returns the evidence, and figures about the run. The seed fixes what happens and in what
    order; the exact instant at which a fault lands is up to the machine."""
    chance = random.Random(seed)
    kinds, slowest = schedule(weights(topology, own_disks), len(days), chance), Counter()
    with Deployment(topology, wait_replicas, own_disks) as deployment:
        redis = deployment.redis
        deployment.wait_for_replicas()
        call = deployment.enter_context(contextlib.closing(Caller(deployment.addresses)))
        subscriber = Subscriber(call.stubs)
        deployment.callback(subscriber.stop)
        until(subscriber.started.is_set)
        feed, faults = Feed(call, symbols), Faults(deployment, symbols, subscriber, chance)
        feed.start(history)
        thread = deployment.enter_context(ThreadPoolExecutor(1))
        for number, (day, kind) in enumerate(zip(days, kinds, strict=True), 1):
            feed.open(day)
            faults.prepare(kind)
            began = time.monotonic()
            next(steps := kind(faults))
            rest = thread.submit(list, steps)
            try:
                feed.close(day, call.stubs[faults.victim])
                took = time.monotonic() - began
            finally:
                rest.result()
            slowest[kind.__name__] = max(slowest[kind.__name__], round(took, 1))
            tell(f"{number}/{len(days)} {kind.__name__}: the close took {took:.1f} s")
        until(redis.is_whole)
        deployment.wait_for_replicas()
        cold = ColdOptions(deployment.cold_url)
        evidence = gather(redis.url, cold, feed.acknowledged(), _final(call, symbols), [])
        with contextlib.suppress(AssertionError):  # the checks will say what is missing
            until(lambda: len(subscriber.received) >= len(evidence.events), _CATCH_UP_SECONDS)
        assert subscriber.failure is None, subscriber.failure
        evidence.received, logged = subscriber.received, deployment.logged()
        return evidence, {
            "faults": dict(Counter(kind.__name__ for kind in kinds)),
            "slowest close, in seconds": dict(slowest),
            **faults.landed,
            "append-only files repaired": logged["warning", "append_only_file_repaired"],
            "sends held back by a partition": deployment.network.held_back,
            "errors logged": {name: n for (level, name), n in logged.items() if level == "error"},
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
