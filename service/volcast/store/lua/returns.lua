#!lua flags=no-writes
-- Returns, as of one moment, a symbol's version and latest forecast, the numbers and days of its
-- chunks from some number before the last on, the details of the last few, and its cold file of days.
local symbol, reach, detailed = take(), tonumber(take()), tonumber(take())
local held, numbers, days, details = call('HKEYS', own('days', symbol)), {}, {}, {}
local file = call('HGET', own('cold', symbol), 'days')
for i = 1, #held do held[i] = tonumber(held[i]) end
table.sort(held)
for i, number in ipairs(held) do
  if file or number >= held[#held] - reach then
    numbers[#numbers + 1] = number
    days[#numbers] = call('HGET', own('days', symbol), number)
    details[#numbers] = (file or i > #held - detailed) and call('HGET', own('details', symbol), number)
  end
end
return {get('versions', symbol), get('latest', symbol), numbers, days, details, file}
