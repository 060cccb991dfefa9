#!lua flags=allow-oom
-- SET NX with any further options, which even a full Redis takes. Returns what the key then holds.
return call('SET', shard .. ARGV[1], ARGV[2], 'NX', 'GET', unpack(ARGV, 3)) or ARGV[2]
