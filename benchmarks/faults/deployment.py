"""Replicas of volcast on one of the topologies, as real processes."""

import contextlib
import json
import tempfile
from collections import Counter
from pathlib import Path

from tests.harness import Replica, until
from tests.network import HOST, Network
from tests.processes import kill_with_children
from tests.topologies import Cluster, Sentinel, free_port

from .machines import Embedded, machines

TOPOLOGIES = ("embedded", "sentinel", "cluster")
SETTINGS = {
    "grace_seconds": 86_400,
    "reclaim_seconds": 1,
    "heartbeat_seconds": 0.5,
    "redis_timeout_seconds": 1,
}
USERS = ("replica0", "replica1")
"""The network tells the replicas apart by these."""


class Deployment(contextlib.ExitStack):
    def __init__(self, topology, wait_replicas, own_disks):
        super().__init__()
        self.embedded, self.replicas, self._logged = topology == "embedded", [], Counter()
        try:
            folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="volcast-")))
            self.cold_url = str(folder / "cold")
            machine = machines(folder, self, own_disks)
            self.network = self.enter_context(Network())
            self.redis = self.enter_context(self._topology(topology, machine))
            if self.embedded:
                self.machines = [self.redis.machine]
                self._settings = [{"data_dir": self.redis.folder}]
            else:
                self.machines = [machine() for _ in USERS]
                urls = [self.redis.url.replace("://", f"://{user}:any@") for user in USERS]
                self._settings = [
                    {"redis_url": url, "redis_wait_replicas": wait_replicas} for url in urls
                ]
            self.addresses = [f"{HOST}:{free_port()}" for _ in self.machines]
            self.callback(lambda: [kill_with_children(each) for each in self.replicas])
            self.callback(self._check_running)
            for number in range(len(self.machines)):
                self.replicas.append(self._start(number))
        except BaseException:
            self.close()
            raise

    def _topology(self, name, machine):
        if name == "embedded":
            return Embedded(machine)
        users = [f"user {user} on nopass ~volcast:* +@all" for user in USERS]
        shared = {"replicas": 1, "network": self.network, "machine": machine, "lines": users}
        if name == "sentinel":
            return Sentinel(down_ms=1000, **shared)
        return Cluster(down_ms=1500, cluster_replica_validity_factor=0, **shared)

    def _start(self, number):
        settings = SETTINGS | self._settings[number] | {"listen": self.addresses[number]}
        settings["cold_url"] = self.cold_url
        replica = Replica(wait=False, variables=self.machines[number].variables, **settings)
        if self.embedded:
            self.redis.owner = replica
        return replica

    def _check_running(self):
        for replica in self.replicas:
            assert replica.process.poll() is None, f"a replica has exited: {replica.log()[-2000:]}"

    def restart(self, number, meanwhile=lambda: None):
        """Lose a replica's machine, with its workers and any embedded server."""
        kill_with_children(self.replicas[number])
        self._logged += _events(self.replicas[number])
        meanwhile()
        self.replicas[number] = self._start(number)

    def wait_for_replicas(self):
        for replica in self.replicas:
            replica.wait_until_ready()
            until(lambda replica=replica: replica.http("/readyz")[0] == 200)

    def logged(self):
        """How often each event was, by level and name."""
        return sum(map(_events, self.replicas), self._logged)


def _events(replica):
    found = Counter()
    for line in replica.log().split("\n")[:-1]:
        entry = json.loads(line) if line.startswith("{") else {}
        found[entry.get("level"), entry.get("traceback") or entry.get("event")] += 1
    return found
