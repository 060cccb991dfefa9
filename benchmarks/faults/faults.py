"""Two replicas on a replicated Redis, and the things that go wrong with them."""

import contextlib
import time

import redis

from tests.harness import Replica, until
from tests.processes import frozen, kill_with_workers, workers_of
from tests.topologies import HOST, free_port
from volcast.store.keys import shard_key, shard_of

SETTINGS = {"grace_seconds": 3600, "reclaim_seconds": 1.5, "heartbeat_seconds": 0.5}


class Deployment:
    """Each fault is a method. It begins as a day's last bars are sent."""

    def __init__(self, topology, symbols, wait_replicas, chance):
        self._topology, self._chance = topology, chance
        self._shards = sorted(map(shard_of, symbols))
        self._settings = SETTINGS | {"redis_url": topology.url}
        self._settings |= {"redis_wait_replicas": wait_replicas}
        self.addresses = [f"{HOST}:{free_port()}" for _ in range(2)]
        self.replicas = [self._start(number) for number in range(2)]
        self.victim, self.closes_interrupted, self.subscriber = 0, 0, None

    def _start(self, number):
        return Replica(wait=False, listen=self.addresses[number], **self._settings)

    def wait_for_replicas(self):
        for replica in self.replicas:
            replica.wait_until_ready()
            until(lambda replica=replica: replica.metric("workers"))

    def stop(self):
        for replica in self.replicas:
            kill_with_workers(replica)

    def prepare(self, fault):
        until(self._topology.is_whole)
        if fault in (Deployment.kill_replica_in_ingest, Deployment.kill_replica_in_close):
            self.wait_for_replicas()
            self.victim = self._chance.randrange(2)

    def kill_replica_in_ingest(self):
        self._pause(0.004)
        self._kill_victim()

    def kill_replica_in_close(self):
        # With the other replica's worker held still, a job that is taken is the victim's.
        with frozen(*workers_of(self.replicas[1 - self.victim])):
            primaries, deadline = self._topology.primaries(), time.monotonic() + 2
            while not self._jobs_in_hand(primaries) and time.monotonic() < deadline:
                time.sleep(0.001)
            self._kill_victim()
            self.closes_interrupted += self._jobs_in_hand(primaries)

    def restart_redis(self):
        primary = self._primary()
        self._pause(0.05)
        primary.kill()
        self._pause(0.3)
        primary.start()

    def kill_primary_until_failover(self):
        primary = self._primary()
        count = len(self._topology.primaries())
        self._pause(0.05)
        primary.kill()
        until(lambda: len(self._topology.primaries()) == count)
        primary.start()

    def force_failover(self):
        self._topology.fail_over(self._primary())

    def cut_connections(self):
        with self.subscriber.cut_off():
            self._repeat("CLIENT", "KILL", "TYPE", "normal")

    def flush_scripts(self):
        self._repeat("SCRIPT", "FLUSH")

    def fill_memory(self):
        primary = self._primary()
        self._pause(0.01)
        with primary.full():
            time.sleep(0.2 + self._chance.random() / 3)

    def _kill_victim(self):
        kill_with_workers(self.replicas[self.victim])
        self.replicas[self.victim] = self._start(self.victim)

    def _pause(self, most):
        time.sleep(self._chance.uniform(0, most))

    def _primary(self):
        """Of one of the symbols."""
        return self._topology.holder(shard_key(self._chance.choice(self._shards)))

    def _repeat(self, *command):
        primaries = self._topology.primaries()
        for _ in range(12):
            for primary in primaries:
                primary.ask(*command)
            self._pause(0.03)

    def _jobs_in_hand(self, primaries):
        for node in primaries:
            for shard in self._shards:
                with contextlib.suppress(redis.RedisError):
                    if node.client.xpending(shard_key(shard, "fast"), "closers")["pending"]:
                        return True
        return False


# In 20 faults. A replica takes seconds to start again, and a failover to be decided.
WEIGHTS = {
    Deployment.kill_replica_in_ingest: 1,
    Deployment.kill_replica_in_close: 1,
    Deployment.restart_redis: 3,
    Deployment.kill_primary_until_failover: 1,
    Deployment.force_failover: 2,
    Deployment.cut_connections: 4,
    Deployment.flush_scripts: 4,
    Deployment.fill_memory: 4,
}


def schedule(count, chance):
    """Every kind once, and the rest by weight."""
    usual = [fault for fault, weight in WEIGHTS.items() for _ in range(weight)]
    faults = list(WEIGHTS)
    while len(faults) < count:
        faults += chance.sample(usual, len(usual))
    return chance.sample(faults[:count], count)
