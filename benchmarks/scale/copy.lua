-- Follows the store's prelude. Copies a symbol, but for its bars, to other names in its shard, each
-- of which comes with its latest forecast. COPY keeps the append-only file small.
local source, keep_events, keys = take(), take(), {function(name) return own('published', name) end}
each_key(source, function(key)
  if not key(source):find(':bars:', 1, true) and call('EXISTS', key(source)) == 1 then
    keys[#keys + 1] = key
  end
end)
while taken < #ARGV do
  local symbol, forecast = take(), take()
  for _, key in ipairs(keys) do call('COPY', key(source), key(symbol)) end
  for _, name in ipairs({'symbols', 'closed', 'progress', 'versions', 'settled'}) do
    put(name, symbol, get(name, source))
  end
  call('HINCRBY', shard .. 'calendars', calendar_of(get('symbols', source)), 1)
  put('latest', symbol, forecast)
  announce(symbol, forecast, keep_events)
end
