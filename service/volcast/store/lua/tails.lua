#!lua flags=no-writes
-- Takes the keys of sessions' bars, a line each, and their packed offsets. Returns the bars from
-- each offset on, and a digest of the shard's versions.
local keys, offsets = take(), take()
local read, texts, tails, count = struct.unpack, {}, {}, 0
for key in keys:gmatch('[^\n]+') do
  local offset = read('<i4', offsets, 4 * count + 1)
  texts[offset] = texts[offset] or string.format('%d', offset) -- most share one, and this is slow
  count = count + 1
  tails[count] = call('GETRANGE', key, texts[offset], '-1')
end
return {tails, redis.sha1hex(table.concat(call('HVALS', shard .. 'versions'), ' '))}
