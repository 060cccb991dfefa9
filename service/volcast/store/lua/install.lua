#!lua
-- Writes a symbol in parts under a hidden name, and with the seal puts it in place all at once, so
-- that one cut short changes nothing. `ticket` names the restore or rename, and `writer` this try.
local symbol, ticket, writer, overwrite, step = take(), take(), take(), take() == '1', take()
local staged = '+' .. symbol
local registered = is_registered(symbol)
if get('installed', symbol) == ticket then return 'installed' end
if registered and not overwrite then return 'exists' end

if step == 'begin' then
  remove_keys(staged, true)
  put('staging', symbol, writer)
  return registered and 'replacing' or 'adding'
end
if get('staging', symbol) ~= writer then return 'overtaken' end

if step ~= 'seal' then
  while taken < #ARGV do
    local field, value = take(), take()
    if step == 'bars' then
      call('SETBIT', own('sessions', staged), field, 1)
      call('SET', bars_key(field, staged), value)
      call('SADD', own('pending', staged), field)
    elseif step == 'pending' then
      call('SADD', own('pending', staged), field)
    else
      set_field(own(step, staged), field, value)
    end
  end
  return 'written'
end

-- The staged record has had the one under this name merged into it, as that then lay in the tiers.
local record_size, changes = tonumber(take()), take()
local registration, progress, closed = take(), take(), take()
local latest, entry, change, now, keep_events, format = take(), take(), take(), take(), take(), take()
if call('HLEN', own('published', symbol)) ~= record_size
  or (call('HGET', own('cold', symbol), 'changes') or '') ~= changes then
  return 'outdated'
end

local function move(key)
  if call('EXISTS', key(staged)) == 1 then call('RENAME', key(staged), key(symbol)) end
end

for _, date in ipairs(take_list()) do call('SETBIT', own('sessions', staged), date, 1) end
call('SET', shard .. 'format', format, 'NX')
call('HDEL', shard .. 'staging', symbol)
put('installed', symbol, ticket)
if registration == '' then -- the record of a deleted symbol
  if not registered then
    move(function(name) return own('published', name) end)
    call('SADD', shard .. 'retired', symbol)
    drop_files(symbol, true)
    bump(symbol)
  end
  remove_keys(staged, true)
  return 'installed'
end

if registered then unregister(symbol) end
remove_keys(symbol, true)
each_key(staged, move)
move(function(name) return own('published', name) end)
call('HDEL', shard .. 'restoring', symbol)
call('SREM', shard .. 'retired', symbol)
put('symbols', symbol, registration)
put('progress', symbol, progress)
put('closed', symbol, closed)
put('touched', symbol, now)
call('HINCRBY', shard .. 'calendars', calendar_of(registration), 1)
if latest ~= '' then
  if entry ~= '' then record(symbol, entry, latest) end
  put('latest', symbol, latest)
  announce(symbol, latest, keep_events)
elseif get('latest', symbol) then
  withdraw(symbol, entry, keep_events)
end
mark_pending(symbol, NO_SESSION, change)
wake(symbol)
return 'installed'
