"""Three Redis primaries and the replicas, on loopback, with a clock that follows the bars."""

import contextlib
import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import redis

from tests.clocks import WallClock
from tests.harness import Replica, until
from tests.processes import workers_of
from tests.topologies import Cluster
from volcast.numeric import Floats
from volcast.store.keys import Shards, shard_key

ROLES = ("Redis", "workers", "serving")
PATIENCE_SECONDS = 900


@dataclass
class Deployment:
    cluster: Cluster
    replicas: list[Replica]
    shards: Shards
    clock: WallClock
    primaries: list[redis.Redis]
    """By shard."""

    def set_time(self, seconds: float) -> None:
        self.clock.set_ahead(int(seconds - time.time()) + 1)

    def wait_until_idle(self) -> None:
        def is_idle() -> bool:
            time.sleep(0.1)
            lanes = ((shard, lane) for lane in ("fast", "slow") for shard in self.shards)
            return not any(self.primaries[s].xlen(shard_key(s, lane)) for s, lane in lanes)

        until(is_idle, PATIENCE_SECONDS)

    def cpu_seconds(self) -> Floats:
        """So far, by role."""
        roles = (
            [node.pid for node in self.cluster.nodes],
            [pid for replica in self.replicas for pid in workers_of(replica)],
            [replica.process.pid for replica in self.replicas],
        )
        return np.array([sum(map(_cpu_seconds, pids)) for pids in roles])

    def redis_bytes(self) -> list[int]:
        """By primary."""
        return [node.client.info("memory")["used_memory"] for node in self.cluster.nodes]

    def serving_bytes(self) -> int:
        """The largest serving process's."""
        return max(_bytes_of(f"/proc/{r.process.pid}/status", "VmRSS") for r in self.replicas)


@contextlib.contextmanager
def deployed(shards: int, replicas: int, symbols: int, now: float) -> Iterator[Deployment]:
    with contextlib.ExitStack() as stack:
        clock = WallClock(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "clock")
        clock.set_ahead(int(now - time.time()))
        paths = [clock.variables["PYTHONPATH"], *filter(None, [os.environ.get("PYTHONPATH")])]
        variables = clock.variables | {"PYTHONPATH": os.pathsep.join(paths), "LD_PRELOAD": ""}
        # A rewrite of the append-only file could double the memory.
        options = {"auto_aof_rewrite_percentage": 0, "hash_max_listpack_entries": 128}
        cluster = stack.enter_context(Cluster(**options))
        settings = {"redis_url": cluster.url, "shards": shards, "redis_timeout_seconds": 60}
        settings |= {"max_symbols": symbols, "event_retention": event_retention(symbols)}
        settings |= {"heartbeat_seconds": 1}
        started = [
            stack.enter_context(Replica(False, variables=variables, **settings))
            for _ in range(replicas)
        ]
        for replica in started:
            replica.wait_until_ready()
            until(lambda replica=replica: replica.metric("workers") == 1)
        primaries = [cluster.holder(shard_key(shard)).client for shard in range(shards)]
        yield Deployment(cluster, started, Shards(shards), clock, primaries)


def event_retention(symbols: int) -> int:
    return max(2 * symbols, 100_000)


def available_bytes() -> int:
    return _bytes_of("/proc/meminfo", "MemAvailable")


def _bytes_of(path: str, name: str) -> int:
    lines = Path(path).read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(name))


def _cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
