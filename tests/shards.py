"""Where a store with the default number of shards keeps a symbol."""

from volcast.store.keys import FIRST_SHARDS, Shards

EVERY_SHARD = Shards(FIRST_SHARDS)
shard_of, symbol_key = EVERY_SHARD.of, EVERY_SHARD.key
