#!lua flags=allow-oom
-- Records the store's number of shards unless it has one, and returns what it has. Any but 16 needs
-- format 2, which the first release refuses: it would look for symbols in the wrong shards.
local count = call('SET', shard .. 'shards', ARGV[1], 'NX', 'GET') or ARGV[1]
if count ~= '16' and tonumber(call('GET', shard .. 'format') or 0) < 2 then
  call('SET', shard .. 'format', 2)
end
return count
