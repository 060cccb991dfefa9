#!lua
-- The two ends of a rename, in the old name's shard. `begin` takes the symbol out of service and
-- moves its keys to a hidden name, where nothing changes them while they are copied. It returns
-- whether the rename of this ticket has begun. `end` drops them.
local symbol, ticket, step = take(), take(), take()
local parked, plan = '-' .. symbol, own('renaming', symbol)
local held = call('HGET', plan, 'ticket')

if step == 'end' then
  if held == ticket then
    remove_keys(parked, true)
    call('DEL', plan)
    call('SREM', shard .. 'renaming', symbol)
  end
  return 1
end

if held or not is_registered(symbol) then return held == ticket end
local withdrawal, keep_events = take(), take()
call('HSET', plan, 'ticket', ticket, 'withdrawal', withdrawal:sub(STAMP_BYTES + 1))
for _, name in ipairs({'symbols', 'progress', 'latest', 'closed'}) do
  call('HSET', plan, name, get(name, symbol) or '')
end
call('SADD', shard .. 'renaming', symbol)
each_key(symbol, function(key)
  if call('EXISTS', key(symbol)) == 1 then call('RENAME', key(symbol), key(parked)) end
end)
call('COPY', own('published', symbol), own('published', parked))
call('COPY', own('cold', symbol), own('cold', parked))
drop_files(symbol, false)
unregister(symbol)
withdraw(symbol, withdrawal, keep_events)
return 1
