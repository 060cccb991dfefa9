-- Shared by every script. Redis does not undo a script that fails, so each checks first and
-- writes second. The shebang makes a full Redis refuse a writing script before it starts.
local shard, call = KEYS[1], redis.call
local NO_SESSION, MOST_CHANGE_BYTES, STAMP_BYTES = 0, 8192, 20

local taken = 0
local function take()
  taken = taken + 1
  return ARGV[taken]
end

-- A count, then that many values.
local function take_list()
  local list = {}
  for i = 1, tonumber(take()) do list[i] = take() end
  return list
end

local function own(collection, symbol) return shard .. collection .. ':' .. symbol end
local function bars_key(date, symbol) return shard .. 'bars:' .. date .. ':' .. symbol end
local function get(name, symbol) return call('HGET', shard .. name, symbol) end
local function put(name, symbol, value) call('HSET', shard .. name, symbol, value) end
local function is_registered(symbol) return call('HEXISTS', shard .. 'symbols', symbol) == 1 end

-- An empty value removes the field.
local function set_field(key, field, value)
  if value == '' then call('HDEL', key, field) else call('HSET', key, field, value) end
end

local function set_fields(key, fields)
  for i = 1, #fields, 2 do set_field(key, fields[i], fields[i + 1]) end
end

-- Keeps a change for the revision that settles its date. A date that was not pending has been
-- settled, perhaps by an older replica, which leaves such changes behind.
local function keep_change(symbol, date, change, was_pending)
  local key, field = own('notices', symbol), 'changes:' .. date
  local held = was_pending and call('HGET', key, field) or ''
  if #held < MOST_CHANGE_BYTES and not held:find(change, 1, true) then
    call('HSET', key, field, held .. change)
  end
end

local function mark_pending(symbol, date, change)
  keep_change(symbol, date, change, call('SADD', own('pending', symbol), date) == 0)
end

-- A close that read the symbol before this will not commit.
local function bump(symbol) return call('HINCRBY', shard .. 'versions', symbol, 1) end

-- A symbol has at most one job in a lane, from now until that job ends.
local function enqueue(symbol, lane)
  if call('SADD', shard .. lane .. '-queued', symbol) == 1 then
    call('XADD', shard .. lane, '*', 'symbol', symbol)
  end
end

-- Has a close look at the symbol: now, or by a time if one is given.
local function wake(symbol, later)
  bump(symbol)
  if (later or '') == '' then return enqueue(symbol, 'fast') end
  call('ZADD', shard .. 'due', 'LT', later, symbol)
end

-- Leaves a note for the worker that brings an input series up to date (store/series.py).
local function note_series_change(source, first_date, unique)
  call('SADD', shard .. 'changed-series', first_date .. '\n' .. source .. '\n' .. unique)
end

local function tell_readers(symbol, first_date)
  if call('EXISTS', own('readers', symbol)) == 1 then
    note_series_change(symbol, first_date, get('versions', symbol))
  end
end

local function take_up_due(symbol)
  call('ZREM', shard .. 'due', symbol)
  call('HDEL', shard .. 'settled', symbol)
  enqueue(symbol, 'fast')
end

