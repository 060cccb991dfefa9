#!lua flags=allow-oom
-- The queue of moves to the cold tier (store/cold/queue.py). `cold-seen` has the version at which
-- each symbol was last queued or moved, so no other script needs to tell of a change.
local step, due = take(), shard .. 'cold-due'

if step == 'scan' then
  local page = call('HSCAN', shard .. 'versions', take(), 'COUNT', 500)
  local usual_chunks, now, soon, later = tonumber(take()), take(), take(), take()
  for i = 1, #page[2], 2 do
    local symbol, version = page[2][i], page[2][i + 1]
    if get('cold-seen', symbol) ~= version then
      put('cold-seen', symbol, version)
      local is_urgent = call('HLEN', own('days', symbol)) > usual_chunks
        or call('SISMEMBER', shard .. 'cold-outdated', symbol) == 1
      call('ZADD', due, 'LT', is_urgent and soon or later, symbol)
    end
  end
  return {page[1], call('ZCOUNT', due, '-inf', now)}
end

if step == 'claim' then
  local symbols, lease = call('ZRANGE', due, '-inf', take(), 'BYSCORE', 'LIMIT', 0, take()), take()
  for _, symbol in ipairs(symbols) do call('ZADD', due, lease, symbol) end
  return symbols
end

while taken < #ARGV do
  local symbol, version = take(), take()
  call(version == '' and 'SADD' or 'SREM', shard .. 'cold-failed', symbol)
  if version ~= '' then
    put('cold-seen', symbol, version)
    call('ZREM', due, symbol)
  end
end
