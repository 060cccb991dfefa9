#!lua flags=allow-oom
-- Removes a symbol if its registration still is the expected one. An empty one clears what an
-- interrupted restore has left. Returns whether it did.
local symbol, calendar, expected, keep_events = take(), take(), take(), take()
if (get('symbols', symbol) or '') ~= expected then return 0 end

each_session(symbol, function(date) call('UNLINK', bars_key(date, symbol)) end)
for _, collection in ipairs(take_list()) do call('UNLINK', own(collection, symbol)) end
-- Its version stays, so that a close in progress cannot commit into a new symbol of this name.
for _, name in ipairs({'symbols', 'settled', 'closed', 'touched', 'progress', 'latest'}) do
  call('HDEL', shard .. name, symbol)
end
call('ZREM', shard .. 'due', symbol)
if expected ~= '' then
  if call('HINCRBY', shard .. 'calendars', calendar, -1) == 0 then
    call('HDEL', shard .. 'calendars', calendar)
  end
  bump(symbol)
  call('INCR', shard .. 'epoch')
  announce(symbol, '', keep_events)
end
return 1