-- The registrations of a calendar's symbols all start with the same bytes.
local function each_symbol_of_calendar(start, visit)
  local symbols = call('HGETALL', shard .. 'symbols')
  for i = 1, #symbols, 2 do
    if string.sub(symbols[i + 1], 1, #start) == start then visit(symbols[i]) end
  end
end

local function calendars()
  return {call('HGETALL', shard .. 'overrides'), call('HGETALL', shard .. 'edition-stamps')}
end

-- Each event names the one before it, so that a reader can tell that it has missed none.
-- A withdrawal has no forecast, and its Revision is that field's name, which older replicas ignore.
local function announce(symbol, forecast, keep, withdrawal)
  local previous = call('GET', shard .. 'last-event') or '0-0'
  local id = call('XADD', shard .. 'events', 'MAXLEN', '~', keep, '*',
    'previous', previous, 'symbol', symbol, withdrawal or 'forecast', forecast)
  call('SET', shard .. 'last-event', id)
end

-- Adds an entry, and its forecast unless it is a withdrawal, to the record (store/revisions.py).
local function record(symbol, entry, forecast)
  local key = own('published', symbol)
  local before, _, origin, revision = call('HLEN', key), struct.unpack('<di4i4', entry)
  if forecast then call('HSET', key, origin, revision, origin .. ':' .. revision, forecast) end
  local field = '#' .. call('HINCRBY', key, '#', 1)
  call('HSET', key, field, struct.pack('<i4i4', before, call('HLEN', key) + 1) .. entry)
end

local function withdraw(symbol, entry, keep)
  call('HDEL', shard .. 'latest', symbol)
  record(symbol, entry)
  announce(symbol, '', keep, entry:sub(STAMP_BYTES + 1))
end

local function milliseconds_since(id)
  local now = call('TIME')
  return math.max(now[1] * 1000 + math.floor(now[2] / 1000) - string.match(id, '%d+'), 0)
end

-- Calls visit(date) for each date that has had bars.
local function each_session(symbol, visit)
  local key = own('sessions', symbol)
  local date = call('BITPOS', key, 1)
  while date >= 0 do
    visit(date)
    date = call('BITPOS', key, 1, date + 1, -1, 'BIT')
  end
end

-- Whether a session's bars are in the cold tier (store/cold/manifest.py). With `forget`, they no
-- longer count as being there.
local function has_cold_bars(symbol, date, forget)
  local key, field = own('cold', symbol), 'held:' .. math.floor(date / 256)
  local bits, at, mask = call('HGET', key, field), math.floor(date % 256 / 8) + 1, 2 ^ (7 - date % 8)
  if not bits or bit.band(bits:byte(at), mask) == 0 then return false end
  if forget then
    call('HSET', key, field, bits:sub(1, at - 1) .. string.char(bits:byte(at) - mask) .. bits:sub(at + 1))
    call('HINCRBY', key, 'changes', 1)
  end
  return true
end

local function has_cold_days(symbol) return call('HEXISTS', own('cold', symbol), 'days') == 1 end

local function drop_bars(symbol, date)
  if call('UNLINK', bars_key(date, symbol)) == 0 then has_cold_bars(symbol, date, true) end
end

-- A chunk that is removed leaves an empty field, which hides any copy in the cold tier.
local function store_days(symbol, days, details)
  set_fields(own('days', symbol), days)
  set_fields(own('details', symbol), details)
  for i = 1, #days, 2 do
    if days[i + 1] == '' and has_cold_days(symbol) then call('HSET', own('days', symbol), days[i], '') end
  end
end

-- Has the symbol's cold files brought up to date soon. Any close in progress starts again.
local function outdate_files(symbol)
  local was_settled = get('settled', symbol) == get('versions', symbol)
  local version = bump(symbol)
  if was_settled and is_registered(symbol) then put('settled', symbol, version) end
  call('SADD', shard .. 'cold-outdated', symbol)
  return version
end

local function drop_files(symbol, with_record)
  local key = own('cold', symbol)
  local fields = call('HKEYS', key)
  if #fields == 0 then return end
  for _, field in ipairs(fields) do
    if with_record or not (field:find('^revisions') or field == 'changes') then call('HDEL', key, field) end
  end
  outdate_files((symbol:gsub('^%-', '')))
end

-- Calls visit(key) for each key that may be a symbol's own, but for its published record and the
-- list of its cold files.
-- `key` gives that key's name for any symbol.
local function each_key(symbol, visit)
  each_session(symbol, function(date) visit(function(name) return bars_key(date, name) end) end)
  for each in ('inbox facts notices days details standing state pending sessions'):gmatch('%a+') do
    visit(function(name) return own(each, name) end)
  end
end

local function remove_keys(symbol, with_record)
  each_key(symbol, function(key) call('UNLINK', key(symbol)) end)
  if with_record then call('UNLINK', own('published', symbol)) end
  drop_files(symbol, with_record)
end

-- It is the first field, after a tag and a length.
local function calendar_of(registration) return registration:sub(3, 2 + registration:byte(2)) end

-- Its version stays, so that a close in progress cannot commit into a new symbol of this name.
local function unregister(symbol)
  local calendar = calendar_of(get('symbols', symbol))
  for _, name in ipairs({'symbols', 'settled', 'closed', 'touched', 'progress'}) do
    call('HDEL', shard .. name, symbol)
  end
  call('ZREM', shard .. 'due', symbol)
  if call('HINCRBY', shard .. 'calendars', calendar, -1) == 0 then
    call('HDEL', shard .. 'calendars', calendar)
  end
  call('SADD', shard .. 'retired', symbol)
  bump(symbol)
  tell_readers(symbol, 0)
  call('INCR', shard .. 'epoch')
end
