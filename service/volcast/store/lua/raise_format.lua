#!lua flags=allow-oom
-- The new epoch makes replicas look their symbols up again, which is when they read the format.
if (tonumber(call('GET', shard .. 'format')) or 0) < tonumber(ARGV[1]) then
  call('SET', shard .. 'format', ARGV[1])
  call('INCR', shard .. 'epoch')
end
