"""The things that go wrong. Each is a generator, and a day's last bars are sent at its `yield`."""

import contextlib
import os
import resource
import signal
import time
from collections import Counter

import redis

from tests.harness import until
from tests.processes import children_of, command_of, frozen, workers_of
from tests.shards import shard_of
from volcast.store.keys import shard_key

from .deployment import SETTINGS, USERS

_PATIENCE = SETTINGS["redis_timeout_seconds"]


class Faults:
    def __init__(self, deployment, symbols, subscriber, chance):
        self._deployment, self._subscriber, self._chance = deployment, subscriber, chance
        self._redis, self._network = deployment.redis, deployment.network
        self._shards = sorted(map(shard_of, symbols))
        self.victim = 0
        """The replica that the day's last bars are sent to first."""
        self.landed = Counter()
        """For faults that can miss their moment, how many did not."""

    def prepare(self, fault):
        until(self._redis.is_whole)
        if fault in _NEED_EVERY_REPLICA:
            self._deployment.wait_for_replicas()
        self.victim = self._chance.randrange(len(self._deployment.replicas))

    def kill_replica_in_ingest(self):
        yield
        self._pause(0.004)
        self._deployment.restart(self.victim)

    def kill_replica_in_close(self):
        # With the other replica's worker held still, a job that is taken is the victim's.
        others = [r for n, r in enumerate(self._deployment.replicas) if n != self.victim]
        with frozen(*(pid for replica in others for pid in workers_of(replica))):
            primaries = self._redis.primaries()
            yield
            self.landed["closes killed with a job in hand"] += _within(
                1, lambda: self._jobs_in_hand(primaries)
            )
            self._deployment.restart(self.victim)

    def cut_power(self):
        """Of the embedded server's machine, in the middle of a write."""
        pid = self._tear_next_write(self._redis)
        yield
        self._await_tear(pid)
        with frozen(self._deployment.replicas[0].process.pid):
            self._deployment.restart(0, lambda: self._add_zeros(self._redis))

    def restart_redis(self):
        primary = self._primary()
        yield
        self._pause(0.05)
        primary.kill()
        self._pause(0.3)
        primary.start()

    def freeze_redis(self):
        primary = self._primary()
        yield
        self._pause(0.02)
        with primary.frozen():
            self._pause(1.5 * _PATIENCE)

    def kill_primary_until_failover(self):
        heir = self._redis.replica_of(primary := self._primary())
        yield
        self._pause(0.05)
        primary.kill()
        until(lambda: heir in self._redis.primaries())
        primary.start()

    def force_failover(self):
        yield
        self._redis.fail_over(self._primary())

    def isolate_primary_until_failover(self):
        yield from self._depose(lambda primary: self._network.partition({primary.host}))

    def split_brain(self):
        """Volcast still reaches the old primary, while the rest of Redis replaces it."""
        peers = [*self._redis.nodes, *getattr(self._redis, "sentinels", ())]
        hosts = {each.host for each in peers}
        yield from self._depose(lambda primary: self._network.partition({primary.host}, hosts))

    def partition_replication(self):
        heir = self._redis.replica_of(primary := self._primary())
        with self._network.partition({primary.host}, {heir.host}):
            yield
            self._pause(0.8)

    def partition_replica_from_redis(self):
        """What the victim sent before it gave up may arrive late."""
        early = self._chance.random() < 0.5
        if not early:
            yield
            self._pause(0.03)
        with self._network.partition({USERS[self.victim]}):
            if early:
                yield
            time.sleep(self._chance.uniform(0.3, 2.5) * _PATIENCE)

    def cut_connections(self):
        yield
        with self._subscriber.cut_off():
            self._repeat("CLIENT", "KILL", "TYPE", "normal")

    def flush_scripts(self):
        yield
        self._repeat("SCRIPT", "FLUSH")

    def fill_memory(self):
        primary = self._primary()
        yield
        self._pause(0.01)
        with primary.full():
            time.sleep(0.2 + self._chance.random() / 3)

    def fill_disk(self):
        """Redis exits when it cannot write what it is about to acknowledge."""
        pid = (primary := self._primary()).pid
        with primary.machine.full_disk():
            yield
            self.landed["full disks that stopped Redis"] += _within(1, lambda: not command_of(pid))
            self._pause(1)
        self._revive(primary, pid)

    def tear_write(self):
        pid = self._tear_next_write(primary := self._primary())
        yield
        self._await_tear(pid)
        if self._deployment.embedded and self._chance.random() < 0.5:
            with frozen(primary.owner.process.pid):
                if not self._restarting():
                    self._add_zeros(primary)
        self._revive(primary, pid)

    def jump_clock(self):
        """Of a replica's machine, by hours: under the grace period, past which sessions close."""
        yield
        self._pause(0.03)
        most = SETTINGS["grace_seconds"] // 4
        self._deployment.machines[self.victim].clock.set_ahead(self._chance.randint(-most, most))

    def jump_redis_clock(self):
        """By seconds only: Redis's own elections wait out a jump back."""
        primary = self._primary()
        yield
        self._pause(0.03)
        primary.machine.clock.set_ahead(self._chance.randint(-2, 2))

    def _depose(self, partition):
        heir = self._redis.replica_of(primary := self._primary())
        yield
        self._pause(0.03)
        with partition(primary):
            until(lambda: heir in self._redis.primaries())
            self._pause(0.5)

    def _tear_next_write(self, primary):
        """The kernel will write only part of it, and then kill the server."""
        pid, room = primary.pid, self._chance.randrange(1, 2000)
        limit = _append_only_file(primary).stat().st_size + room
        resource.prlimit(pid, resource.RLIMIT_CORE, (0, 0))
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (limit, limit))
        return pid

    def _await_tear(self, pid):
        if _within(1, lambda: not command_of(pid)):
            self.landed["writes torn"] += 1
        else:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
            until(lambda: not command_of(pid))

    def _restarting(self):
        """Whether a frozen replica has got as far as starting its server again."""
        return bool(children_of(self._redis.owner, "-server"))

    def _add_zeros(self, primary):
        with _append_only_file(primary).open("ab") as file:
            file.write(bytes(self._chance.choice([1, 512, 4096])))

    def _revive(self, primary, pid):
        if not (self._deployment.embedded or command_of(pid)):
            primary.kill()
            primary.start()

    def _pause(self, most):
        time.sleep(self._chance.uniform(0, most))

    def _primary(self):
        """Of one of the symbols."""
        return self._redis.holder(shard_key(self._chance.choice(self._shards)))

    def _repeat(self, *command):
        primaries = self._redis.primaries()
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


