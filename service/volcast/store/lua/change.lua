#!lua
-- Sets fields in one of a symbol's collections (an empty value removes its field), and has a date
-- looked at again, either now or by a given time. Returns nil for an unknown symbol.
local symbol, collection, date, later, fields = take(), take(), take(), take(), take_list()
if not is_registered(symbol) then return nil end

for i = 1, #fields, 2 do
  if fields[i + 1] == '' then
    call('HDEL', own(collection, symbol), fields[i])
  else
    call('HSET', own(collection, symbol), fields[i], fields[i + 1])
  end
end
call('SADD', own('pending', symbol), date)
bump(symbol)
if later == '' then enqueue(symbol, 'fast') else look_by(symbol, later) end
return 1
