#!lua
-- Sets a symbol's registration if it still is the expected one (empty for none).
-- Returns what it was.
local symbol, calendar, expected, registration, format = take(), take(), take(), take(), take()
local held = get('symbols', symbol) or ''
if held ~= expected then return held end

call('SET', shard .. 'format', format, 'NX')
put('symbols', symbol, registration)
if held == '' then
  if call('HDEL', shard .. 'restoring', symbol) == 1 then erase(symbol) end
  put('closed', symbol, -1)
  call('HINCRBY', shard .. 'calendars', calendar, 1)
else
  call('INCR', shard .. 'epoch')
  wake(symbol)
end
return held
