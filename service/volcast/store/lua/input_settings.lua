#!lua flags=no-writes
-- Returns what each symbol names as its inputs.
local field, found = take(), {}
while taken < #ARGV do found[#found + 1] = call('HGET', own('notices', take()), field) end
return found
