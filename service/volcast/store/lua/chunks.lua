#!lua flags=no-writes
-- Returns the numbers, days and details of a symbol's chunks within a range, then its cold file of
-- days. Without such a file it gives only the first `count`, or if that is negative the last.
local symbol, first, last, count = take(), tonumber(take()), tonumber(take()), tonumber(take())
local file, held = call('HGET', own('cold', symbol), 'days'), {}
for _, field in ipairs(call('HKEYS', own('days', symbol))) do
  if first <= tonumber(field) and tonumber(field) <= last then held[#held + 1] = tonumber(field) end
end
table.sort(held)
local numbers, days, details = {}, {}, {}
for i, number in ipairs(held) do
  if file or i <= count or (count < 0 and i > #held + count) then
    numbers[#numbers + 1] = number
    days[#numbers] = call('HGET', own('days', symbol), number)
    details[#numbers] = call('HGET', own('details', symbol), number)
  end
end
return {numbers, days, details, file}
