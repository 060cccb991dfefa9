#!lua
-- Queues any work that the symbols have outstanding. Takes the time, then each symbol with the
-- version to wait for (empty: today's). Returns that version for each, or -1 once it is settled.
local now, waiting = tonumber(take()), {}
while taken < #ARGV do
  local symbol, wanted = take(), tonumber(take())
  wanted = wanted or tonumber(get('versions', symbol)) or 0
  if (tonumber(call('ZSCORE', shard .. 'due', symbol)) or math.huge) <= now then
    take_up_due(symbol)
  end
  if not is_registered(symbol) or (tonumber(get('settled', symbol)) or -1) >= wanted then
    wanted = -1
  elseif call('SISMEMBER', shard .. 'slow-queued', symbol) == 0 then
    enqueue(symbol, 'fast')
  end
  waiting[#waiting + 1] = wanted
end
return waiting
