#!lua flags=allow-oom
-- Removes a symbol's bars and imported days between two dates, and stores its history without them,
-- if the symbol is as it was read. The close then rebuilds it, now or by a given time.
-- Returns nil if it has changed, or else the bytes of bars, and the dates of those and of new days.
local symbol, version, first, last = take(), take(), tonumber(take()), tonumber(take())
local closed, progress, relink, change, later = take(), take(), take(), take(), take()
local had_days, days, details = take() == '1', take_list(), take_list()
if not is_registered(symbol) or (get('versions', symbol) or '0') ~= version then return nil end

local function within(date) return date and first <= tonumber(date) and tonumber(date) <= last end
local sessions, bytes, dates = own('sessions', symbol), 0, {}
each_session(symbol, function(date)
  if within(date) then
    bytes, dates[#dates + 1] = bytes + call('STRLEN', bars_key(date, symbol)), date
    drop_bars(symbol, date)
    call('SETBIT', sessions, date, 0)
    call('HDEL', own('notices', symbol), 'changes:' .. date)
  end
end)
for _, date in ipairs(call('HKEYS', own('inbox', symbol))) do
  if within(date) then
    dates[#dates + 1] = tonumber(date)
    call('HDEL', own('inbox', symbol), date)
    call('HDEL', own('details', symbol), 'inbox:' .. date)
  end
end
if #dates == 0 and not had_days then return {0, dates} end

-- The newest session is looked for in the bitmap's last byte.
local bitmap = call('GET', sessions) or ''
local size = #bitmap
while bitmap:byte(size) == 0 do size = size - 1 end
if size == 0 then call('DEL', sessions) else call('SET', sessions, bitmap:sub(1, size)) end

if within(call('HGET', own('notices', symbol), 'close')) then
  call('HDEL', own('notices', symbol), 'close')
end
store_days(symbol, days, details)
if call('EXISTS', own('cold', symbol)) == 1 then outdate_files(symbol) end
put('closed', symbol, closed)
put('progress', symbol, progress)
if relink ~= '' then
  call('UNLINK', own('state', symbol))
  call('SADD', own('pending', symbol), relink)
end
mark_pending(symbol, NO_SESSION, change)
wake(symbol, later)
return {bytes, dates}
