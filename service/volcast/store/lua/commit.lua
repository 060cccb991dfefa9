#!lua
-- Ends jobs. A job's result (state, days, forecast and event) is stored all at once, and only if
-- the symbol is as the job read it; otherwise the job is queued again. Returns for each job its
-- age in milliseconds, or -1 if nothing was stored.
local lane, keep_events = take(), take()

local function set_fields(key, fields, dropped)
  for _, field in ipairs(dropped) do call('HDEL', key, field) end
  for i = 1, #fields, 2 do call('HSET', key, fields[i], fields[i + 1]) end
end

-- Appends Forecast.revision, field 4, as a protobuf varint.
local function with_revision(forecast, revision)
  local bytes = {32}
  while revision >= 128 do
    bytes[#bytes + 1], revision = 128 + revision % 128, math.floor(revision / 128)
  end
  bytes[#bytes + 1] = revision
  return forecast .. string.char(unpack(bytes))
end

local function commit(symbol)
  local version, newest, newest_size = take(), take(), tonumber(take())
  local closed, due, progress, prefit = take(), take(), take(), take() == '1'
  local forecast, origin, target, standing = take(), take(), take(), take()
  local settled, expired = take_list(), take_list()
  local state, old_state, days, old_days = take_list(), take_list(), take_list(), take_list()

  -- Bars appended to an open session leave the version alone, so its size is checked too.
  if (get('versions', symbol) or '0') ~= version
    or (newest ~= '' and call('STRLEN', bars_key(newest, symbol)) ~= newest_size) then
    enqueue(symbol, lane)
    return false
  end

  put('settled', symbol, bump(symbol))
  put('progress', symbol, progress)
  if due == '' then call('ZREM', shard .. 'due', symbol) else call('ZADD', shard .. 'due', due, symbol) end
  if closed == '' then return true end -- the close failed: its input stays for the next try

  put('closed', symbol, closed)
  call('DEL', own('inbox', symbol))
  call('HDEL', own('notices', symbol), 'close')
  for _, date in ipairs(settled) do call('SREM', own('pending', symbol), date) end
  for _, date in ipairs(expired) do call('DEL', bars_key(date, symbol)) end
  set_fields(own('state', symbol), state, old_state)
  set_fields(own('days', symbol), days, old_days)
  if forecast ~= '' then
    local revision = call('HINCRBY', own('published', symbol), origin, 1)
    forecast = with_revision(forecast, revision)
    call('HSET', own('published', symbol), origin .. ':' .. revision, forecast)
    put('latest', symbol, forecast)
    announce(symbol, forecast, keep_events)
    if standing ~= '' then call('HSET', own('standing', symbol), target, standing, 'next', standing) end
  end
  if prefit then enqueue(symbol, 'slow') end
  return true
end

local ages = {}
while taken < #ARGV do
  local id, symbol, action = take(), take(), take()
  call('XACK', shard .. lane, 'closers', id)
  -- Whoever ended this job first may have queued another, whose mark must stay.
  if call('XDEL', shard .. lane, id) == 1 then call('SREM', shard .. lane .. '-queued', symbol) end
  if action == 'slow' or (action == 'drop' and is_registered(symbol)) then enqueue(symbol, 'slow') end
  ages[#ages + 1] = action == 'commit' and commit(symbol) and milliseconds_since(id) or -1
end
return ages
