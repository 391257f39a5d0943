#!lua flags=no-writes
-- Argument: the length of the position that goes with the caller's spec, or 0 if it has none.
-- Answers the time, the fields of a summary, and the spec if the caller's will not do.
return each(function(key, first)
  local values = call('HMGET', key, unpack(SUMMARY_FIELDS))
  return {NOW, values, values[2] and #values[2] ~= tonumber(ARGV[first]) and call('HGET', key, 'spec')}
end)
