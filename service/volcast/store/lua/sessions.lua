#!lua flags=no-writes
-- Returns for each symbol its morning's state, the bars of the session that it is for, and its
-- version.
local field, size, date_at, found = take(), tonumber(take()), tonumber(take()), {}
for symbol in take():gmatch('[^\n]+') do
  local morning = call('HGET', own('state', symbol), field)
  morning = morning and #morning == size and morning
  found[#found + 1] = morning or ''
  local date = morning and struct.unpack('<i4', morning, date_at + 1)
  found[#found + 1] = date and call('GET', bars_key(date, symbol)) or ''
  found[#found + 1] = get('versions', symbol) or '0'
end
return found
