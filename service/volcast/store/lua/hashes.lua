#!lua flags=no-writes
-- Returns some of a symbol's hashes, as of one moment.
local symbol, hashes = take(), {}
while taken < #ARGV do hashes[#hashes + 1] = call('HGETALL', own(take(), symbol)) end
return hashes