def _append_only_file(node):
    return max(node.folder.glob("appendonlydir/*.incr.aof"), key=lambda p: int(p.suffixes[1][1:]))


def _within(seconds, condition):
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.001)
    return met


_NEED_EVERY_REPLICA = (
    Faults.kill_replica_in_ingest,
    Faults.kill_replica_in_close,
    Faults.cut_power,
)

# A replica takes seconds to start again, and a failover to be decided, so those are rarer.
_EVERYWHERE = {
    Faults.kill_replica_in_ingest: 1,
    Faults.kill_replica_in_close: 1,
    Faults.restart_redis: 8,
    Faults.freeze_redis: 4,
    Faults.cut_connections: 8,
    Faults.flush_scripts: 6,
    Faults.fill_memory: 6,
    Faults.fill_disk: 8,
    Faults.tear_write: 8,
    Faults.jump_clock: 6,
}
_EMBEDDED = {Faults.cut_power: 1}
_REPLICATED = {
    Faults.kill_primary_until_failover: 2,
    Faults.force_failover: 4,
    Faults.isolate_primary_until_failover: 2,
    Faults.split_brain: 4,
    Faults.partition_replication: 6,
    Faults.partition_replica_from_redis: 8,
    Faults.jump_redis_clock: 4,
}


def weights(topology, own_disks):
    kinds = _EVERYWHERE | (_EMBEDDED if topology == "embedded" else _REPLICATED)
    return {kind: n for kind, n in kinds.items() if own_disks or kind is not Faults.fill_disk}


def schedule(kinds, count, chance):
    """Every kind once, and the rest by weight."""
    usual = [fault for fault, weight in kinds.items() for _ in range(weight)]
    faults = list(kinds)
    while len(faults) < count:
        faults += chance.sample(usual, len(usual))
    return chance.sample(faults[:count], count)
