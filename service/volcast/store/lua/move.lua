#!lua flags=allow-oom
-- The steps of a move to the cold tier (store/cold/moves.py). `commit` returns the new version.
-- It and `shown` return nil, and do nothing, if the symbol's version is not the one given.
local symbol, step = take(), take()
local version, outdated = get('versions', symbol) or '0', shard .. 'cold-outdated'
local manifest, published = own('cold', symbol), own('published', symbol)

if step == 'read' then
  -- Bars that came one by one have room for more, which a closed session does not need.
  local newest = bars_key(get('closed', symbol) or -1, symbol)
  if call('EXISTS', newest) == 1 then call('SET', newest, call('GET', newest)) end
  -- The first release's revisions have no entries, and an erasure puts origins out of order.
  local entry, size = call('HGET', published, '#1'), call('HLEN', published)
  local first_origin = size > 2 and (entry and size < 100 and struct.unpack('<i4', entry, 17) or 0)
  return {
    call('GET', shard .. 'format'), version, call('SISMEMBER', outdated, symbol),
    get('closed', symbol), get('progress', symbol), call('GET', own('sessions', symbol)),
    call('HKEYS', own('days', symbol)), first_origin, call('HGETALL', manifest),
  }
end
if step == 'outdate' then return outdate_files(symbol) end
if take() ~= version then return nil end
if step == 'shown' then
  call('SREM', outdated, symbol)
  return 1
end

-- A hash does not give its table back when fields go, so it is made anew from the few that stay.
local function drop_fields(key, fields)
  if #fields == 0 then return end
  for _, field in ipairs(fields) do call('HDEL', key, field) end
  local staying = call('HGETALL', key)
  call('DEL', key)
  for i = 1, #staying, 2 do call('HSET', key, staying[i], staying[i + 1]) end
end

local listed, sessions, chunks = take_list(), take_list(), take_list()
local forecasts_at_open, record = take_list(), take_list()
set_fields(manifest, listed)
call('HINCRBY', manifest, 'changes', 1)
for _, date in ipairs(sessions) do call('UNLINK', bars_key(date, symbol)) end
drop_fields(own('days', symbol), chunks)
drop_fields(own('details', symbol), chunks)
drop_fields(own('standing', symbol), forecasts_at_open)
if #record > 0 then
  call('UNLINK', published)
  set_fields(published, record)
end
return tostring(outdate_files(symbol))
