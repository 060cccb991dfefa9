#!lua flags=no-writes
-- Of some input symbols, returns those with a change that awaits its close, and how many are being
-- carried to their readers.
local queued, relayed = {}, 0
while taken < #ARGV do
  local symbol = take()
  if call('SISMEMBER', shard .. 'fast-queued', symbol) == 1
    and get('versions', symbol) ~= get('settled', symbol) then
    queued[#queued + 1] = symbol
  end
  relayed = relayed + call('EXISTS', own('building', symbol))
end
return {queued, relayed}
