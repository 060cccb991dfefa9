"""How the Redis primaries are doing, from INFO, which managed services allow and CONFIG is not."""

from typing import NamedTuple

from volcast.store.database import Database
from volcast.store.scripts import Call


class RedisHealth(NamedTuple):
    used_bytes: int
    fullness: float
    """Of maxmemory, on the fullest primary."""
    risks: list[str]
    """Ways in which this Redis can lose data."""


async def check_redis(database: Database) -> RedisHealth:
    shards = await database.one_shard_per_primary()
    replies = await database.run([Call(s, ("INFO", "memory", "persistence")) for s in shards])
    used, fullness, risks = 0, 0.0, set()
    for reply in replies:
        info = dict(line.partition(":")[::2] for line in reply.decode().splitlines())
        used += int(info["used_memory"])
        if limit := int(info.get("maxmemory", 0)):
            fullness = max(fullness, int(info["used_memory"]) / limit)
        if info.get("maxmemory_policy", "noeviction") != "noeviction":
            risks.add("Redis may evict keys when it is full; set maxmemory-policy noeviction")
        if info.get("aof_enabled") != "1":
            risks.add("Redis does not keep its writes on disk; set appendonly yes")
        elif info.get("aof_last_write_status") != "ok":
            risks.add("Redis cannot write its append-only file; check its disk")
    return RedisHealth(used, fullness, sorted(risks))
