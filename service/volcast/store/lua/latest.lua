#!lua flags=no-writes
-- Returns the shard's format, its last event's id, and every latest forecast as of that event.
local last = call('GET', shard .. 'last-event') or '0-0'
return {call('GET', shard .. 'format'), last, call('HGETALL', shard .. 'latest')}
