#!lua flags=no-writes
-- Returns the shard's format and overrides, and what a close needs of each symbol but its state.
-- The bulky parts are left out if there is more than a few days' work.
local FEW, CHUNK_DAYS = 4, tonumber(take())
local found = {}
while taken < #ARGV do
  local symbol = take()
  local closed = get('closed', symbol)
  local pending = call('SMEMBERS', own('pending', symbol))
  local inbox, days, recent = own('inbox', symbol), own('days', symbol), false
  if #pending <= FEW and call('HLEN', inbox) <= FEW then
    local bars, facts = {}, {}
    for i, date in ipairs(pending) do bars[i] = call('GET', bars_key(date, symbol)) end
    for _, dates in ipairs({pending, call('HKEYS', inbox)}) do
      for _, date in ipairs(dates) do
        for _, field in ipairs({'close:' .. date, 'split:' .. date}) do
          local value = call('HGET', own('facts', symbol), field)
          if value then facts[#facts + 1], facts[#facts + 2] = field, value end
        end
      end
    end
    local chunk = math.floor((tonumber(closed) or 0) / CHUNK_DAYS)
    recent = {bars, facts, call('HVALS', inbox), call('HMGET', days, chunk - 1, chunk),
      call('HLEN', days)}
  end
  found[#found + 1] = {
    get('symbols', symbol), get('versions', symbol), get('touched', symbol),
    get('progress', symbol), get('latest', symbol), call('HGETALL', own('notices', symbol)),
    call('HGET', own('standing', symbol), 'next'), pending, recent,
  }
end
return {call('GET', shard .. 'format'), call('HGETALL', shard .. 'overrides'), found}
