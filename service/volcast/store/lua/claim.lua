#!lua
-- Takes jobs from a lane, first those that a dead worker has left. Idle time alone decides that,
-- so all workers share one consumer name and none is ever left behind.
local lane, count, idle, now = shard .. take(), take(), take(), take()
for _, symbol in ipairs(call('ZRANGE', shard .. 'due', '-inf', now, 'BYSCORE', 'LIMIT', 0, 1000)) do
  take_up_due(symbol)
end
redis.pcall('XGROUP', 'CREATE', lane, 'closers', '0', 'MKSTREAM')

local left = call('XAUTOCLAIM', lane, 'closers', 'worker', idle, '0', 'COUNT', count)
while #left[2] == 0 and left[1] ~= '0-0' do
  left = call('XAUTOCLAIM', lane, 'closers', 'worker', idle, left[1], 'COUNT', count)
end
if #left[2] > 0 then return left[2] end
local new = call('XREADGROUP', 'GROUP', 'closers', 'worker', 'COUNT', count, 'STREAMS', lane, '>')
return new and new[1][2] or {}
