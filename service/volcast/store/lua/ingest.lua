#!lua
-- Stores runs of bars. A run is one symbol's bars of one session, sorted by unique start.
-- Returns nil if the caller's view of the symbols is out of date, or else the counts of new,
-- duplicate and corrected bars, then the numbers of the runs whose session has expired.
local epoch, now, grace = take(), tonumber(take()), tonumber(take())
local more_follows, names, runs, bars = take() == '1', take(), take(), take()
if (call('GET', shard .. 'epoch') or '0') ~= epoch then return nil end

local BAR = 48
local read, sub = struct.unpack, string.sub
local counts = {0, 0, 0}

local symbols, closed_dates = {}, {}
for symbol in string.gmatch(names, '[^\n]+') do symbols[#symbols + 1] = symbol end
for first = 1, #symbols, 1000 do
  local last = math.min(first + 999, #symbols)
  for i, date in ipairs(call('HMGET', shard .. 'closed', unpack(symbols, first, last))) do
    if not date then return nil end -- a failover has lost its registration
    closed_dates[first + i - 1] = tonumber(date)
  end
end

-- Returns whether anything changed.
local function merge(key, run)
  local held = call('GET', key)
  if held == run then
    counts[2] = counts[2] + #run / BAR
    return false
  end
  local merged, at, changed = {}, 1, false
  for offset = 1, #run, BAR do
    local bar, start, from = sub(run, offset, offset + BAR - 1), read('<i4', run, offset), at
    while at <= #held and read('<i4', held, at) < start do at = at + BAR end
    merged[#merged + 1] = sub(held, from, at - 1)
    merged[#merged + 1] = bar
    local outcome = 1
    if at <= #held and read('<i4', held, at) == start then
      outcome = sub(held, at, at + BAR - 1) == bar and 2 or 3
      at = at + BAR
    end
    counts[outcome] = counts[outcome] + 1
    changed = changed or outcome ~= 2
  end
  if changed then call('SET', key, table.concat(merged) .. sub(held, at)) end
  return changed
end

local prefixes = setmetatable({}, {__index = function(known, date)
  known[date] = bars_key(date, '')
  return known[date]
end})

local at, offset, number = 1, 1, 0
for index, symbol in ipairs(symbols) do
  local closed, changed, closable, due, late = closed_dates[index], false, false, now + grace, false
  repeat
    local date, previous_date, close, size, first_start, ends, is_last
    date, previous_date, close, size, first_start, ends, is_last, at =
      read('<i4i4i4i4i4i4i4', runs, at)
    local key, run = prefixes[date] .. symbol, sub(bars, offset, offset + size * BAR - 1)
    local tail = call('GETRANGE', key, '-48', '-45')
    local over, noteworthy = now >= close * 60, true
    if tail == '' then
      if call('SETBIT', own('sessions', symbol), date, '1') == 1 then
        counts[#counts + 1], noteworthy = number, false
      else
        call('SET', key, run)
        counts[1] = counts[1] + size
        closable = closable or closed ~= previous_date
      end
    elseif read('<i4', tail) < first_start then
      call('APPEND', key, run)
      counts[1] = counts[1] + size
      -- The next bar of an open session, the usual case, needs nothing more.
      noteworthy = over or date <= closed
    else
      noteworthy = merge(key, run)
    end
    if noteworthy then
      call('SADD', own('pending', symbol), date)
      closable = closable or ends >= close or date <= closed
      if not changed and not over and not more_follows then due = close * 60 + grace end
      changed, late = true, late or over
    end
    offset, number = offset + size * BAR, number + 1
  until is_last == 1

  if changed then
    bump(symbol)
    if late then put('touched', symbol, now) end
    if closable and not more_follows then enqueue(symbol, 'fast') else look_by(symbol, due) end
  end
end
return counts
