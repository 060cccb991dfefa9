#!lua flags=no-writes
-- Returns how many jobs a lane has, and the oldest one's age in milliseconds. Given a time, it
-- counts symbols that are due by then as jobs.
local lane, now = shard .. take(), take()
local oldest = call('XRANGE', lane, '-', '+', 'COUNT', 1)[1]
local due = now and call('ZCOUNT', shard .. 'due', '-inf', now) or 0
if not oldest then return {due, 0} end
return {due + call('XLEN', lane), milliseconds_since(oldest[1])}
