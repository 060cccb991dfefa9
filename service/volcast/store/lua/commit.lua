#!lua
-- Ends jobs. A job's result (state, days, forecast and event) is stored all at once, and only if
-- the symbol is as the job read it; otherwise the job is queued again. Returns for each job its
-- age in milliseconds, or -1 if nothing was stored.
local lane, keep_events = take(), take()

local function commit(symbol)
  local version, newest, newest_size = take(), take(), tonumber(take())
  local closed, due, progress, registration, prefit = take(), take(), take(), take(), take() == '1'
  local forecast, origin, revision, target, at_open = take(), take(), take(), take(), take()
  local entry, settled, expired, notices = take(), take_list(), take_list(), take_list()
  local state, days, details = take_list(), take_list(), take_list()
  local changed_from, group, group_from = take(), take(), take()
  local published = own('published', symbol)

  -- Bars appended to an open session leave the version alone, so its size is checked too.
  if (get('versions', symbol) or '0') ~= version
    or (newest ~= '' and call('STRLEN', bars_key(newest, symbol)) ~= newest_size and not has_cold_bars(symbol, newest))
    or (forecast ~= '' and (call('HGET', published, origin) or 0) + 1 ~= tonumber(revision)) then
    enqueue(symbol, lane)
    return false
  end

  put('settled', symbol, bump(symbol))
  put('progress', symbol, progress)
  if due == '' then call('ZREM', shard .. 'due', symbol) else call('ZADD', shard .. 'due', due, symbol) end
  if closed == '' then return true end -- the close failed: its input stays for the next try

  put('closed', symbol, closed)
  call('DEL', own('inbox', symbol))
  for _, field in ipairs(notices) do call('HDEL', own('notices', symbol), field) end
  for _, date in ipairs(settled) do call('SREM', own('pending', symbol), date) end
  for _, date in ipairs(expired) do drop_bars(symbol, date) end
  if registration ~= '' then put('symbols', symbol, registration) end
  set_fields(own('state', symbol), state)
  store_days(symbol, days, details)
  if changed_from ~= '' then tell_readers(symbol, changed_from) end
  if group ~= '' then note_series_change(group, group_from, version .. ':' .. symbol) end
  if forecast ~= '' then
    record(symbol, entry, forecast)
    put('latest', symbol, forecast)
    announce(symbol, forecast, keep_events)
    if at_open ~= '' then call('HSET', own('standing', symbol), target, at_open, 'next', at_open) end
  elseif entry ~= '' then
    withdraw(symbol, entry, keep_events)
  end
  if prefit then enqueue(symbol, 'slow') end
  return true
end

local ages = {}
while taken < #ARGV do
  local id, symbol, action = take(), take(), take()
  if id ~= '' then -- a job that was done out of turn has none, and stays queued
    call('XACK', shard .. lane, 'closers', id)
    -- Whoever ended this job first may have queued another, whose mark must stay.
    if call('XDEL', shard .. lane, id) == 1 then call('SREM', shard .. lane .. '-queued', symbol) end
  end
  if action == 'slow' or (action == 'drop' and is_registered(symbol)) then enqueue(symbol, 'slow') end
  local stored = action == 'commit' and commit(symbol)
  ages[#ages + 1] = not stored and -1 or id == '' and 0 or milliseconds_since(id)
end
return ages
