#!lua flags=no-writes
-- Returns the shard's format and all of a symbol's record but its bars, as of one moment. Takes the
-- symbol, then its hashes' names. A transaction would not do: a full Redis refuses one.
local symbol, hashes = take(), {}
while taken < #ARGV do hashes[#hashes + 1] = call('HGETALL', own(take(), symbol)) end
return {
  call('GET', shard .. 'format'), get('symbols', symbol), get('progress', symbol),
  get('latest', symbol), get('closed', symbol), call('GET', own('sessions', symbol)),
  call('SMEMBERS', own('pending', symbol)), hashes,
}
