#!lua flags=allow-oom
-- Removes a symbol if its registration still is the expected one. Returns whether it did.
local symbol, calendar, expected, keep_events = take(), take(), take(), take()
if get('symbols', symbol) ~= expected then return 0 end

erase(symbol)
-- Its version stays, so that a close in progress cannot commit into a new symbol of this name.
for _, name in ipairs({'symbols', 'settled', 'closed', 'touched', 'progress', 'latest'}) do
  call('HDEL', shard .. name, symbol)
end
call('ZREM', shard .. 'due', symbol)
if call('HINCRBY', shard .. 'calendars', calendar, -1) == 0 then
  call('HDEL', shard .. 'calendars', calendar)
end
bump(symbol)
call('INCR', shard .. 'epoch')
announce(symbol, '', keep_events)
return 1
