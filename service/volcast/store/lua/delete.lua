#!lua flags=allow-oom
-- Removes a symbol, and with `purge` its published record. Returns whether there was any to remove.
local symbol, entry, keep_events, purge = take(), take(), take(), take() == '1'
local registered, has_record = is_registered(symbol), call('EXISTS', own('published', symbol)) == 1
if not (registered or purge and has_record) then return 0 end
purge = purge or not has_record

if registered then
  unregister(symbol)
  withdraw(symbol, entry, keep_events)
end
remove_keys(symbol, purge)
if purge then call('SREM', shard .. 'retired', symbol) end
bump(symbol)
return 1
