#!lua
-- Stores runs of bars. A run is one symbol's bars of one session, sorted by unique start.
-- Runs that differ only in their symbol and prices, as a live batch's do, share one heading.
-- The last argument is the bars. Without it, each run has just been set as a key of its own.
-- Returns nil if the caller's view of the symbols is out of date, or else the counts of new,
-- duplicate and corrected bars and of queued symbols, then the numbers of the expired runs.
-- It decides nothing about closing: each run says by when a worker should look at it, and
-- `soonest` is the time for a correction, or for a session that an earlier one must close before.
local epoch, now_text, soonest = take(), take(), tonumber(take())
local change, has_reason = take(), take() == '1'
local symbols, headings, bars = cjson.decode(take()), take(), take()

local BAR, MOST_VALUES = 48, 2000
local read, sub, format = struct.unpack, string.sub, string.format
local counts = {0, 0, 0, 0}
local now = tonumber(now_text)

local function staged(number) return shard .. 'staged:' .. format('%d', number) end

local function refuse()
  local number = 0
  while call('DEL', staged(number)) == 1 do number = number + 1 end
end

if (call('GET', shard .. 'epoch') or '0') ~= epoch then return refuse() end

-- A command for each value would cost more than storing the bars. Joins replies that are lists.
local function in_bulk(values, send)
  local replies = #values > 0 and send(unpack(values, 1, math.min(MOST_VALUES, #values))) or {}
  for first = MOST_VALUES + 1, #values, MOST_VALUES do
    local reply = send(unpack(values, first, math.min(first + MOST_VALUES - 1, #values)))
    for i = 1, type(reply) == 'table' and #reply or 0 do replies[first + i - 1] = reply[i] end
  end
  return replies
end

local function on(command, name)
  return function(...) return call(command, shard .. name, ...) end
end

local function add_pair(list, first, second)
  local length = #list
  list[length + 1], list[length + 2] = first, second
end

-- Lua is slow to turn text into a number and back, and a market's symbols have few values.
local function remembered(make)
  return setmetatable({}, {__index = function(known, value)
    known[value] = make(value)
    return known[value]
  end})
end
local number_in, exact = remembered(tonumber), remembered(function(n) return format('%.17g', n) end)
local start_of = remembered(function(bar) return (read('<i4', bar)) end)
local bumped = remembered(function(version) return format('%d', (version or 0) + 1) end)

local closed_dates = in_bulk(symbols, on('HMGET', 'closed'))
for i = 1, #symbols do
  if not closed_dates[i] then return refuse() end -- a failover has lost its registration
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

local new_sessions, changed_symbols, late_symbols, dues = {}, {}, {}, {}
local changed_count, late_count, new_bars = 0, 0, 0
local at, offset, number, runs_left = 1, 1, 0, 0
local date, previous_date, size, first_start, is_late, is_last, look, date_text, prefix
for index = 1, #symbols do
  local symbol, closed, due = symbols[index], number_in[closed_dates[index]], math.huge
  local dates, late, is_new = nil, false, false
  repeat
    if runs_left == 0 then
      date, previous_date, size, first_start, runs_left, is_late, is_last, look, at =
        read('<i4i4i4i4i4i2i2d', headings, at)
      date_text = format('%d', date)
      prefix = bars_key(date_text, '')
    end
    local key, noteworthy = prefix .. symbol, true
    -- After a new session, as in a backfill, the next is likely new too and has no tail to read.
    local tail = is_new and '' or call('GETRANGE', key, '-48', '-45')
    is_new = tail == '' and call('SETBIT', own('sessions', symbol), date_text, '1') == 0
    if tail == '' and not is_new then tail = call('GETRANGE', key, '-48', '-45') end
    local run = bars and sub(bars, offset, offset + size * BAR - 1)
      or not is_new and call('GETDEL', staged(number))

    if is_new then
      if run then add_pair(new_sessions, key, run) else call('RENAME', staged(number), key) end
      new_bars = new_bars + size
    elseif tail == '' then
      counts[#counts + 1], noteworthy = number, false
    elseif start_of[tail] < first_start then
      call('APPEND', key, run)
      new_bars, late = new_bars + size, late or is_late == 1
      -- An open session is pending and due already, so its next bar, the usual case, adds neither.
      noteworthy = date <= closed or (is_late == 1 and (look <= now or has_reason))
    else
      noteworthy = merge(key, run)
    end
    if noteworthy then
      local is_urgent = date <= closed or (is_new and closed ~= previous_date)
      due, late = math.min(due, is_urgent and soonest or look), late or is_late == 1
      if dates then dates[#dates + 1] = date_text else dates = {date_text} end
    end
    offset, number, runs_left = offset + size * BAR, number + 1, runs_left - 1
  until is_last == 1

  if late then
    late_symbols[late_count + 1], late_symbols[late_count + 2] = symbol, now_text
    late_count = late_count + 2
  end
  if dates or late then
    changed_count = changed_count + 1
    changed_symbols[changed_count] = symbol
  end
  if dates then
    -- More bars for a session that has not closed are no news to the log, unless they say why.
    local repeated = call('SADD', own('pending', symbol), dates[1]) == 0
    if has_reason or not repeated or dates[2] or number_in[dates[1]] <= closed then
      keep_change(symbol, dates[1], change, repeated)
    end
    if dates[2] then in_bulk(dates, on('SADD', 'pending:' .. symbol)) end
    if due <= now then
      enqueue(symbol, 'fast')
      counts[4] = counts[4] + 1
    else
      add_pair(dues, exact[due], symbol)
    end
  end
end

local old, versions = in_bulk(changed_symbols, on('HMGET', 'versions')), {} -- `bump`, for them all
for i = 1, changed_count do versions[2 * i - 1], versions[2 * i] = changed_symbols[i], bumped[old[i]] end
in_bulk(new_sessions, function(...) return call('MSET', ...) end)
in_bulk(versions, on('HSET', 'versions'))
in_bulk(late_symbols, on('HSET', 'touched'))
in_bulk(dues, function(...) return call('ZADD', shard .. 'due', 'LT', ...) end)
counts[1] = counts[1] + new_bars
if counts[1] + counts[3] > 0 then call('INCR', shard .. 'bar-writes') end
return counts
