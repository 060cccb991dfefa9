#!lua flags=no-writes
-- Returns the shard's format and calendars, and what a close needs of each symbol but its state.
-- The bulky parts are left out if there is more than a few days' work.
local FEW, MOST_AMENDMENTS = 4, 200
local CHUNK_DAYS, amendment_names = tonumber(take()), take_list()

-- Bars after the last close count even if they are not pending: they may wait for their session,
-- or a worker of the first release may have taken their mark.
local function dates_to_look_at(symbol, date)
  local key = own('pending', symbol)
  local dates = call('SMEMBERS', key)
  while #dates <= FEW do
    date = call('BITPOS', own('sessions', symbol), 1, date + 1, -1, 'BIT')
    if date < 0 then break end
    if call('SISMEMBER', key, date) == 0 then dates[#dates + 1] = tostring(date) end
  end
  return dates
end

local found = {}
while taken < #ARGV do
  local symbol = take()
  local closed = get('closed', symbol)
  local pending = dates_to_look_at(symbol, tonumber(closed) or -1)
  local inbox, days, details = own('inbox', symbol), own('days', symbol), own('details', symbol)
  local recent = false
  if #pending <= FEW and call('HLEN', inbox) <= FEW then
    local last = tonumber(closed) or 0
    local chunk, bars, imported, amendments = math.floor(last / CHUNK_DAYS), {}, {}, {}
    local cold = false
    for i, date in ipairs(pending) do
      bars[i] = call('GET', bars_key(date, symbol))
      if bars[i] then last = math.max(last, date) else cold = cold or has_cold_bars(symbol, date) end
    end
    for i, date in ipairs(call('HKEYS', inbox)) do
      imported[i] = {call('HGET', inbox, date), call('HGET', details, 'inbox:' .. date)}
      last = math.max(last, date)
    end
    local facts, first = own('facts', symbol), (chunk - 1) * CHUNK_DAYS
    if call('HLEN', facts) <= MOST_AMENDMENTS or last - first > MOST_AMENDMENTS then
      amendments = call('HGETALL', facts)
    else
      -- Those of the sessions read, and of any that the clock may close after them.
      for date = first, last + CHUNK_DAYS do
        for _, name in ipairs(amendment_names) do
          local value = call('HGET', facts, name .. ':' .. date)
          if value then
            amendments[#amendments + 1], amendments[#amendments + 2] = name .. ':' .. date, value
          end
        end
      end
    end
    recent = not cold and {bars, amendments, imported, call('HMGET', days, chunk - 1, chunk),
      call('HMGET', details, chunk - 1, chunk), has_cold_days(symbol) and -1 or call('HLEN', days)}
  end
  found[#found + 1] = {
    get('symbols', symbol), get('versions', symbol), get('touched', symbol),
    get('progress', symbol), get('latest', symbol), call('HGETALL', own('notices', symbol)),
    call('HGET', own('standing', symbol), 'next'), pending, recent, closed,
  }
end
return {call('GET', shard .. 'format'), calendars(), found}
