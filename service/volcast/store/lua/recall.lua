#!lua
-- Puts back in Redis what was read from one of a symbol's cold files, if that is still listed:
-- sessions' bars, or the number of an origin's last revision.
local symbol, part, file, kind = take(), take(), take(), take()
if call('HGET', own('cold', symbol), part) ~= file then return end
if kind == 'revision' then return call('HSETNX', own('published', symbol), take(), take()) end

while taken < #ARGV do
  local date, bars = take(), take()
  if has_cold_bars(symbol, date, true) then call('SET', bars_key(date, symbol), bars) end
end
outdate_files(symbol)
