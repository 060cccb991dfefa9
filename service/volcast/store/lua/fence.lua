#!lua flags=allow-oom
-- A write for WAIT to wait for, which even a full Redis takes.
call('INCR', shard .. 'fence')
